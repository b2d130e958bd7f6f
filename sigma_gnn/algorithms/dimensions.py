"""The dimensions that a vertex partition balances besides vertices and edge volume."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sigma_gnn.algorithms.problem import Dimension
from sigma_gnn.dgl_support.container import as_numbers
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows, VertexType

MAX_EXTRA_DIMENSIONS = 256
TRAINING_VERTICES, TRAINING_EDGES = "training vertices", "training edges"
#: Each dimension costs memory and time at every vertex, so only so many types get one of their own.
MAX_BALANCED_TYPES = 64
#: A relation with this share of the training edges has a dimension of its own.
_LARGE_RELATION_SHARE = 0.1

Column = tuple[str, np.ndarray]


def extra_dimensions(
    graph: Graph,
    imbalance: float,
    balance_training: bool,
    vertex_weights: ArrayLike | Mapping[str, ArrayLike] | None,
    vertex_types: ArrayLike | None,
    balance_training_edges: bool | None = None,
) -> tuple[Dimension, ...]:
    """What is trained on, the graph's types, and the user's weights and types; less what weighs nothing.

    Training edges are balanced when training vertices are, unless `balance_training_edges` says otherwise.
    """
    n = graph.num_vertices
    columns = list(_training_columns(graph)) if balance_training else []
    if balance_training if balance_training_edges is None else balance_training_edges:
        columns += _training_edge_columns(graph)
    columns += _own_type_columns(graph)
    asked: list[Column] = []
    if vertex_weights is not None:
        asked += [(name, _checked_weights(name, values, n)) for name, values in _named(vertex_weights)]
    if vertex_types is not None:
        asked += _type_columns(np.asarray(vertex_types), n)
    _check_count(len(asked))
    named = dict(columns)
    for name, weights in asked:
        is_other = name in named and not np.array_equal(named[name], weights)
        named[f"given {name}" if is_other else name] = weights
    return tuple(Dimension(name, weights, imbalance) for name, weights in named.items() if weights.any())


def first_split(mask: Rows | np.ndarray) -> np.ndarray:
    """A mask as booleans. It may hold several splits side by side; the first one is trained on."""
    values = as_numbers(np.asarray(mask))
    return values.reshape(len(values), -1)[:, 0] != 0 if values.size else np.zeros(len(values), bool)


def metric_name(dimension: str) -> str:
    return f"{dimension.replace(' ', '_')}_balance"


def type_dimension(vertex_type: str) -> str:
    return f"type {vertex_type}"


def training_dimension(vertex_type: str) -> str:
    return f"training {vertex_type} vertices"


def training_edges_dimension(edge_type: str) -> str:
    return f"training {edge_type} edges"


def balanced_types(graph: Graph) -> dict[str, VertexType]:
    """The types that have dimensions of their own: the largest, in the graph's order."""
    types = graph.vertex_types
    largest = set(sorted(types, key=lambda name: -types[name].count)[:MAX_BALANCED_TYPES])
    return {name: kind for name, kind in types.items() if name in largest}


def _over_all_vertices(graph: Graph, kind: VertexType, values: np.ndarray | bool) -> np.ndarray:
    column = np.zeros(graph.num_vertices, bool)
    column[kind.span] = values
    return column


def _own_type_columns(graph: Graph) -> list[Column]:
    types = balanced_types(graph).items() if len(graph.vertex_types) > 1 else ()
    return [(type_dimension(name), _over_all_vertices(graph, kind, True)) for name, kind in types]


def _training_masks(data: Mapping[str, Rows]) -> list[str]:
    """Several tasks on one type each have a mask of their own, such as `train_mask_age`."""
    return [name for name in data if "train" in name.lower() and "mask" in name.lower()]


def _training_columns(graph: Graph) -> Iterator[Column]:
    for name, kind in balanced_types(graph).items():
        usual = training_dimension(name) if len(graph.vertex_types) > 1 else TRAINING_VERTICES
        for mask in _training_masks(kind.data):
            title = usual if mask == "train_mask" else f"{usual} of {mask}"
            yield title, _over_all_vertices(graph, kind, first_split(kind.data[mask]))


def _training_edge_columns(graph: Graph) -> Iterator[Column]:
    masks = {mask: None for kind in graph.edge_types.values() for mask in _training_masks(kind.data)}
    for mask in masks:
        for title, counts in _edge_columns_of(graph, mask):
            yield title if mask == "train_mask" else f"{title} of {mask}", counts


def _edge_columns_of(graph: Graph, mask: str) -> list[Column]:
    """One for all relations, however many; then, since trainers share out each by itself, the large ones."""
    sizes = {
        name: sum(len(chunk) for chunk in _training_destinations(graph, name, mask))
        for name, kind in graph.edge_types.items()
        if mask in kind.data
    }
    total = sum(sizes.values())
    groups = {TRAINING_EDGES: list(sizes)} if total else {}
    forward = [name for name in sizes if not graph.edge_types[name].is_reverse]
    if total and len(forward) < len(sizes):  # Added reverses are often not trained on.
        groups[f"forward {TRAINING_EDGES}"] = forward
    for name, size in sizes.items():
        if _LARGE_RELATION_SHARE * total <= size < total:
            groups[training_edges_dimension(name)] = [name]
    columns = [(title, np.zeros(graph.num_vertices, np.int64)) for title in groups]
    for title, counts in columns:
        for destinations in (
            chunk for name in groups[title] for chunk in _training_destinations(graph, name, mask)
        ):
            np.add.at(counts, destinations, 1)
    return columns


def _training_destinations(graph: Graph, edge_type: str, mask: str) -> Iterator[np.ndarray]:
    """An edge belongs to the part of its destination."""
    destinations, start = graph.edges_of(edge_type).dst, 0
    for chunk in graph.edge_types[edge_type].data[mask].chunks():
        yield destinations[start : start + len(chunk)][first_split(chunk)]
        start += len(chunk)


def _named(weights: ArrayLike | Mapping[str, ArrayLike]) -> Iterator[tuple[str, Any]]:
    if isinstance(weights, Mapping):
        yield from ((f"weight {name}", column) for name, column in weights.items())
    elif np.ndim(weights) == 2:
        yield from ((f"weight {index}", column) for index, column in enumerate(np.asarray(weights).T))
    else:
        yield "weight", weights


def _checked_weights(name: str, values: Any, n: int) -> np.ndarray:
    weights = np.asarray(values)
    _check_shape(f"Vertex {name}", weights, n)
    if weights.dtype.kind not in "biuf":
        raise InputError(f"Vertex {name} holds {weights.dtype} values. Give numbers, or use vertex types.")
    if (bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))).size:
        raise InputError(
            f"Vertex {name} is {weights[bad[0]]} in row {bad[0]}. Give finite numbers, 0 or more."
        )
    return weights


def _type_columns(types: np.ndarray, n: int) -> list[tuple[str, np.ndarray]]:
    _check_shape("vertex_types", types, n)
    names, codes = np.unique(types.astype(str) if types.dtype == object else types, return_inverse=True)
    _check_count(len(names))
    return [(f"type {name}", codes == code) for code, name in enumerate(names)]


def _check_shape(what: str, values: np.ndarray, n: int) -> None:
    if values.shape != (n,):
        raise InputError(f"{what} has the shape {values.shape}. Give one value for each of the {n} vertices.")


def _check_count(count: int) -> None:
    if count > MAX_EXTRA_DIMENSIONS:
        raise InputError(
            f"Vertex weights and types make {count} dimensions to balance, and the limit is "
            f"{MAX_EXTRA_DIMENSIONS}. Merge rare types, or give a quantity as a weight instead of a type."
        )
