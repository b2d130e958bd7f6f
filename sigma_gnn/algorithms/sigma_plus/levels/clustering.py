"""Streaming clustering under a size cap, which decides what a level's vertices merge into."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Level, Tally, new_tally, prefetch_rows, tally_row
from sigma_gnn.algorithms.sigma_plus.noise import new_salt, uniform
from sigma_gnn.algorithms.sigma_plus.rounds import Relay, ends_round, next_task, open_next_round, run_rounds
from sigma_gnn.graph import Csr
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_bool, as_int, kernel, subkernel
from sigma_gnn.support.threads import thread_count

_ROUNDS = 64
_LEAST_TASK_WORK, _MOST_TASKS = 1 << 11, 256
_LOOKAHEAD = 8
_UNDECIDED = -1
#: The share of a vertex's strongest tie that joining a full cluster costs. It keeps clusters even.
_CROWDING = 0.5


class Clusters(NamedTuple):
    of_vertex: np.ndarray  # int32; a cluster is named after the vertex that opened it
    sizes: np.ndarray  # float32, by cluster
    vertex_sizes: np.ndarray  # float32
    favourites: np.ndarray  # int32: each vertex's best-connected cluster, whether or not it had room
    choices: np.ndarray  # int32: where each vertex wants to go, when a thread chose ahead
    fences: np.ndarray  # int32: only vertices with the same number here may merge; empty if all may
    cap: float


@subkernel
def _on_one_side(clusters: Clusters, cluster: int, vertex: int) -> bool:
    return len(clusters.fences) == 0 or clusters.fences[cluster] == clusters.fences[vertex]


@subkernel
def _choose(csr: Csr, clusters: Clusters, vertex: int, tally: Tally, salt: int) -> int:
    """The cluster with room that holds most of the vertex's edge weight, less a cost for its size."""
    count = tally_row(csr, clusters.of_vertex, vertex, tally, 0)
    own, size = clusters.of_vertex[vertex], clusters.vertex_sizes[vertex]
    heaviest, favourite = 0.0, _UNDECIDED
    for index in range(count):
        prefetch(clusters.sizes, tally.labels[index])
        weight = tally.sums[tally.labels[index]]
        favourite = as_int(tally.labels[index]) if weight > heaviest else favourite
        heaviest = max(heaviest, weight)
    clusters.favourites[vertex] = favourite
    cost = _CROWDING * heaviest / clusters.cap
    best, best_score = own, tally.sums[own] * 1.001 - cost * (clusters.sizes[own] - size)
    for index in range(count):
        cluster = tally.labels[index]
        weight = tally.sums[cluster]
        tally.sums[cluster] = 0
        if weight > best_score and cluster != own and clusters.sizes[cluster] + size <= clusters.cap:
            score = weight * (1 - 1e-4 * uniform(salt + vertex, cluster)) - cost * clusters.sizes[cluster]
            if score > best_score and _on_one_side(clusters, cluster, vertex):
                best, best_score = np.int32(cluster), score
    return best


@kernel
def _stream(csr: Csr, clusters: Clusters, order: np.ndarray, tally: Tally, salt: int, move: bool) -> None:
    """Move each vertex to its best cluster or, where threads share the clusters, only choose it."""
    for index, vertex in enumerate(order):
        own, size = clusters.of_vertex[vertex], clusters.vertex_sizes[vertex]
        best = clusters.choices[vertex]
        if best == _UNDECIDED:
            prefetch_rows(csr, clusters.of_vertex, tally, order, index)
        else:
            prefetch(clusters.sizes, clusters.choices[order[min(index + _LOOKAHEAD, len(order) - 1)]])
        # A cluster chosen ahead may have filled up or emptied since.
        if best == _UNDECIDED or (best != own and not 0 < clusters.sizes[best] <= clusters.cap - size):
            best = _choose(csr, clusters, vertex, tally, salt)
        clusters.choices[vertex] = _UNDECIDED if move else best
        if move and best != own:
            clusters.sizes[own] -= size
            clusters.sizes[best] += size
            clusters.of_vertex[vertex] = best


@kernel
def _run_rounds(
    csr: Csr, clusters: Clusters, order: np.ndarray, tally: Tally, salt: int, relay: Relay
) -> None:
    number, task = next_task(relay)
    while number >= 0:
        batch = order[number * len(order) // _ROUNDS : (number + 1) * len(order) // _ROUNDS]
        own = batch[task * len(batch) // relay.tasks : (task + 1) * len(batch) // relay.tasks]
        _stream(csr, clusters, own, tally, salt, as_bool(False))
        if ends_round(relay):
            _stream(csr, clusters, batch, tally, salt, as_bool(True))
            open_next_round(relay)
        number, task = next_task(relay)


@kernel
def _group_loners(clusters: Clusters, order: np.ndarray, open_groups: np.ndarray) -> None:
    """Merge vertices left alone that favour the same cluster: a full hub's leaves, isolated vertices."""
    for vertex in order:
        own, size = clusters.of_vertex[vertex], clusters.vertex_sizes[vertex]
        if clusters.sizes[own] == size:
            favourite = clusters.favourites[vertex] + 1
            group = open_groups[favourite]
            has_room = group >= 0 and clusters.sizes[group] + size <= clusters.cap
            if has_room and _on_one_side(clusters, group, vertex):
                clusters.sizes[group] += size
                clusters.of_vertex[vertex] = group
            else:
                open_groups[favourite] = own


def cluster(
    level: Level,
    sizes: np.ndarray,
    cap: float,
    fences: np.ndarray,
    passes: int,
    rng: np.random.Generator,
    in_rounds: bool = False,
) -> tuple[np.ndarray, int]:
    """Each vertex's cluster, numbered from 0, and their count. Only a lone vertex exceeds `cap`.

    With `in_rounds`, all threads choose for a batch of vertices at a time.
    """
    n, csr = level.num_vertices, level.csr
    degrees = np.diff(csr.offsets)
    # Low degrees first, in coarse classes, so that each class is one forward scan of the CSR.
    order = np.argsort((2 * np.log2(degrees + 1, dtype=np.float32)).astype(np.uint8), kind="stable")
    undecided = np.full(n, _UNDECIDED, np.int32)
    fences = fences if fences.any() else fences[:0]
    clusters = Clusters(
        np.arange(n, dtype=np.int32), sizes.copy(), sizes, undecided, undecided.copy(), fences, cap
    )
    tallies = [new_tally(n) for _ in range(thread_count() if in_rounds else 1)]
    for _ in range(passes):
        if in_rounds:
            _stream_in_rounds(level, clusters, order, tallies, new_salt(rng))
        else:
            _stream(csr, clusters, order, tallies[0], new_salt(rng), True)
    _group_loners(clusters, order, np.full(n + 1, -1, np.int32))
    used = np.zeros(n, np.int32)
    used[clusters.of_vertex] = 1
    numbers = np.cumsum(used, dtype=np.int32)
    return numbers[clusters.of_vertex] - 1, int(numbers[-1])


def _stream_in_rounds(
    level: Level, clusters: Clusters, order: np.ndarray, tallies: list[Tally], salt: int
) -> None:
    run_rounds(
        lambda relay, thread: _run_rounds(level.csr, clusters, order, tallies[thread], salt, relay),
        range(_ROUNDS),
        int(np.clip(level.work // (_ROUNDS * _LEAST_TASK_WORK), 1, _MOST_TASKS)),
        level.work,
    )
