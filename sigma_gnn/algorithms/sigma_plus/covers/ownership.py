"""Giving each edge to its end of lower degree, which turns a partition of vertices into one of edges."""

import numpy as np

from sigma_gnn.algorithms.sigma_plus.noise import new_salt, random_bits
from sigma_gnn.algorithms.sigma_plus.replicas import bit_of
from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.csr import row_ranges
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel
from sigma_gnn.support.threads import map_slices, parallel_map

_ENTRIES_PER_TASK = 1 << 20
_LOOKAHEAD = 32
#: A rank is a degree, rounded, and then random bits. Below those is room for a part, where there are few.
_RANDOM_BITS, _PART_BITS = 8, 6


@subkernel
def _rank_of(degree: int, drawn: int) -> int:
    rounded = as_int(np.float32(degree).view(np.int32)) >> _RANDOM_BITS + _PART_BITS << _RANDOM_BITS
    return (rounded | drawn >> 31 - _RANDOM_BITS) << _PART_BITS


@kernel
def _rank_rows(offsets: np.ndarray, first: int, last: int, salt: int, ranks: np.ndarray) -> None:
    for vertex in range(first, last):
        ranks[vertex] = _rank_of(offsets[vertex + 1] - offsets[vertex], random_bits(salt, vertex))


@subkernel
def _is_owned(csr: Csr, ranks: np.ndarray, vertex: int, entry: int) -> bool:
    """Whether the row's vertex owns an entry's edge. Among equal ranks the lower ID does."""
    last, other = np.uint64(len(csr.neighbours) - 1), as_int(csr.neighbours[entry])
    prefetch(ranks, csr.neighbours[min(entry + np.uint64(_LOOKAHEAD), last)])
    return (ranks[as_index(other)] >> _PART_BITS) + (other > vertex) > ranks[as_index(vertex)] >> _PART_BITS


@subkernel
def _entries(csr: Csr, vertex: int) -> range:
    return range(np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1]))


@kernel
def _count_owned(csr: Csr, ranks: np.ndarray, rows: tuple, counts: np.ndarray) -> None:
    for vertex in range(rows[0], rows[1]):
        owned = 0
        for entry in _entries(csr, vertex):
            owned += _is_owned(csr, ranks, vertex, entry)
        counts[vertex] = owned


@kernel
def _follow_owners(csr: Csr, ranks: np.ndarray, parts: np.ndarray, rows: tuple, by_entry: np.ndarray) -> None:
    for vertex in range(rows[0], rows[1]):
        for entry in _entries(csr, vertex):
            owner = vertex if _is_owned(csr, ranks, vertex, entry) else csr.neighbours[entry]
            by_entry[entry] = parts[as_index(owner)]


@kernel
def _gather_sets(csr: Csr, ranks: np.ndarray, rows: tuple, sets: np.ndarray) -> None:
    for vertex in range(rows[0], rows[1]):
        parts = np.uint64(0)
        for entry in _entries(csr, vertex):
            owner = vertex if _is_owned(csr, ranks, vertex, entry) else csr.neighbours[entry]
            parts |= bit_of(ranks[as_index(owner)])
        sets[vertex] = parts


class Ownership:
    def __init__(self, graph: Graph, rng: np.random.Generator) -> None:
        self._csr, salt = graph.csr, new_salt(rng)
        self._ranges = row_ranges(graph.csr.offsets, _ENTRIES_PER_TASK)
        self._ranks = ranks = np.empty(graph.num_vertices, np.int32)
        map_slices(lambda rows: _rank_rows(graph.csr.offsets, rows.start, rows.stop, salt, ranks), len(ranks))

    def count_owned(self) -> np.ndarray:
        counts = np.empty(len(self._ranks), np.int64)
        parallel_map(lambda rows: _count_owned(self._csr, self._ranks, rows, counts), self._ranges)
        return counts

    def entry_parts(self, parts: np.ndarray) -> np.ndarray:
        """The part of each CSR entry, given that of each owner."""
        by_entry = scratch_array(len(self._csr.neighbours), PART_DTYPE)
        parallel_map(lambda rows: _follow_owners(self._csr, self._ranks, parts, rows, by_entry), self._ranges)
        return by_entry

    def vertex_sets(self, parts: np.ndarray, set_type: type) -> np.ndarray:
        """The parts in which each vertex has an edge, a bit each, given the part of each owner."""
        ranks_and_parts = self._ranks | parts
        sets: np.ndarray = np.empty(len(parts), set_type)
        parallel_map(lambda rows: _gather_sets(self._csr, ranks_and_parts, rows, sets), self._ranges)
        return sets
