"""DGL's and PyG's graphs in memory. Their tensors are not copied, nor looked at before they are written."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sigma_gnn.dgl_support.container import BFLOAT16
from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Rows, VertexType
from sigma_gnn.graph.rows import ComputedRows
from sigma_gnn.readers import report
from sigma_gnn.readers.typed.building.assembly import Contents, Edges, plain
from sigma_gnn.readers.vertex_data.vertex_arrays import FEATURE_KEYS, LABEL_KEYS, MASK_NAMES, as_mask

_STORABLE = {"bool", "uint8", "int8", "int16", "int32", "int64", "bfloat16", "float16", "float32", "float64"}
_PYG_KEYS = (("feat", "x"), ("label", "y"))
# Shards have these of their own.
_RESERVED = ("_ID", "inner_node", "inner_edge")


def as_array(values: Any) -> np.ndarray:
    if not hasattr(values, "detach"):
        return np.asarray(values)
    import torch

    tensor = (values.as_tensor() if hasattr(values, "as_tensor") else values).detach().cpu()
    if tensor.dtype == torch.bfloat16:
        return tensor.view(torch.int16).numpy().view(BFLOAT16)
    return tensor.numpy()


def edge_index_of(index: Any, owner: object) -> tuple[np.ndarray, np.ndarray]:
    if index is None:
        raise InputError(f"{owner} has no edge_index. Give a PyG Data that has one.")
    if (edges := as_array(index)).ndim != 2 or len(edges) != 2:
        raise InputError(f"{owner}: edge_index has the shape {edges.shape}. Give it two rows.")
    return edges[0], edges[1]


def from_dgl(graph: Any) -> Contents:
    """With one vertex type and one relation, whatever their names, the graph is plain."""
    if getattr(graph, "is_block", True):
        raise InputError(f"A {type(graph).__name__} is not a whole DGLGraph. Pass the graph that it is from.")
    if not any("coo" in formats for formats in graph.formats().values()):
        graph = graph.formats("coo")  # Only that format lists edges by ID.
    edges, types = {}, {name: (graph.nodes[name].data, graph.num_nodes(name), name) for name in graph.ntypes}
    for name in graph.canonical_etypes:
        ends = tuple(map(as_array, graph.edges(order="eid", etype=name)))
        edges[name] = _edges(ends, graph.edges[name].data, name[1])
    if len(types) > 1 or len(edges) > 1:
        return Contents({name: VertexType(own[1], _data(*own)) for name, own in types.items()}, edges)
    return plain(_vertices(*types.popitem()[1], (FEATURE_KEYS, LABEL_KEYS)), *edges.values())


def from_pyg(data: Any) -> Contents:
    """`x` and `y` get the names that training reads, `feat` and `label`."""
    if not hasattr(type(data), "edge_types"):
        ends = edge_index_of(getattr(data, "edge_index", None), f"The {type(data).__name__}")
        of_edges = {key: value for key, value in data.items() if data.is_edge_attr(key)}
        others = {key: value for key, value in data.items() if key not in of_edges}
        return plain(_vertices(others, data.num_nodes, "Data"), _edges(ends, of_edges, "Data"))
    edges, reached, stores = {}, dict[str, int](), dict(data.node_items())
    for relation, store in data.edge_items():
        ends = edge_index_of(store.get("edge_index"), f"The edge type {relation}")
        edges[relation] = _edges(ends, store, ":".join(relation))
        for name, ids in zip(relation[::2], ends, strict=True):
            reached[name] = max(reached.get(name, 0), int(ids.max(initial=-1)) + 1)
    if not edges:
        raise InputError("The HeteroData has no edges. Give it an edge_index for each edge type.")
    stated = {name: own.num_nodes for name, own in stores.items() if own and own.num_nodes is not None}
    counts = dict.fromkeys(stores, 0) | reached | stated
    return Contents({name: _vertices(stores.get(name, {}), n, name) for name, n in counts.items()}, edges)


def _edges(ends: tuple[np.ndarray, ...], attributes: Mapping[str, Any], owner: str) -> Edges:
    return Edges([ends], _data(attributes, len(ends[0]), owner), len(ends[0]))


def _vertices(attributes: Mapping[str, Any], count: int, owner: str, known: Any = _PYG_KEYS) -> VertexType:
    data = _data(attributes, count, owner)
    for name, keys in zip(("feat", "label"), known, strict=True):
        if key := next((key for key in keys if key in data), None):
            data[name] = data.pop(key)
    if "label" in data and data["label"].shape[1:] == (1,):
        data["label"] = ArrayRows(np.asarray(data["label"])[:, 0])
    if "train_mask" in data:
        data["train_mask"] = as_mask(np.asarray(data["train_mask"]), count, "train_mask")
    return VertexType(count, data)


def _data(attributes: Mapping[str, Any], count: int, owner: str) -> dict[str, Rows]:
    """Those that shards can hold, on any device. The others are reported."""
    data: dict[str, Rows] = {}
    given = {name: values for name, values in attributes.items() if name not in ("edge_index", "num_nodes")}
    for name, values in given.items():
        is_dense = str(getattr(values, "layout", "torch.strided")) == "torch.strided"
        is_storable = str(getattr(values, "dtype", "")).removeprefix("torch.") in _STORABLE
        if not (is_dense and is_storable) or name in _RESERVED:
            continue
        if name in MASK_NAMES and values.ndim == 2 and count in values.shape:
            data[name] = as_mask(as_array(values), count, name)
        elif tuple(values.shape[:1]) == (count,):
            data[name] = _tensor_rows(values)
    left = [repr(name) for name in given if name not in data]
    report.left(owner, "attribute", left, "shards hold dense numbers, with a row for each vertex or edge")
    return data


def _tensor_rows(tensor: Any) -> Rows:
    return ComputedRows(len(tensor), lambda start, stop: as_array(tensor[start:stop]))
