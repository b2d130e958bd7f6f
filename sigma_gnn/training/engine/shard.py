"""What one rank holds of DistDGL shards: its vertices and the edges into them. Needs no torch.

A vertex's *row* is its place within its part, where rows run by type. Its *slot* is its place in this
part's graph file, which holds the part's rows and then its halo.
"""

import mmap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import StoredRelation, damaged, read_graphs, read_tensors
from sigma_gnn.support.jit import as_index, kernel

_EDGES_AT_A_TIME = 1 << 18
_TYPE_SHIFT = 48


class InEdges(NamedTuple):
    """A *run* is the edges of one relation into one row, in their stored order."""

    #: Where each row's runs start. Empty for one relation, where each row is one run.
    runs: np.ndarray
    relations: np.ndarray
    offsets: np.ndarray
    #: The row of a source that this rank owns, and the complement of any other's slot.
    sources: np.ndarray


class Part:
    """A part's vertex data, and the ranks among which its rows are shared out.

    Args:
        files: By their keys in DGL's JSON, and `orig_nids` where there is one.
        sizes: For each type of vertex, in DGL's order, how many each part has.
        trainer_groups: The number of groups in DGL's `trainer_id`; 0 without it.
    """

    def __init__(
        self,
        number: int,
        files: Mapping[str, str | Path],
        sizes: Mapping[str, Sequence[int]],
        ranks_per_part: int,
        trainer_groups: int = 0,
    ) -> None:
        self.number, self.files, self.ranks_per_part = number, files, ranks_per_part
        self.counts = {kind: counts[number] for kind, counts in sizes.items()}
        #: The first new ID of each part, and last the number of vertices.
        self.starts = np.append(0, np.sum(list(sizes.values()), axis=0).cumsum())
        self.size = sum(self.counts.values())
        self._data = read_tensors(Path(files["node_feats"]))
        self._groups = (
            trainer_groups // (len(self.starts) - 1) * (trainer_groups % (len(self.starts) - 1) == 0)
        )

    def stored(self, name: str, kind: str | None = None) -> StoredArray | None:
        """The vertex data of a type, by default the first. Old files leave out the name of an only type."""
        return self._data.get(f"{kind or next(iter(self.counts))}/{name}", self._data.get(name))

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

    def keys(self) -> np.ndarray:
        """For each row, a number that is the same under every partition, if the original IDs are there."""
        if "orig_nids" not in self.files:
            return np.arange(self.size) + self.starts[self.number]
        stored = read_tensors(Path(self.files["orig_nids"]))
        ids = (stored[kind].read() if count else np.empty(0, np.int64) for kind, count in self.counts.items())
        return np.concatenate([own.astype(np.int64) ^ (kind << _TYPE_SHIFT) for kind, own in enumerate(ids)])


@dataclass(frozen=True)
class Shard:
    part: Part
    rank: int
    #: The rows that this rank owns, ascending.
    rows: np.ndarray
    keys: np.ndarray
    edges: InEdges
    #: By slot: the vertex's rank, and its row in its own part.
    owners: np.ndarray
    homes: np.ndarray

    def column(self, name: str) -> np.ndarray | None:
        """A number for each own row, in a graph of one type."""
        stored = self.part.stored(name)
        return None if stored is None else stored.read().reshape(len(stored))[self.rows]

    def training_rows(self) -> np.ndarray:
        return self.rows[self.column("train_mask") != 0]


#: From the parts and the rows of some vertices, sorted by part, to their ranks.
FindOwners = Callable[[np.ndarray, np.ndarray], np.ndarray]


def open_shard(
    part: Part, rank: int, find_owners: FindOwners, on_progress: Callable[[], None] = lambda: None
) -> Shard:
    """`find_owners` is called once, and only where a part has several ranks."""
    (graph,) = read_graphs(path := Path(part.files["part_graph"]))
    (stored,), (fields,) = graph.relations, graph.vertex_data.values()
    ids, first = fields["_ID"].read().astype(np.int64), part.starts[part.number]
    in_order = np.array_equal(ids[: part.size], np.arange(part.size) + first)
    if not in_order or ids.min(initial=0) < 0 or ids.max(initial=-1) >= part.starts[-1]:
        raise damaged(path, "its vertices are not those that the JSON gives to the part")
    parts = np.searchsorted(part.starts, ids, "right") - 1
    homes, owners = (ids - part.starts[parts]).astype(np.int32), parts.astype(np.int32)
    if part.ranks_per_part > 1:
        halo = part.size + np.argsort(parts[part.size :], kind="stable")
        owners[: part.size], owners[halo] = part.owners(), find_owners(parts[halo], homes[halo])
    is_own = owners == rank
    rows = np.flatnonzero(is_own).astype(np.int32)
    edges = _in_edges(stored, is_own, part.size, on_progress)
    return Shard(part, rank, rows, part.keys(), edges, owners, homes)


def _in_edges(
    stored: StoredRelation, is_own: np.ndarray, size: int, on_progress: Callable[[], None]
) -> InEdges:
    """Two passes over the file, which keep 4 bytes an edge."""
    runs, relations = np.empty(0, np.int64), np.empty(0, np.int64)
    if types := stored.data.get("_TYPE"):
        span = 1 + max((int(chunk.max()) for chunk in types.chunks()), default=0)

    def edges() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Sources, and for the edges into own rows a number that orders their runs; -1 for the others."""
        for number, (sources, targets) in enumerate(stored.edge_chunks(_EDGES_AT_A_TIME)):
            keys, start = targets.astype(np.int64, copy=False), number * _EDGES_AT_A_TIME
            keys = keys * span + types.read(start, start + len(keys)) if types else keys
            yield sources.astype(np.int64, copy=False), np.where(is_own[targets], keys, -1)
            on_progress()

    if types:
        keys = np.unique(np.concatenate([[-1], *(np.unique(own) for _, own in edges())]))[1:]
        runs, relations = np.searchsorted(keys, np.arange(size + 1) * span), keys % span

    def by_run() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return ((src, np.searchsorted(keys, own, "right") - 1 if types else own) for src, own in edges())

    offsets = np.zeros((len(relations) if types else size) + 2, np.int64)
    for _, of_edges in by_run():
        _count(of_edges, offsets)
    np.cumsum(offsets, out=offsets)
    sources = np.empty(offsets[-1], np.int32)
    for slots, of_edges in by_run():
        _fill(slots, of_edges, is_own, offsets, sources)
    return InEdges(runs, relations, offsets[:-1], sources)


@kernel
def _count(runs: np.ndarray, offsets: np.ndarray) -> None:
    for run in runs:
        offsets[np.uint64(run + 2)] += run >= 0


@kernel
def _fill(
    slots: np.ndarray, runs: np.ndarray, is_own: np.ndarray, offsets: np.ndarray, sources: np.ndarray
) -> None:
    for edge in range(len(runs)):
        if runs[edge] >= 0:
            cursor, slot = np.uint64(runs[edge] + 1), slots[edge]
            sources[np.uint64(offsets[cursor])] = slot if is_own[as_index(slot)] else ~slot
            offsets[cursor] += 1


def mapped(stored: StoredArray) -> np.ndarray:
    """The array in its file, with a row for each vertex. All ranks of a host share its pages."""
    shape = len(stored), stored.row_bytes // stored.dtype.itemsize
    with stored.path.open("rb") as file:
        pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if len(pages) > psutil.virtual_memory().available:
        pages.madvise(mmap.MADV_RANDOM)  # Reading ahead would only push out rows that are needed.
    return np.ndarray(shape, stored.dtype, pages, stored.offset)
