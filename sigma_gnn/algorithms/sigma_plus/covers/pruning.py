"""A pass of evictions over a cover, in rounds: threads plan them, and one thread checks and grants them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.covers.cover import Cover, EdgeSample
from sigma_gnn.algorithms.sigma_plus.covers.planning import (
    CoverPass,
    CoverPlan,
    new_plan,
    read_row,
    survey_row,
    try_leaving,
)
from sigma_gnn.algorithms.sigma_plus.noise import new_salt
from sigma_gnn.algorithms.sigma_plus.prices import cost_of_change
from sigma_gnn.algorithms.sigma_plus.replicas import bit_of
from sigma_gnn.algorithms.sigma_plus.rounds import Relay, ends_round, next_task, open_next_round, run_rounds
from sigma_gnn.algorithms.streaming.replicas import split_lowest
from sigma_gnn.support.intrinsics import count_ones, prefetch
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel
from sigma_gnn.support.threads import thread_count

#: Vertices are cut into runs of one length, which are dealt to the rounds in turn. A run is a task.
_ROUNDS = 64
_ROUNDS_PER_PRICE = 4
_LEAST_TASKS_PER_ROUND = 128
_MOST_EVICTIONS = 8
_HUB_DEGREE = 1 << 12
#: A proposal is a header, then (far end, part) for each guest, the neighbours that are in the same round,
#: and the change in edges of each part in a set.
_VERTEX, _LEFT, _JOINED, _GAIN, _GUESTS, _PEERS, _CHANGED, _HEADER = range(8)
#: Gains and changes are stored as whole multiples of this.
_GRAIN = 2.0**-16
_WORDS_PER_VERTEX = 24


class _Round(NamedTuple):
    number: int
    run_bits: int
    proposals: np.ndarray  # int64, a row a task
    lengths: np.ndarray  # by task
    slight: np.ndarray  # (tasks, run): what `CoverPass.slight` is to become


@subkernel
def _weakest(plan: CoverPlan, parts: np.uint64) -> int:
    weakest, parts = split_lowest(parts)
    while parts:
        part, parts = split_lowest(parts)
        weakest = part if plan.support[part] < plan.support[weakest] else weakest
    return weakest


@subkernel
def _is_interior(plan: CoverPlan, parts: np.uint64, degree: int) -> bool:
    """Whether a vertex and its neighbours are all in one part alone, so that it has nowhere to go."""
    place = 0
    while place < degree and plan.far_sets[as_index(place)] == parts:
        place += 1
    return place == degree and count_ones(parts) == 1


@subkernel
def _is_idle_leaf(cover: Cover, vertex: int, parts: np.uint64) -> bool:
    """A hub's leaf can free no replica by moving, and need not move while load costs nothing in its part."""
    offsets = cover.csr.offsets
    if offsets[vertex + 1] - offsets[vertex] != 1 or count_ones(parts) != 1:
        return False
    hub, part = as_index(cover.csr.neighbours[offsets[vertex]]), split_lowest(parts)[0]
    price = cost_of_change(cover.replica_ledger, part, 0, -1.0) + cost_of_change(
        cover.edge_ledger, part, 0, -1.0
    )
    return price == 0 and offsets[hub + 1] - offsets[hub] > _HUB_DEGREE


@subkernel
def _visit(cover: Cover, plan: CoverPlan, now: CoverPass, vertex: int) -> tuple:
    """Plan a vertex's evictions, least supported first. Returns its parts, slight parts, guests and gain."""
    parts = np.uint64(cover.sets[vertex])
    if _is_idle_leaf(cover, vertex, parts):
        return parts, parts, 0, 0.0
    degree = read_row(cover, plan, vertex)
    if _is_interior(plan, parts, degree):
        return parts, parts * np.uint64(degree == 1), 0, 0.0
    untried = parts
    guests, gain, evictions, before = 0, 0.0, 0, np.uint64(0)
    while parts != before:
        survey_row(plan, parts, degree)
        before = parts
        while untried and parts == before and evictions < _MOST_EVICTIONS:
            part = _weakest(plan, untried)
            untried = untried ^ bit_of(part) if plan.support[part] <= now.most_edges else np.uint64(0)
            if plan.support[part] <= now.most_edges:
                parts, guests, gained = try_leaving(cover, plan, now, vertex, parts, part, guests)
                gain += gained
        evictions += 1
    slight = np.uint64(0)
    while before:
        part, before = split_lowest(before)
        slight |= bit_of(part) * np.uint64(plan.counts[part] == 1)
    return parts, slight, guests, gain


