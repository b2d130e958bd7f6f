"""Coarsening a graph level by level, until a few clusters are left for each part."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.clustering import cluster
from sigma_gnn.algorithms.sigma_plus.levels.contraction import contract
from sigma_gnn.algorithms.sigma_plus.levels.leaders import follow_leaders
from sigma_gnn.algorithms.sigma_plus.levels.level import Level, is_large
from sigma_gnn.algorithms.sigma_plus.noise import new_salt
from sigma_gnn.algorithms.sigma_plus.prices import total_loads
from sigma_gnn.support import progress
from sigma_gnn.support.threads import map_slices

#: Sizes are shares of a part, averaged over the dimensions.
_FIRST_CAP = 1 / 256
_CLUSTERS_PER_PART = 20
_FEWEST_CLUSTERS = 100
#: The cap in mean vertex sizes. It doubles after a level that merged few edges, to need fewer such levels.
_GROWTH = 4
_GOOD_SHRINKAGE = 0.6
_USELESS_SHRINKAGE = 0.75
#: A large level with this many vertices is clustered into stars, of at most so many mean vertices.
_MANY_VERTICES = 1 << 12
_STAR_GROWTH = 256
#: So is the input of any size, if its parts are so large that the errors of stars hardly reach their borders.
_MANY_VERTICES_PER_PART, _FEWEST_PARTS = 1 << 13, 4
_UNSAMPLED_ENTRIES = 1 << 20
_LEAST_DEGREE = 32
_LEAST_COARSE_SHARE = 1 / 4
NO_FENCES = np.zeros(0, np.int32)


class Hierarchy(NamedTuple):
    levels: list[Level]  # the input first
    clusters: list[np.ndarray]  # for each level but the last, its vertices' places in the next
    coarsest_fences: np.ndarray


def coarsest_size(num_parts: int) -> int:
    return max(_CLUSTERS_PER_PART * num_parts, _FEWEST_CLUSTERS)


def coarsen(
    level: Level,
    num_parts: int,
    fences: np.ndarray,
    passes: int,
    rng: np.random.Generator,
    least_work: float = 0,
    finest: Level | None = None,
) -> Hierarchy:
    """Only vertices with the same number in `fences` merge. Where it is empty, all may.

    It stops early at a level whose work is at most `least_work`. `finest` is the input, if `level` is not.
    """
    finest = finest or level
    totals = total_loads(level.weights)
    scales = num_parts / totals / len(totals)
    goal = coarsest_size(num_parts)
    largest_cap = 2 * num_parts / goal
    levels, maps, cap, growth = [level], [], _FIRST_CAP, _GROWTH
    with progress.phase("coarsening", np.log(max(2, level.num_vertices / goal))) as phase:
        while (n := levels[-1].num_vertices) > goal and levels[-1].work > least_work:
            cap = min(max(cap, growth * num_parts / n), largest_cap)
            sizes = _sizes(levels[-1], scales)
            has_large_parts = levels[-1] is finest and n > _MANY_VERTICES_PER_PART * max(
                num_parts, _FEWEST_PARTS
            )
            in_rounds = is_large(levels[-1], finest)
            if n > _MANY_VERTICES and (has_large_parts or in_rounds):
                star_cap = min(cap, _STAR_GROWTH * num_parts / n)
                cluster_of, count = follow_leaders(levels[-1], sizes, star_cap, fences, rng)
            else:
                cluster_of, count = cluster(levels[-1], sizes, cap, fences, passes, rng, in_rounds)
            del sizes
            if count > _USELESS_SHRINKAGE * n:
                if cap == largest_cap:
                    break
                cap *= _GROWTH
                continue
            most_entries = _most_entries(levels[-1], count, finest)
            levels.append(contract(levels[-1], cluster_of, count, most_entries, new_salt(rng)))
            maps.append(cluster_of)
            fences = _coarse_fences(fences, cluster_of, count)
            growth = _GROWTH if levels[-1].work < _GOOD_SHRINKAGE * levels[-2].work else 2 * _GROWTH
            phase.advance(np.log(n / count))
    return Hierarchy(levels, maps, fences)


def _sizes(level: Level, scales: np.ndarray) -> np.ndarray:
    sizes = np.empty(level.num_vertices, np.float32)

    def fill(rows: slice) -> None:
        sizes[rows] = np.einsum("vd,d->v", level.weights[rows], scales)

    map_slices(fill, len(sizes))
    return sizes


def _most_entries(level: Level, clusters: int, finest: Level) -> float:
    """A larger level keeps a smaller share of its entries, but enough for each cluster to find its place."""
    if not is_large(level, finest):
        return np.inf
    entries = len(level.csr.neighbours)
    least = (
        min(_LEAST_DEGREE * clusters, entries / 2),
        0 if level is finest else _LEAST_COARSE_SHARE * entries,
    )
    return max((_UNSAMPLED_ENTRIES * entries) ** 0.5, *least)


def _coarse_fences(fences: np.ndarray, cluster_of: np.ndarray, count: int) -> np.ndarray:
    if not len(fences):
        return fences
    coarse = np.empty(count, np.int32)
    coarse[cluster_of] = fences
    return coarse
