"""Evicting replicas: all of a vertex's edges leave one part, for parts that hold their ends already."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.edge_moves.edge_state import (
    EdgeState,
    move_edge,
    prefetch_far_ends,
    prefetch_move,
)
from sigma_gnn.algorithms.sigma_plus.edge_moves.screening import (
    EvictionPass,
    budget_of,
    new_census,
    replica_salt,
    screen,
)
from sigma_gnn.algorithms.sigma_plus.levels.level import CACHED_VERTICES
from sigma_gnn.algorithms.sigma_plus.noise import new_salt, uniform
from sigma_gnn.algorithms.sigma_plus.prices import cost_of_change
from sigma_gnn.algorithms.sigma_plus.replicas import HELD, SOLE, bit_of, has, prefetch_sets
from sigma_gnn.algorithms.streaming.replicas import split_lowest
from sigma_gnn.graph.csr import row_ranges
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel
from sigma_gnn.support.threads import parallel_map

_NONE = -1
#: Threads screen a batch of tasks against one state. Small batches keep that state fresh.
_ENTRIES_PER_TASK = 1 << 16
_TASKS_PER_BATCH = 16
#: Prices keep a full part's edges about this near to the target, and it is not worth a search.
_TOLERATED_OVERLOAD = 1.001


class EvictionScratch(NamedTuple):
    """Scratch for one vertex. Its edges are known by their places in its row."""

    first: np.ndarray  # by part: an edge in it, the head of a list
    following: np.ndarray  # by place: the next edge in the same part
    planned: np.ndarray  # by place: where the edge would go
    open_blocks: np.ndarray  # a set of parts: where the evicted edges may go
    votes: np.ndarray  # by part; all zero between uses


@subkernel
def _is_free(state: EdgeState, desk: EvictionScratch, other: int) -> bool:
    """Whether an open part holds an edge's far end."""
    shared = np.uint64(0)
    for index in range(len(desk.open_blocks)):
        shared |= desk.open_blocks[index] & state.replicas.sets[as_index(other), HELD, index]
    return shared != 0


@subkernel
def _cheapest(
    state: EdgeState, desk: EvictionScratch, other: int, free: bool, salt: int
) -> tuple[int, float]:
    """The open part where an edge costs least: among those that hold its far end, if it is free."""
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
def _elect(state: EdgeState, desk: EvictionScratch, start: int, block: int, salt: int) -> tuple[int, float]:
    """The new part that holds most far ends which no open part holds, and what opening it saves."""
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
def _plan(state: EdgeState, desk: EvictionScratch, vertex: int, block: int, now: EvictionPass) -> bool:
    """Find a place for each of the vertex's edges in a part, and say whether moving them pays."""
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
        place = desk.following[place]
    salt, budget = replica_salt(now, vertex, block), budget_of(state, now, vertex, block, edges, freed)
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
    while place != _NONE and budget > 0:
        other = state.csr.neighbours[start + place]
        free = _is_free(state, desk, other)
        target, cost = _cheapest(state, desk, other, free, salt)
        desk.planned[place], budget = target, budget - cost
        edge_loads[target, 0] += 1
        replica_loads[target, 0] += not free
        place = desk.following[place]
    unplanned, place = place, desk.first[block]
    while place != unplanned:
        if budget > 0:
            prefetch_move(state, start + place)
        edge_loads[desk.planned[place], 0] -= 1
        replica_loads[desk.planned[place], 0] -= not _is_free(
            state, desk, state.csr.neighbours[start + place]
        )
        place = desk.following[place]
    return budget > 0


@subkernel
def _shed(state: EdgeState, desk: EvictionScratch, vertex: int, salt: int) -> None:
    """Move edges out of overfull parts, where that needs no new replica."""
    ledger, overfull, blocks = state.edge_ledger, False, 0
    for index in range(len(desk.open_blocks)):
        word = desk.open_blocks[index] = state.replicas.sets[vertex, HELD, index]
        while word:
            bit, word = split_lowest(word)
            overfull |= ledger.loads[64 * index + bit, 0] > _TOLERATED_OVERLOAD * ledger.targets[0]
            blocks += 1
    if not overfull or blocks == 1:
        return
    for entry in range(state.csr.offsets[vertex], state.csr.offsets[vertex + 1]):
        own, other = as_int(state.by_entry[entry]), state.csr.neighbours[entry]
        if other > vertex and ledger.loads[own, 0] > ledger.targets[0]:
            target, cost = _cheapest(state, desk, other, True, salt + entry)
            is_held = target != _NONE and has(state.replicas, vertex, HELD, target)
            if is_held and target != own and cost < -0.9 * cost_of_change(ledger, own, 0, -1.0):
                move_edge(state, vertex, entry, target)


@kernel
def _sweep(
    state: EdgeState, desk: EvictionScratch, rows: tuple, now: EvictionPass, candidates: np.ndarray
) -> None:
    csr = state.csr
    for vertex in range(rows[0], rows[1]):
        _shed(state, desk, vertex, now.salt)
        if len(candidates) > CACHED_VERTICES and vertex + 2 < rows[1]:
            prefetch_far_ends(state, vertex + 2, candidates[vertex + 2])
        if not candidates[vertex]:
            continue
        start = csr.offsets[vertex]
        for place in range(csr.offsets[vertex + 1] - start):
            block = state.by_entry[start + place]
            desk.following[place], desk.first[block] = desk.first[block], place
            is_wanted = candidates[vertex] & bit_of(block) != 0
            prefetch_sets(state.replicas, csr.neighbours[start + place] * is_wanted)
        for index in range(len(desk.open_blocks)):
            word = state.replicas.sets[vertex, HELD, index] & candidates[vertex]
            while word:
                bit, word = split_lowest(word)
                block = 64 * index + bit
                if _plan(state, desk, vertex, block, now):
                    while desk.first[block] != _NONE:
                        place = desk.first[block]
                        target, desk.first[block] = desk.planned[place], desk.following[place]
                        desk.following[place], desk.first[target] = desk.first[target], place
                        move_edge(state, vertex, start + place, target)
        for index in range(len(desk.open_blocks)):
            word = state.replicas.sets[vertex, HELD, index]
            while word:
                bit, word = split_lowest(word)
                desk.first[64 * index + bit] = _NONE


class Evictor:
    """Improves `state` in place."""

    def __init__(self, state: EdgeState, rng: np.random.Generator) -> None:
        self._state, self._rng = state, rng
        offsets, num_parts = state.csr.offsets, state.replicas.num_parts
        by_block, by_place = np.zeros(num_parts, np.int64), np.zeros(np.diff(offsets).max(), np.int64)
        open_blocks = np.zeros(state.replicas.sets.shape[2], np.uint64)
        self._desk = EvictionScratch(by_block + _NONE, by_place, by_place.copy(), open_blocks, by_block)
        self._candidates = np.zeros(len(offsets) - 1, np.uint64)
        self._tasks = row_ranges(offsets, _ENTRIES_PER_TASK)

    def sweep(self, temperature: float, most_edges: float = np.inf) -> None:
        """One pass over the replicas that have at most this many edges."""
        state, now = self._state, EvictionPass(new_salt(self._rng), temperature, most_edges)

        def screen_rows(rows: tuple[int, int]) -> None:
            screen(state, new_census(state.replicas.num_parts), rows, now, self._candidates)

        for first in range(0, len(self._tasks), _TASKS_PER_BATCH):
            batch = self._tasks[first : first + _TASKS_PER_BATCH]
            parallel_map(screen_rows, batch)
            _sweep(state, self._desk, (batch[0][0], batch[-1][1]), now, self._candidates)
