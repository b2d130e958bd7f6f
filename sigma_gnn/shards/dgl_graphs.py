"""From a DGLGraph in memory to a `Graph`. Features are not copied."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sigma_gnn.dgl_support.container import BFLOAT16
from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import ArrayRows, Graph, Rows, VertexType
from sigma_gnn.graph.building.typed_builder import build_typed_graph
from sigma_gnn.graph.schema import Relation
from sigma_gnn.shards.scatter import stored_dtype

# Shards have these of their own, so DGL leaves a graph's out.
_VERTEX_FIELDS, _EDGE_FIELDS = ("_ID", "inner_node"), ("_ID", "inner_edge")


def graph_of_dgl(graph: Any) -> Graph:
    """The graph's types, edges and data, in DGL's order."""
    if not hasattr(graph, "canonical_etypes") or not hasattr(graph, "edges") or graph.is_block:
        raise InputError(
            f"partition_graph takes a DGLGraph, not a {type(graph).__name__}. "
            "For other graphs, use partition_vertices or `sigma-gnn partition`."
        )
    if not any("coo" in formats for formats in graph.formats().values()):
        graph = graph.formats("coo")  # Only that format lists edges by ID.

    def edges(relation: Relation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        src, dst = graph.edges(order="eid", etype=relation)
        yield _array(src), _array(dst)

    return build_typed_graph(
        {
            name: VertexType(graph.num_nodes(name), _tables(graph.nodes[name].data, _VERTEX_FIELDS))
            for name in graph.ntypes
        },
        {relation: edges(relation) for relation in graph.canonical_etypes},
        {relation: _tables(graph.edges[relation].data, _EDGE_FIELDS) for relation in graph.canonical_etypes},
    )


def balance_classes(graph: Graph, balance_ntypes: Any) -> np.ndarray | None:
    """Each vertex's type, split by the classes in `balance_ntypes`. None where that leaves one class."""
    given = balance_ntypes if isinstance(balance_ntypes, Mapping) else {}
    if len(graph.vertex_types) == 1 and len(given) <= 1:
        given = dict.fromkeys(graph.vertex_types, next(iter(given.values())) if given else balance_ntypes)
    elif not given:
        warnings.warn("balance_ntypes is ignored: for several types, give a dict by type.", stacklevel=3)
    for name in given.keys() - graph.vertex_types.keys():
        raise InputError(
            f"balance_ntypes names the unknown type {name!r}. {suggestion(str(name), graph.vertex_types)}"
        )
    labels: list[str] = []
    codes = np.empty(graph.num_vertices, np.int64)
    for name, kind in graph.vertex_types.items():
        values = _array(given[name]).reshape(-1) if name in given else np.zeros(kind.count, np.int8)
        if len(values) != kind.count:
            raise InputError(
                f"balance_ntypes has {len(values):,} values for the {kind.count:,} vertices of type "
                f"{name!r}. Give one for each."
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
