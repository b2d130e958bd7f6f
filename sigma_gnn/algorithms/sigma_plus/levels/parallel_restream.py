"""Restreaming a large level on all threads, in rounds: threads propose moves, and prices admit them.

A task sees its own proposals as if they were granted, so neighbours with near IDs do not swap places.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import (
    Level,
    Tally,
    is_large,
    mean_weight,
    new_tally,
    pull_away,
    pull_on,
    tally_pull,
)
from sigma_gnn.algorithms.sigma_plus.levels.restream import (
    Pass,
    Restreamer,
    SerialRestreamer,
    VertexState,
    gains,
    noise_of,
    pick_rival,
    spread_of,
    used_dimensions,
)
from sigma_gnn.algorithms.sigma_plus.noise import new_salt
from sigma_gnn.algorithms.sigma_plus.prices import Ledger, move_load
from sigma_gnn.algorithms.sigma_plus.rounds import (
    Relay,
    ends_round,
    next_task,
    open_next_round,
    rounds_of,
    run_rounds,
    task_bounds,
)
from sigma_gnn.graph import Csr
from sigma_gnn.graph.csr import row_ranges
from sigma_gnn.support.intrinsics import atomic_add, prefetch
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel
from sigma_gnn.support.threads import map_slices, parallel_map, thread_count

_ROUNDS = 16
_ENTRIES_PER_TASK = 1 << 20
#: After a pass that moved this share of the entries, reading every row is cheaper than telling neighbours.
_UPHEAVAL = 0.1
_ROW_LOOKAHEAD, _ENTRY_LOOKAHEAD = 4, 48
_NOT_READ, _ALL, _UNSETTLED = range(3)


class _Stirring(NamedTuple):
    """What the last pass may have taken off the margins."""

    proposed: np.ndarray  # bool, by vertex
    losses: np.ndarray  # uint32, by vertex: whole units, whose sum does not depend on the order
    unit: float


class _Rounds(NamedTuple):
    """All rounds share one place for their proposals."""

    tasks: np.ndarray  # (rounds, tasks, 2): the start and the stop of each
    places: np.ndarray  # (rounds, tasks): where its proposals start
    counts: np.ndarray  # by task: its proposals
    cuts: np.ndarray  # float64, by task: the cut weight of the rows that it read
    vertices: np.ndarray  # int32: the proposals
    noises: np.ndarray  # float32: the noise that each may use
    #: float64, of the pass: the cut weight of the rows read, the cut's change, and the proposals' entries
    totals: np.ndarray


@subkernel
def _seen_part(parts: np.ndarray, mine: np.ndarray, first: int, vertex: int) -> int:
    place = np.uint64(vertex - first)
    return as_int(mine[place] if place < np.uint64(len(mine)) else parts[as_index(vertex)])


@subkernel
def _weigh_row(csr: Csr, parts: np.ndarray, mine: np.ndarray, first: int, vertex: int) -> tuple:
    """A row's weight into its own part, and into all others."""
    start, stop = np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1])
    own, last = parts[vertex], np.uint64(len(csr.neighbours) - 1)
    if len(csr.weights):
        inside, total = np.float32(0), np.float32(0)
        for entry in range(start, stop):
            prefetch(parts, csr.neighbours[min(entry + np.uint64(_ENTRY_LOOKAHEAD), last)])
            is_inside = _seen_part(parts, mine, first, csr.neighbours[entry]) == own
            inside += csr.weights[entry] * np.float32(is_inside)
            total += csr.weights[entry]
        return np.float64(inside), np.float64(total - inside)
    count = 0
    for entry in range(start, stop):
        prefetch(parts, csr.neighbours[min(entry + np.uint64(_ENTRY_LOOKAHEAD), last)])
        count += _seen_part(parts, mine, first, csr.neighbours[entry]) == own
    return np.float64(count), np.float64(as_int(stop - start) - count)


@subkernel
def _tally_row(csr: Csr, parts: np.ndarray, mine: np.ndarray, first: int, vertex: int, tally: Tally) -> int:
    weighted, found = len(csr.weights) > 0, np.uint64(0)
    for entry in range(np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1])):
        part = as_index(_seen_part(parts, mine, first, csr.neighbours[entry]))
        before = tally.sums[part]
        tally.labels[found] = part
        found += np.uint64(before == 0)
        tally.sums[part] = before + (csr.weights[entry] + np.float32(1e-30) if weighted else np.float32(1))
    return as_int(found)


