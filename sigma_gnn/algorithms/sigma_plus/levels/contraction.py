"""Merging each cluster into one vertex of a coarser level, with a sample of the edges if too many remain."""

from collections.abc import Iterable
from contextlib import closing
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Level, Tally, new_tally, prefetch_rows, tally_row
from sigma_gnn.algorithms.sigma_plus.levels.sampling import EdgeSampling, sampling_of, tally_sample
from sigma_gnn.graph.csr import Csr, make_csr, row_ranges
from sigma_gnn.graph.scratch import Spool, scratch_array
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_index, as_int, kernel
from sigma_gnn.support.threads import map_slices, parallel_map, parallel_stream, thread_count

_ENTRIES_PER_TASK = 1 << 18
_ENTRIES_IN_MEMORY = 1 << 22
_CLUSTERS_PER_TASK = 1 << 12
_PROBES, _ENTRIES_PER_PROBE = 16, 1 << 13
_LOOKAHEAD = 16


class Members(NamedTuple):
    """The vertices of each cluster, as a CSR."""

    cluster_of: np.ndarray  # int32, by vertex
    offsets: np.ndarray  # int64, by cluster
    vertices: np.ndarray  # int32


@kernel
def _count_members(cluster_of: np.ndarray, counts: np.ndarray) -> None:
    for cluster in cluster_of:
        counts[as_index(cluster)] += 1


@kernel
def _place_members(members: Members, first: int, last: int, places: np.ndarray) -> None:
    for vertex in range(first, last):
        prefetch(places, members.cluster_of[min(vertex + 2 * _LOOKAHEAD, last - 1)])
        prefetch(members.vertices, places[members.cluster_of[min(vertex + _LOOKAHEAD, last - 1)]])
        cluster = as_index(members.cluster_of[vertex])
        members.vertices[places[cluster]] = vertex
        places[cluster] += 1


