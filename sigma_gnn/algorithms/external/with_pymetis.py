"""METIS, balancing vertices."""

import numpy as np
import pymetis
from numpy.typing import ArrayLike

from sigma_gnn.algorithms.external.library_call import signed_seed, vertex_library
from sigma_gnn.algorithms.problem import Problem


@vertex_library("METIS")
def metis(problem: Problem) -> ArrayLike:
    csr, index_type = problem.graph.csr, pymetis.zero_copy_dtype()
    thousandths = round(1000 * min(problem.vertex_imbalance, problem.num_parts))
    options = pymetis.Options(seed=signed_seed(problem), ufactor=max(1, thousandths))
    adjacency = pymetis.CSRAdjacency(np.array(csr.offsets, index_type), np.array(csr.neighbours, index_type))
    return pymetis.part_graph(problem.num_parts, adjacency, recursive=False, options=options).vertex_part
