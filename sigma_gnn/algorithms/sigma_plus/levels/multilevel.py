"""Partitioning a level for a small cut: coarsen, start at random, and refine on the way back."""

import numpy as np

from sigma_gnn.algorithms.sigma_plus.annealing import anneal, settle, targets_under
from sigma_gnn.algorithms.sigma_plus.effort import Effort
from sigma_gnn.algorithms.sigma_plus.levels.hierarchy import Hierarchy, coarsen
from sigma_gnn.algorithms.sigma_plus.levels.level import Level, is_large
from sigma_gnn.algorithms.sigma_plus.levels.parallel_restream import ParallelRestreamer, narrow_blocks
from sigma_gnn.algorithms.sigma_plus.levels.restream import Restreamer
from sigma_gnn.algorithms.sigma_plus.prices import block_loads, new_ledger, total_loads
from sigma_gnn.support import progress
from sigma_gnn.support.threads import map_slices, parallel_map

AnyRestreamer = Restreamer | ParallelRestreamer

# The first temperature on the coarsest level, on those between, and on the input.
_START_TEMPERATURE = 0.6
_COARSE_TEMPERATURE = 0.35
_FINE_TEMPERATURE = 0.2
_MOST_EXTRA_PASSES = 4
#: The least imbalance of a coarse level, in its mean clusters.
_COARSE_SLACK = 0.5
#: When results are compared, an overload of 1% in every part counts as this many percent of the cut.
_OVERLOAD_PENALTY = 3


def partition_level(
    level: Level, capacities: np.ndarray, num_parts: int, effort: Effort, rng: np.random.Generator
) -> AnyRestreamer:
    """The refiner of the best result. Prices nearly always hold the capacities, but not for certain."""
    search = _Search(level, capacities, num_parts, effort, rng)
    best = search.from_scratch()
    for _ in range(effort.runs - 1):
        best = min(best, search.from_scratch(), key=search.rank)
    for _ in range(effort.cycles):
        best = min(best, search.from_result(best), key=search.rank)
    return best


class _Search:
    def __init__(
        self, level: Level, capacities: np.ndarray, num_parts: int, effort: Effort, rng: np.random.Generator
    ) -> None:
        self.level, self.capacities, self.num_parts = level, capacities, num_parts
        self.effort, self.rng = effort, rng
        self.means = total_loads(level.weights) / num_parts

    def from_scratch(self) -> AnyRestreamer:
        hierarchy = self._coarsen(np.zeros(0, np.int32))
        coarsest = hierarchy.levels[-1]

        def start(rng: np.random.Generator) -> Restreamer:
            blocks = (rng.permutation(coarsest.num_vertices) % self.num_parts).astype(np.int32)
            return self._start(coarsest, blocks, _START_TEMPERATURE, rng)

        with progress.phase("first partition"):
            first = min(parallel_map(start, self.rng.spawn(self.effort.starts)), key=self._penalised_cost)
        return self._refine(hierarchy, first)

    def from_result(self, result: AnyRestreamer) -> AnyRestreamer:
        hierarchy = self._coarsen(result.blocks.astype(np.int32, copy=False))
        first = self._start(
            hierarchy.levels[-1], hierarchy.coarsest_fences.copy(), _FINE_TEMPERATURE, self.rng
        )
        return self._refine(hierarchy, first)

    def rank(self, result: AnyRestreamer) -> tuple[bool, float]:
        if isinstance(result, ParallelRestreamer):
            result.recount()
        return bool((result.ledger.loads > self.capacities).any()), self._penalised_cost(result)

    def _penalised_cost(self, result: AnyRestreamer) -> float:
        overload = np.maximum(result.ledger.loads / self.capacities - 1, 0).sum() / self.num_parts
        return result.cost * (1 + _OVERLOAD_PENALTY * overload)

    def _targets(self, level: Level) -> np.ndarray:
        """Clusters cannot be evened out more finely than they are large. Finer levels do the rest."""
        grain = 0.0 if level is self.level else _COARSE_SLACK * self.num_parts / level.num_vertices
        return np.maximum(targets_under(self.capacities, self.means), self.means * (1 + grain))

    def _coarsen(self, fences: np.ndarray) -> Hierarchy:
        return coarsen(self.level, self.num_parts, fences, self.effort.clustering_passes, self.rng)

    def _start(
        self, level: Level, blocks: np.ndarray, temperature: float, rng: np.random.Generator
    ) -> Restreamer:
        ledger = new_ledger(block_loads(level.weights, blocks, self.num_parts), self._targets(level))
        restreamer = Restreamer(level, blocks, ledger, rng)
        anneal(restreamer, level.num_vertices, temperature, self.effort.start_passes)
        return restreamer

    def _project(self, coarse: AnyRestreamer, level: Level, cluster_of: np.ndarray) -> AnyRestreamer:
        coarse.ledger.targets[:] = self._targets(level)
        if not is_large(level, self.level):
            return Restreamer(level, coarse.blocks.astype(np.int32)[cluster_of], coarse.ledger, self.rng)
        by_cluster = coarse.blocks.astype(narrow_blocks(self.num_parts))
        blocks = np.empty(level.num_vertices, by_cluster.dtype)
        map_slices(lambda rows: by_cluster.take(cluster_of[rows], out=blocks[rows], mode="clip"), len(blocks))
        return ParallelRestreamer(level, blocks, coarse.ledger, self.rng, coarse.cost)

    def _refine(self, hierarchy: Hierarchy, restreamer: AnyRestreamer) -> AnyRestreamer:
        levels, clusters, _ = hierarchy
        levels.pop()
        with progress.phase("refining", sum(level.work for level in levels)) as phase:
            # Each level is let go as soon as it is done with.
            while levels:
                level = levels.pop()
                restreamer = self._project(restreamer, level, clusters.pop())
                passes = self.effort.passes * min((self.level.work / level.work) ** 0.5, _MOST_EXTRA_PASSES)
                temperature = _COARSE_TEMPERATURE if levels else _FINE_TEMPERATURE
                anneal(restreamer, level.num_vertices, temperature, int(passes))
                phase.advance(level.work)
            settle(restreamer, self.capacities)
        return restreamer
