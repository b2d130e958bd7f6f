"""What each part may hold, and what to say when it holds more."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.problem import Dimension
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.threads import map_slices, parallel_map

#: Sums of fractional weights depend on their order by less than this share.
ROUNDING = 1e-10
_CELLS_PER_SLICE = 1 << 18


class Demands(NamedTuple):
    """A column for each dimension."""

    weights: np.ndarray  # floats, a row for each vertex; none exceeds the capacity
    capacities: np.ndarray  # a row for each part
    attainable: np.ndarray  # bool: false where one vertex alone is heavier than every capacity


def _allowed(total: float, imbalance: float, shares: np.ndarray) -> np.ndarray:
    return np.minimum((1 + imbalance) * shares, len(shares)) * total / len(shares)


def whole_capacities(total: float, imbalance: float, shares: np.ndarray) -> np.ndarray:
    """The most whole elements within the imbalance. Some part has to hold its share, rounded up."""
    most = np.floor(_allowed(total, imbalance, shares) * (1 + 1e-14))
    return np.maximum(most, np.ceil(_allowed(total, 0, shares) * (1 - 1e-14))).astype(np.int64)


class EdgeCapacities(NamedTuple):
    """Those of an edge partition, by part. That for replicas follows their mean."""

    edges: np.ndarray
    replica_imbalance: float
    shares: np.ndarray

    def most_replicas(self, replicas: np.ndarray) -> np.ndarray:
        return whole_capacities(replicas.sum(), self.replica_imbalance, self.shares)

    def hold(self, replicas: np.ndarray, edges: np.ndarray) -> bool:
        return bool(
            np.all((edges.ravel() <= self.edges) & (replicas.ravel() <= self.most_replicas(replicas)))
        )


def capacities_of(dimension: Dimension, shares: np.ndarray) -> np.ndarray:
    def survey(rows: slice) -> tuple[float, bool]:
        weights = dimension.weights[rows]
        is_whole = weights.dtype.kind != "f" or (weights == np.floor(weights)).all()
        return weights.sum(dtype=np.float64), is_whole

    sums, whole = zip(*map_slices(survey, len(dimension.weights)), strict=True)
    if all(whole):
        return whole_capacities(math.fsum(sums), dimension.imbalance, shares).astype(np.float64)
    return _allowed(math.fsum(sums), dimension.imbalance, shares) * (1 + ROUNDING)


def _fits_float32(dimension: Dimension) -> bool:
    return dimension.weights.dtype.kind in "biu" and int(dimension.weights.max()) <= 1 << 24


def demands_of(dimensions: Sequence[Dimension], shares: np.ndarray, narrow: bool = False) -> Demands:
    """A vertex heavier than a part counts as filling it, so that it sways the other parts no further.

    With `narrow`, the weights are float32 where that holds them exactly.
    """
    capacities = np.column_stack([capacities_of(dimension, shares) for dimension in dimensions])
    largest = capacities.max(axis=0)
    kind = np.float32 if narrow and all(parallel_map(_fits_float32, dimensions)) else np.float64
    weights = scratch_array((len(dimensions[0].weights), len(dimensions)), kind)

    def fill(rows: slice) -> list[float]:
        for column, dimension in enumerate(dimensions):
            np.minimum(dimension.weights[rows], largest[column], out=weights[rows, column])
        return [float(dimension.weights[rows].max()) for dimension in dimensions]

    # A slice stays in the cache while its columns are written.
    heaviest = np.max(map_slices(fill, len(weights), max(1024, _CELLS_PER_SLICE // len(dimensions))), axis=0)
    return Demands(weights, capacities, heaviest <= largest)


def overload_warnings(
    dimensions: Sequence[Dimension], parts: np.ndarray, shares: np.ndarray
) -> Iterator[str]:
    for dimension in dimensions:
        loads, capacities = (
            np.bincount(parts, dimension.weights, len(shares)),
            capacities_of(dimension, shares),
        )
        fullest, capacity = worst_of(loads, capacities)
        if fullest <= capacity:
            continue
        heaviest = float(dimension.weights.max())
        if heaviest > capacity:
            cause = f"One vertex alone brings {heaviest:,.10g}."
        elif heaviest > capacity / 8:
            cause = f"Single vertices bring up to {heaviest:,.10g}, which is too coarse to even out."
        else:
            cause = "No assignment was found that holds it together with the other dimensions."
        yield overload_message(dimension.name, fullest, capacity, cause)


def worst_of(loads: np.ndarray, capacities: np.ndarray) -> tuple[float, float]:
    """The load and the capacity of the part that is furthest over."""
    part = (loads - capacities).argmax()
    return loads[part], capacities[part]


def overload_message(name: str, fullest: float, capacity: float, cause: str) -> str:
    return (
        f"The capacity for {name} does not hold: the fullest part has {fullest:,.10g} against "
        f"{capacity:,.8g}. {cause} Ask for fewer parts, or allow more imbalance."
    )
