"""Merging each cluster into one vertex of a coarser level."""

from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Level, Tally, new_tally, prefetch_rows, tally_row
from sigma_gnn.graph.csr import Csr, make_csr, row_ranges
from sigma_gnn.graph.scratch import Spool, scratch_array
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.threads import parallel_stream, thread_count

_ENTRIES_PER_TASK = 1 << 18


class Members(NamedTuple):
    """The vertices of each cluster, as a CSR."""

    cluster_of: np.ndarray  # int32, by vertex
    offsets: np.ndarray  # int64, by cluster
    vertices: np.ndarray  # int32


@kernel
def _list_members(level: Level, members: Members, weights: np.ndarray, entries: np.ndarray) -> None:
    """Fill in the members, and sum each cluster's weights and CSR entries. Offsets arrive as ends."""
    for vertex in range(len(members.cluster_of) - 1, -1, -1):
        cluster = members.cluster_of[vertex]
        members.offsets[cluster] -= 1
        members.vertices[members.offsets[cluster]] = vertex
        entries[cluster + 1] += level.csr.offsets[vertex + 1] - level.csr.offsets[vertex]
        for dimension in range(weights.shape[1]):
            weights[cluster, dimension] += level.weights[vertex, dimension]


@kernel
def _merge_rows(csr: Csr, members: Members, first: int, tally: Tally, merged: Csr) -> int:
    """Write the rows of the clusters from `first` on, with their lengths in place of offsets."""
    filled = 0
    for row in range(len(merged.offsets)):
        cluster, count = first + row, 0
        for member in range(members.offsets[cluster], members.offsets[cluster + 1]):
            prefetch_rows(csr, members.cluster_of, tally, members.vertices, member)
            count = tally_row(csr, members.cluster_of, members.vertices[member], tally, count)
        merged.offsets[row] = count - (tally.sums[cluster] > 0)
        for index in range(count):
            other = tally.labels[index]
            merged.neighbours[filled] = other
            merged.weights[filled] = tally.sums[other]
            filled += other != cluster
            tally.sums[other] = 0
    return filled


def contract(level: Level, cluster_of: np.ndarray, count: int) -> Level:
    """The graph of the clusters. Its rows are not sorted, and it goes to disk when it is large."""
    ends = np.cumsum(np.bincount(cluster_of, minlength=count + 1))
    members = Members(cluster_of, ends, np.empty(level.num_vertices, np.int32))
    weights, entries = (
        scratch_array((count, level.weights.shape[1]), np.float64),
        np.zeros(count + 1, np.int64),
    )
    _list_members(level, members, weights, entries)
    entries = np.cumsum(entries)
    offsets = np.zeros(count + 1, np.int64)
    tallies: SimpleQueue[Tally] = SimpleQueue()
    for _ in range(thread_count()):
        tallies.put(new_tally(count))

    def merge(rows: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        first, last = rows
        room = min(entries[last] - entries[first], (last - first) * count) + 1
        merged = Csr(offsets[first + 1 : last + 1], np.empty(room, np.int32), np.empty(room, np.float32))
        tally = tallies.get()
        try:
            filled = _merge_rows(level.csr, members, first, tally, merged)
        finally:
            tallies.put(tally)
        return merged.neighbours[:filled], merged.weights[:filled]

    neighbours, edge_weights = Spool(np.int32), Spool(np.float32)
    try:
        for some_neighbours, some_weights in parallel_stream(merge, row_ranges(entries, _ENTRIES_PER_TASK)):
            neighbours.append(some_neighbours)
            edge_weights.append(some_weights)
        return Level(make_csr(np.cumsum(offsets), neighbours.array(), edge_weights.array()), weights)
    finally:
        neighbours.close()
        edge_weights.close()
