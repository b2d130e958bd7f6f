"""Splitting each DistDGL part among the trainers of its machine."""

import numpy as np

from sigma_gnn.algorithms.dimensions import extra_dimensions
from sigma_gnn.algorithms.problem import Problem
from sigma_gnn.algorithms.request import DEFAULT_EDGE_IMBALANCE, DEFAULT_VERTEX_IMBALANCE
from sigma_gnn.algorithms.sigma_plus.vertices import partition
from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.csr import make_csr
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel


@kernel
def _copy_inner_edges(csr: Csr, members: np.ndarray, local_ids: np.ndarray, inner: Csr) -> None:
    """Fill in the graph that the members induce. Other vertices have the local ID -1."""
    filled = 0
    for row in range(len(members)):
        for entry in range(csr.offsets[members[row]], csr.offsets[members[row] + 1]):
            if local_ids[csr.neighbours[entry]] >= 0:
                inner.neighbours[filled] = local_ids[csr.neighbours[entry]]
                filled += 1
        inner.offsets[row + 1] = filled


def _induced_graph(graph: Graph, members: np.ndarray) -> Graph:
    local_ids = np.full(graph.num_vertices, -1, np.int32)
    local_ids[members] = np.arange(len(members))
    room = int(graph.degrees[members].sum())
    inner = Csr(np.zeros(len(members) + 1, np.int64), scratch_array(room, np.int32), np.empty(0, np.float32))
    _copy_inner_edges(graph.csr, members, local_ids, inner)
    return Graph(make_csr(inner.offsets, inner.neighbours[: inner.offsets[-1]]))


def assign_trainers(
    graph: Graph, assignment: np.ndarray, num_parts: int, trainers_per_machine: int, seed: int
) -> np.ndarray:
    """Each vertex's trainer, numbered through all machines.

    A trainer's vertices lie close together, so that its batches share neighbours.
    """
    imbalance = DEFAULT_VERTEX_IMBALANCE["vertex"]
    training = extra_dimensions(graph, imbalance, True, None, None)
    trainer_ids = assignment.astype(np.int64) * trainers_per_machine
    with progress.phase("splitting parts among trainers", num_parts) as phase, progress.hiding_phases():
        for part in range(num_parts):
            members = np.flatnonzero(assignment == part)
            if len(members):
                own = [dimension._replace(weights=dimension.weights[members]) for dimension in training]
                problem = Problem(
                    _induced_graph(graph, members),
                    min(trainers_per_machine, len(members)),
                    imbalance,
                    DEFAULT_EDGE_IMBALANCE,
                    seed,
                    tuple(dimension for dimension in own if dimension.weights.any()),
                )
                trainer_ids[members] += partition(problem, effort="fast", objective="cut").parts
            phase.advance()
    return trainer_ids
