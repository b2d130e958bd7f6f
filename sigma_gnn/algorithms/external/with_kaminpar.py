"""KaMinPar, whose Python package reads graphs from files only."""

import kaminpar
from numpy.typing import ArrayLike

from sigma_gnn.algorithms.external.graph_files import working_folder, write_graph
from sigma_gnn.algorithms.external.library_call import signed_seed, vertex_library
from sigma_gnn.algorithms.problem import Problem


@vertex_library("KaMinPar")
def partition(problem: Problem) -> ArrayLike:
    with working_folder() as folder:
        write_graph(problem.graph, folder / "graph.metis", "metis")
        graph = kaminpar.load_graph(str(folder / "graph.metis"), kaminpar.GraphFileFormat.METIS)
    kaminpar.reseed(signed_seed(problem))
    # With more than one thread, the same seed gives different results.
    partitioner = kaminpar.KaMinPar(1, kaminpar.default_context())
    imbalance = max(problem.vertex_imbalance, 1e-12)  # it takes 0 to mean that none was given
    return partitioner.compute_partition(graph, problem.num_parts, imbalance)
