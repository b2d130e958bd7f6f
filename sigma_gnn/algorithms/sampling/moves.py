"""Moving vertices to the parts where they cost least, by costs that are fixed for a round."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.noise import uniform
from sigma_gnn.algorithms.sigma_plus.prices import Ledger, cost_of_change, cost_of_vertex, move_load
from sigma_gnn.support.jit import as_int, kernel, subkernel

#: A vertex remembers its own part and its best few others, so that memory does not grow with the parts.
_SLOTS = 4
# The columns of an offer. The first two are the kinds of load.
_NUM_LOADS = 2
_OBJECTIVE, _RANK = 2, 3


class Market(NamedTuple):
    """What parts charge."""

    weights: np.ndarray  # float64, (vertices, dimensions)
    room: Ledger  # for those weights
    load: Ledger  # for the kinds of load


class Offers(NamedTuple):
    """For each vertex that may move in this round, a few parts and what it would cost there."""

    vertices: np.ndarray  # int64
    parts: np.ndarray  # int32, (vertices, slots); slot 0 has the part that it started the round in
    values: np.ndarray  # float32, (vertices, slots, columns)
    taken: np.ndarray  # uint8: the slot of the part that it is in now


def no_offers(vertices: np.ndarray, parts: np.ndarray, num_parts: int) -> Offers:
    shape = len(vertices), min(_SLOTS, num_parts)
    offered = np.zeros(shape, np.int32)
    offered[:, 0] = parts[vertices]
    values = np.full((*shape, _RANK + 1), np.inf, np.float32)
    return Offers(vertices, offered, values, np.zeros(len(vertices), np.uint8))


@subkernel
def _cost(market: Market, vertex: int, part: int, offer: np.ndarray, sign: float) -> float:
    """What the objective and the charges rise by when a vertex joins (sign 1) or leaves (sign -1)."""
    cost = sign * offer[_OBJECTIVE] + cost_of_vertex(market.room, part, market.weights, vertex, sign)
    for kind in range(_NUM_LOADS):
        cost += cost_of_change(market.load, part, kind, sign * offer[kind])
    return cost


@kernel
def add_offers(offers: Offers, market: Market, part: int, values: np.ndarray, salt: int) -> None:
    """Keep a part's offers, a row of two loads and the objective each, where they beat a worse one."""
    for index in range(len(offers.vertices)):
        kept, slot, rank = offers.values[index], 0, 0.0
        if offers.parts[index, 0] != part:
            rank = _cost(market, offers.vertices[index], part, values[index], 1.0)
            # Vertices that no batch reaches would otherwise all keep the same parts.
            rank += 1e-9 * uniform(salt + part, index)
            slot = 1
            for other in range(2, len(kept)):
                if kept[other, _RANK] > kept[slot, _RANK]:
                    slot = other
            if rank >= kept[slot, _RANK]:
                continue
        offers.parts[index, slot], kept[slot, _RANK] = part, rank
        for column in range(_RANK):
            kept[slot, column] = values[index, column]


@kernel
def take_offers(offers: Offers, market: Market, parts: np.ndarray) -> None:
    """Move each vertex to the best of its parts, at the charges of that moment."""
    for index in range(len(offers.vertices)):
        vertex, kept, now = offers.vertices[index], offers.values[index], as_int(offers.taken[index])
        source = as_int(parts[vertex])
        if market.room.loads[source, 0] <= 1:
            continue  # a part keeps its last vertex
        best, least = now, -_cost(market, vertex, source, kept[now], -1.0)
        for slot in range(len(kept)):
            if slot != now:
                cost = _cost(market, vertex, as_int(offers.parts[index, slot]), kept[slot], 1.0)
                if cost < least:
                    best, least = slot, cost
        if best != now:
            target = as_int(offers.parts[index, best])
            parts[vertex], offers.taken[index] = target, best
            move_load(market.room, market.weights, vertex, source, target)
            for kind in range(_NUM_LOADS):
                market.load.loads[source, kind] -= kept[now, kind]
                market.load.loads[target, kind] += kept[best, kind]