@subkernel
def _write_proposal(
    cover: Cover, plan: CoverPlan, work: _Round, vertex: int, outcome: tuple, words: np.ndarray, start: int
) -> int:
    """Returns where it ends, or `start` if there is no room: the vertex then waits for the next pass."""
    csr, before, (after, _, guests, gain) = cover.csr, np.uint64(cover.sets[vertex]), outcome
    changed, peers = np.uint64(0), 0
    for entry in range(np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1])):
        plan.places[peers] = other = csr.neighbours[entry]
        peers += other >> work.run_bits & _ROUNDS - 1 == work.number
    touched = before | after
    while touched:
        part, touched = split_lowest(touched)
        changed |= bit_of(part) * np.uint64(plan.edge_changes[part] != 0)
    end = start + _HEADER + 2 * guests + peers + count_ones(changed)
    if end <= len(words):
        words[start + _VERTEX], words[start + _GAIN] = vertex, as_int(gain / _GRAIN)
        words[start + _LEFT], words[start + _JOINED] = as_int(before & ~after), as_int(after & ~before)
        words[start + _GUESTS], words[start + _PEERS], words[start + _CHANGED] = (
            guests,
            peers,
            as_int(changed),
        )
        at = start + _HEADER
        for guest in range(guests):
            words[at], words[at + 1] = (
                csr.neighbours[csr.offsets[vertex] + plan.guests[guest, 0]],
                plan.guests[guest, 1],
            )
            at += 2
        for peer in range(peers):
            words[at + peer] = plan.places[peer]
    at = end - count_ones(changed)
    while changed:
        part, changed = split_lowest(changed)
        if end <= len(words):
            words[at] = as_int(plan.edge_changes[part] / _GRAIN)
        at, plan.edge_changes[part] = at + 1, 0
    return end if end <= len(words) else start


@subkernel
def _propose(cover: Cover, plan: CoverPlan, now: CoverPass, work: _Round, task: int) -> None:
    first, filled = task * _ROUNDS + work.number << work.run_bits, 0
    for vertex in range(first, min(first + (1 << work.run_bits), len(cover.sets))):
        outcome = _visit(cover, plan, now, vertex)
        work.slight[task, vertex - first] = outcome[1]
        if outcome[0] != cover.sets[vertex]:
            filled = _write_proposal(cover, plan, work, vertex, outcome, work.proposals[task], filled)
    work.lengths[task] = filled


@subkernel
def _book(cover: Cover, words: np.ndarray, start: int, sign: float) -> float:
    """Enter a proposal in the ledgers, or with the sign -1 take it out again. Returns what that costs."""
    cost, replicas, edges = 0.0, cover.replica_ledger, cover.edge_ledger
    joined = np.uint64(words[start + _JOINED]) & ~np.uint64(cover.sets[words[start + _VERTEX]])
    word = np.uint64(words[start + _LEFT]) | joined
    while word:
        part, word = split_lowest(word)
        change = sign if joined & bit_of(part) else -sign
        cost += cost_of_change(replicas, part, 0, change)
        replicas.loads[part, 0] += change
    at = start + _HEADER
    for _ in range(words[start + _GUESTS]):
        if cover.sets[words[at]] & bit_of(words[at + 1]) == 0:
            cost += cost_of_change(replicas, words[at + 1], 0, sign)
            replicas.loads[words[at + 1], 0] += sign
        at += 2
    at, word = at + words[start + _PEERS], np.uint64(words[start + _CHANGED])
    while word:
        part, word = split_lowest(word)
        cost += cost_of_change(edges, part, 0, sign * words[at] * _GRAIN)
        edges.loads[part, 0] += sign * words[at] * _GRAIN
        at += 1
    return cost


