import numpy as np
from sigma_gnn.algorithms.problem import Outcome
from sigma_gnn.graph.edge_blocks import entries_from_edges
def partition(problem, effort):
    m = problem.graph.num_edges
    return Outcome(entries_from_edges(problem.graph.csr, np.arange(m) * problem.num_parts // m))
