"""sigma-plus for edges: partition the edges' owners as vertices, then evict replicas."""

import math
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.problem import Outcome, Previous, Problem
from sigma_gnn.algorithms.sigma_plus.capacities import (
    EdgeCapacities,
    overload_message,
    whole_capacities,
    worst_of,
)
from sigma_gnn.algorithms.sigma_plus.covers.cover import (
    MOST_PARTS,
    NO_HOMES,
    Cover,
    new_cover,
    place_edges,
    set_type,
)
from sigma_gnn.algorithms.sigma_plus.covers.homes import keep_homes, sets_of, survey
from sigma_gnn.algorithms.sigma_plus.covers.ownership import Ownership
from sigma_gnn.algorithms.sigma_plus.covers.pruning import Pruner
from sigma_gnn.algorithms.sigma_plus.covers.schedule import Schedule
from sigma_gnn.algorithms.sigma_plus.covers.windows import WindowPruner
from sigma_gnn.algorithms.sigma_plus.edge_repair import fill_empty_parts, repair_edges
from sigma_gnn.algorithms.sigma_plus.levels.homes import adopted, is_upheaval, with_homes
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.multilevel import partition_level
from sigma_gnn.algorithms.sigma_plus.noise import new_salt
from sigma_gnn.algorithms.sigma_plus.prices import total_loads
from sigma_gnn.algorithms.sigma_plus.tuning import EFFORTS, EVICTION, REPARTITIONING, Effort
from sigma_gnn.graph import Graph
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.metrics import edge_loads
from sigma_gnn.support import progress


class _Start(NamedTuple):
    """Where the evictions start: from a part for each CSR entry, or else for each owner."""

    by_owner: np.ndarray
    by_entry: np.ndarray | None = None
    homes: np.ndarray = NO_HOMES
    move_cost: float = 0.0
    share_of_passes: float = 1.0


def partition(problem: Problem, effort: str) -> Outcome:
    graph, csr, num_parts, shares = problem.graph, problem.graph.csr, problem.num_parts, problem.shares
    if num_parts == 1:
        return Outcome(scratch_array(len(csr.neighbours), PART_DTYPE))
    rng = np.random.default_rng(problem.seed)
    most_edges = whole_capacities(graph.num_edges, problem.edge_imbalance, shares)
    capacities = EdgeCapacities(most_edges, problem.vertex_imbalance, shares)
    with progress.phase("finding edges' owners"):
        ownership = Ownership(graph, rng)
    if problem.previous:
        start = _resume(problem, problem.previous, ownership, EFFORTS[effort], rng)
    else:
        start = _Start(_place_owners(problem, ownership, EFFORTS[effort], rng))
    share = np.clip(
        (EVICTION.edges_for_all_passes / graph.num_edges) ** 0.5, EVICTION.least_share_of_passes, 1
    )
    passes = math.ceil(round(share * EFFORTS[effort].eviction_passes) * start.share_of_passes)
    schedule = Schedule(graph, capacities, passes, start.move_cost)

    if num_parts <= MOST_PARTS:
        with progress.phase("placing edges"):
            kind = set_type(csr, num_parts)
            if start.by_entry is None:
                sets = ownership.vertex_sets(start.by_owner, kind)
            else:
                sets = sets_of(csr, start.by_entry, kind)
            cover = new_cover(csr, sets, shares, start.homes)
        _evict_from_cover(cover, schedule, rng)
        with progress.phase("placing edges"):
            by_entry = place_edges(cover, new_salt(rng))
        replicas, edges = cover.replica_ledger.loads, cover.edge_ledger.loads
    else:
        with progress.phase("placing edges"):
            by_entry = ownership.entry_parts(start.by_owner) if start.by_entry is None else start.by_entry
            pruner = WindowPruner(graph, by_entry, schedule, rng, start.homes)
        _evict_in_windows(pruner, schedule)
        replicas, edges = pruner.replicas, pruner.edges
    fill_empty_parts(csr, by_entry, replicas, edges)
    if capacities.hold(replicas, edges):
        return Outcome(by_entry)
    with progress.phase("repairing balance"):
        by_entry = repair_edges(graph, by_entry, num_parts, capacities, rng)
        return Outcome(by_entry, _warnings(graph, by_entry, capacities))


