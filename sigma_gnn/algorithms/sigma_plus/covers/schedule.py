"""The schedule of the evictions: noise fades, larger replicas may go, and prices find the capacities."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.annealing import targets_under, temperatures
from sigma_gnn.algorithms.sigma_plus.capacities import EdgeCapacities
from sigma_gnn.algorithms.sigma_plus.covers.cover import Cover
from sigma_gnn.algorithms.sigma_plus.covers.pruning import Pruner
from sigma_gnn.algorithms.sigma_plus.prices import reprice
from sigma_gnn.algorithms.sigma_plus.tuning import EVICTION, PRICING
from sigma_gnn.graph import Graph


class Step(NamedTuple):
    """One pass."""

    temperature: float = 0.0
    most_edges: float = np.inf  # that a replica may have, if it is to go
    dearness: float = 1.0  # multiplies the stiffness
    price_step: float = PRICING.step


class Schedule:
    """The `steps` are always taken. The `settling` ones are for as long as a capacity does not hold."""

    def __init__(self, graph: Graph, capacities: EdgeCapacities, passes: int, move_cost: float = 0.0) -> None:
        self._move_cost, num_parts = move_cost, len(capacities.shares)
        self._num_parts, self._originals = num_parts, np.count_nonzero(graph.degrees)
        mean_degree, self._mean_edges = 2 * graph.num_edges / self._originals, graph.num_edges / num_parts
        limits = np.maximum(mean_degree * np.geomspace(*EVICTION.edge_limits, passes), EVICTION.least_limit)
        limits[-max(1, passes // 3) :] = np.inf
        first, *later = map(Step, temperatures(EVICTION.temperature, passes), limits.tolist())
        self.steps = [first._replace(price_step=0.0), *later]
        self.settling = [
            Step(dearness=PRICING.settling_growth ** (index + 1)) for index in range(EVICTION.settling_passes)
        ]
        room = capacities.edges - self._mean_edges * capacities.shares
        self.capacities = EdgeCapacities(
            np.ceil(capacities.edges - EVICTION.edge_reserve * room),
            (1 - EVICTION.replica_reserve) * capacities.replica_imbalance,
            capacities.shares,
        )

    def run(self, pruner: Pruner, steps: Sequence[Step], replicas_elsewhere: float = 0) -> None:
        """`replicas_elsewhere` are those of the parts that the pruner's cover leaves out."""
        for step in steps:
            set_prices = partial(self._set_prices, pruner.cover, step, replicas_elsewhere)
            pruner.sweep(step.temperature, step.most_edges, self._move_cost, set_prices)

    def _set_prices(self, cover: Cover, step: Step, replicas_elsewhere: float, share: float) -> None:
        edges, replicas, num_parts = cover.edge_ledger, cover.replica_ledger, self._num_parts
        total = replicas.loads.sum() + replicas_elsewhere
        mean, copies = total / num_parts, max(total - self._originals, 0) + 1
        most_edges = (self.capacities.edges / self.capacities.shares).min()
        edges.targets[:] = targets_under(most_edges, np.array(self._mean_edges))
        replicas.targets[:] = targets_under(
            mean * min(1 + self.capacities.replica_imbalance, num_parts), mean
        )
        reprice(edges, step.dearness * EVICTION.edge_stiffness * copies / num_parts, step.price_step * share)
        reprice(replicas, step.dearness * EVICTION.replica_stiffness * mean, step.price_step * share)
