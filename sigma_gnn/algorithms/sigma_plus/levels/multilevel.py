"""Partitioning a level for a small cut: coarsen, start at random, and refine on the way back."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sigma_gnn.algorithms.sigma_plus.annealing import descend, settle, targets_under
from sigma_gnn.algorithms.sigma_plus.effort import Effort
from sigma_gnn.algorithms.sigma_plus.levels.communities import find_communities
from sigma_gnn.algorithms.sigma_plus.levels.hierarchy import NO_FENCES, Hierarchy, coarsen, coarsest_size
from sigma_gnn.algorithms.sigma_plus.levels.level import Level, is_large
from sigma_gnn.algorithms.sigma_plus.levels.packing import packed_communities
from sigma_gnn.algorithms.sigma_plus.levels.parallel_restream import (
    AnyRestreamer,
    ParallelRestreamer,
    project,
)
from sigma_gnn.algorithms.sigma_plus.levels.restream import Restreamer
from sigma_gnn.algorithms.sigma_plus.prices import block_loads, new_ledger, total_loads
from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_map

# The first temperature on the coarsest level, on those between, and on the input.
_START_TEMPERATURE = 0.6
_COARSE_TEMPERATURE = 0.33
_FINE_TEMPERATURE = 0.2
_LEAST_WARMTH = 0.25
_FEWEST_PASSES = 3
#: Coarse levels get up to so many times the passes of the input: fewer, if threads share them.
_MOST_EXTRA_PASSES, _MOST_EXTRA_ROUNDS = 4, 1.5
#: A border is short if under this share of the vertices lie on it.
_SHORT_BORDER = 0.15
_MOST_BORDER_PASSES = 3
#: The search forks at the first level with at most this share of the input's work, and at most this much.
_FORK_SHARE, _MOST_FORK_WORK = 1 / 32, 1 << 18
#: Several trials go on to a finer level while their passes cost under this share of one over the input.
_CONTEST_SHARE = 1 / 50
#: The least imbalance of a coarse level, in its mean clusters.
_COARSE_SLACK = 0.5
#: When results are compared, an overload of 1% in every part counts as this many percent of the cut.
_OVERLOAD_PENALTY = 3
#: The most that a packed community may weigh, in parts. Trimming one may cut less than halving it.
_OVERSIZES = (1.0, 1.25)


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
        if not is_large(self.level, self.level):
            return self._settled(self._solve(self.level, NO_FENCES))
        top = self._coarsen(self.level, NO_FENCES, self.rng, self.level.work - 1)
        coarse = self._solve(top.levels[-1], find_communities(top.levels[-1], self.level, self.rng))
        return self._settled(self._refine(top, [coarse]))

    def _solve(self, level: Level, fences: np.ndarray) -> AnyRestreamer:
        fork_work = min(_FORK_SHARE * self.level.work, _MOST_FORK_WORK)
        hierarchy = self._coarsen(level, fences, self.rng, fork_work)
        fork = hierarchy.levels[-1]
        is_coarsest = fork.work > fork_work or fork.num_vertices <= coarsest_size(self.num_parts)

        def trial(rng: np.random.Generator) -> AnyRestreamer:
            if is_coarsest:
                return self._start_at_random(fork, rng)
            with progress.hiding_phases():
                branch = self._coarsen(fork, NO_FENCES, rng)
                return self._refine(branch, [self._start_at_random(branch.levels[-1], rng)])

        def packed_trial(oversize: float, rng: np.random.Generator) -> Restreamer | None:
            packed = packed_communities(fork, oversize * self.capacities, self.num_parts)
            return None if packed is None else self._start(fork, packed, _FINE_TEMPERATURE, rng)

        count = self.effort.starts * (2 if fork.work <= fork_work else 1)
        trials: list[Callable[[], AnyRestreamer | None]] = [
            partial(trial, rng) for rng in self.rng.spawn(count)
        ]
        if len(fences):
            trials += [partial(packed_trial, oversize, *self.rng.spawn(1)) for oversize in _OVERSIZES]
        with progress.phase("first partition"):
            found = parallel_map(lambda run: run(), trials)
        return self._refine(hierarchy, [result for result in found if result is not None])

    def from_result(self, result: AnyRestreamer) -> AnyRestreamer:
        hierarchy = self._coarsen(self.level, result.blocks.astype(np.int32, copy=False), self.rng)
        blocks = hierarchy.coarsest_fences.copy()
        first = self._start(hierarchy.levels[-1], blocks, _FINE_TEMPERATURE, self.rng)
        return self._settled(self._refine(hierarchy, [first]))

    def rank(self, result: AnyRestreamer) -> tuple[bool, float]:
        return bool((result.ledger.loads > self.capacities).any()), self._exact_cost(result)

    def _exact_cost(self, result: AnyRestreamer) -> float:
        if isinstance(result, ParallelRestreamer):
            result.recount()
        return self._penalised_cost(result)

    def _penalised_cost(self, result: AnyRestreamer) -> float:
        overload = np.maximum(result.ledger.loads / self.capacities - 1, 0).sum() / self.num_parts
        return result.cost * (1 + _OVERLOAD_PENALTY * overload)

    def _targets(self, level: Level) -> np.ndarray:
        """Clusters cannot be evened out more finely than they are large. Finer levels do the rest."""
        grain = 0.0 if level is self.level else _COARSE_SLACK * self.num_parts / level.num_vertices
        return np.maximum(targets_under(self.capacities, self.means), self.means * (1 + grain))

    def _coarsen(
        self, level: Level, fences: np.ndarray, rng: np.random.Generator, least_work: float = 0
    ) -> Hierarchy:
        return coarsen(
            level, self.num_parts, fences, self.effort.clustering_passes, rng, least_work, self.level
        )

    def _start_at_random(self, level: Level, rng: np.random.Generator) -> Restreamer:
        blocks = (rng.permutation(level.num_vertices) % self.num_parts).astype(np.int32)
        return self._start(level, blocks, _START_TEMPERATURE, rng)

    def _start(
        self, level: Level, blocks: np.ndarray, temperature: float, rng: np.random.Generator
    ) -> Restreamer:
        ledger = new_ledger(block_loads(level.weights, blocks, self.num_parts), self._targets(level))
        restreamer = Restreamer(level, blocks, ledger, rng)
        restreamer.anneal(temperature, self.effort.start_passes)
        return restreamer

    def _improve(self, level: Level, cluster_of: np.ndarray, coarse: AnyRestreamer) -> AnyRestreamer:
        """Passes that cost little, over a small level or a short border, are more."""
        coarse.ledger.targets[:] = self._targets(level)
        restreamer = project(coarse, level, cluster_of, self.level)
        more = min((self.level.work / level.work) ** 0.5, _MOST_EXTRA_PASSES)
        more = min(more, _MOST_EXTRA_ROUNDS) if is_large(level, self.level) else more
        border = restreamer.awake_share
        more *= min(max(_SHORT_BORDER / (border + 1e-9), 1), _MOST_BORDER_PASSES)
        # A short border is one of a mesh, which much noise would only fray.
        warmth = 0.0 if level is self.level else _LEAST_WARMTH + (1 - _LEAST_WARMTH) * border
        temperature = _FINE_TEMPERATURE + warmth * (_COARSE_TEMPERATURE - _FINE_TEMPERATURE)
        passes = int(self.effort.passes * more)
        if is_large(level, self.level):
            passes = max(passes - descend(restreamer, level.num_vertices, temperature), _FEWEST_PASSES)
        restreamer.anneal(temperature, passes)
        return restreamer

    def _survivors(self, trials: list[AnyRestreamer], level: Level) -> list[AnyRestreamer]:
        """A coarse cut is a poor guide to the fine one, so the better trials go on where that is cheap."""
        trials = sorted(trials, key=self._penalised_cost)
        affordable = _CONTEST_SHARE * self.level.work / (level.work * trials[0].awake_share + 1)
        count = 1 if is_large(level, self.level) else min(int(affordable), len(trials) * 3 // 4)
        return trials[: max(1, count)]

    def _refine(self, hierarchy: Hierarchy, trials: list[AnyRestreamer]) -> AnyRestreamer:
        levels, clusters, _ = hierarchy
        levels.pop()
        with progress.phase("refining", sum(level.work for level in levels)) as phase:
            # Each level is let go as soon as it is done with.
            while levels:
                level = levels.pop()
                trials = parallel_map(
                    partial(self._improve, level, clusters.pop()), self._survivors(trials, level)
                )
                phase.advance(level.work)
        return min(trials, key=self._penalised_cost)

    def _settled(self, restreamer: AnyRestreamer) -> AnyRestreamer:
        with progress.phase("refining"):
            settle(restreamer, self.capacities)
        return restreamer
