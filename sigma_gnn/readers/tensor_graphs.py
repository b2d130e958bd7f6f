"""DGL's and PyG's graphs in memory. Their tensors are not copied, nor looked at before they are written."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sigma_gnn.dgl_support.container import BFLOAT16
from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows, VertexType
from sigma_gnn.graph.building.typed_builder import build_typed_graph
from sigma_gnn.graph.rows import ComputedRows
from sigma_gnn.readers import report
from sigma_gnn.readers.vertex_data.vertex_arrays import FEATURE_KEYS, LABEL_KEYS, MASK_NAMES, as_mask

_STORABLE = {"bool", "uint8", "int8", "int16", "int32", "int64", "bfloat16", "float16", "float32", "float64"}
# Shards have these of their own.
_RESERVED = ("_ID", "inner_node", "inner_edge")


def as_array(values: Any) -> np.ndarray:
    if not hasattr(values, "detach"):
        return np.asarray(values)
    import torch

    tensor = values.detach().cpu()
    return (
        tensor.view(torch.int16).numpy().view(BFLOAT16) if tensor.dtype == torch.bfloat16 else tensor.numpy()
    )


def _tensor_rows(tensor: Any) -> Rows:
    """A tensor on any device."""
    return ComputedRows(len(tensor), lambda start, stop: as_array(tensor[start:stop]))


def from_dgl(graph: Any) -> Graph:
    """With one vertex type and one relation, whatever their names, the graph is plain."""
    if not any("coo" in formats for formats in graph.formats().values()):
        graph = graph.formats("coo")  # Only that format lists edges by ID.
    edges = {
        name: [tuple(map(as_array, graph.edges(order="eid", etype=name)))] for name in graph.canonical_etypes
    }
    edge_data = {
        name: _data(graph.edges[name].data, graph.num_edges(name), ":".join(name))
        for name in graph.canonical_etypes
    }
    vertex_types = {
        name: VertexType(graph.num_nodes(name), _data(graph.nodes[name].data, graph.num_nodes(name), name))
        for name in graph.ntypes
    }
    if len(vertex_types) > 1 or len(edges) > 1:
        return build_typed_graph(vertex_types, edges, edge_data)  # type: ignore[arg-type]
    (vertices,), (((src, dst),),), (data,) = vertex_types.values(), edges.values(), edge_data.values()
    named = _for_training(vertices, FEATURE_KEYS, LABEL_KEYS)
    return Graph.from_edges(src, dst, vertices.count, vertex_data=named.data, edge_data=data)


def from_pyg(data: Any) -> Graph:
    """`x` and `y` get the names that training reads, `feat` and `label`."""
    if hasattr(type(data), "edge_types"):
        return _from_hetero_data(data)
    src, dst = _edge_index(data, type(data).__name__)
    attributes = {key: value for key, value in data.items() if key not in ("edge_index", "num_nodes")}
    of_edges = {key: value for key, value in attributes.items() if data.is_edge_attr(key)}
    others = {key: value for key, value in attributes.items() if key not in of_edges}
    vertices = _for_training(VertexType(data.num_nodes, _data(others, data.num_nodes, "Data")))
    edge_data = _data(of_edges, len(src), "Data")
    return Graph.from_edges(src, dst, vertices.count, vertex_data=vertices.data, edge_data=edge_data)


def _from_hetero_data(data: Any) -> Graph:
    edges = {relation: _edge_index(store, f"edge type {relation}") for relation, store in data.edge_items()}
    if not edges:
        raise InputError("The HeteroData has no edges. Give it an edge_index for each edge type.")
    stores = dict(data.node_items())
    vertex_types = {}
    for name in dict.fromkeys([*stores, *(end for relation in edges for end in relation[::2])]):
        store = stores.get(name, {})
        count = store.num_nodes if len(store) else None
        if count is None:
            ends = (
                ids
                for key, both in edges.items()
                for end, ids in zip(key[::2], both, strict=True)
                if end == name
            )
            count = 1 + max((int(ids.max(initial=-1)) for ids in ends), default=-1)
        own = {key: value for key, value in store.items() if key != "num_nodes"}
        vertex_types[name] = _for_training(VertexType(count, _data(own, count, name)))
    edge_data = {
        relation: _data(
            {k: v for k, v in store.items() if k != "edge_index"}, len(edges[relation][0]), ":".join(relation)
        )
        for relation, store in data.edge_items()
    }
    return build_typed_graph(vertex_types, {key: [ends] for key, ends in edges.items()}, edge_data)


def _edge_index(store: Any, owner: str) -> tuple[np.ndarray, np.ndarray]:
    if (index := getattr(store, "edge_index", None)) is None:
        raise InputError(f"The {owner} has no edge_index. Give a PyG Data that has one.")
    edges = as_array(index.as_tensor() if hasattr(index, "as_tensor") else index)
    if edges.ndim != 2 or len(edges) != 2:
        raise InputError(f"The edge_index of the {owner} has the shape {edges.shape}. Give it two rows.")
    return edges[0], edges[1]


def _data(attributes: Mapping[str, Any], count: int, owner: str) -> dict[str, Rows]:
    """Those that shards can hold. The others are reported."""
    data: dict[str, Rows] = {}
    for name in attributes:
        values = attributes[name]
        is_dense = str(getattr(values, "layout", "torch.strided")) == "torch.strided"
        is_storable = str(getattr(values, "dtype", "")).removeprefix("torch.") in _STORABLE
        if not (is_dense and is_storable) or name in _RESERVED:
            continue
        if name in MASK_NAMES and values.ndim == 2 and count in values.shape:
            data[name] = as_mask(as_array(values), count, name)
        elif tuple(values.shape[:1]) == (count,):
            data[name] = _tensor_rows(values) if hasattr(values, "detach") else ArrayRows(np.asarray(values))
    left = [repr(name) for name in attributes if name not in data]
    report.left(owner, "attribute", left, "shards hold dense numbers, with a row for each vertex or edge")
    return data


def _for_training(
    kind: VertexType,
    feature_keys: tuple[str, ...] = ("feat", "x"),
    label_keys: tuple[str, ...] = ("label", "y"),
) -> VertexType:
    data = dict(kind.data)
    for name, keys in (("feat", feature_keys), ("label", label_keys)):
        if key := next((key for key in keys if key in data), None):
            data[name] = data.pop(key)
    if "label" in data and data["label"].shape[1:] == (1,):
        data["label"] = ArrayRows(np.asarray(data["label"])[:, 0])
    if "train_mask" in data:
        data["train_mask"] = as_mask(np.asarray(data["train_mask"]), kind.count, "train_mask")
    return replace(kind, data=data)