@subkernel
def _list_unsettled(
    level: Level,
    state: VertexState,
    ledger: Ledger,
    stirring: _Stirring,
    rows: tuple,
    now: Pass,
    reading: int,
    listed: np.ndarray,
) -> int:
    """List the vertices whose rows are to be read, and return their count."""
    count = 0
    for vertex in range(rows[0], rows[1]):
        if reading == _NOT_READ:
            state.spreads[vertex] = spread_of(level.csr, vertex)
        elif reading == _UNSETTLED:
            state.margins[vertex] -= stirring.losses[vertex] * stirring.unit
        stirring.losses[vertex], stirring.proposed[vertex] = 0, False
        listed[count] = vertex
        count += reading != _UNSETTLED or gains(level, state, ledger, vertex, noise_of(state, now, vertex))
    return count


@subkernel
def _propose(
    level: Level,
    state: VertexState,
    ledger: Ledger,
    stirring: _Stirring,
    work: _Rounds,
    now: Pass,
    reading: int,
    tally: Tally,
    turn: tuple[int, int],
    mine: np.ndarray,
) -> None:
    """`turn` is a round and a task in it, and `mine` a copy of the parts of that task's vertices."""
    csr, parts, (number, task) = level.csr, state.parts, turn
    first, place = work.tasks[number, task, 0], work.places[number, task]
    listed, proposals, cut = work.vertices[place:], 0, 0.0
    count = _list_unsettled(level, state, ledger, stirring, (first, first + len(mine)), now, reading, listed)
    for index in range(count):
        if reading == _UNSETTLED:
            ahead = csr.offsets[listed[min(index + _ROW_LOOKAHEAD, count - 1)]]
            for entry in range(ahead, ahead + 64, 16):
                prefetch(csr.neighbours, entry)
        vertex = as_int(listed[index])
        noise = noise_of(state, now, vertex)
        inside, outside = _weigh_row(csr, parts, mine, first, vertex)
        away = pull_away(level, vertex, parts[vertex])
        inside, outside = inside + pull_on(level, vertex) - away, outside + away
        cut += outside + away
        # Most vertices would stay even if all their other edges led into one part.
        state.rivals[vertex], state.margins[vertex] = parts[vertex], inside - outside
        if not gains(level, state, ledger, vertex, noise):
            continue
        found = tally_pull(level, vertex, tally, _tally_row(csr, parts, mine, first, vertex, tally))
        if pick_rival(level, state, ledger, vertex, tally, found, now)[1] == 0:
            noise = 0.0
        if state.rivals[vertex] != parts[vertex] and gains(level, state, ledger, vertex, noise):
            mine[vertex - first], stirring.proposed[vertex] = state.rivals[vertex], True
            listed[proposals], work.noises[place + proposals] = vertex, noise
            proposals += 1
    work.counts[task], work.cuts[task] = proposals, cut


@subkernel
def _commit(level: Level, state: VertexState, ledger: Ledger, work: _Rounds, number: int) -> None:
    """Grant what still pays at the prices of the moment."""
    seen, change, entries, offsets = 0.0, 0.0, 0, level.csr.offsets
    for task in range(len(work.counts)):
        start = work.places[number, task]
        stop, seen = start + work.counts[task], seen + work.cuts[task]
        for place in range(start, stop):
            ahead = work.vertices[min(place + 8, stop - 1)]
            prefetch(level.weights, ahead * level.weights.shape[1])
            prefetch(state.margins, ahead)
            prefetch(offsets, ahead)
            vertex = as_int(work.vertices[place])
            entries += offsets[vertex + 1] - offsets[vertex]
            if gains(level, state, ledger, vertex, work.noises[place]):
                source, target = state.parts[vertex], state.rivals[vertex]
                move_load(ledger, level.weights, vertex, source, target)
                change += state.margins[vertex]
                state.parts[vertex], state.rivals[vertex] = target, source
                state.margins[vertex] = -state.margins[vertex]
    work.totals[0] += seen
    work.totals[1] += change
    work.totals[2] += entries


@kernel
def _run_rounds(
    level: Level,
    state: VertexState,
    ledger: Ledger,
    stirring: _Stirring,
    work: _Rounds,
    now: Pass,
    reading: int,
    tally: Tally,
    relay: Relay,
) -> None:
    number, task = next_task(relay)
    while number >= 0:
        mine = state.parts[work.tasks[number, task, 0] : work.tasks[number, task, 1]].copy()
        _propose(level, state, ledger, stirring, work, now, reading, tally, (number, task), mine)
        if ends_round(relay):
            _commit(level, state, ledger, work, number)
            open_next_round(relay)
        number, task = next_task(relay)


@kernel
def _stir(csr: Csr, stirring: _Stirring, first: int, last: int) -> None:
    """Charge each neighbour of a vertex that may have moved with the most that this can have cost it."""
    for vertex in range(first, last):
        if stirring.proposed[vertex]:
            for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
                prefetch(stirring.losses, csr.neighbours[entry])
            for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
                units = as_int(2 * csr.weights[entry] / stirring.unit) + 1 if len(csr.weights) else 1
                atomic_add(stirring.losses, csr.neighbours[entry], units)


