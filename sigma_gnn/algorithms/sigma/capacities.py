"""What each vertex adds to a part, what a part may hold, and what to say when it holds more."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.problem import Dimension
from sigma_gnn.algorithms.streaming.capacity import capacity
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.jit import subkernel


class VertexLoads(NamedTuple):
    """A column for each balance dimension."""

    loads: np.ndarray  # a row for each vertex
    capacities: np.ndarray


def demands_of(dimensions: Sequence[Dimension], num_parts: int) -> VertexLoads:
    loads = scratch_array((len(dimensions[0].weights), len(dimensions)), np.float64)
    capacities = np.empty(len(dimensions))
    for column, (_, weights, imbalance) in enumerate(dimensions):
        loads[:, column] = weights
        total = float(weights.sum(dtype=np.float64))
        capacities[column] = capacity(total, imbalance, num_parts, float(weights.max()))
    return VertexLoads(loads, capacities)


@subkernel
def fits(demands: VertexLoads, v: int, loads: np.ndarray, holder: int, scale: float) -> bool:
    """Whether a part or cluster stays within the scaled capacity in each dimension that v adds to."""
    for column in range(len(demands.capacities)):
        added = demands.loads[v, column]
        if added > 0 and loads[holder, column] + added > demands.capacities[column] * scale:
            return False
    return True


@subkernel
def add_load(demands: VertexLoads, v: int, loads: np.ndarray, holder: int, sign: float) -> None:
    """Add v's load to a part or cluster, or with a sign of -1 take it away."""
    for column in range(len(demands.capacities)):
        loads[holder, column] += sign * demands.loads[v, column]


def overload_warnings(name: str, loads: np.ndarray, limit: float) -> tuple[str, ...]:
    """A warning, if any part's load in this dimension is above the limit."""
    if not (over := np.count_nonzero(loads > limit)):
        return ()
    return (
        f"sigma exceeded the capacity for {name} in {over} of {len(loads)} parts: the fullest holds "
        f"{loads.max():,.10g} against {limit:,.10g}, {100 * (loads.max() / limit - 1):.3g}% more. "
        "No part was feasible, so its fallback chose the least loaded. "
        "Allow more imbalance, or use sigma-plus.",
    )
