"""The adjacency arrays that kernels walk."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

MAX_VERTICES = 2**31 - 1


class EdgeList(NamedTuple):
    """Directed edges as two int32 arrays, which may be memory-mapped."""

    src: np.ndarray
    dst: np.ndarray


@dataclass(frozen=True)
class Cleaning:
    """What it took to make the input simple and undirected, counted in directed edges."""

    input_edges: int = 0
    self_loops_dropped: int = 0
    duplicates_dropped: int = 0
    reverse_edges_added: int = 0


class Csr(NamedTuple):
    """An undirected graph in which each edge is an entry in the rows of both its ends.

    Make one with `make_csr`. In a `Graph`, each row is ascending, without repeats or self-loops.
    """

    offsets: np.ndarray  # int64, n + 1
    neighbours: np.ndarray  # int32, an entry each
    weights: np.ndarray  # float32, an entry each; empty when all edges weigh 1


def read_only(array: np.ndarray, dtype: type) -> np.ndarray:
    """A contiguous, read-only view. Numba compiles once per array type, so all graphs share one."""
    view = np.ascontiguousarray(array, dtype).view(np.ndarray)
    view.flags.writeable = False
    return view


def make_csr(offsets: np.ndarray, neighbours: np.ndarray, weights: np.ndarray | None = None) -> Csr:
    """Wrap arrays, in memory or mapped, without copying those that have the right type."""
    return Csr(
        read_only(offsets, np.int64),
        read_only(neighbours, np.int32),
        read_only(np.empty(0) if weights is None else weights, np.float32),
    )


def row_ranges(offsets: np.ndarray, entries: int) -> list[tuple[int, int]]:
    """Split the rows into consecutive (start, stop) ranges of about this many entries."""
    cuts = np.searchsorted(offsets, np.arange(entries, offsets[-1], entries, dtype=np.int64))
    bounds = sorted({0, *cuts.tolist(), len(offsets) - 1})
    return list(pairwise(bounds))