@kernel
def _weigh_cut(level: Level, parts: np.ndarray, first: int, last: int) -> float:
    cut = 0.0
    for vertex in range(first, last):
        cut += _weigh_row(level.csr, parts, parts[:0], 0, vertex)[1] / 2 + pull_away(
            level, vertex, parts[vertex]
        )
    return cut


def cost_of(level: Level, parts: np.ndarray) -> float:
    """The weight of the cut, and the pulls on vertices that are not at home."""
    return sum(map_slices(lambda rows: _weigh_cut(level, parts, rows.start, rows.stop), len(parts)))


def narrow_parts(parts: np.ndarray, num_parts: int) -> np.ndarray:
    """A byte a vertex keeps four times as many of them in the processor's cache."""
    return parts.astype(np.uint8 if num_parts <= 256 else np.uint16)


class ParallelRestreamer(Restreamer):
    """`cost` starts from the estimate `cut`, and follows the cut roughly."""

    def __init__(
        self,
        level: Level,
        parts: np.ndarray,
        ledger: Ledger,
        rng: np.random.Generator,
        cut: float,
        awake_share: float,
    ) -> None:
        n, csr = level.num_vertices, level.csr
        rivals, (margins, spreads) = np.empty_like(parts), np.empty((2, n), np.float32)
        placement = VertexState(parts, rivals, margins, spreads, used_dimensions(level.weights))
        super().__init__(level, placement, ledger, rng)
        unit = (mean_weight(csr) or 1.0) / 8 if len(csr.weights) else 2.0
        self._stirring = _Stirring(np.empty(n, bool), np.empty(n, np.uint32), unit)
        self._rounds = _with_room(rounds_of(task_bounds(csr.offsets), _ROUNDS))
        self._tallies = [new_tally(len(self.ledger.loads)) for _ in range(thread_count())]
        self._cut, self._reading, self._awake_share = cut, _NOT_READ, awake_share

    @property
    def awake_share(self) -> float:
        return self._awake_share

    def recount(self) -> None:
        self._cut = cost_of(self.level, self.parts)

    def sweep(self, temperature: float, probes: int) -> None:
        csr, now = self.level.csr, Pass(new_salt(self.rng), temperature, probes)
        if probes != self._probes and self._reading == _UNSETTLED:
            self._reading = _ALL
        if self._reading == _UNSETTLED:
            parallel_map(
                lambda rows: _stir(csr, self._stirring, *rows), row_ranges(csr.offsets, _ENTRIES_PER_TASK)
            )
        seen, change, entries = self._run(now)
        # The rows were read while the pass went on, so they show about half of its change.
        self._cut = self._cut + change if self._reading == _UNSETTLED else (seen + change) / 2
        self._reading = _ALL if entries > _UPHEAVAL * len(csr.neighbours) else _UNSETTLED
        self._probes = probes

    def _run(self, now: Pass) -> np.ndarray:
        work = self._rounds._replace(totals=np.zeros(3))
        shared = self.level, self.placement, self.ledger, self._stirring, work, now, self._reading
        run_rounds(
            lambda relay, thread: _run_rounds(*shared, self._tallies[thread], relay),
            range(len(work.tasks)),
            len(work.counts),
            self.level.work,
        )
        return work.totals


def project(coarse: Restreamer, level: Level, cluster_of: np.ndarray, finest: Level) -> Restreamer:
    """The refiner of a finer level, whose vertices start in the parts of their clusters."""
    if not is_large(level, finest):
        parts = coarse.parts.astype(np.int32).take(cluster_of)
        return SerialRestreamer(level, parts, coarse.ledger, coarse.rng, coarse.asleep.take(cluster_of))
    by_cluster = narrow_parts(coarse.parts, len(coarse.ledger.loads))
    parts = np.empty(level.num_vertices, by_cluster.dtype)
    map_slices(lambda rows: by_cluster.take(cluster_of[rows], out=parts[rows], mode="clip"), len(parts))
    return ParallelRestreamer(level, parts, coarse.ledger, coarse.rng, coarse.cost, coarse.awake_share)


def _with_room(tasks: np.ndarray) -> _Rounds:
    sizes = tasks[..., 1] - tasks[..., 0]
    places, room, width = np.cumsum(sizes, axis=1) - sizes, sizes.sum(axis=1).max(), sizes.shape[1]
    vertices, noises = np.empty(room, np.int32), np.empty(room, np.float32)
    return _Rounds(tasks, places, np.zeros(width, np.int64), np.zeros(width), vertices, noises, np.zeros(3))
