"""HeiStream, and BuffCut, which is HeiStream behind a priority buffer."""

from chszlablib import Decomposition, Graph
from numpy.typing import ArrayLike

from sigma_gnn.algorithms.external.library_call import signed_seed, vertex_library
from sigma_gnn.algorithms.problem import Problem


@vertex_library("HeiStream")
def heistream(problem: Problem, *, batch_size: int, passes: int, buffer_size: int = 0) -> ArrayLike:
    return Decomposition.stream_partition(
        Graph.from_csr(problem.graph.csr.offsets, problem.graph.csr.neighbours),
        k=problem.num_parts,
        imbalance=100 * problem.vertex_imbalance,
        seed=signed_seed(problem),
        max_buffer_size=buffer_size,
        batch_size=batch_size,
        num_streams_passes=passes,
    ).assignment
