"""sigma-plus for edges: partition the edges' owners as vertices, then evict replicas."""

import math
from collections.abc import Callable

import numpy as np

from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.algorithms.sigma_plus.capacities import overload_message, whole_capacity
from sigma_gnn.algorithms.sigma_plus.covers.cover import (
    MOST_PARTS,
    Cover,
    fill_empty_parts,
    new_cover,
    place_edges,
    set_type,
)
from sigma_gnn.algorithms.sigma_plus.covers.pruning import Pruner
from sigma_gnn.algorithms.sigma_plus.edge_moves.edge_repair import Capacities, repair_edges
from sigma_gnn.algorithms.sigma_plus.edge_moves.edge_state import EdgeState, edge_state
from sigma_gnn.algorithms.sigma_plus.edge_moves.eviction import Evictor
from sigma_gnn.algorithms.sigma_plus.edge_moves.ownership import Ownership
from sigma_gnn.algorithms.sigma_plus.edge_schedule import Schedule, run_schedule
from sigma_gnn.algorithms.sigma_plus.effort import EFFORTS, Effort
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.multilevel import partition_level
from sigma_gnn.algorithms.sigma_plus.noise import new_salt
from sigma_gnn.algorithms.sigma_plus.prices import total_loads
from sigma_gnn.graph import Graph
from sigma_gnn.graph.edge_blocks import BLOCK_DTYPE
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.metrics import edge_loads
from sigma_gnn.support import progress

#: Owners only hint at a part's replicas, so they may be this much less even.
_OWNER_SLACK = 0.2
#: Whole owners are too coarse for a tighter balance, and single edges will even it out.
_LEAST_OWNED_IMBALANCE = 0.03
_TEMPERATURE, _REPLICA_STIFFNESS = 0.4, 20.0
#: Replicas with few edges go first, which moves fewer edges to as good an end. The limit on their edges
#: starts here, and grows by at least this factor over all passes.
_FIRST_EDGES, _EDGES_GROWTH = 4.0, 256.0

#: Above this many edges, replicas are evicted from a cover, on all threads.
_MANY_EDGES = 2_000_000
_COVER_TEMPERATURE, _COVER_REPLICA_STIFFNESS = 0.2, 7.0
#: There the limit on a replica's edges grows between these multiples of the mean degree.
_COVER_LIMITS = 1 / 4, 4
#: A cover's passes are cheaper, and gain less each.
_COVER_PASSES = 1.5
#: A cover's loads are estimates, so it keeps these shares of the imbalances in edges and in replicas free.
_EDGE_RESERVE, _REPLICA_RESERVE = 0.1, 0.02
#: The passes of single evictions if a capacity is exceeded all the same.
_MENDING_PASSES = 3


def partition(problem: Problem, effort: str) -> Outcome:
    graph, num_parts = problem.graph, problem.num_parts
    if num_parts == 1:
        return Outcome(scratch_array(len(graph.csr.neighbours), BLOCK_DTYPE))
    rng = np.random.default_rng(problem.seed)
    most_edges = whole_capacity(graph.num_edges, problem.edge_imbalance, num_parts)
    capacities = Capacities(most_edges, problem.vertex_imbalance)

    ownership, homes = _place_owners(problem, EFFORTS[effort], rng)
    passes = EFFORTS[effort].eviction_passes(graph.num_edges)
    if num_parts <= MOST_PARTS and graph.num_edges > _MANY_EDGES:
        with progress.phase("placing edges"):
            cover = new_cover(graph.csr, ownership.vertex_sets(homes, set_type(num_parts)), num_parts)
        _prune_cover(graph, cover, capacities, passes, rng)
        with progress.phase("placing edges"):
            by_entry = place_edges(cover, new_salt(rng))
            fill_empty_parts(cover, by_entry)
        if capacities.hold(cover):
            return Outcome(by_entry)
        limits = np.full(_MENDING_PASSES, np.inf)
    else:
        with progress.phase("placing edges"):
            by_entry = ownership.entry_blocks(homes)
        limits = _FIRST_EDGES * max(2.0, _EDGES_GROWTH ** (1 / passes)) ** np.arange(passes)
    with progress.phase("placing edges"):
        state = edge_state(graph, by_entry, num_parts)
    _evict_replicas(state, capacities, limits, rng)
    if capacities.hold(state) and state.edge_ledger.loads.all():
        return Outcome(state.by_entry)
    with progress.phase("repairing balance"):
        by_entry = repair_edges(state, capacities, rng)
        return Outcome(by_entry, _warnings(problem, by_entry))


def _place_owners(problem: Problem, effort: Effort, rng: np.random.Generator) -> tuple[Ownership, np.ndarray]:
    """Who owns each edge, and the part of each owner."""
    graph, num_parts = problem.graph, problem.num_parts
    with progress.phase("finding edges' owners"):
        ownership, weights = Ownership(graph, rng), scratch_array((graph.num_vertices, 2), np.float64)
        weights[:, 0], weights[:, 1] = ownership.count_owned(), graph.degrees > 0
    imbalances = [
        max(problem.edge_imbalance, _LEAST_OWNED_IMBALANCE),
        problem.vertex_imbalance + _OWNER_SLACK,
    ]
    limits = np.ceil(total_loads(weights) / num_parts * np.minimum(np.add(imbalances, 1), num_parts))
    found = partition_level(Level(graph.csr, weights), limits, num_parts, effort, rng)
    return ownership, found.blocks.astype(np.int32, copy=False)


def _prune_cover(
    graph: Graph, cover: Cover, capacities: Capacities, passes: int, rng: np.random.Generator
) -> None:
    mean_degree, passes = 2 * graph.num_edges / np.count_nonzero(graph.degrees), round(_COVER_PASSES * passes)
    limits = np.maximum(mean_degree * np.geomspace(*_COVER_LIMITS, passes), _FIRST_EDGES)
    limits[-max(1, passes // 3) :] = np.inf
    spare_edges = capacities.edges - cover.edge_ledger.loads.mean()
    tighter = Capacities(
        math.ceil(capacities.edges - _EDGE_RESERVE * spare_edges),
        (1 - _REPLICA_RESERVE) * capacities.replica_imbalance,
    )
    with progress.phase("evicting replicas"):
        pruner = Pruner(cover, int(graph.degrees.max()), rng)
    run_schedule(cover, pruner.sweep, Schedule(_COVER_TEMPERATURE, limits, _COVER_REPLICA_STIFFNESS), tighter)


def _evict_replicas(
    state: EdgeState, capacities: Capacities, limits: np.ndarray, rng: np.random.Generator
) -> None:
    evictor = Evictor(state, rng)

    def sweep(temperature: float, most_edges: float, set_prices: Callable[[float], None]) -> None:
        set_prices(1.0)
        evictor.sweep(temperature, most_edges)

    run_schedule(state, sweep, Schedule(_TEMPERATURE, limits, _REPLICA_STIFFNESS), capacities)


def _warnings(problem: Problem, by_entry: np.ndarray) -> tuple[str, ...]:
    replicas, _ = edge_loads(problem.graph, by_entry, problem.num_parts)
    capacity = whole_capacity(replicas.sum(), problem.vertex_imbalance, problem.num_parts)
    if replicas.max() <= capacity:
        return ()
    cause = "No assignment was found that holds it together with the capacity for edges."
    if replicas.mean() < 20:
        cause = f"Parts of about {replicas.mean():.0f} replicas are too small to even out."
    return (overload_message("replicas", replicas.max(), capacity, cause),)
