"""What parts charge for load: an augmented Lagrangian with one multiplier a part and dimension.

A part costs stiffness / 2 * max(0, load - target + price / stiffness)^2 in each dimension. The
square reacts at once to an overload, and the price remembers one that lasts.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.support.jit import as_index, kernel, subkernel
from sigma_gnn.support.threads import map_slices


class Ledger(NamedTuple):
    loads: np.ndarray  # float64, (parts, dimensions)
    prices: np.ndarray  # the same shape
    free_loads: np.ndarray  # the same shape: up to here, load costs nothing
    stiffness: np.ndarray  # by dimension
    targets: np.ndarray  # by dimension, for a part of the mean size
    shares: np.ndarray  # by part: its size over the mean


def new_ledger(loads: np.ndarray, targets: np.ndarray, shares: np.ndarray | None = None) -> Ledger:
    prices, free_loads = np.zeros((2, *loads.shape))
    shares = np.ones(len(loads)) if shares is None else shares
    return Ledger(loads, prices, free_loads, np.ones_like(targets), targets.copy(), shares)


@kernel
def _add_loads(weights: np.ndarray, parts: np.ndarray, loads: np.ndarray) -> None:
    for vertex in range(len(parts)):
        for dimension in range(weights.shape[1]):
            loads[as_index(parts[vertex]), dimension] += weights[vertex, dimension]


def part_loads(weights: np.ndarray, parts: np.ndarray, num_parts: int) -> np.ndarray:
    loads = np.zeros((num_parts, weights.shape[1]))
    _add_loads(np.ascontiguousarray(weights), np.ascontiguousarray(parts, np.int32), loads)
    return loads


def total_loads(weights: np.ndarray) -> np.ndarray:
    """The sum of each column, on all threads."""
    return np.sum(
        map_slices(lambda rows: np.einsum("vd->d", weights[rows], dtype=np.float64), len(weights)), axis=0
    )


@subkernel
def cost_of_change(ledger: Ledger, part: int, dimension: int, change: float) -> float:
    """What a part's cost rises by when its load in one dimension changes."""
    excess = ledger.loads[part, dimension] - ledger.free_loads[part, dimension]
    before, after = max(excess, 0.0), max(excess + change, 0.0)
    return 0.5 * ledger.stiffness[dimension] * (after - before) * (after + before)


@subkernel
def cost_of_vertex(ledger: Ledger, part: int, weights: np.ndarray, vertex: int, sign: float) -> float:
    """What a part's cost rises by when a vertex joins (sign 1) or leaves (sign -1)."""
    cost = 0.0
    for dimension in range(weights.shape[1]):
        change = sign * weights[as_index(vertex), as_index(dimension)]
        cost += cost_of_change(ledger, as_index(part), as_index(dimension), change)
    return cost


@subkernel
def move_load(ledger: Ledger, weights: np.ndarray, vertex: int, source: int, target: int) -> None:
    for dimension in range(weights.shape[1]):
        ledger.loads[source, dimension] -= weights[vertex, dimension]
        ledger.loads[target, dimension] += weights[vertex, dimension]


@kernel
def reprice(ledger: Ledger, stiffness: float, step: float) -> None:
    """Raise the prices of parts over their target, lower the others', and set a new stiffness.

    The stiffness is the cost of a squared overload that is measured in targets.
    """
    for dimension in range(len(ledger.targets)):
        mean = ledger.targets[dimension]
        old, new = ledger.stiffness[dimension], stiffness / (mean * mean)
        ledger.stiffness[dimension] = new
        for part in range(len(ledger.loads)):
            target = mean * ledger.shares[part]
            rise = step * old * (ledger.loads[part, dimension] - target)
            ledger.prices[part, dimension] = max(0.0, ledger.prices[part, dimension] + rise)
            ledger.free_loads[part, dimension] = target - ledger.prices[part, dimension] / new
