"""The schedule of a refinement: noise fades while prices find the capacities."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from sigma_gnn.algorithms.sigma_plus.prices import Ledger, reprice

#: Stiffness is counted in a part's share of the objective. Few heavy vertices need a softer one to move.
MAX_STIFFNESS = 30.0
PRICE_STEP = 0.5
_DESCENDING_PASSES, _STEEP_GAIN = 30, 0.003
_SETTLING_PASSES = 20
_SETTLING_PROBES = 8
#: The share of the allowed imbalance that is kept free, so that loads which hover at the target fit.
_RESERVE = 0.05


class Refiner(Protocol):
    ledger: Ledger

    @property
    def cost(self) -> float:
        """What it minimises, or a little more, so that it is never 0."""

    def sweep(self, temperature: float, probes: int) -> None: ...


def targets_under(capacities: np.ndarray, means: np.ndarray) -> np.ndarray:
    return capacities - _RESERVE * (capacities - means)


def temperatures(first: float, passes: int) -> Iterator[float]:
    """Falling evenly to 0."""
    return (first * (passes - 1 - index) / max(1, passes - 1) for index in range(passes))


def stiffness_per_cost(num_vertices: int, num_parts: int) -> float:
    return min(num_vertices / num_parts, MAX_STIFFNESS) / num_parts


def anneal(refiner: Refiner, num_vertices: int, temperature: float, passes: int) -> None:
    stiffness = stiffness_per_cost(num_vertices, len(refiner.ledger.loads))
    for index, now in enumerate(temperatures(temperature, passes)):
        reprice(refiner.ledger, stiffness * refiner.cost, PRICE_STEP if index else 0.0)
        refiner.sweep(now, 1)


def descend(refiner: Refiner, num_vertices: int, temperature: float) -> int:
    """Keep the temperature while passes gain much, as they do after a poor start. Returns their number."""
    stiffness = stiffness_per_cost(num_vertices, len(refiner.ledger.loads))
    for index in range(_DESCENDING_PASSES):
        before = refiner.cost
        reprice(refiner.ledger, stiffness * before, PRICE_STEP if index else 0.0)
        refiner.sweep(temperature, 1)
        # Before the first pass, the cost is that of a coarser level's sample.
        if index and refiner.cost > (1 - _STEEP_GAIN) * before:
            break
    return index + 1


def settle(refiner: Refiner, capacities: np.ndarray) -> None:
    """Make overloads ever dearer until none is left, or until that is plainly not enough."""
    num_parts = len(refiner.ledger.loads)
    stiffness = MAX_STIFFNESS * refiner.cost / num_parts
    for _ in range(_SETTLING_PASSES):
        if (refiner.ledger.loads <= capacities).all():
            return
        stiffness *= 3
        reprice(refiner.ledger, stiffness, PRICE_STEP)
        refiner.sweep(0.0, min(num_parts, _SETTLING_PROBES))
