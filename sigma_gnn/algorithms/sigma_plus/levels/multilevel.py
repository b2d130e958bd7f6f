"""Partitioning a level for a small cut: coarsen, start at random, and refine on the way back."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sigma_gnn.algorithms.sigma_plus.annealing import targets_under
from sigma_gnn.algorithms.sigma_plus.levels.borders import straightened
from sigma_gnn.algorithms.sigma_plus.levels.communities import find_communities
from sigma_gnn.algorithms.sigma_plus.levels.hierarchy import NO_FENCES, Hierarchy, coarsen, coarsest_size
from sigma_gnn.algorithms.sigma_plus.levels.homes import renumbered
from sigma_gnn.algorithms.sigma_plus.levels.level import Level, is_large
from sigma_gnn.algorithms.sigma_plus.levels.meshes import depth_first_order, is_mesh
from sigma_gnn.algorithms.sigma_plus.levels.packing import packed_communities
from sigma_gnn.algorithms.sigma_plus.levels.parallel_restream import (
    ParallelRestreamer,
    cost_of,
    narrow_parts,
    project,
)
from sigma_gnn.algorithms.sigma_plus.levels.restream import Restreamer, SerialRestreamer
from sigma_gnn.algorithms.sigma_plus.prices import Ledger, new_ledger, part_loads, total_loads
from sigma_gnn.algorithms.sigma_plus.tuning import BORDERS, COARSENING, COMMUNITIES, REFINEMENT, Effort
from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_map


def partition_level(
    level: Level,
    capacities: np.ndarray,
    shares: np.ndarray,
    effort: Effort,
    rng: np.random.Generator,
    near_homes: bool = False,
) -> Restreamer:
    """The refiner of the best result. Prices nearly always hold the capacities, but not for certain.

    With `near_homes`, the level's homes are a good start, and on a large level the only one.
    """
    level = level._replace(is_mesh=is_mesh(level.csr))
    effort = effort.on(level.work, level.is_mesh)
    search = _Search(level, capacities, shares, effort, rng)
    best = search.from_parts(search.at_homes(level)) if near_homes else search.from_scratch()
    extra = int(near_homes and not is_large(level, level))
    for _ in range(effort.runs - 1 + extra):
        best = min(best, search.from_scratch(), key=search.rank)
    if len(level.homes) and level.is_mesh and level.work <= COARSENING.large_input:
        # Scattered homes keep a mesh's vertices from merging, and so from finding a short border.
        free = _Search(Level(level.csr, level.weights, is_mesh=True), capacities, shares, effort, rng)
        best = min(
            best, search.from_parts(renumbered(level, free.from_scratch().parts, shares)), key=search.rank
        )
    for _ in range(max(effort.cycles, extra)):
        best = min(best, search.from_result(best), key=search.rank)
    return best


class _Search:
    def __init__(
        self,
        level: Level,
        capacities: np.ndarray,
        shares: np.ndarray,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self.level, self.capacities, self.shares, self.num_parts = level, capacities, shares, len(shares)
        self.effort, self.rng = effort, rng
        self.means = total_loads(level.weights) / self.num_parts
        self.mean_capacities = (capacities / shares[:, None]).min(axis=0)

    def from_parts(self, parts: np.ndarray) -> Restreamer:
        level, ledger = self.level, self._ledger(self.level, parts)
        if is_large(level, level):
            parts = narrow_parts(parts, self.num_parts)
            found: Restreamer = ParallelRestreamer(level, parts, ledger, self.rng, cost_of(level, parts), 1.0)
        else:
            found = SerialRestreamer(level, parts, ledger, self.rng)
        with progress.phase("refining"):
            found.anneal(REFINEMENT.fine_temperature, self.effort.passes)
        return self._settled(self._straightened(found))

    def from_scratch(self) -> Restreamer:
        if not is_large(self.level, self.level):
            return self._settled(self._solve(self.level, NO_FENCES))
        top = self._coarsen(self.level, NO_FENCES, self.rng, self.level.work - 1)
        coarse = self._solve(top.levels[-1], find_communities(top.levels[-1], self.level, self.rng))
        return self._settled(self._refine(top, [coarse]))

    def _solve(self, level: Level, fences: np.ndarray) -> Restreamer:
        fork_work = min(REFINEMENT.fork_share * self.level.work, REFINEMENT.most_fork_work)
        hierarchy = self._coarsen(level, fences, self.rng, fork_work)
        fork = hierarchy.levels[-1]
        is_coarsest = fork.work > fork_work or fork.num_vertices <= coarsest_size(self.num_parts)

        def trial(
            start: Callable[[Level, np.random.Generator], Restreamer], rng: np.random.Generator
        ) -> Restreamer:
            if is_coarsest:
                return start(fork, rng)
            with progress.hiding_phases():
                branch = self._coarsen(fork, NO_FENCES, rng)
                return self._refine(branch, [start(branch.levels[-1], rng)])

        def packed_trial(oversize: float, rng: np.random.Generator) -> Restreamer | None:
            packed = packed_communities(fork, oversize * self.mean_capacities, self.num_parts)
            return None if packed is None else self._start(fork, packed, REFINEMENT.fine_temperature, rng)

        count = self.effort.starts * (2 if fork.work <= fork_work else 1)
        trials: list[Callable[[], Restreamer | None]] = [
            partial(trial, self._start_at_random, rng) for rng in self.rng.spawn(count)
        ]
        if self.level.is_mesh:
            trials += [partial(trial, self._start_along_lines, rng) for rng in self.rng.spawn(count // 2)]
        if len(level.homes):
            trials += [partial(trial, self._start_at_homes, rng) for rng in self.rng.spawn(count)]
        elif len(fences):
            trials += [
                partial(packed_trial, oversize, *self.rng.spawn(1)) for oversize in COMMUNITIES.oversizes
            ]
        with progress.phase("first partition"):
            found = parallel_map(lambda run: run(), trials)
        return self._refine(hierarchy, [result for result in found if result is not None])

    def from_result(self, result: Restreamer) -> Restreamer:
        hierarchy = self._coarsen(self.level, result.parts.astype(np.int32, copy=False), self.rng)
        parts = hierarchy.coarsest_fences.copy()
        first = self._start(hierarchy.levels[-1], parts, REFINEMENT.fine_temperature, self.rng)
        return self._settled(self._refine(hierarchy, [first]))

    def rank(self, result: Restreamer) -> tuple[bool, float]:
        result.recount()
        return bool((result.ledger.loads > self.capacities).any()), self._penalised_cost(result)

    def _penalised_cost(self, result: Restreamer) -> float:
        overload = np.maximum(result.ledger.loads / self.capacities - 1, 0).sum() / self.num_parts
        return result.cost * (1 + REFINEMENT.overload_penalty * overload)

    def _targets(self, level: Level) -> np.ndarray:
        """Clusters cannot be evened out more finely than they are large. Finer levels do the rest."""
        grain = 0.0 if level is self.level else REFINEMENT.coarse_slack * self.num_parts / level.num_vertices
        return np.maximum(targets_under(self.mean_capacities, self.means), self.means * (1 + grain))

    def _coarsen(
        self, level: Level, fences: np.ndarray, rng: np.random.Generator, least_work: float = 0
    ) -> Hierarchy:
        return coarsen(
            level, self.num_parts, fences, self.effort.clustering_passes, rng, self.level, least_work
        )

    def _start_at_random(self, level: Level, rng: np.random.Generator) -> Restreamer:
        parts = self._dealt(rng.permutation(level.num_vertices))
        found = self._start(level, parts, REFINEMENT.start_temperature, rng)
        if not len(level.homes):
            return found
        return self._start(
            level, renumbered(level, found.parts, self.shares), REFINEMENT.fine_temperature, rng
        )

    def _start_at_homes(self, level: Level, rng: np.random.Generator) -> Restreamer:
        return self._start(level, self.at_homes(level), REFINEMENT.coarse_temperature * rng.random(), rng)

    def at_homes(self, level: Level) -> np.ndarray:
        parts, homeless = level.homes.copy(), np.flatnonzero(level.homes == self.num_parts)
        parts[homeless] = self._dealt(np.arange(len(homeless)))
        return parts

    def _start_along_lines(self, level: Level, rng: np.random.Generator) -> Restreamer:
        order, parts = depth_first_order(level.csr, rng), np.empty(level.num_vertices, np.int32)
        sizes = (level.weights[order] / self.means).mean(axis=1)
        parts[order] = np.searchsorted(self.shares.cumsum()[:-1], sizes.cumsum() - sizes / 2)
        parts = renumbered(level, parts, self.shares) if len(level.homes) else parts
        return self._straightened(SerialRestreamer(level, parts, self._ledger(level, parts), rng))

    def _straightened(self, found: Restreamer) -> Restreamer:
        most = max(BORDERS.short_share * self.level.num_vertices, BORDERS.few_vertices)
        if not self.level.is_mesh or found.awake_share * found.level.num_vertices > most:
            return found
        grain = 0.0 if found.level is self.level else self.num_parts / found.level.num_vertices
        return straightened(
            found, np.maximum(self.capacities, np.outer(self.shares, self.means * (1 + grain)))
        )

    def _dealt(self, places: np.ndarray) -> np.ndarray:
        """The part of each place in a row that is cut up by the shares."""
        ends = self.shares.cumsum()[:-1] * len(places) / self.num_parts
        return np.searchsorted(ends, places + 0.5).astype(np.int32)

    def _ledger(self, level: Level, parts: np.ndarray) -> Ledger:
        return new_ledger(part_loads(level.weights, parts, self.num_parts), self._targets(level), self.shares)

    def _start(
        self, level: Level, parts: np.ndarray, temperature: float, rng: np.random.Generator
    ) -> Restreamer:
        restreamer = SerialRestreamer(level, parts, self._ledger(level, parts), rng)
        restreamer.anneal(temperature, self.effort.start_passes)
        return self._straightened(restreamer)

    def _improve(self, level: Level, cluster_of: np.ndarray, coarse: Restreamer) -> Restreamer:
        """Passes that cost little, over a small level or a short border, are more."""
        coarse.ledger.targets[:] = self._targets(level)
        restreamer = project(coarse, level, cluster_of, self.level)
        more = min((self.level.work / level.work) ** 0.5, REFINEMENT.most_extra_passes)
        more = min(more, REFINEMENT.most_extra_rounds) if is_large(level, self.level) else more
        border = restreamer.awake_share
        more *= min(max(REFINEMENT.short_border / (border + 1e-9), 1), REFINEMENT.most_border_passes)
        # A short border is one of a mesh, which much noise would only fray.
        warmth = (
            0.0 if level is self.level else REFINEMENT.least_warmth + (1 - REFINEMENT.least_warmth) * border
        )
        temperature = REFINEMENT.fine_temperature + warmth * (
            REFINEMENT.coarse_temperature - REFINEMENT.fine_temperature
        )
        passes = int(self.effort.passes * (more / 3 if self.level.is_mesh else more))
        if is_large(level, self.level):
            passes = max(passes - restreamer.descend(temperature), REFINEMENT.fewest_passes)
        restreamer.anneal(temperature, passes)
        return self._straightened(restreamer)

    def _survivors(self, trials: list[Restreamer], level: Level) -> list[Restreamer]:
        """A coarse cut is a poor guide to the fine one, so the better trials go on where that is cheap."""
        trials = sorted(trials, key=self._penalised_cost)
        affordable = REFINEMENT.contest_share * self.level.work / (level.work * trials[0].awake_share + 1)
        count = 1 if is_large(level, self.level) else min(int(affordable), len(trials) * 3 // 4)
        return trials[: max(1, count)]

    def _refine(self, hierarchy: Hierarchy, trials: list[Restreamer]) -> Restreamer:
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

    def _settled(self, restreamer: Restreamer) -> Restreamer:
        with progress.phase("refining"):
            restreamer.settle(self.capacities)
        return restreamer
