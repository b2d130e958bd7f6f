"""Coarsening a graph level by level, until a few clusters are left for each part."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.clustering import cluster
from sigma_gnn.algorithms.sigma_plus.levels.contraction import contract
from sigma_gnn.algorithms.sigma_plus.levels.leaders import follow_leaders
from sigma_gnn.algorithms.sigma_plus.levels.level import Level, is_large
from sigma_gnn.algorithms.sigma_plus.noise import new_salt
from sigma_gnn.algorithms.sigma_plus.prices import total_loads
from sigma_gnn.algorithms.sigma_plus.tuning import COARSENING
from sigma_gnn.support import progress
from sigma_gnn.support.threads import map_slices

NO_FENCES = np.zeros(0, np.int32)


class Hierarchy(NamedTuple):
    levels: list[Level]  # the input first
    clusters: list[np.ndarray]  # for each level but the last, its vertices' places in the next
    coarsest_fences: np.ndarray


def coarsest_size(num_parts: int) -> int:
    return max(COARSENING.clusters_per_part * num_parts, COARSENING.fewest_clusters)


def coarsen(
    level: Level,
    num_parts: int,
    fences: np.ndarray,
    passes: int,
    rng: np.random.Generator,
    finest: Level,
    least_work: float = 0,
) -> Hierarchy:
    """Only vertices with the same number in `fences` merge. Where it is empty, all may that have one home.

    It stops early at a level whose work is at most `least_work`. `finest` is the input.
    """
    totals = total_loads(level.weights)
    scales = num_parts / totals / len(totals)
    goal = coarsest_size(num_parts)
    largest_cap = 2 * num_parts / goal
    levels, maps, cap, growth = [level], [], COARSENING.first_cap, COARSENING.growth
    with progress.phase("coarsening", np.log(max(2, level.num_vertices / goal))) as phase:
        while (n := levels[-1].num_vertices) > goal and levels[-1].work > least_work:
            cap = min(max(cap, growth * num_parts / n), largest_cap)
            sizes, sides = _sizes(levels[-1], scales), _sides(fences, levels[-1].homes)
            has_large_parts = levels[-1] is finest and n > COARSENING.many_vertices_per_part * max(
                num_parts, COARSENING.fewest_parts
            )
            if n > COARSENING.many_vertices and (has_large_parts or is_large(levels[-1], finest)):
                star_cap = min(cap, COARSENING.star_growth * num_parts / n)
                cluster_of, count = follow_leaders(levels[-1], sizes, star_cap, sides, rng)
            else:
                cluster_of, count = cluster(levels[-1], sizes, cap, sides, passes, rng)
            del sizes
            if count > COARSENING.useless_shrinkage * n:
                if cap == largest_cap:
                    break
                cap *= COARSENING.growth
                continue
            most_entries = _most_entries(levels[-1], count, finest)
            coarse = contract(levels[-1], cluster_of, count, most_entries, new_salt(rng))
            if len(level.homes):
                pulls = np.bincount(cluster_of, levels[-1].pulls, count).astype(np.float32)
                coarse = coarse._replace(
                    homes=_coarse_fences(levels[-1].homes, cluster_of, count), pulls=pulls
                )
            levels.append(coarse)
            maps.append(cluster_of)
            fences = _coarse_fences(fences, cluster_of, count)
            growth = (
                COARSENING.growth
                if levels[-1].work < COARSENING.good_shrinkage * levels[-2].work
                else 2 * COARSENING.growth
            )
            phase.advance(np.log(n / count))
    return Hierarchy(levels, maps, fences)


def _sides(fences: np.ndarray, homes: np.ndarray) -> np.ndarray:
    if len(fences) and len(homes):
        return fences * (homes.max() + 1) + homes
    return homes if len(homes) else fences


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
        min(COARSENING.least_degree * clusters, entries / 2),
        0 if level is finest else COARSENING.least_coarse_share * entries,
    )
    return max((COARSENING.unsampled_entries * entries) ** 0.5, *least)


def _coarse_fences(fences: np.ndarray, cluster_of: np.ndarray, count: int) -> np.ndarray:
    if not len(fences):
        return fences
    coarse = np.empty(count, np.int32)
    coarse[cluster_of] = fences
    return coarse
