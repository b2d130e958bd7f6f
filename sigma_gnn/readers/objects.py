"""Graphs that are already in memory. Their libraries are imported only once an object shows it is theirs."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.readers.vertex_data.vertex_arrays import as_mask

_ACCEPTED = "Give a Graph, a DGLGraph, a PyG Data, a SciPy sparse matrix, a NetworkX graph or an edge array."


def graph_from_object(source: Any) -> Graph:
    """A graph with the object's own vertex order, and its edges exactly as given.

    A `train_mask` comes along, so that training vertices are balanced. Edge weights do not.
    """
    if isinstance(source, Graph):
        return source
    if isinstance(source, str | os.PathLike):
        raise InputError(f"{os.fspath(source)!r} is a path. Read it with sigma_gnn.load_graph first.")
    modules = [kind.__module__ + "." for kind in type(source).__mro__]
    for prefix, convert in _CONVERTERS.items():
        if any(module.startswith(prefix) for module in modules):
            return convert(source)
    return _from_edge_array(source)


def _array(values: Any) -> np.ndarray:
    return values.detach().cpu().numpy() if hasattr(values, "detach") else np.asarray(values)


def _with_mask(graph_data: Any, num_vertices: int) -> dict[str, Rows]:
    if "train_mask" not in graph_data:
        return {}
    return {"train_mask": as_mask(_array(graph_data["train_mask"]), num_vertices, "train_mask")}


def _from_dgl(graph: Any) -> Graph:
    if not hasattr(graph, "canonical_etypes"):
        raise InputError(f"A {type(graph).__name__} is not a DGLGraph. {_ACCEPTED}")
    if len(graph.ntypes) > 1 or len(graph.canonical_etypes) > 1:
        raise InputError(
            "The DGLGraph has several vertex or edge types. Use sigma_gnn.partition_graph, or pass "
            "dgl.to_homogeneous(graph) with vertex_types."
        )
    src, dst = graph.edges(order="eid")
    count = graph.num_nodes()
    return Graph.from_edges(_array(src), _array(dst), count, vertex_data=_with_mask(graph.ndata, count))


def _from_pyg(data: Any) -> Graph:
    if type(data).__name__ == "EdgeIndex":
        return _from_edge_array(data.as_tensor())
    if hasattr(type(data), "edge_types"):
        raise InputError(
            "The HeteroData has types. Pass data.to_homogeneous(), with its node_type as vertex_types."
        )
    if getattr(data, "edge_index", None) is None:
        raise InputError(f"The {type(data).__name__} has no edge_index. Give a PyG Data that has one.")
    edges = _array(data.edge_index)
    if edges.ndim != 2 or len(edges) != 2:
        raise InputError(f"edge_index has the shape {edges.shape}. Give it two rows.")
    return Graph.from_edges(edges[0], edges[1], data.num_nodes, vertex_data=_with_mask(data, data.num_nodes))


def _from_scipy(matrix: Any) -> Graph:
    """Every stored entry is an edge, in the order of `tocoo`."""
    _check_square(matrix.shape)
    entries = matrix.tocoo()
    return Graph.from_edges(entries.row, entries.col, matrix.shape[0])


def _from_networkx(graph: Any) -> Graph:
    """Vertex i is the i-th of `graph.nodes`; but nodes that are the numbers 0 to n - 1 keep their numbers."""
    if not hasattr(graph, "is_multigraph"):
        return _from_edge_array(list(graph))
    nodes = list(graph)
    numbers = all(isinstance(node, int | np.integer) and abs(int(node)) < 2**63 for node in nodes)
    if numbers and set(nodes) == set(range(len(nodes))):
        index, ids = {node: int(node) for node in nodes}, None
    else:
        index = {node: position for position, node in enumerate(nodes)}
        ids = np.fromiter(nodes, np.int64 if numbers else object, len(nodes))
    ends = np.fromiter((index[end] for edge in graph.edges() for end in edge), np.int64)
    return replace(Graph.from_edges(ends[0::2], ends[1::2], len(nodes)), original_ids=ids)


def _from_torch(tensor: Any) -> Graph:
    if str(getattr(tensor, "layout", "torch.strided")) == "torch.strided":
        return _from_edge_array(tensor)
    _check_square(tuple(tensor.shape))
    src, dst = _array(tensor.to_sparse_coo().coalesce().indices())
    return Graph.from_edges(src, dst, tensor.shape[0])


def _from_edge_array(source: Any) -> Graph:
    """Two rows or two columns. Of two by two, a list holds edges, and anything else sources and targets."""
    is_sequence = isinstance(source, tuple | list)
    if is_sequence and len(source) == 2 and not isinstance(source[0], tuple if type(source) is list else ()):
        src, dst = (_array(ends) if hasattr(ends, "detach") else ends for ends in source)
        return Graph.from_edges(src, dst)
    try:
        edges = _array(source)
    except (ValueError, TypeError):
        raise InputError(f"The edges are not all pairs of numbers. {_ACCEPTED}") from None
    if edges.ndim == 0:
        raise InputError(f"A {type(source).__name__} is not a graph. {_ACCEPTED}")
    if edges.ndim != 2 or 2 not in edges.shape:
        hint = " For an adjacency matrix, pass scipy.sparse.coo_matrix(matrix)." * (
            edges.shape == edges.shape[:1] * 2
        )
        raise InputError(f"The edge array has the shape {edges.shape}. Give (2, m) or (m, 2).{hint}")
    by_rows = len(edges) == 2 and not is_sequence and not hasattr(source, "columns")
    src, dst = edges if by_rows or edges.shape[1] != 2 else edges.T
    return Graph.from_edges(src, dst)


def _check_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"The matrix has the shape {shape}. Give a square adjacency matrix.")


_CONVERTERS = {
    "dgl.": _from_dgl,
    "torch_geometric.": _from_pyg,
    "scipy.sparse.": _from_scipy,
    "networkx.": _from_networkx,
    "torch.": _from_torch,
}