@subkernel
def _still_covers(cover: Cover, words: np.ndarray, start: int, parts: np.uint64) -> bool:
    """Whether the neighbours in the same round, which alone can have left a part, would all share one."""
    guests = start + _HEADER
    peers = guests + 2 * words[start + _GUESTS]
    for at in range(peers, peers + words[start + _PEERS]):
        far = np.uint64(cover.sets[words[at]])
        for guest in range(guests, peers if far & parts == 0 else guests, 2):
            far |= bit_of(words[guest + 1]) * np.uint64(words[guest] == words[at])
        if far & parts == 0:
            return False
    return True


@subkernel
def _commit(cover: Cover, work: _Round, slight: np.ndarray) -> None:
    for task in range(len(work.lengths)):
        words, start, first = work.proposals[task], 0, task * _ROUNDS + work.number << work.run_bits
        for vertex in range(first, min(first + (1 << work.run_bits), len(slight))):
            slight[vertex] = work.slight[task, vertex - first]
        while start < work.lengths[task]:
            vertex, guests = words[start + _VERTEX], start + _HEADER
            peers = guests + 2 * words[start + _GUESTS]
            end = peers + words[start + _PEERS] + count_ones(np.uint64(words[start + _CHANGED]))
            if end < work.lengths[task]:
                prefetch(cover.sets, words[min(end + _HEADER, len(words) - 1)] & 0x7FFFFFFF)
            parts = np.uint64(cover.sets[vertex]) & ~np.uint64(words[start + _LEFT]) | np.uint64(
                words[start + _JOINED]
            )
            if _still_covers(cover, words, start, parts):
                if _book(cover, words, start, 1.0) < words[start + _GAIN] * _GRAIN:
                    cover.sets[vertex] = parts
                    for at in range(guests, peers, 2):
                        cover.sets[words[at]] |= bit_of(words[at + 1])
                else:
                    _book(cover, words, start, -1.0)
            start = end


@kernel
def _run_rounds(cover: Cover, plan: CoverPlan, now: CoverPass, room: _Round, relay: Relay) -> None:
    number, task = next_task(relay)
    while number >= 0:
        work = _Round(number, room.run_bits, room.proposals, room.lengths, room.slight)
        _propose(cover, plan, now, work, task)
        if ends_round(relay):
            _commit(cover, work, now.slight)
            open_next_round(relay)
        number, task = next_task(relay)


class Pruner:
    """Improves `cover` in place, and keeps its ledgers in step."""

    def __init__(self, cover: Cover, rng: np.random.Generator) -> None:
        self.cover, self._rng, n = cover, rng, len(cover.sets)
        self._sample = EdgeSample(cover, new_salt(rng))
        self._sample.fit()
        self._slight = np.zeros_like(cover.sets)
        longest_row = np.diff(cover.csr.offsets).max()
        self._plans = [new_plan(cover, longest_row) for _ in range(thread_count())]
        run_bits = max(0, (n // (_ROUNDS * _LEAST_TASKS_PER_ROUND)).bit_length() - 1)
        tasks = -(-n // (_ROUNDS << run_bits))
        words_per_vertex = _WORDS_PER_VERTEX + len(cover.csr.neighbours) // (n * _ROUNDS // 2)
        proposals = np.empty((tasks, (words_per_vertex << run_bits) + 256), np.int64)
        slight = np.empty((tasks, 1 << run_bits), cover.sets.dtype)
        self._work = _Round(0, run_bits, proposals, np.zeros(tasks, np.int64), slight)

    def sweep(
        self, temperature: float, most_edges: float, move_cost: float, reprice: Callable[[float], None]
    ) -> None:
        """One pass over the replicas that have at most this many edges.

        `reprice` is called now and then, with the share of a pass that is to come before the next call.
        """
        # A cold pass may be the last, after which no far end could follow its edge out of a part.
        slight = self._slight if temperature else self._slight[:0]
        now = CoverPass(new_salt(self._rng), temperature, most_edges, slight, move_cost)
        for first in range(0, _ROUNDS, _ROUNDS_PER_PRICE):
            reprice(_ROUNDS_PER_PRICE / _ROUNDS)
            run_rounds(
                lambda relay, thread: _run_rounds(self.cover, self._plans[thread], now, self._work, relay),
                range(first, first + _ROUNDS_PER_PRICE),
                len(self._work.lengths),
            )
        # A fit errs in proportion to how far it moves the appetites, so at the end a second mends the first.
        for _ in range(1 if temperature else 2):
            self._sample.fit()
