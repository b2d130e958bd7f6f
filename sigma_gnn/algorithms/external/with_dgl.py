"""The partitioners that DGL ships: METIS with two constraints for DistDGL, and Libra for DistGNN."""

from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from sigma_gnn.algorithms.external.graph_files import working_folder
from sigma_gnn.algorithms.external.library_call import discarding, run_library, signed_seed, vertex_library
from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.algorithms.streaming.capacity import capacity
from sigma_gnn.algorithms.streaming.order import vertex_order
from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.graph.edge_parts import entries_from_edges

# Imported with this module, so that the seconds it takes do not count as partitioning.
dgl = import_dgl()
torch = import_module("torch")

#: Libra's progress meter divides by a hundredth of the edge count.
_LIBRA_MIN_EDGES = 100


@vertex_library("METIS")
def metis(problem: Problem) -> ArrayLike:
    """DGL passes METIS no seed and no imbalance, and two runs on one graph may differ."""
    csr, n = problem.graph.csr, problem.graph.num_vertices
    offsets, neighbours = (torch.from_numpy(array.astype(np.int64)) for array in csr[:2])
    graph = dgl.graph(("csr", (offsets, neighbours, torch.empty(0, dtype=torch.int64))), num_nodes=n)
    # Without a vertex type, DGL would balance edges alone.
    one_type = torch.zeros(n, dtype=torch.int64)
    with discarding(2):
        return dgl.metis_partition_assignment(graph, problem.num_parts, one_type, balance_edges=True).numpy()


def _libra_parts(problem: Problem, stream_order: str) -> np.ndarray:
    n, m = problem.graph.num_vertices, problem.graph.num_edges
    edges = problem.graph.edges()
    arrival = np.argsort(np.argsort(vertex_order(problem, stream_order))[edges.src], kind="stable")
    # Loops on a spare vertex fill a tiny graph up. They come last, so they sway no real edge.
    padding = np.full(max(0, _LIBRA_MIN_EDGES - m), n, np.int64)
    src, dst = (torch.from_numpy(np.concatenate([ends[arrival], padding])) for ends in edges)
    degrees = torch.from_numpy(np.append(problem.graph.degrees, 2 * len(padding)))
    loads = torch.zeros(problem.num_parts, dtype=torch.int64)
    weights, parts = torch.ones_like(src), torch.zeros(len(src), dtype=torch.int32)
    dgl.seed(signed_seed(problem))
    with working_folder() as folder, discarding(2):
        import_module("dgl._sparse_ops").libra_vertex_cut(
            len(loads),
            degrees,
            degrees.clone(),
            loads,
            src,
            dst,
            weights,
            parts,
            n + 1,
            len(src),
            str(folder),
        )
    by_edge = np.empty(m, np.int32)
    by_edge[arrival] = parts.numpy()[:m]
    return by_edge


def libra(problem: Problem, *, stream_order: str) -> Outcome:
    """Libra sees each undirected edge once, so that both its directions share a part."""
    m, num_parts = problem.graph.num_edges, problem.num_parts
    by_edge = run_library("Libra", lambda: _libra_parts(problem, stream_order), m, num_parts)
    warnings: tuple[str, ...] = ()
    # Where IDs follow a crawl, every edge touches an earlier one, and all of them land in one part.
    if (fullest := np.bincount(by_edge).max()) > capacity(m, problem.edge_imbalance, num_parts):
        remedy = "Try --stream-order random, or use" if stream_order == "natural" else "Use"
        warnings = (
            f"libra put {fullest / m:.0%} of the edges into one of {num_parts} parts: it has no capacity, "
            f"and an edge always follows its ends. {remedy} sigma-plus.",
        )
    return Outcome(entries_from_edges(problem.graph.csr, by_edge), warnings)