def _place_owners(
    problem: Problem,
    ownership: Ownership,
    effort: Effort,
    rng: np.random.Generator,
    earlier: Previous | None = None,
) -> np.ndarray:
    """The part of each owner."""
    graph, shares = problem.graph, problem.shares
    with progress.phase("finding edges' owners"):
        weights = scratch_array((graph.num_vertices, 2), np.float64)
        weights[:, 0], weights[:, 1] = ownership.count_owned(), graph.degrees > 0
    imbalances = [
        max(problem.edge_imbalance, EVICTION.least_owned_imbalance),
        problem.vertex_imbalance + EVICTION.owner_slack,
    ]
    most = np.minimum(np.outer(shares, np.add(imbalances, 1)), len(shares))
    level, limits = Level(graph.csr, weights), np.ceil(total_loads(weights) / len(shares) * most)
    if earlier:
        level, _ = with_homes(level, earlier.parts, weights[:, 0], earlier.move_price, limits)
    # Owners are only a start, which the evictions improve.
    found = partition_level(level, limits, shares, effort._replace(spare_work=0), rng)
    return found.parts.astype(np.int32, copy=False)


def _resume(
    problem: Problem, previous: Previous, ownership: Ownership, effort: Effort, rng: np.random.Generator
) -> _Start:
    """New edges go to their owners. In an upheaval owners move too, and take their edges along."""
    graph, num_parts = problem.graph, problem.num_parts
    with progress.phase("placing edges"):
        commonest, loads, copies = survey(graph.csr, previous.parts, num_parts)
        before = adopted(graph.csr, commonest, num_parts)
    most_edges = whole_capacities(graph.num_edges, problem.edge_imbalance, problem.shares)
    if upheaval := is_upheaval(loads[:, None], np.array([graph.num_edges]), most_edges[:, None]):
        by_owner = _place_owners(problem, ownership, effort, rng, previous._replace(parts=commonest))
    else:
        by_owner = np.where(before < num_parts, before, (loads / most_edges).argmin()).astype(np.int32)
    with progress.phase("placing edges"):
        by_entry = ownership.entry_parts(by_owner)
        earlier = ownership.entry_parts(commonest.astype(np.int32)) if upheaval else by_entry
        homes = keep_homes(previous.parts, by_entry, earlier, num_parts)
    move_cost = previous.move_price * max(copies / graph.num_edges, REPARTITIONING.least_cut)
    return _Start(by_owner, by_entry, homes, move_cost, 1.0 if upheaval else REPARTITIONING.eviction_share)


def _evict_from_cover(cover: Cover, schedule: Schedule, rng: np.random.Generator) -> None:
    with progress.phase("evicting replicas", len(schedule.steps)) as phase:
        pruner = Pruner(cover, rng)
        may_skip = False
        for step in schedule.steps:
            if may_skip and step.temperature:
                may_skip = False
            else:
                before = cover.replica_ledger.loads.sum()
                schedule.run(pruner, [step])
                is_slow = cover.replica_ledger.loads.sum() > (1 - EVICTION.slow_gain) * before
                may_skip = is_slow and len(cover.csr.neighbours) > 2 * EVICTION.edges_for_all_passes
            phase.advance()
        for step in schedule.settling:
            if not schedule.capacities.hold(cover.replica_ledger.loads, cover.edge_ledger.loads):
                schedule.run(pruner, [step])


def _evict_in_windows(pruner: WindowPruner, schedule: Schedule) -> None:
    with progress.phase("evicting replicas", len(schedule.steps)) as phase:
        for first in range(0, len(schedule.steps), EVICTION.passes_per_window):
            pruner.run(steps := schedule.steps[first : first + EVICTION.passes_per_window])
            phase.advance(len(steps))
        for step in schedule.settling:
            if not schedule.capacities.hold(pruner.replicas, pruner.edges):
                pruner.run([step])


def _warnings(graph: Graph, by_entry: np.ndarray, capacities: EdgeCapacities) -> tuple[str, ...]:
    replicas, _ = edge_loads(graph, by_entry, len(capacities.shares))
    fullest, capacity = worst_of(replicas, capacities.most_replicas(replicas))
    if fullest <= capacity:
        return ()
    cause = "No assignment was found that holds it together with the capacity for edges."
    if replicas.mean() < 20:
        cause = f"Parts of about {replicas.mean():.0f} replicas are too small to even out."
    return (overload_message("replicas", fullest, capacity, cause),)
