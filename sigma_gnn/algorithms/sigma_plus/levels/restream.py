"""Restreaming a level's vertices to lower the cut, under prices and fading noise.

Each vertex remembers its best other part and by how much it prefers its own. A pass reads only the
rows of vertices that noise, prices or their neighbours' moves may have unsettled.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.annealing import Refiner
from sigma_gnn.algorithms.sigma_plus.levels.level import (
    Level,
    Tally,
    mean_weight,
    new_tally,
    pull_away,
    tally_pull,
    tally_row,
)
from sigma_gnn.algorithms.sigma_plus.noise import exponential, new_salt, random_bits, uniform
from sigma_gnn.algorithms.sigma_plus.prices import Ledger, cost_of_change, cost_of_vertex, move_load, reprice
from sigma_gnn.algorithms.sigma_plus.tuning import PRICING
from sigma_gnn.algorithms.streaming.replicas import split_lowest
from sigma_gnn.graph.csr import Csr, row_ranges
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel
from sigma_gnn.support.threads import map_slices, parallel_map

_ENTRIES_PER_TASK = 1 << 18
#: In place of a rival: all neighbours are in the vertex's part, and passes skip it until one of them moves.
_ASLEEP = -1
#: A vertex sleeps only if the price for its load could grow this much before it would rather leave.
_PRICE_ROOM = 4
_FEW_DIMENSIONS = 8
_PRICE_STEP = PRICING.step


class VertexState(NamedTuple):
    """What is known of each vertex."""

    parts: np.ndarray  # int32
    rivals: np.ndarray  # int32: the best other part when the row was last read
    margins: np.ndarray  # float32: at least this much more edge weight leads into the own part
    spreads: np.ndarray  # float32: the norm of the row's weights, which scales the vertex's noise
    #: uint64, a bit a dimension: those in which the vertex weighs anything. Empty if there are few.
    dimensions: np.ndarray


class Pass(NamedTuple):
    salt: int
    temperature: float
    probes: int  # how many parts to try besides those of the neighbours


def used_dimensions(weights: np.ndarray) -> np.ndarray:
    """See `VertexState.dimensions`. Of hundreds of types, a vertex has one."""
    if weights.shape[1] <= _FEW_DIMENSIONS:
        return np.zeros((0, 0), np.uint64)
    bits = np.zeros((len(weights), -(-weights.shape[1] // 64) * 8), np.uint8)

    def fill(rows: slice) -> None:
        packed = np.packbits(weights[rows] != 0, axis=1, bitorder="little")
        bits[rows, : packed.shape[1]] = packed

    map_slices(fill, len(weights))
    return bits.view(np.uint64)


@subkernel
def _cost_in(
    part: int, level: Level, placement: VertexState, ledger: Ledger, vertex: int, sign: float
) -> float:
    """What a part's cost rises by when a vertex joins (sign 1) or leaves (sign -1)."""
    if not len(placement.dimensions):
        return cost_of_vertex(ledger, part, level.weights, vertex, sign)
    cost = 0.0
    for index in range(placement.dimensions.shape[1]):
        word = placement.dimensions[as_index(vertex), index]
        while word:
            bit, word = split_lowest(word)
            dimension = as_index(64 * index + bit)
            cost += cost_of_change(
                ledger, as_index(part), dimension, sign * level.weights[as_index(vertex), dimension]
            )
    return cost


@subkernel
def spread_of(csr: Csr, vertex: int) -> float:
    squares = float(csr.offsets[vertex + 1] - csr.offsets[vertex])
    if len(csr.weights):
        squares = 0.0
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            squares += np.float64(csr.weights[entry]) ** 2
    return np.sqrt(squares)


@subkernel
def noise_of(placement: VertexState, now: Pass, vertex: int) -> float:
    return now.temperature * placement.spreads[vertex] * exponential(now.salt, vertex)


