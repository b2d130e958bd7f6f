"""From a DGLGraph in memory to what the writer and the algorithms take. Features are not copied."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sigma_gnn.dgl_support.container import BFLOAT16
from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import ArrayRows, Graph, Rows, checks
from sigma_gnn.graph.builder import GraphBuilder
from sigma_gnn.shards.edge_stream import EdgeStream
from sigma_gnn.shards.scatter import stored_dtype
from sigma_gnn.shards.typed_graph import TypedGraph, VertexType

# Shards have these of their own, so DGL leaves a graph's out.
_VERTEX_FIELDS, _EDGE_FIELDS = ("_ID", "inner_node"), ("_ID", "inner_edge")


def typed_graph(graph: Any) -> TypedGraph:
    """The graph's types, edges and data. Vertices are numbered through all types, in DGL's order."""
    if not hasattr(graph, "canonical_etypes") or not hasattr(graph, "edges") or graph.is_block:
        raise InputError(
            f"partition_graph takes a DGLGraph, not a {type(graph).__name__}. "
            "For other graphs, use partition_vertices or `sigma-gnn partition`."
        )
    for name in (*graph.ntypes, *graph.etypes):
        if ":" in name or "/" in name:
            raise InputError(f"DistDGL cannot serve the type {name!r}. Name it without a colon or a slash.")
    checks.vertex_count(graph.num_nodes())
    if not any("coo" in formats for formats in graph.formats().values()):
        graph = graph.formats("coo")  # Only that format lists edges by ID.
    vertex_types, first = {}, 0
    for name in graph.ntypes:
        count = graph.num_nodes(name)
        vertex_types[name] = VertexType(
            first, np.arange(count), _tables(graph.nodes[name].data, _VERTEX_FIELDS)
        )
        first += count
    edge_types = {}
    for relation in graph.canonical_etypes:
        src, dst = (_array(ends).astype(np.int32) for ends in graph.edges(order="eid", etype=relation))
        src += vertex_types[relation[0]].first
        dst += vertex_types[relation[2]].first
        edge_types[":".join(relation)] = EdgeStream(
            src, dst, _tables(graph.edges[relation].data, _EDGE_FIELDS)
        )
    return TypedGraph(vertex_types, edge_types)


def simple_graph(graph: TypedGraph) -> Graph:
    """All types as one simple undirected graph, with the training mask of those that have one."""
    training = np.zeros(graph.num_vertices, bool)
    for kind in graph.vertex_types.values():
        if (mask := kind.data.get("train_mask")) is not None and len(mask) * mask.row_bytes:
            training[kind.span] = np.asarray(mask).reshape(len(mask), -1)[:, 0].astype(bool)
    with GraphBuilder() as builder:
        for stream in graph.edge_types.values():
            builder.add(stream.sources, stream.destinations)
        return replace(builder.finish(graph.num_vertices), vertex_data={"train_mask": ArrayRows(training)})


def balance_classes(graph: TypedGraph, balance_ntypes: Any) -> np.ndarray | None:
    """Each vertex's type, split by the classes in `balance_ntypes`. None where that leaves one class."""
    given = balance_ntypes if isinstance(balance_ntypes, Mapping) else {}
    if len(graph.vertex_types) == 1 and balance_ntypes is not None and len(given) <= 1:
        given = dict.fromkeys(graph.vertex_types, next(iter(given.values())) if given else balance_ntypes)
    elif balance_ntypes is not None and not given:
        warnings.warn("balance_ntypes is ignored: for several types, give a dict by type.", stacklevel=3)
    for name in given.keys() - graph.vertex_types.keys():
        raise InputError(
            f"balance_ntypes names the unknown type {name!r}. {suggestion(str(name), graph.vertex_types)}"
        )
    labels: list[str] = []
    codes = np.empty(graph.num_vertices, np.int64)
    for name, kind in graph.vertex_types.items():
        count = len(kind.stored_ids)
        values = _array(given[name]).reshape(-1) if name in given else np.zeros(count, np.int8)
        if len(values) != count:
            raise InputError(
                f"balance_ntypes has {len(values):,} values for the {count:,} vertices of type {name!r}. "
                "Give one for each."
            )
        classes, inverse = np.unique(values, return_inverse=True)
        codes[kind.span] = inverse + len(labels)
        labels += [f"{name} {value}" if name in given else name for value in classes.tolist()]
    return np.array(labels, object)[codes] if len(labels) > 1 else None


def _tables(data: Mapping[str, Any], reserved: tuple[str, ...]) -> dict[str, Rows]:
    tables: dict[str, Rows] = {name: ArrayRows(_array(data[name])) for name in data if name not in reserved}
    for name, rows in tables.items():
        stored_dtype(name, rows.dtype)  # A type that cannot be stored fails now, not after the work.
    return tables


def _array(values: Any) -> np.ndarray:
    if not hasattr(values, "detach"):
        return np.asarray(values)
    import torch

    tensor = values.detach().cpu()
    return (
        tensor.view(torch.int16).numpy().view(BFLOAT16) if tensor.dtype == torch.bfloat16 else tensor.numpy()
    )
