"""The last resort when prices leave a part overfull or empty: moves and swaps judged by load first."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.capacities import Demands
from sigma_gnn.algorithms.sigma_plus.levels.level import Level, Tally, new_tally, tally_row
from sigma_gnn.algorithms.sigma_plus.noise import new_salt, uniform
from sigma_gnn.algorithms.sigma_plus.prices import part_loads
from sigma_gnn.support.jit import as_int, kernel, subkernel

_PARTNERS = 48
#: After so many vertices in a row have found no partner, only one in so many still looks for one.
_FRUITLESS = 1024
#: An overload that one heavy vertex makes certain must not spill into the other dimensions.
_LOST_CAUSE_IMPORTANCE = 1e-4
_TIE = 1e-13
#: A stalled search may go on for about this many vertex visits, which small graphs need and can afford.
_STALL_VISITS = 100_000


class Overloads(NamedTuple):
    loads: np.ndarray  # (parts, dimensions)
    capacities: np.ndarray  # the same shape
    importance: np.ndarray  # by dimension


@subkernel
def _rise(state: Overloads, weights: np.ndarray, part: int, joining: int, leaving: int) -> float:
    """How a part's overload changes when one vertex joins and one leaves; -1 stands for none."""
    rise = 0.0
    for dimension in range(weights.shape[1]):
        change = weights[joining, dimension] if joining >= 0 else 0.0
        change -= weights[leaving, dimension] if leaving >= 0 else 0.0
        capacity, load = state.capacities[part, dimension], state.loads[part, dimension]
        before, after = max(load - capacity, 0.0) / capacity, max(load + change - capacity, 0.0) / capacity
        rise += state.importance[dimension] * (after - before) * (1 + after + before)
    return rise


@subkernel
def _place(state: Overloads, weights: np.ndarray, parts: np.ndarray, vertex: int, part: int) -> None:
    for dimension in range(weights.shape[1]):
        state.loads[parts[vertex], dimension] -= weights[vertex, dimension]
        state.loads[part, dimension] += weights[vertex, dimension]
    parts[vertex] = part


@kernel
def _relieve(
    level: Level,
    parts: np.ndarray,
    state: Overloads,
    order: np.ndarray,
    tally: Tally,
    salt: int,
    detours: int,
) -> None:
    """Take vertices out of overfull parts. Up to `detours` of the steps need not lower the overload."""
    weights, n, failures = level.weights, len(order), 0
    for vertex in order:
        own = as_int(parts[vertex])
        relief = _rise(state, weights, own, as_int(-1), vertex)
        if relief > -_TIE:
            continue
        count = tally_row(level.csr, parts, vertex, tally, 0)
        target, partner, best, pull = own, -1, np.inf, 0.0
        for part in range(len(state.loads)):
            rise = relief + _rise(state, weights, part, vertex, as_int(-1))
            attraction = tally.sums[part] + 1e-3 * uniform(salt + vertex, part)
            if part != own and (rise < best - _TIE or (rise < best + _TIE and attraction > pull)):
                target, best, pull = part, rise, attraction
        for index in range(count):
            tally.sums[tally.labels[index]] = 0
        is_hopeful = failures < _FRUITLESS or failures % _FRUITLESS == 0
        for attempt in range(_PARTNERS if best > -_TIE and is_hopeful else 0):
            # Partners come mostly from the front of the order, where moving costs least.
            other = order[as_int(n * uniform(salt - vertex - 1, attempt) ** 2)]
            part = as_int(parts[other])
            arrival = _rise(state, weights, own, other, vertex)
            rise = arrival + _rise(state, weights, part, vertex, other)
            if part != own and arrival < -_TIE and rise < best - _TIE:
                target, partner, best = part, other, rise
        failures = 0 if best < -_TIE else failures + 1
        if best < -_TIE or (detours > 0 and uniform(salt + 1, vertex) < 0.5):
            detours -= best >= -_TIE
            _place(state, weights, parts, vertex, target)
            if partner >= 0:
                _place(state, weights, parts, partner, own)


def _total_overload(state: Overloads) -> float:
    excess = np.maximum(state.loads / state.capacities - 1, 0)
    return float((state.importance * excess * (1 + excess)).sum())


def repair(
    level: Level,
    parts: np.ndarray,
    demands: Demands,
    order: np.ndarray,
    num_parts: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The least overloaded assignment found. `order` lists the vertices, cheapest to move first."""
    importance = np.where(demands.attainable, 1.0, _LOST_CAUSE_IMPORTANCE)
    state = Overloads(part_loads(level.weights, parts, num_parts), demands.capacities, importance)
    best, least, current = parts.copy(), _total_overload(state), _total_overload(state)
    tally, stalls, detours = new_tally(num_parts), 0, 0
    patience = int(np.clip(_STALL_VISITS // len(parts), 4, 200))
    while least > 0 and stalls < patience:
        _relieve(level, parts, state, order, tally, new_salt(rng), detours)
        previous, current = current, _total_overload(state)
        detours = 0 if current < previous - _TIE else 1 + stalls % 4
        stalls = 0 if current < 0.999 * least else stalls + 1
        if current < least - _TIE or current == 0:
            best, least = parts.copy(), current
    return best


def fill_empty_parts(parts: np.ndarray, order: np.ndarray, num_parts: int) -> None:
    """Give each empty part the earliest vertex in `order` that its own part can spare."""
    sizes = np.bincount(parts, minlength=num_parts)
    donors = (vertex for vertex in order if sizes[parts[vertex]] > 1)
    for part, vertex in zip(np.flatnonzero(sizes == 0), donors, strict=False):
        sizes[parts[vertex]] -= 1
        parts[vertex] = part
