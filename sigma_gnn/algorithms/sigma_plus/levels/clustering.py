"""Streaming clustering under a size cap, which decides what a level's vertices merge into."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Level, Tally, new_tally, prefetch_rows, tally_row
from sigma_gnn.algorithms.sigma_plus.noise import new_salt, uniform
from sigma_gnn.algorithms.sigma_plus.tuning import COARSENING
from sigma_gnn.graph import Csr
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_int, kernel, subkernel

_NONE = -1
_CROWDING = COARSENING.crowding


class Clusters(NamedTuple):
    of_vertex: np.ndarray  # int32; a cluster is named after the vertex that opened it
    sizes: np.ndarray  # float32, by cluster
    vertex_sizes: np.ndarray  # float32
    favourites: np.ndarray  # int32: each vertex's best-connected cluster, whether or not it had room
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
    heaviest, favourite = 0.0, _NONE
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
def _stream(csr: Csr, clusters: Clusters, order: np.ndarray, tally: Tally, salt: int) -> None:
    """Move each vertex to its best cluster."""
    for index, vertex in enumerate(order):
        prefetch_rows(csr, clusters.of_vertex, tally, order, index)
        own, size = clusters.of_vertex[vertex], clusters.vertex_sizes[vertex]
        best = _choose(csr, clusters, as_int(vertex), tally, salt)
        if best != own:
            clusters.sizes[own] -= size
            clusters.sizes[best] += size
            clusters.of_vertex[vertex] = best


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
    level: Level, sizes: np.ndarray, cap: float, fences: np.ndarray, passes: int, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Each vertex's cluster, numbered from 0, and their count. Only a lone vertex exceeds `cap`."""
    n, csr = level.num_vertices, level.csr
    degrees = np.diff(csr.offsets)
    # Low degrees first, in coarse classes, so that each class is one forward scan of the CSR.
    order = np.argsort((2 * np.log2(degrees + 1, dtype=np.float32)).astype(np.uint8), kind="stable")
    order = order.astype(np.int32)
    favourites, fences = np.full(n, _NONE, np.int32), fences if fences.any() else fences[:0]
    clusters = Clusters(np.arange(n, dtype=np.int32), sizes.copy(), sizes, favourites, fences, cap)
    for _ in range(passes):
        _stream(csr, clusters, order, new_tally(n), new_salt(rng))
    _group_loners(clusters, order, np.full(n + 1, -1, np.int32))
    used = np.zeros(n, np.int32)
    used[clusters.of_vertex] = 1
    numbers = np.cumsum(used, dtype=np.int32)
    return numbers[clusters.of_vertex] - 1, int(numbers[-1])
