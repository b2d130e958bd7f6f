"""Giving each edge to its end of lower degree, which turns a partition of vertices into one of edges."""

import numpy as np

from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.csr import row_ranges
from sigma_gnn.graph.edge_blocks import BLOCK_DTYPE
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.jit import as_index, kernel
from sigma_gnn.support.threads import parallel_map

_ENTRIES_PER_TASK = 1 << 20


@kernel
def _count_owned(csr: Csr, ranks: np.ndarray, rows: tuple, counts: np.ndarray) -> None:
    for vertex in range(rows[0], rows[1]):
        owned = 0
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            owned += ranks[as_index(csr.neighbours[entry])] > ranks[vertex]
        counts[vertex] = owned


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

    def count_owned(self) -> np.ndarray:
        counts = np.empty(len(self._ranks), np.int64)
        parallel_map(lambda rows: _count_owned(self._csr, self._ranks, rows, counts), self._ranges)
        return counts

    def entry_blocks(self, blocks: np.ndarray) -> np.ndarray:
        """The part of each CSR entry, given that of each owner."""
        by_entry = scratch_array(len(self._csr.neighbours), BLOCK_DTYPE)
        parallel_map(
            lambda rows: _follow_owners(self._csr, self._ranks, blocks, rows, by_entry), self._ranges
        )
        return by_entry
