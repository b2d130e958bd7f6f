"""Graphs that are already in memory. Their libraries are imported only once an object shows it is theirs."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import MOST_UNCONFIRMED_LONE_VERTICES
from sigma_gnn.readers.ids.vertex_sets import with_vertices
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tensor_graphs import as_array, from_dgl, from_pyg

_ACCEPTED = (
    "Give a Graph, a DGLGraph, a PyG Data, a SciPy sparse matrix, a NetworkX graph, "
    "or edges in an array or a frame."
)


def graph_from_object(source: Any) -> Graph:
    """A graph with the object's own vertex order, and its edges exactly as given.

    The vertex and edge data of a DGL or PyG graph comes along, types included, and so do a frame's other
    columns. `reading` names whatever did not. The cut does not count edge weights.

    Example:
        >>> import pyarrow as pa
        >>> graph_from_object(pa.table({"source": ["ann", "bob"], "target": ["bob", "cy"]})).original_ids
        array(['ann', 'bob', 'cy'], dtype=object)
    """
    if isinstance(source, Graph):
        return source
    if isinstance(source, str | os.PathLike):
        raise InputError(f"{os.fspath(source)!r} is a path. Read it with sigma_gnn.load_graph first.")
    modules = [kind.__module__ + "." for kind in type(source).__mro__]
    converters = (
        convert for prefix, convert in _CONVERTERS.items() if any(m.startswith(prefix) for m in modules)
    )
    with report.recording() as record:
        graph = next(converters, _from_edges)(source)
    graph = replace(graph, reading=record.after(graph.reading))
    report.announce(graph.reading)
    return graph


def _from_dgl(graph: Any) -> Graph:
    if not hasattr(graph, "canonical_etypes"):
        raise InputError(f"A {type(graph).__name__} is not a DGLGraph. {_ACCEPTED}")
    if graph.is_block:
        raise InputError(
            "A message flow graph has its vertices twice. Pass the graph that it was sampled from."
        )
    return from_dgl(graph)


def _from_pyg(data: Any) -> Graph:
    return _from_edge_array(data.as_tensor()) if type(data).__name__ == "EdgeIndex" else from_pyg(data)


def _from_edges(source: Any) -> Graph:
    if isinstance(source, np.ndarray):
        return _from_edge_array(source)
    from sigma_gnn.readers import frames

    if isinstance(source, tuple | list) and len(source) == 2 and all(map(frames.is_column, source)):
        source = frames.frame_of(*source)
    if not frames.is_frame(source) or _has_edges_in_rows(source):
        return _from_edge_array(source)
    try:
        graph = frames.read_frame(source, ReadOptions(keep_edges=True))
    except InputError as error:
        hint = "In Python, any flag is a keyword: sigma_gnn.load_graph(frame, keep_edges=True, ...)."
        raise InputError(f"{error} {hint}") from None
    return _with_own_numbers(graph)


def _has_edges_in_rows(frame: Any) -> bool:
    """A (2, m) array that was wrapped in pandas, whose columns are then numbered."""
    if not hasattr(frame, "iloc") or len(frame) != 2:
        return False
    return frame.shape[1] > 2 and all(isinstance(name, int) for name in frame.columns)


def _with_own_numbers(graph: Graph) -> Graph:
    """As in an array, the ID i is vertex i, so that `parts[i]` is its part."""
    ids = graph.original_ids
    if ids is None or ids.dtype == object:
        return graph
    if ids[0] >= 0 and ids[-1] < len(ids) + MOST_UNCONFIRMED_LONE_VERTICES:
        return with_vertices(graph, np.arange(ids[-1] + 1))
    raise InputError(
        f"The frame's IDs run from {ids[0]} to {ids[-1]}, so parts[i] cannot be the part of the ID i. Pass "
        "sigma_gnn.load_graph(frame, keep_edges=True); parts[i] is then that of its original_ids[i]."
    )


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
    src, dst = as_array(tensor.to_sparse_coo().coalesce().indices())
    return Graph.from_edges(src, dst, tensor.shape[0])


def _from_edge_array(source: Any) -> Graph:
    """Two rows or two columns. Of two by two, a list holds edges, and anything else sources and targets."""
    is_sequence = isinstance(source, tuple | list)
    if is_sequence and len(source) == 2 and not isinstance(source[0], tuple if type(source) is list else ()):
        src, dst = (as_array(ends) if hasattr(ends, "detach") else ends for ends in source)
        return Graph.from_edges(src, dst)
    try:
        edges = as_array(source)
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
