"""Streaming edge partitioners: HDRF (Petroni et al. 2015) and 2PS-HDRF (Mayer et al. 2020)."""

import numpy as np

from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.algorithms.streaming.capacity import capacity
from sigma_gnn.algorithms.streaming.edge_stream import (
    EdgeRule,
    empty_state,
    finished_parts,
    preassign_edges,
    stream_edges,
)
from sigma_gnn.algorithms.streaming.order import batches, vertex_order
from sigma_gnn.algorithms.streaming.scheduling import preferred_parts
from sigma_gnn.algorithms.streaming.weights import without_weights
from sigma_gnn.graph import Csr
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel


def hdrf_rule(problem: Problem, lambda_: float) -> EdgeRule:
    return EdgeRule(capacity(problem.graph.num_edges, problem.edge_imbalance, problem.num_parts), lambda_)


def hdrf(problem: Problem, *, lambda_: float, stream_order: str) -> Outcome:
    csr = without_weights(problem.graph.csr)
    state = empty_state(csr, problem.num_parts)
    order = vertex_order(problem, stream_order)
    stream_edges(csr, order, problem.graph.degrees, state, hdrf_rule(problem, lambda_))
    return Outcome(finished_parts(csr, state))


@kernel
def _join_clusters(
    csr: Csr, rows: np.ndarray, degrees: np.ndarray, cluster_of: np.ndarray, volumes: np.ndarray, limit: float
) -> None:
    """For each edge, move the end with less volume around it to the other's cluster, if that has room."""
    for u in rows:
        for entry in range(csr.offsets[u], csr.offsets[u + 1]):
            v = csr.neighbours[entry]
            if v < u:
                continue
            mover, host = u, v
            if volumes[cluster_of[u]] - degrees[u] > volumes[cluster_of[v]] - degrees[v]:
                mover, host = v, u
            source, target = cluster_of[mover], cluster_of[host]
            if volumes[source] <= limit and volumes[target] + degrees[mover] <= limit:
                volumes[source] -= degrees[mover]
                volumes[target] += degrees[mover]
                cluster_of[mover] = target


def two_phase(problem: Problem, *, lambda_: float, stream_order: str) -> Outcome:
    """Cluster, place the edges whose ends' clusters share a part, and give the rest to HDRF."""
    csr, degrees = without_weights(problem.graph.csr), problem.graph.degrees
    order = vertex_order(problem, stream_order)
    cluster_of, volumes = np.arange(len(order), dtype=np.int32), degrees.copy()
    part_volume = 2 * problem.graph.num_edges / problem.num_parts
    with progress.phase("clustering", 2 * len(order)) as phase:
        for limit in (part_volume / 2, part_volume):
            for rows in batches(csr, order, phase):
                _join_clusters(csr, rows, degrees, cluster_of, volumes, limit)
    preferred = preferred_parts(cluster_of, degrees, problem.num_parts)
    state, rule = empty_state(csr, problem.num_parts), hdrf_rule(problem, lambda_)
    placed = preassign_edges(csr, order, preferred, preferred, state, rule.capacity)
    stream_edges(csr, order, degrees, state, rule, placed)
    return Outcome(finished_parts(csr, state))
