"""Evicting replicas: all of a vertex's edges leave one block, for blocks that hold their ends already."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.plus.edge_state import EdgeState, move_edge
from sigma_gnn.algorithms.plus.noise import exponential, new_salt, uniform
from sigma_gnn.algorithms.plus.prices import cost_of_change
from sigma_gnn.algorithms.plus.replicas import HELD, SOLE, bit_of, has
from sigma_gnn.algorithms.plus.restream import Pass
from sigma_gnn.algorithms.streaming.replicas import split_lowest
from sigma_gnn.jit import as_index, as_int, kernel, subkernel

_NONE = -1
#: An eviction is given up once it needs this many more new replicas than it frees.
_HOPELESS = 16


class Desk(NamedTuple):
    """Scratch for one vertex. Its edges are known by their places in its row."""

    first: np.ndarray  # by block: an edge in it, the head of a list
    following: np.ndarray  # by place: the next edge in the same block
    planned: np.ndarray  # by place: where the edge would go
    open_blocks: np.ndarray  # a set of blocks: where the evicted edges may go
    votes: np.ndarray  # by block; all zero between uses


def new_desk(state: EdgeState, max_degree: int) -> Desk:
    by_block, by_place = (np.zeros(size, np.int64) for size in (state.replicas.num_parts, max_degree))
    open_blocks = np.zeros(state.replicas.sets.shape[2], np.uint64)
    return Desk(by_block + _NONE, by_place, by_place.copy(), open_blocks, by_block)


@subkernel
def _is_free(state: EdgeState, desk: Desk, other: int) -> bool:
    """Whether an open block holds an edge's far end."""
    shared = np.uint64(0)
    for index in range(len(desk.open_blocks)):
        shared |= desk.open_blocks[index] & state.replicas.sets[as_index(other), HELD, index]
    return shared != 0


@subkernel
def _cheapest(state: EdgeState, desk: Desk, other: int, free: bool, salt: int) -> tuple[int, float]:
    """The open block where an edge costs least: among those that hold its far end, if it is free."""
    best, least, lowest = _NONE, 0.0, np.inf
    for index in range(len(desk.open_blocks)):
        word = desk.open_blocks[index]
        if free:
            word &= state.replicas.sets[as_index(other), HELD, index]
        while word:
            bit, word = split_lowest(word)
            block = 64 * index + bit
            cost = cost_of_change(state.edge_ledger, block, 0, 1.0)
            if not free:
                cost += 1 + cost_of_change(state.replica_ledger, block, 0, 1.0)
            shaken = cost + 1e-6 * uniform(salt, block)
            if shaken < lowest:
                best, least, lowest = block, cost, shaken
    return best, least


@subkernel
def _elect(state: EdgeState, desk: Desk, start: int, block: int, salt: int) -> tuple[int, float]:
    """The new block that holds most far ends which no open block holds, and what opening it saves."""
    place = desk.first[block]
    while place != _NONE:
        other = state.csr.neighbours[start + place]
        if not _is_free(state, desk, other):
            for index in range(len(desk.open_blocks)):
                word = state.replicas.sets[as_index(other), HELD, index]
                while word:
                    bit, word = split_lowest(word)
                    desk.votes[64 * index + bit] += 1
        place = desk.following[place]
    best, saving = _NONE, -np.inf
    for candidate in range(len(desk.votes)):
        votes, desk.votes[candidate] = desk.votes[candidate], 0
        if votes > 0 and votes > saving and candidate != block:
            gain = votes - 1 - cost_of_change(state.replica_ledger, candidate, 0, 1.0)
            gain += 0.2 * (uniform(salt, candidate) - 0.5) - cost_of_change(
                state.edge_ledger, candidate, 0, float(votes)
            )
            if gain > saving:
                best, saving = candidate, gain
    return best, saving


