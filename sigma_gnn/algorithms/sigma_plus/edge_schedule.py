"""The schedule of the evictions: noise fades, larger replicas may go, and prices find the capacities."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.annealing import PRICE_STEP, targets_under, temperatures
from sigma_gnn.algorithms.sigma_plus.covers.cover import Cover
from sigma_gnn.algorithms.sigma_plus.edge_moves.edge_repair import Capacities
from sigma_gnn.algorithms.sigma_plus.edge_moves.edge_state import EdgeState
from sigma_gnn.algorithms.sigma_plus.prices import reprice
from sigma_gnn.support import progress

_EDGE_STIFFNESS = 20.0
_SETTLING_PASSES = 6

#: Runs a pass, given its temperature, the most edges of a replica that may go, and a function that sets the
#: prices for a share of the pass.
Sweep = Callable[[float, float, Callable[[float], None]], None]


class Schedule(NamedTuple):
    temperature: float
    limits: np.ndarray  # by pass: the most edges of a replica that may go
    replica_stiffness: float


def run_schedule(state: EdgeState | Cover, sweep: Sweep, schedule: Schedule, capacities: Capacities) -> None:
    """The passes of the schedule, and then some at ever higher prices if a capacity does not hold."""
    edges, replicas = state.edge_ledger, state.replica_ledger
    originals, num_parts = np.count_nonzero(np.diff(state.csr.offsets)), len(edges.loads)
    edges.targets[:] = targets_under(np.array(capacities.edges), edges.loads.mean())

    def set_prices(factor: float, step: float, share: float) -> None:
        mean, copies = replicas.loads.mean(), replicas.loads.sum() - originals + 1
        replicas.targets[:] = targets_under(mean * min(1 + capacities.replica_imbalance, num_parts), mean)
        reprice(edges, factor * _EDGE_STIFFNESS * copies / num_parts, step * share)
        reprice(replicas, factor * schedule.replica_stiffness * mean, step * share)

    with progress.phase("evicting replicas", len(schedule.limits)) as phase:
        for index, temperature in enumerate(temperatures(schedule.temperature, len(schedule.limits))):
            sweep(temperature, schedule.limits[index], partial(set_prices, 1.0, PRICE_STEP if index else 0.0))
            phase.advance()
        for index in range(_SETTLING_PASSES):
            if capacities.hold(state):
                break
            sweep(0.0, np.inf, partial(set_prices, 3.0 ** (index + 1), PRICE_STEP))
