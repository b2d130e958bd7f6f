"""Giving each edge to its end of lower degree, which turns a partition of vertices into one of edges."""

import numpy as np

from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.csr import make_csr, row_ranges
from sigma_gnn.graph.edge_blocks import BLOCK_DTYPE
from sigma_gnn.graph.scratch import Spool, scratch_array
from sigma_gnn.jit import as_index, kernel
from sigma_gnn.threads import parallel_map, parallel_stream

_ENTRIES_PER_TASK = 1 << 20


@kernel
def _list_owned(csr: Csr, ranks: np.ndarray, start: int, lengths: np.ndarray, owned: np.ndarray) -> int:
    filled = 0
    for row in range(len(lengths)):
        vertex, before = start + row, filled
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            owned[filled] = csr.neighbours[entry]
            filled += ranks[as_index(csr.neighbours[entry])] > ranks[vertex]
        lengths[row] = filled - before
    return filled


@kernel
def _follow_owners(
    csr: Csr, ranks: np.ndarray, blocks: np.ndarray, rows: tuple, by_entry: np.ndarray
) -> None:
    for vertex in range(rows[0], rows[1]):
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            other = csr.neighbours[entry]
            by_entry[entry] = blocks[as_index(vertex if ranks[as_index(other)] > ranks[vertex] else other)]


class Ownership:
    def __init__(self, graph: Graph, rng: np.random.Generator) -> None:
        self._csr = graph.csr
        self._ranges = row_ranges(graph.csr.offsets, _ENTRIES_PER_TASK)
        shuffled = rng.permutation(graph.num_vertices)
        self._ranks = np.empty(graph.num_vertices, np.int32)
        self._ranks[shuffled[np.argsort(graph.degrees[shuffled], kind="stable")]] = np.arange(len(shuffled))

    def owned_edges(self) -> Csr:
        """In each vertex's row, the far ends of the edges that it owns."""
        csr, offsets = self._csr, np.zeros(len(self._csr.offsets), np.int64)

        def list_rows(rows: tuple[int, int]) -> np.ndarray:
            start, stop = rows
            owned = np.empty(csr.offsets[stop] - csr.offsets[start] + 1, np.int32)
            return owned[: _list_owned(csr, self._ranks, start, offsets[start + 1 : stop + 1], owned)]

        neighbours = Spool(np.int32)
        try:
            for some in parallel_stream(list_rows, self._ranges):
                neighbours.append(some)
            return make_csr(np.cumsum(offsets), neighbours.array())
        finally:
            neighbours.close()

    def entry_blocks(self, blocks: np.ndarray) -> np.ndarray:
        """The block of each CSR entry, given that of each owner."""
        by_entry = scratch_array(len(self._csr.neighbours), BLOCK_DTYPE)
        parallel_map(
            lambda rows: _follow_owners(self._csr, self._ranks, blocks, rows, by_entry), self._ranges
        )
        return by_entry