@subkernel
def _plan(state: EdgeState, desk: Desk, vertex: int, block: int, now: Pass) -> bool:
    """Find a place for each of the vertex's edges in a block, and say whether moving them pays."""
    start, replicas = state.csr.offsets[vertex], state.replicas
    edge_loads, replica_loads = state.edge_ledger.loads, state.replica_ledger.loads
    has_open = False
    for index in range(len(desk.open_blocks)):
        desk.open_blocks[index] = replicas.sets[vertex, HELD, index]
        if index == block >> 6:
            desk.open_blocks[index] &= ~bit_of(block)
        has_open |= desk.open_blocks[index] != 0
    edges, forced, freed, place = 0, 0, 1, desk.first[block]
    while place != _NONE:
        other = state.csr.neighbours[start + place]
        edges += 1
        forced += not _is_free(state, desk, other)
        freed += has(replicas, other, SOLE, block)
        if forced - freed > _HOPELESS:
            return False
        place = desk.following[place]
    salt = now.salt + (vertex << 12) + block
    budget = freed + now.temperature * exponential(salt, -1) + 1e-3
    budget -= cost_of_change(state.replica_ledger, block, 0, -float(freed))
    budget -= cost_of_change(state.edge_ledger, block, 0, -float(edges))
    opened, saving = _elect(state, desk, start, block, salt) if forced else (_NONE, -np.inf)
    if opened != _NONE and (saving > 0 or not has_open):
        if forced - saving - 0.1 > budget:
            return False
        desk.open_blocks[opened >> 6] |= bit_of(opened)
        budget -= 1 + cost_of_change(state.replica_ledger, opened, 0, 1.0)
    elif forced > budget or not has_open:
        return False
    # Loads are booked while planning, so that each edge sees the price that the earlier ones caused.
    place = desk.first[block]
    while place != _NONE:
        other = state.csr.neighbours[start + place]
        free = _is_free(state, desk, other)
        target, cost = _cheapest(state, desk, other, free, salt)
        desk.planned[place], budget = target, budget - cost
        edge_loads[target, 0] += 1
        replica_loads[target, 0] += not free
        place = desk.following[place]
    place = desk.first[block]
    while place != _NONE:
        edge_loads[desk.planned[place], 0] -= 1
        replica_loads[desk.planned[place], 0] -= not _is_free(
            state, desk, state.csr.neighbours[start + place]
        )
        place = desk.following[place]
    return budget > 0


@subkernel
def _shed(state: EdgeState, desk: Desk, vertex: int, entry: int, salt: int) -> None:
    """Move an edge out of a dear block, if that needs no new replica."""
    own, other = as_int(state.by_entry[entry]), state.csr.neighbours[entry]
    price = -cost_of_change(state.edge_ledger, own, 0, -1.0)
    if price > 0 and other > vertex:
        for index in range(len(desk.open_blocks)):
            desk.open_blocks[index] = state.replicas.sets[vertex, HELD, index]
        target, cost = _cheapest(state, desk, other, True, salt + entry)
        if target != own and cost < 0.9 * price:
            move_edge(state, vertex, entry, target)


@kernel
def _sweep(state: EdgeState, desk: Desk, now: Pass) -> None:
    csr = state.csr
    for vertex in range(len(csr.offsets) - 1):
        start = csr.offsets[vertex]
        for place in range(csr.offsets[vertex + 1] - start):
            _shed(state, desk, vertex, start + place, now.salt)
            block = state.by_entry[start + place]
            desk.following[place], desk.first[block] = desk.first[block], place
        for index in range(len(desk.open_blocks)):
            word = state.replicas.sets[vertex, HELD, index]
            while word:
                bit, word = split_lowest(word)
                block = 64 * index + bit
                if _plan(state, desk, vertex, block, now):
                    while desk.first[block] != _NONE:
                        place = desk.first[block]
                        target, desk.first[block] = desk.planned[place], desk.following[place]
                        desk.following[place], desk.first[target] = desk.first[target], place
                        move_edge(state, vertex, start + place, target)
        for entry in range(start, csr.offsets[vertex + 1]):
            desk.first[state.by_entry[entry]] = _NONE


def evict(state: EdgeState, desk: Desk, temperature: float, rng: np.random.Generator) -> None:
    """One pass over every replica."""
    _sweep(state, desk, Pass(new_salt(rng), temperature, 0))
