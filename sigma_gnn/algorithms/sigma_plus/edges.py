"""sigma-plus for edges: partition the edges' owners as vertices, then evict replicas."""

import numpy as np

from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.algorithms.sigma_plus.annealing import PRICE_STEP, targets_under, temperatures
from sigma_gnn.algorithms.sigma_plus.capacities import overload_message, whole_capacity
from sigma_gnn.algorithms.sigma_plus.edge_moves.edge_repair import Capacities, repair_edges
from sigma_gnn.algorithms.sigma_plus.edge_moves.edge_state import EdgeState, edge_state
from sigma_gnn.algorithms.sigma_plus.edge_moves.eviction import Evictor
from sigma_gnn.algorithms.sigma_plus.edge_moves.ownership import Ownership
from sigma_gnn.algorithms.sigma_plus.effort import EFFORTS, Effort
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.multilevel import partition_level
from sigma_gnn.algorithms.sigma_plus.prices import reprice
from sigma_gnn.graph.edge_blocks import BLOCK_DTYPE
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.metrics import edge_loads
from sigma_gnn.support import progress

#: Owners only hint at a part's replicas, so they may be this much less even.
_OWNER_SLACK = 0.2
#: Whole owners are too coarse for a tighter balance, and single edges will even it out.
_LEAST_OWNED_IMBALANCE = 0.03
_EVICTION_TEMPERATURE = 0.4
#: Replicas with few edges go first, which moves fewer edges to as good an end. The limit on their edges
#: starts here, and grows by at least this factor over all passes.
_FIRST_EDGES, _EDGES_GROWTH = 4.0, 256.0
_STIFFNESS = 20.0
_SETTLING_PASSES = 6


def partition(problem: Problem, effort: str) -> Outcome:
    graph, num_parts = problem.graph, problem.num_parts
    if num_parts == 1:
        return Outcome(scratch_array(len(graph.csr.neighbours), BLOCK_DTYPE))
    rng = np.random.default_rng(problem.seed)
    most_edges = whole_capacity(graph.num_edges, problem.edge_imbalance, num_parts)
    capacities = Capacities(most_edges, problem.vertex_imbalance)

    state = _place_owners(problem, EFFORTS[effort], rng)
    _evict_replicas(problem, state, capacities, EFFORTS[effort].eviction_passes(graph.num_edges), rng)
    if capacities.hold(state) and state.edge_ledger.loads.all():
        return Outcome(state.by_entry)
    with progress.phase("repairing balance"):
        by_entry = repair_edges(state, capacities, rng)
        return Outcome(by_entry, _warnings(problem, by_entry))


def _place_owners(problem: Problem, effort: Effort, rng: np.random.Generator) -> EdgeState:
    graph, num_parts = problem.graph, problem.num_parts
    with progress.phase("finding edges' owners"):
        ownership = Ownership(graph, rng)
        weights = np.stack([ownership.count_owned(), graph.degrees > 0], axis=1, dtype=np.float64)
    imbalances = [
        max(problem.edge_imbalance, _LEAST_OWNED_IMBALANCE),
        problem.vertex_imbalance + _OWNER_SLACK,
    ]
    limits = np.ceil(weights.sum(axis=0) / num_parts * np.minimum(np.add(imbalances, 1), num_parts))
    blocks = partition_level(Level(graph.csr, weights), limits, num_parts, effort, rng).blocks
    with progress.phase("placing edges"):
        return edge_state(graph, ownership.entry_blocks(blocks), num_parts)


def _evict_replicas(
    problem: Problem, state: EdgeState, capacities: Capacities, passes: int, rng: np.random.Generator
) -> None:
    graph, edges, replicas = problem.graph, state.edge_ledger, state.replica_ledger
    evictor, originals = Evictor(state, rng), np.count_nonzero(graph.degrees)
    edges.targets[:] = targets_under(np.array(capacities.edges), edges.loads.mean())

    def sweep(temperature: float, stiffness: float, step: float, most_edges: float) -> None:
        mean, copies = replicas.loads.mean(), replicas.loads.sum() - originals + 1
        replicas.targets[:] = targets_under(mean * min(1 + problem.vertex_imbalance, problem.num_parts), mean)
        reprice(edges, stiffness * copies / problem.num_parts, step)
        reprice(replicas, stiffness * mean, step)
        evictor.sweep(temperature, most_edges)

    with progress.phase("evicting replicas", passes) as phase:
        for index, temperature in enumerate(temperatures(_EVICTION_TEMPERATURE, passes)):
            most_edges = _FIRST_EDGES * max(2.0, _EDGES_GROWTH ** (1 / passes)) ** index
            sweep(temperature, _STIFFNESS, PRICE_STEP if index else 0.0, most_edges)
            phase.advance()
        for index in range(_SETTLING_PASSES):
            if capacities.hold(state):
                break
            sweep(0.0, _STIFFNESS * 3 ** (index + 1), PRICE_STEP, np.inf)


def _warnings(problem: Problem, by_entry: np.ndarray) -> tuple[str, ...]:
    replicas, _ = edge_loads(problem.graph, by_entry, problem.num_parts)
    capacity = whole_capacity(replicas.sum(), problem.vertex_imbalance, problem.num_parts)
    if replicas.max() <= capacity:
        return ()
    cause = "No assignment was found that holds it together with the capacity for edges."
    if replicas.mean() < 20:
        cause = f"Parts of about {replicas.mean():.0f} replicas are too small to even out."
    return (overload_message("replicas", replicas.max(), capacity, cause),)
