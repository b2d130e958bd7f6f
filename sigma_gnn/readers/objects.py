"""Graphs that are already in memory. Their libraries are imported only once an object shows it is theirs."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.dgl_support.container import as_numbers
from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, VertexType
from sigma_gnn.graph.building.typed_builder import build_typed_graph
from sigma_gnn.readers import frames, report
from sigma_gnn.readers.edges.edge_arrays import MOST_UNCONFIRMED_LONE_VERTICES
from sigma_gnn.readers.formats.libraries.attributed import of_igraph, of_networkx
from sigma_gnn.readers.ids.vertex_sets import with_vertices
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tensor_graphs import as_array, from_dgl, from_pyg
from sigma_gnn.readers.typed.building.assembly import Contents, Edges, assemble, plain

#: What messages call an object.
_OBJECT = Path("the graph")
_ACCEPTED = "Give a graph of ours, DGL, PyG, NetworkX or igraph, a sparse matrix, or an array or a frame."


def graph_from_object(source: Any) -> Graph:
    """A graph with the object's own vertex order, and its edges exactly as given.

    Its vertex and edge data comes along, types included, and so do a frame's other columns. `reading` names
    whatever did not. The cut counts edge weights only where `load_graph` is asked for them.

    Example:
        >>> import pyarrow as pa
        >>> graph_from_object(pa.table({"source": ["ann", "bob"], "target": ["bob", "cy"]})).original_ids
        array(['ann', 'bob', 'cy'], dtype=object)
    """
    if isinstance(source, Graph):
        return source
    if isinstance(source, str | os.PathLike):
        raise InputError(f"{os.fspath(source)!r} is a path. Read it with sigma_gnn.load_graph first.")
    with report.recording() as record:
        contents = _contents(source)
        graph = _from_edges(source) if contents is None else _as_given(contents)
    graph = replace(graph, reading=record.after(graph.reading))
    report.announce(graph.reading)
    return graph


def read_object(source: Any, options: ReadOptions) -> Graph:
    """A library's graph, read like a file of it."""
    if (contents := _contents(source)) is None:
        raise InputError(f"{source!r:.60} is not a path or a frame. For arrays, use Graph.from_edges.")
    return assemble(contents, _OBJECT, options)


def _contents(source: Any) -> Contents | None:
    """None for anything but the graph or the sparse matrix of a library."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "dgl" in libraries:
        return from_dgl(source)
    if "torch_geometric" in libraries and "torch" not in libraries:
        return from_pyg(source)
    if "igraph" in libraries and hasattr(source, "vs"):
        return of_igraph(source).contents(np.arange(source.vcount()), _OBJECT)
    if hasattr(source, "is_multigraph"):
        return _from_networkx(source)
    if hasattr(source, "tocoo"):
        entries = source.tocoo()
        return _from_matrix(source.shape, (entries.row, entries.col), entries.data)
    if "torch" in libraries and str(getattr(source, "layout", "torch.strided")) != "torch.strided":
        entries = source.to_sparse_coo().coalesce()
        return _from_matrix(source.shape, as_array(entries.indices()), as_array(entries.values()))
    return None


def _as_given(contents: Contents) -> Graph:
    chunks = {relation: edges.chunks for relation, edges in contents.edges.items()}
    data = {relation: edges.data for relation, edges in contents.edges.items()}
    if names := sorted({repr(name) for own in data.values() for name in own}):
        remedy = "the cut counts one only with load_graph(graph, weight_column=NAME)"
        report.read(_OBJECT, f"edge data {report.listed(names)} ({remedy})")
    return build_typed_graph(contents.vertex_types, chunks, data)  # type: ignore[arg-type]


def _from_edges(source: Any) -> Graph:
    source = list(source) if type(source).__module__.startswith("networkx.") else source
    if isinstance(source, tuple | list) and len(source) == 2 and all(map(frames.is_column, source)):
        source = frames.frame_of(*source)
    # A (2, m) array that was wrapped in pandas has numbered columns.
    is_wrapped = hasattr(source, "iloc") and source.ndim == len(source) == 2 < source.shape[1]
    if not frames.is_frame(source) or (is_wrapped and source.columns.dtype.kind == "i"):
        return _from_edge_array(source)
    try:
        graph = frames.read_frame(source, ReadOptions(keep_edges=True))
    except InputError as error:
        hint = "In Python, any flag is a keyword: sigma_gnn.load_graph(frame, keep_edges=True, ...)."
        raise InputError(f"{error} {hint}") from None
    # As in an array, the ID i is vertex i, so that parts[i] is its part.
    ids = graph.original_ids
    if ids is None or ids.dtype == object:
        return graph
    if ids[0] >= 0 and ids[-1] < len(ids) + MOST_UNCONFIRMED_LONE_VERTICES:
        return with_vertices(graph, np.arange(ids[-1] + 1))
    raise InputError(
        f"The frame's IDs run from {ids[0]} to {ids[-1]}, so parts[i] cannot be the part of the ID i. Pass "
        "sigma_gnn.load_graph(frame, keep_edges=True); parts[i] is then that of its original_ids[i]."
    )


def _from_matrix(shape: tuple[int, ...], ends: Any, values: np.ndarray) -> Contents:
    """Every stored entry is an edge. Values that are all 1 say no more than that."""
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"The matrix has the shape {tuple(shape)}. Give a square adjacency matrix.")
    report.left(_OBJECT, "complex values", [""] * (values.dtype.kind == "c"))
    are_data = values.dtype.kind != "c" and (as_numbers(values) != 1).any()
    return plain(VertexType(shape[0]), Edges([(*ends,)], {"weight": ArrayRows(values)} if are_data else {}))


def _from_networkx(graph: Any) -> Contents:
    """Vertex i is the i-th of `graph.nodes`; but nodes that are the numbers 0 to n - 1 keep their numbers."""
    numbers = all(isinstance(node, int | np.integer) and abs(int(node)) < 2**63 for node in graph)
    ids = np.fromiter(graph, np.int64 if numbers else object, len(graph))
    return of_networkx(graph).contents(ids, _OBJECT, numbers and set(graph) == set(range(len(graph))))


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
        hint = " For an adjacency matrix, pass scipy.sparse.coo_matrix(matrix)." * (edges.ndim == 2)
        raise InputError(f"The edge array has the shape {edges.shape}. Give (2, m) or (m, 2).{hint}")
    by_rows = len(edges) == 2 and not is_sequence and not hasattr(source, "columns")
    src, dst = edges if by_rows or edges.shape[1] != 2 else edges.T
    return Graph.from_edges(src, dst)