def _list_members(cluster_of: np.ndarray, count: int) -> Members:
    """A stable counting sort, so its result is the same in any number of slices."""
    n = len(cluster_of)
    step = max(-(-n // thread_count()), count, _ENTRIES_PER_TASK // 4)
    places = np.zeros((-(-n // step), count), np.int32)
    map_slices(lambda rows: _count_members(cluster_of[rows], places[rows.start // step]), n, step)
    offsets = np.zeros(count + 1, np.int64)
    np.cumsum(places.sum(axis=0), out=offsets[1:])
    starts = offsets[:-1].astype(np.int32)
    for row in places:
        row[:], starts = starts, starts + row
    members = Members(cluster_of, offsets, np.empty(n, np.int32))
    map_slices(
        lambda rows: _place_members(members, rows.start, rows.stop, places[rows.start // step]), n, step
    )
    return members


@kernel
def _sum_members(
    level: Level, members: Members, first: int, last: int, weights: np.ndarray, entries: np.ndarray
) -> None:
    """Sum the weights and the CSR entries of a range of clusters."""
    offsets, dimensions = level.csr.offsets, weights.shape[1]
    for cluster in range(first, last):
        for member in range(members.offsets[cluster], members.offsets[cluster + 1]):
            ahead = members.vertices[min(member + _LOOKAHEAD, len(members.vertices) - 1)]
            prefetch(offsets, ahead)
            prefetch(level.weights, ahead * dimensions)
            vertex = members.vertices[member]
            entries[cluster + 1] += offsets[vertex + 1] - offsets[vertex]
            for dimension in range(dimensions):
                weights[cluster, dimension] += level.weights[vertex, dimension]


@kernel
def _merge_rows(
    csr: Csr, members: Members, first: int, sampling: EdgeSampling | None, tally: Tally, merged: Csr
) -> int:
    """Write the rows of the clusters from `first` on, with their lengths in place of offsets."""
    filled, kept, kept_weights = 0, np.empty(4096, np.int32), np.empty(4096, np.float32)
    for row in range(len(merged.offsets)):
        cluster, count = first + row, 0
        span = members.offsets[cluster], members.offsets[cluster + 1]
        if sampling is not None:  # Settled when compiling, so that a small graph compiles no sampling.
            count = tally_sample(
                csr, members.cluster_of, members.vertices, span, sampling, tally, kept, kept_weights
            )
        else:
            for member in range(span[0], span[1]):
                prefetch_rows(csr, members.cluster_of, tally, members.vertices, member)
                count = tally_row(csr, members.cluster_of, as_int(members.vertices[member]), tally, count)
        merged.offsets[row] = count - (tally.sums[cluster] > 0)
        for index in range(count):
            other = tally.labels[index]
            merged.neighbours[filled] = other
            merged.weights[filled] = tally.sums[other]
            filled += other != cluster
            tally.sums[other] = 0
    return filled


class _Merger:
    def __init__(self, level: Level, cluster_of: np.ndarray, count: int) -> None:
        self.csr, self.count = level.csr, count
        self.members = members = _list_members(cluster_of, count)
        self.weights = weights = scratch_array((count, level.weights.shape[1]), np.float64)
        entries = np.zeros(count + 1, np.int64)
        map_slices(
            lambda rows: _sum_members(level, members, rows.start, rows.stop, weights, entries),
            count,
            _CLUSTERS_PER_TASK,
        )
        #: Where each cluster's row would start if no entries merged.
        self.entries = np.cumsum(entries)
        self.lengths = np.zeros(count + 1, np.int64)
        self._tallies: SimpleQueue[Tally] = SimpleQueue()
        for _ in range(thread_count()):
            self._tallies.put(new_tally(count))

    def merge(self, rows: tuple[int, int], sampling: EdgeSampling | None) -> tuple[np.ndarray, np.ndarray]:
        """The neighbours and the edge weights of a range of clusters."""
        first, last = rows
        room = min(self.entries[last] - self.entries[first], (last - first) * self.count) + 1
        merged = Csr(self.lengths[first + 1 : last + 1], np.empty(room, np.int32), np.empty(room, np.float32))
        tally = self._tallies.get()
        try:
            filled = _merge_rows(self.csr, self.members, first, sampling, tally, merged)
        finally:
            self._tallies.put(tally)
        return merged.neighbours[:filled], merged.weights[:filled]

    def expected_entries(self) -> float:
        """How many entries would remain without sampling, judged by a few runs of clusters."""
        marks = (np.arange(_PROBES) + 0.5) * self.entries[-1] / _PROBES
        firsts = np.unique(np.searchsorted(self.entries, marks.astype(np.int64), "right") - 1)
        lasts = np.searchsorted(self.entries, self.entries[firsts] + _ENTRIES_PER_PROBE)
        lasts = np.minimum(lasts, np.append(firsts[1:], self.count))
        probes = list(zip(firsts.tolist(), lasts.tolist(), strict=True))
        after = parallel_map(lambda rows: len(self.merge(rows, None)[0]), probes)
        return float(np.mean(after / (self.entries[lasts] - self.entries[firsts])) * self.entries[-1])


def contract(level: Level, cluster_of: np.ndarray, count: int, most_entries: float, salt: int) -> Level:
    """The graph of the clusters. Its rows are not sorted, and it goes to disk when it is large.

    Where it would have over `most_entries`, it is made of a sample of the edges, drawn by `salt`.
    """
    merger, share = _Merger(level, cluster_of, count), 1.0
    if len(level.csr.neighbours) > most_entries:
        share = most_entries / max(most_entries, merger.expected_entries())
    sampling = sampling_of(level.csr, share, salt)
    tasks = row_ranges(merger.entries, int(_ENTRIES_PER_TASK / max(share, 0.25)))
    pieces = parallel_stream(lambda rows: merger.merge(rows, sampling), tasks)
    neighbours, weights = (
        _joined(pieces) if share * merger.entries[-1] <= _ENTRIES_IN_MEMORY else _spooled(pieces)
    )
    return Level(make_csr(np.cumsum(merger.lengths), neighbours, weights), merger.weights)


def _joined(pieces: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    neighbours, weights = zip(*pieces, strict=True)
    return np.concatenate(neighbours), np.concatenate(weights)


def _spooled(pieces: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    with closing(Spool(np.int32)) as neighbours, closing(Spool(np.float32)) as weights:
        for some_neighbours, some_weights in pieces:
            neighbours.append(some_neighbours)
            weights.append(some_weights)
        return neighbours.array(), weights.array()