@subkernel
def pick_rival(
    level: Level, placement: VertexState, ledger: Ledger, vertex: int, tally: Tally, count: int, now: Pass
) -> tuple:
    """Note a rival and a margin from a row's tally. Return its weight into other parts and into the rival."""
    own, num_parts = as_int(placement.parts[vertex]), len(ledger.loads)
    inside, outside = tally.sums[own], 0.0
    rival, rival_weight, best_score = own, 0.0, -np.inf
    jitter = placement.spreads[vertex] * (now.temperature + 1e-3)
    probe = random_bits(now.salt + 1, vertex) * num_parts >> 31
    for index in range(count + now.probes):
        if index < count:
            part = as_int(tally.labels[index])
        else:
            part = probe = probe + 1 if probe + 1 < num_parts else 0
        if part == own:
            continue
        weight = tally.sums[part]
        outside += weight if index < count else 0.0
        if weight + jitter > best_score:
            score = weight + jitter * uniform(now.salt + vertex, part)
            score -= _cost_in(part, level, placement, ledger, vertex, 1.0)
            if score > best_score:
                rival, rival_weight, best_score = part, weight, score
    for index in range(count):
        tally.sums[tally.labels[index]] = 0
    placement.rivals[vertex] = rival
    placement.margins[vertex] = inside - rival_weight if rival != own else inside
    return outside, rival_weight


@subkernel
def _find_rival(
    level: Level, placement: VertexState, ledger: Ledger, vertex: int, tally: Tally, now: Pass
) -> tuple:
    count = tally_row(level.csr, placement.parts, vertex, tally, 0)
    own = as_int(placement.parts[vertex])
    if placement.spreads[vertex] == 0:
        placement.spreads[vertex] = spread_of(level.csr, vertex)
    if count == 1 and now.probes == 1 and tally.labels[0] == own:
        inside = tally.sums[own] - pull_away(level, vertex, own)
        if inside > -_PRICE_ROOM * _cost_in(own, level, placement, ledger, vertex, -1.0):
            placement.rivals[vertex], placement.margins[vertex], tally.sums[own] = _ASLEEP, inside, 0
            return 0.0, 0.0
    return pick_rival(level, placement, ledger, vertex, tally, tally_pull(level, vertex, tally, count), now)


@kernel
def _survey(
    level: Level, placement: VertexState, ledger: Ledger, rows: tuple, tally: Tally, now: Pass
) -> float:
    """Read a range of rows without moving anything, and return the weight of their cut entries."""
    cut = 0.0
    for vertex in range(rows[0], rows[1]):
        away = outside = np.float64(pull_away(level, vertex, placement.parts[vertex]))
        if placement.rivals[vertex] != _ASLEEP or now.probes > 1:
            outside = max(away, _find_rival(level, placement, ledger, vertex, tally, now)[0])
        cut += outside + away  # No other row has the edge to its home.
    return cut


@subkernel
def gains(level: Level, placement: VertexState, ledger: Ledger, vertex: int, noise: float) -> bool:
    """Whether, by the margin, a move to the rival adds less than the noise to the cut and the costs."""
    own, rival = as_int(placement.parts[vertex]), as_int(placement.rivals[vertex])
    loss = placement.margins[vertex] + _cost_in(own, level, placement, ledger, vertex, -1.0)
    if loss >= noise or rival == own:
        return loss < noise
    return loss + _cost_in(rival, level, placement, ledger, vertex, 1.0) < noise


@subkernel
def _move(level: Level, placement: VertexState, ledger: Ledger, vertex: int) -> None:
    """Move a vertex to its rival, and take the worst case off its neighbours' margins."""
    csr, source, target = level.csr, placement.parts[vertex], placement.rivals[vertex]
    move_load(ledger, level.weights, vertex, source, target)
    placement.parts[vertex], placement.rivals[vertex] = target, source
    placement.margins[vertex] = -placement.margins[vertex]
    weighted = len(csr.weights) > 0
    for entry in range(np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1])):
        neighbour = as_index(csr.neighbours[entry])
        own, rival = placement.parts[neighbour], placement.rivals[neighbour]
        if rival == _ASLEEP:
            placement.rivals[neighbour], placement.margins[neighbour] = target, -np.inf
        change = np.float32(as_int(own == target) - (own == source) + (rival == source) - (own != target))
        placement.margins[neighbour] += change * csr.weights[entry] if weighted else change


