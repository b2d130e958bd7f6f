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
    capacities: np.ndarray
    attainable: np.ndarray  # bool: false where one vertex alone is heavier than the capacity


def whole_capacity(total: float, imbalance: float, num_parts: int) -> int:
    """The most whole elements within the imbalance. Some part has to hold the mean, rounded up."""
    allowed = min(1 + imbalance, num_parts) * total / num_parts
    return max(math.floor(allowed * (1 + 1e-14)), math.ceil(total / num_parts))


class EdgeCapacities(NamedTuple):
    """Those of an edge partition. That for replicas follows their mean."""

    edges: int
    replica_imbalance: float

    def most_replicas(self, replicas: np.ndarray) -> int:
        return whole_capacity(replicas.sum(), self.replica_imbalance, len(replicas))

    def hold(self, replicas: np.ndarray, edges: np.ndarray) -> bool:
        return bool(edges.max() <= self.edges and replicas.max() <= self.most_replicas(replicas))


def capacity_of(dimension: Dimension, num_parts: int) -> float:
    def survey(rows: slice) -> tuple[float, bool]:
        weights = dimension.weights[rows]
        return weights.sum(dtype=np.float64), weights.dtype.kind != "f" or (
            weights == np.floor(weights)
        ).all()

    sums, whole = zip(*map_slices(survey, len(dimension.weights)), strict=True)
    total = math.fsum(sums)
    if all(whole):
        return float(whole_capacity(total, dimension.imbalance, num_parts))
    return min(1 + dimension.imbalance, num_parts) * total / num_parts * (1 + ROUNDING)


def _fits_float32(dimension: Dimension) -> bool:
    return dimension.weights.dtype.kind in "biu" and int(dimension.weights.max()) <= 1 << 24


def demands_of(dimensions: Sequence[Dimension], num_parts: int, narrow: bool = False) -> Demands:
    """A vertex heavier than a part counts as filling it, so that it sways the other parts no further.

    With `narrow`, the weights are float32 where that holds them exactly.
    """
    capacities = np.array([capacity_of(dimension, num_parts) for dimension in dimensions])
    kind = np.float32 if narrow and all(parallel_map(_fits_float32, dimensions)) else np.float64
    weights = scratch_array((len(dimensions[0].weights), len(dimensions)), kind)

    def fill(rows: slice) -> list[float]:
        for column, dimension in enumerate(dimensions):
            np.minimum(dimension.weights[rows], capacities[column], out=weights[rows, column])
        return [float(dimension.weights[rows].max()) for dimension in dimensions]

    # A slice stays in the cache while its columns are written.
    heaviest = np.max(map_slices(fill, len(weights), max(1024, _CELLS_PER_SLICE // len(dimensions))), axis=0)
    return Demands(weights, capacities, heaviest <= capacities)


def overload_warnings(dimensions: Sequence[Dimension], parts: np.ndarray, num_parts: int) -> Iterator[str]:
    for dimension in dimensions:
        capacity = capacity_of(dimension, num_parts)
        fullest = np.bincount(parts, dimension.weights, num_parts).max()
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


def overload_message(name: str, fullest: float, capacity: float, cause: str) -> str:
    return (
        f"The capacity for {name} does not hold: the fullest part has {fullest:,.10g} against "
        f"{capacity:,.8g}. {cause} Ask for fewer parts, or allow more imbalance."
    )
