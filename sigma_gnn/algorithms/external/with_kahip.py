"""KaHIP's multilevel partitioner, KaFFPa."""

import kahip
from numpy.typing import ArrayLike

from sigma_gnn.algorithms.external.library_call import signed_seed, vertex_library
from sigma_gnn.algorithms.problem import Problem

_MODES = ("fast", "eco", "strong", "fastsocial", "ecosocial", "strongsocial")


@vertex_library("KaHIP")
def kaffpa(problem: Problem, *, kahip_mode: str) -> ArrayLike:
    csr = problem.graph.csr
    _, parts = kahip.kaffpa(
        [1] * problem.graph.num_vertices,
        csr.offsets.tolist(),
        [1] * len(csr.neighbours),
        csr.neighbours.tolist(),
        problem.num_parts,
        problem.vertex_imbalance,
        True,  # suppress its output
        signed_seed(problem),
        _MODES.index(kahip_mode),
    )
    return parts
