"""A part's data, and the vertices whose results one rank gives. Needs only NumPy.

A vertex's *row* is its place within its part, where rows run by type.
"""

import mmap
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import read_tensors
from sigma_gnn.training.engine.keys import marked
from sigma_gnn.training.problem import SPLITS

#: For each type, in DGL's order, how many each part has.
Sizes = Mapping[str, Sequence[int]]


class Owned(NamedTuple):
    """Each vertex is owned by one rank. Its *position* is its place in these arrays."""

    rows: np.ndarray
    keys: np.ndarray
    #: By type: its positions, and its first row.
    spans: dict[str, slice]
    firsts: dict[str, int]
    #: The part's data of a name and a type.
    stored: Callable[[str, str], StoredArray | None]

    def places(self, kind: str) -> np.ndarray:
        """Where these vertices are in the part's data of their type."""
        return self.rows[self.spans[kind]] - self.firsts[kind]

    def read(self, name: str, kind: str) -> np.ndarray | None:
        """With a row for each owned vertex of the type."""
        stored = self.stored(name, kind)
        return None if stored is None else as_matrix(stored, stored.read())[self.places(kind)]


class Part:
    """A DistDGL part, and the ranks among which its rows are shared out.

    Args:
        files: By their keys in DGL's JSON, and `orig_nids` where there is one.
        trainer_groups: The number of groups in DGL's `trainer_id`; 0 without it.
    """

    def __init__(
        self,
        number: int,
        files: Mapping[str, str | Path],
        sizes: Sizes,
        edge_sizes: Sizes,
        ranks_per_part: int,
        trainer_groups: int = 0,
    ) -> None:
        self.number, self.files, self.ranks_per_part = number, files, ranks_per_part
        self.counts = {kind: counts[number] for kind, counts in sizes.items()}
        self.edge_counts = {name: counts[number] for name, counts in edge_sizes.items()}
        #: The first new ID of each part, and last the number of vertices.
        self.starts = np.append(0, np.sum(list(sizes.values()), axis=0).cumsum())
        self.first_edge = sum(sum(counts[:number]) for counts in edge_sizes.values())
        self.size = sum(self.counts.values())
        self.is_typed = len(sizes) > 1 or len(edge_sizes) > 1
        self._data = read_tensors(Path(files["node_feats"]))
        self._groups = (
            trainer_groups // (len(self.starts) - 1) * (trainer_groups % (len(self.starts) - 1) == 0)
        )

    def stored(self, name: str, kind: str | None = None) -> StoredArray | None:
        """The vertex data of a type, by default the first. Old files leave out the name of an only type."""
        return self._data.get(f"{kind or next(iter(self.counts))}/{name}", self._data.get(name))

    def edge_splits(self) -> np.ndarray:
        """For each edge that the part owns, its place in SPLITS, or their number if it is in none."""
        data, marks = read_tensors(Path(self.files["edge_feats"])), []
        for name, count in self.edge_counts.items():
            marks.append(np.full(count, len(SPLITS), np.uint8))
            for number, split in enumerate(SPLITS):
                if (stored := data.get(f"{name}/{split}_mask", data.get(f"{split}_mask"))) is not None:
                    marks[-1][stored.read().ravel() != 0] = number
        return np.concatenate(marks)

    def owners(self) -> np.ndarray:
        """The rank of each row: by `trainer_id` where its groups fit, else in equal ranges of each type."""
        ranks, shares = self.ranks_per_part, []
        for kind, count in self.counts.items():
            stored = self.stored("trainer_id", kind)
            if ranks > 1 and stored is not None and self._groups and self._groups % ranks == 0:
                shares.append(stored.read().ravel() % self._groups // (self._groups // ranks))
            else:
                shares.append(np.arange(count) * ranks // max(1, count))
        return (np.concatenate(shares) + self.number * ranks).astype(np.int32)

    @cached_property
    def keys(self) -> np.ndarray:
        """Of each row. Without the original IDs, the new ones stand in."""
        if "orig_nids" not in self.files:
            return np.arange(self.size) + self.starts[self.number]
        stored = read_tensors(Path(self.files["orig_nids"]))
        ids = (stored[kind].read() if count else np.empty(0, np.int64) for kind, count in self.counts.items())
        return np.concatenate([marked(own, number) for number, own in enumerate(ids)])

    def owned(self, rows: np.ndarray) -> Owned:
        """For these rows, ascending."""
        firsts = [0, *accumulate(self.counts.values())]
        spans = [slice(*pair) for pair in pairwise(np.searchsorted(rows, firsts).tolist())]
        return Owned(
            rows,
            self.keys[rows],
            dict(zip(self.counts, spans, strict=True)),
            dict(zip(self.counts, firsts[:-1], strict=True)),
            self.stored,
        )


def as_matrix(stored: StoredArray, rows: np.ndarray) -> np.ndarray:
    return rows.reshape(len(rows), stored.row_bytes // stored.dtype.itemsize)


def mapped(stored: StoredArray) -> np.ndarray:
    """The array in its file, with a row for each vertex. All ranks of a host share its pages."""
    with stored.path.open("rb") as file:
        pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if len(pages) > psutil.virtual_memory().available:
        pages.madvise(mmap.MADV_RANDOM)  # Reading ahead would only push out rows that are needed.
    return as_matrix(stored, np.ndarray(stored.shape, stored.dtype, pages, stored.offset))
