"""The dimensions that a vertex partition balances besides vertices and edge volume."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sigma_gnn.algorithms.problem import Dimension
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph

MAX_EXTRA_DIMENSIONS = 256


def extra_dimensions(
    graph: Graph,
    imbalance: float,
    balance_training: bool,
    vertex_weights: ArrayLike | Mapping[str, ArrayLike] | None,
    vertex_types: ArrayLike | None,
) -> tuple[Dimension, ...]:
    """Training vertices, the user's weights and one dimension a type, less those that weigh nothing."""
    n = graph.num_vertices
    columns: list[tuple[str, np.ndarray]] = []
    if balance_training and "train_mask" in graph.vertex_data:
        mask = np.asarray(graph.vertex_data["train_mask"])
        # A mask may hold several splits side by side; the first one is trained on.
        columns.append(("training vertices", mask.reshape(n, -1)[:, 0] != 0))
    if vertex_weights is not None:
        columns += [(name, _checked_weights(name, values, n)) for name, values in _named(vertex_weights)]
    if vertex_types is not None:
        columns += _type_columns(np.asarray(vertex_types), n)
    _check_count(len(columns))
    return tuple(Dimension(name, weights, imbalance) for name, weights in columns if weights.any())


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