@kernel
def _sweeps(
    level: Level, placement: VertexState, ledger: Ledger, tally: Tally, first: Pass, passes: int, costs: tuple
) -> float:
    """Passes that cool from the first's temperature, and move each vertex whose loss is under its noise.

    `costs` holds the cut, the least cost, and the stiffness for each unit of cost: 0 keeps the prices.
    Returns the cut.
    """
    cut, least_cost, stiffness = costs
    for index in range(passes):
        if stiffness:
            reprice(ledger, stiffness * (max(cut, 0.0) + least_cost), _PRICE_STEP if index else 0.0)
        temperature = first.temperature * (1 - index / max(1, passes - 1))
        now = Pass(first.salt + (index << 40), temperature, first.probes)
        for vertex in range(len(placement.parts)):
            if placement.rivals[vertex] == _ASLEEP:
                continue
            noise = noise_of(placement, now, vertex)
            if gains(level, placement, ledger, vertex, noise):
                # Noise that carried vertices to parts they do not touch would only leave specks there.
                if _find_rival(level, placement, ledger, vertex, tally, now)[1] == 0:
                    noise = 0.0
                rival = placement.rivals[vertex]
                has_rival = rival != _ASLEEP and rival != placement.parts[vertex]
                if has_rival and gains(level, placement, ledger, vertex, noise):
                    cut += placement.margins[vertex]
                    _move(level, placement, ledger, vertex)
    return cut


class Restreamer(Refiner):
    """A refiner of the cut. The search knows the serial and the parallel one by this alone."""

    _cut: float

    def __init__(
        self, level: Level, placement: VertexState, ledger: Ledger, rng: np.random.Generator
    ) -> None:
        super().__init__(level, placement.parts, ledger, rng)
        self.placement, self._probes = placement, 1
        # With nothing cut, loads must still cost something: about as much as one vertex's edges.
        mean_degree = len(level.csr.neighbours) / level.num_vertices
        self._least_cost = (mean_weight(level.csr) or 1.0) * max(1.0, mean_degree) ** 0.5

    @property
    def cost(self) -> float:
        return max(self._cut, 0.0) + self._least_cost

    @property
    def asleep(self) -> np.ndarray:
        """The vertices that are known to have no neighbour in another part."""
        return self.placement.rivals == _ASLEEP

    @property
    @abstractmethod
    def awake_share(self) -> float:
        """At most about this share of the vertices lie on a border."""

    def recount(self) -> None:
        """Make `cost` exact, where passes follow the cut only roughly."""


class SerialRestreamer(Restreamer):
    def __init__(
        self,
        level: Level,
        parts: np.ndarray,
        ledger: Ledger,
        rng: np.random.Generator,
        asleep: np.ndarray | None = None,
    ) -> None:
        """The rows of the vertices that are known to be `asleep` are not even read."""
        n, rivals = level.num_vertices, parts.copy() if asleep is None else np.where(asleep, _ASLEEP, parts)
        margins, spreads = np.full(n, np.inf, np.float32), np.zeros(n, np.float32)
        placement = VertexState(parts, rivals, margins, spreads, used_dimensions(level.weights))
        super().__init__(level, placement, ledger, rng)
        self._tally = new_tally(len(ledger.loads))
        self._cut = self._read_all_rows()

    @property
    def awake_share(self) -> float:
        return 1 - np.count_nonzero(self.asleep) / len(self.parts)

    def sweep(self, temperature: float, probes: int) -> None:
        if probes != self._probes:
            self._probes = probes
            self._cut = self._read_all_rows()
        self._run(Pass(new_salt(self.rng), temperature, probes), 1, 0.0)

    def anneal(self, temperature: float, passes: int) -> None:
        """The usual schedule in one kernel, since a pass over a small level is shorter than a call."""
        self._run(Pass(new_salt(self.rng), temperature, 1), passes, self._stiffness_per_cost)

    def _run(self, first: Pass, passes: int, stiffness: float) -> None:
        costs = float(self._cut), self._least_cost, stiffness
        self._cut = _sweeps(self.level, self.placement, self.ledger, self._tally, first, passes, costs)

    def _read_all_rows(self) -> float:
        now = Pass(new_salt(self.rng), 0.0, self._probes)

        def read(rows: tuple[int, int]) -> float:
            tally = new_tally(len(self.ledger.loads))
            return _survey(self.level, self.placement, self.ledger, rows, tally, now)

        return sum(parallel_map(read, row_ranges(self.level.csr.offsets, _ENTRIES_PER_TASK))) / 2
