"""Coarsening a graph level by level, until a few clusters are left for each part."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.clustering import cluster
from sigma_gnn.algorithms.sigma_plus.levels.contraction import contract
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.support import progress

#: Sizes are shares of a part, averaged over the dimensions.
_FIRST_CAP = 1 / 256
_CLUSTERS_PER_BLOCK = 20
_FEWEST_CLUSTERS = 100
#: The cap in mean vertex sizes. It doubles after a level that merged few edges, to need fewer such levels.
_GROWTH = 4
_GOOD_SHRINKAGE = 0.6
_USELESS_SHRINKAGE = 0.75


class Hierarchy(NamedTuple):
    levels: list[Level]  # the input first
    clusters: list[np.ndarray]  # for each level but the last, its vertices' places in the next
    coarsest_fences: np.ndarray


def coarsen(
    level: Level, num_parts: int, fences: np.ndarray, passes: int, rng: np.random.Generator
) -> Hierarchy:
    """Only vertices with the same number in `fences` merge."""
    totals = level.weights.sum(axis=0)
    sizes = np.einsum("vd,d->v", level.weights, num_parts / totals / len(totals)).astype(np.float32)
    goal = max(_CLUSTERS_PER_BLOCK * num_parts, _FEWEST_CLUSTERS)
    largest_cap = 2 * num_parts / goal
    levels, maps, cap, growth = [level], [], _FIRST_CAP, _GROWTH
    with progress.phase("coarsening", np.log(max(2, level.num_vertices / goal))) as phase:
        while (n := levels[-1].num_vertices) > goal:
            cap = min(max(cap, growth * num_parts / n), largest_cap)
            cluster_of, count = cluster(levels[-1], sizes, cap, fences, passes, rng)
            if count > _USELESS_SHRINKAGE * n:
                if cap == largest_cap:
                    break
                cap *= _GROWTH
                continue
            levels.append(contract(levels[-1], cluster_of, count))
            maps.append(cluster_of)
            sizes = np.bincount(cluster_of, sizes).astype(np.float32)
            coarse_fences = np.empty(count, np.int32)
            coarse_fences[cluster_of] = fences
            fences = coarse_fences
            growth = _GROWTH if levels[-1].work < _GOOD_SHRINKAGE * levels[-2].work else 2 * _GROWTH
            phase.advance(np.log(n / count))
    return Hierarchy(levels, maps, fences)
