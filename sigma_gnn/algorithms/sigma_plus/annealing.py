"""The schedule of a refinement: noise fades while prices find the capacities."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.prices import Ledger, reprice
from sigma_gnn.algorithms.sigma_plus.tuning import PRICING, REFINEMENT


def targets_under(capacities: np.ndarray, means: np.ndarray) -> np.ndarray:
    return capacities - PRICING.reserve * (capacities - means)


def temperatures(first: float, passes: int) -> Iterator[float]:
    """Falling evenly to 0."""
    return (first * (passes - 1 - index) / max(1, passes - 1) for index in range(passes))


class Refiner(ABC):
    """Improves `parts` in place, and keeps `ledger` and `cost` in step with it."""

    def __init__(self, level: Level, parts: np.ndarray, ledger: Ledger, rng: np.random.Generator) -> None:
        self.level, self.parts, self.ledger, self.rng = level, parts, ledger, rng
        num_parts = len(ledger.loads)
        self._stiffness_per_cost = min(level.num_vertices / num_parts, PRICING.most_stiffness) / num_parts

    @property
    @abstractmethod
    def cost(self) -> float:
        """What it minimises, or a little more, so that it is never 0."""

    @abstractmethod
    def sweep(self, temperature: float, probes: int) -> None:
        """One pass, in which a vertex tries so many parts besides those of its neighbours."""

    def anneal(self, temperature: float, passes: int) -> None:
        for index, now in enumerate(temperatures(temperature, passes)):
            reprice(self.ledger, self._stiffness_per_cost * self.cost, PRICING.step if index else 0.0)
            self.sweep(now, 1)

    def descend(self, temperature: float) -> int:
        """Keep the temperature while passes gain much, as after a poor start. Returns their number."""
        for index in range(REFINEMENT.descending_passes):
            before = self.cost
            reprice(self.ledger, self._stiffness_per_cost * before, PRICING.step if index else 0.0)
            self.sweep(temperature, 1)
            # Before the first pass, the cost is that of a coarser level's sample.
            if index and self.cost > (1 - REFINEMENT.steep_gain) * before:
                break
        return index + 1

    def settle(self, capacities: np.ndarray) -> None:
        """Make overloads ever dearer until none is left, or until that is plainly not enough."""
        num_parts = len(self.ledger.loads)
        stiffness, least, stalls = PRICING.most_stiffness * self.cost / num_parts, np.inf, 0
        for _ in range(PRICING.settling_passes):
            overload = np.maximum(self.ledger.loads / capacities - 1, 0).sum()
            stalls = 0 if overload < (1 - PRICING.settling_gain) * least else stalls + 1
            if not overload or stalls > PRICING.settling_stalls:
                return
            stiffness, least = stiffness * PRICING.settling_growth ** (1 + stalls), min(least, overload)
            reprice(self.ledger, stiffness, PRICING.step)
            self.sweep(0.0, min(num_parts, PRICING.settling_probes))
