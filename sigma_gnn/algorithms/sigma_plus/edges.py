"""sigma-plus for edges: partition the edges' owners as vertices, then evict replicas."""

import numpy as np

from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.algorithms.sigma_plus.capacities import EdgeCapacities, overload_message, whole_capacity
from sigma_gnn.algorithms.sigma_plus.covers.cover import MOST_PARTS, Cover, new_cover, place_edges, set_type
from sigma_gnn.algorithms.sigma_plus.covers.ownership import Ownership
from sigma_gnn.algorithms.sigma_plus.covers.pruning import Pruner
from sigma_gnn.algorithms.sigma_plus.covers.schedule import Schedule
from sigma_gnn.algorithms.sigma_plus.covers.windows import WindowPruner
from sigma_gnn.algorithms.sigma_plus.edge_repair import fill_empty_parts, repair_edges
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.multilevel import partition_level
from sigma_gnn.algorithms.sigma_plus.noise import new_salt
from sigma_gnn.algorithms.sigma_plus.prices import total_loads
from sigma_gnn.algorithms.sigma_plus.tuning import EFFORTS, EVICTION, Effort
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.metrics import edge_loads
from sigma_gnn.support import progress


def partition(problem: Problem, effort: str) -> Outcome:
    graph, num_parts = problem.graph, problem.num_parts
    if num_parts == 1:
        return Outcome(scratch_array(len(graph.csr.neighbours), PART_DTYPE))
    rng = np.random.default_rng(problem.seed)
    most_edges = whole_capacity(graph.num_edges, problem.edge_imbalance, num_parts)
    capacities = EdgeCapacities(most_edges, problem.vertex_imbalance)
    share = np.clip(
        (EVICTION.edges_for_all_passes / graph.num_edges) ** 0.5, EVICTION.least_share_of_passes, 1
    )
    schedule = Schedule(graph, num_parts, capacities, round(share * EFFORTS[effort].eviction_passes))

    ownership, homes = _place_owners(problem, EFFORTS[effort], rng)
    if num_parts <= MOST_PARTS:
        with progress.phase("placing edges"):
            sets = ownership.vertex_sets(homes, set_type(graph.csr, num_parts))
            cover = new_cover(graph.csr, sets, num_parts)
        _evict_from_cover(cover, schedule, rng)
        with progress.phase("placing edges"):
            by_entry = place_edges(cover, new_salt(rng))
        replicas, edges = cover.replica_ledger.loads, cover.edge_ledger.loads
    else:
        with progress.phase("placing edges"):
            by_entry = ownership.entry_parts(homes)
            pruner = WindowPruner(graph, by_entry, num_parts, schedule, rng)
        _evict_in_windows(pruner, schedule)
        replicas, edges = pruner.replicas, pruner.edges
    fill_empty_parts(graph.csr, by_entry, replicas, edges)
    if capacities.hold(replicas, edges):
        return Outcome(by_entry)
    with progress.phase("repairing balance"):
        by_entry = repair_edges(graph, by_entry, num_parts, capacities, rng)
        return Outcome(by_entry, _warnings(problem, by_entry))


def _place_owners(problem: Problem, effort: Effort, rng: np.random.Generator) -> tuple[Ownership, np.ndarray]:
    """Who owns each edge, and the part of each owner."""
    graph, num_parts = problem.graph, problem.num_parts
    with progress.phase("finding edges' owners"):
        ownership, weights = Ownership(graph, rng), scratch_array((graph.num_vertices, 2), np.float64)
        weights[:, 0], weights[:, 1] = ownership.count_owned(), graph.degrees > 0
    imbalances = [
        max(problem.edge_imbalance, EVICTION.least_owned_imbalance),
        problem.vertex_imbalance + EVICTION.owner_slack,
    ]
    limits = np.ceil(total_loads(weights) / num_parts * np.minimum(np.add(imbalances, 1), num_parts))
    found = partition_level(Level(graph.csr, weights), limits, num_parts, effort, rng)
    return ownership, found.parts.astype(np.int32, copy=False)


def _evict_from_cover(cover: Cover, schedule: Schedule, rng: np.random.Generator) -> None:
    with progress.phase("evicting replicas", len(schedule.steps)) as phase:
        pruner = Pruner(cover, rng)
        for step in schedule.steps:
            schedule.run(pruner, [step])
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


def _warnings(problem: Problem, by_entry: np.ndarray) -> tuple[str, ...]:
    replicas, _ = edge_loads(problem.graph, by_entry, problem.num_parts)
    capacity = whole_capacity(replicas.sum(), problem.vertex_imbalance, problem.num_parts)
    if replicas.max() <= capacity:
        return ()
    cause = "No assignment was found that holds it together with the capacity for edges."
    if replicas.mean() < 20:
        cause = f"Parts of about {replicas.mean():.0f} replicas are too small to even out."
    return (overload_message("replicas", replicas.max(), capacity, cause),)
