"""SIGMA's edge mode: HDRF's score, balancing replicas as well as edges."""

from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.algorithms.sigma.capacities import demands_of, overload_warnings
from sigma_gnn.algorithms.sigma.clustering import find_clusters
from sigma_gnn.algorithms.streaming.capacity import capacity
from sigma_gnn.algorithms.streaming.edge_stream import (
    EdgeRule,
    empty_state,
    finished_parts,
    preassign_edges,
    stream_edges,
)
from sigma_gnn.algorithms.streaming.order import vertex_order
from sigma_gnn.algorithms.streaming.scheduling import preferred_parts
from sigma_gnn.algorithms.streaming.weights import weighted_degrees


def partition(
    problem: Problem,
    *,
    lambda_: float,
    epsilon: float,
    min_scale: float,
    clustering: bool,
    cluster_tolerance: float,
    stream_order: str,
) -> Outcome:
    """Preassign the edges inside clusters, and stream the rest."""
    csr, num_parts = problem.graph.csr, problem.num_parts
    order = vertex_order(problem, stream_order)
    degrees = weighted_degrees(csr)
    heaviest = float(csr.weights.max(initial=0))
    limit = capacity(float(degrees.sum()) / 2, problem.edge_imbalance, num_parts, heaviest)
    state = empty_state(csr, num_parts)

    placed = 0
    if clustering:
        demands = demands_of(problem.dimensions(degrees + 1), num_parts)
        clusters = find_clusters(csr, order, degrees, demands, cluster_tolerance)
        preferred = preferred_parts(clusters, degrees, num_parts)
        placed = preassign_edges(csr, order, clusters, preferred, state, limit)

    first_scale = max(min_scale, float(state.edge_loads.max()) / limit)
    rule = EdgeRule(limit, lambda_, epsilon, first_scale, balance_replicas=True)
    stream_edges(csr, order, degrees, state, rule, placed)
    return Outcome(finished_parts(csr, state), overload_warnings("edges", state.edge_loads, limit))
