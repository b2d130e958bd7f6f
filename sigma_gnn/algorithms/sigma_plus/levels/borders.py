"""Moving a short border by whole runs of moves, which may cross a plateau or a ridge to a better cut.

These are the local searches of Sanders and Schulz (2011), after Fiduccia and Mattheyses. Each starts at one
vertex, always makes the best move near those before, and takes back all that came after its best state.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Level, Tally, new_tally, tally_pull, tally_row
from sigma_gnn.algorithms.sigma_plus.levels.restream import Restreamer, SerialRestreamer
from sigma_gnn.algorithms.sigma_plus.prices import Ledger, cost_of_vertex, move_load, reprice
from sigma_gnn.algorithms.sigma_plus.tuning import BORDERS, PRICING
from sigma_gnn.support.jit import as_int, kernel, subkernel

_UNTRIED, _TRIED, _MOVED = range(3)
_QUEUE, _MOST_MOVES = 96, 1 << 14
#: A hub's row is too long to read for every move beside it.
_MOST_DEGREE = 256
_PATIENCE = BORDERS.patience


class _Search(NamedTuple):
    level: Level
    parts: np.ndarray  # int32
    ledger: Ledger
    tally: Tally
    marks: np.ndarray  # uint8, by vertex
    asleep: np.ndarray  # bool, by vertex
    queue: np.ndarray  # the vertices that may move next
    keys: np.ndarray  # what each would have gained when it was queued
    journal: np.ndarray  # rows of a vertex and the part that it left


@subkernel
def _best_move(search: _Search, vertex: int) -> tuple[float, int]:
    """The gain and the part, which is -1 if the vertex touches no other."""
    level, ledger, tally, own = search.level, search.ledger, search.tally, as_int(search.parts[vertex])
    if level.csr.offsets[vertex + 1] - level.csr.offsets[vertex] > _MOST_DEGREE:
        return 0.0, -1
    count = tally_pull(level, vertex, tally, tally_row(level.csr, search.parts, vertex, tally, 0))
    inside, best, target = tally.sums[own], -np.inf, -1
    for index in range(count):
        part = as_int(tally.labels[index])
        if part != own:
            gain = tally.sums[part] - cost_of_vertex(ledger, part, level.weights, vertex, 1.0)
            if gain > best:
                best, target = gain, part
        tally.sums[part] = 0
    return best - inside - cost_of_vertex(ledger, own, level.weights, vertex, -1.0), target


@subkernel
def _shift(search: _Search, vertex: int, part: int) -> None:
    move_load(search.ledger, search.level.weights, vertex, search.parts[vertex], part)
    search.parts[vertex] = part


@subkernel
def _queue_neighbours(search: _Search, vertex: int, size: int) -> int:
    csr = search.level.csr
    for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
        other = as_int(csr.neighbours[entry])
        search.asleep[other] = False
        if search.marks[other] != _MOVED and size < _QUEUE:
            search.queue[size] = other
            search.keys[size], target = _best_move(search, other)
            size += target >= 0
    return size


@subkernel
def _search_from(search: _Search, seed: int, least_gain: float) -> float:
    queue, keys, journal = search.queue, search.keys, search.journal
    queue[0], keys[0] = seed, -np.inf
    size, moves, kept, total, best = 1, 0, 0, 0.0, 0.0
    while size and moves - kept < _PATIENCE and moves < _MOST_MOVES:
        size = place = size - 1
        for index in range(size):
            place = index if keys[index] > keys[place] else place
        vertex, queue[place], keys[place] = queue[place], queue[size], keys[size]
        gain, target = _best_move(search, vertex)
        if target < 0 or search.marks[vertex] == _MOVED:
            continue
        journal[moves, 0], journal[moves, 1], search.marks[vertex] = vertex, search.parts[vertex], _MOVED
        _shift(search, vertex, target)
        moves, total = moves + 1, total + gain
        if total > best + least_gain:
            best, kept = total, moves
        size = _queue_neighbours(search, vertex, size)
    for index in range(moves - 1, -1, -1):
        search.marks[journal[index, 0]] = _TRIED
        if index >= kept:
            _shift(search, journal[index, 0], journal[index, 1])
    return best


@kernel
def _search_all(search: _Search, seeds: np.ndarray, least_gain: float) -> float:
    gain = 0.0
    for seed in seeds:
        search.marks[seed] = _UNTRIED
    for seed in seeds:
        if search.marks[seed] == _UNTRIED:
            gain += _search_from(search, seed, least_gain)
    return gain


def straightened(found: Restreamer, limits: np.ndarray) -> Restreamer:
    """A refiner of a better result, within the limits if it can be. `found` is used up.

    A coarse level gives up load in a few large pieces, where a finer one would have to scatter specks.
    """
    found = _searched(found, limits)
    if (found.ledger.loads > limits).any():
        found.settle(limits)
        found = _searched(found, limits)
    return found


def _searched(found: Restreamer, limits: np.ndarray) -> Restreamer:
    level, ledger, asleep, num_parts = found.level, found.ledger, found.asleep, len(found.ledger.loads)
    scratch = np.empty(_QUEUE, np.int64), np.empty(_QUEUE), np.empty((_MOST_MOVES, 2), np.int64)
    marks = np.zeros(level.num_vertices, np.uint8)
    search = _Search(level, found.parts, ledger, new_tally(num_parts), marks, asleep, *scratch)
    stiffness, ledger.prices[:] = BORDERS.stiffness * found.cost / num_parts, 0
    for index in range(BORDERS.most_rounds):
        reprice(ledger, stiffness, PRICING.step if index else 0.0)
        _search_all(search, found.rng.permutation(np.flatnonzero(~asleep)), 1e-9 * found.cost)
        if (ledger.loads > limits).any():
            stiffness *= PRICING.settling_growth
        elif index + 1 >= BORDERS.rounds:
            break
    ledger.prices[:] = 0  # Moving a short border costs next to nothing, so no price is to last.
    return SerialRestreamer(level, found.parts, ledger, found.rng, asleep)
