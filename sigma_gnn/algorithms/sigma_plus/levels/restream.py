"""Restreaming a level's vertices to lower the cut, under prices and fading noise.

Each vertex remembers its best other part and by how much it prefers its own. A pass reads only the
rows of vertices that noise, prices or their neighbours' moves may have unsettled.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Level, Tally, new_tally, tally_row
from sigma_gnn.algorithms.sigma_plus.noise import exponential, new_salt, random_bits, uniform
from sigma_gnn.algorithms.sigma_plus.prices import Ledger, cost_of_vertex, move_load
from sigma_gnn.graph.csr import Csr, row_ranges
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel
from sigma_gnn.support.threads import parallel_map

_ENTRIES_PER_TASK = 1 << 18


class VertexState(NamedTuple):
    """What is known of each vertex."""

    blocks: np.ndarray  # int32
    rivals: np.ndarray  # int32: the best other part when the row was last read
    margins: np.ndarray  # float32: at least this much more edge weight leads into the own part
    spreads: np.ndarray  # float32: the norm of the row's weights, which scales the vertex's noise


class Pass(NamedTuple):
    salt: int
    temperature: float
    probes: int  # how many parts to try besides those of the neighbours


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
    own, num_parts = as_int(placement.blocks[vertex]), len(ledger.loads)
    inside, outside = tally.sums[own], 0.0
    rival, rival_weight, best_score = own, 0.0, -np.inf
    jitter = placement.spreads[vertex] * (now.temperature + 1e-3)
    probe = random_bits(now.salt + 1, vertex) * num_parts >> 31
    for index in range(count + now.probes):
        if index < count:
            block = as_int(tally.labels[index])
        else:
            block = probe = probe + 1 if probe + 1 < num_parts else 0
        if block == own:
            continue
        weight = tally.sums[block]
        outside += weight if index < count else 0.0
        if weight + jitter > best_score:
            score = weight + jitter * uniform(now.salt + vertex, block)
            score -= cost_of_vertex(ledger, block, level.weights, vertex, 1.0)
            if score > best_score:
                rival, rival_weight, best_score = block, weight, score
    for index in range(count):
        tally.sums[tally.labels[index]] = 0
    placement.rivals[vertex] = rival
    placement.margins[vertex] = inside - rival_weight if rival != own else inside
    return outside, rival_weight


@subkernel
def _find_rival(
    level: Level, placement: VertexState, ledger: Ledger, vertex: int, tally: Tally, now: Pass
) -> tuple:
    count = tally_row(level.csr, placement.blocks, vertex, tally, 0)
    return pick_rival(level, placement, ledger, vertex, tally, count, now)


@kernel
def _survey(
    level: Level, placement: VertexState, ledger: Ledger, rows: tuple, tally: Tally, now: Pass
) -> float:
    """Read a range of rows without moving anything, and return the weight of their cut entries."""
    cut = 0.0
    for vertex in range(rows[0], rows[1]):
        placement.spreads[vertex] = spread_of(level.csr, vertex)
        cut += _find_rival(level, placement, ledger, vertex, tally, now)[0]
    return cut


@subkernel
def gains(level: Level, placement: VertexState, ledger: Ledger, vertex: int, noise: float) -> bool:
    """Whether, by the margin, a move to the rival adds less than the noise to the cut and the costs."""
    own, rival = placement.blocks[vertex], placement.rivals[vertex]
    loss = placement.margins[vertex] + cost_of_vertex(ledger, own, level.weights, vertex, -1.0)
    if loss >= noise or rival == own:
        return loss < noise
    return loss + cost_of_vertex(ledger, rival, level.weights, vertex, 1.0) < noise


@subkernel
def _move(level: Level, placement: VertexState, ledger: Ledger, vertex: int) -> None:
    """Move a vertex to its rival, and take the worst case off its neighbours' margins."""
    csr, source, target = level.csr, placement.blocks[vertex], placement.rivals[vertex]
    move_load(ledger, level.weights, vertex, source, target)
    placement.blocks[vertex], placement.rivals[vertex] = target, source
    placement.margins[vertex] = -placement.margins[vertex]
    weighted = len(csr.weights) > 0
    for entry in range(np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1])):
        neighbour = as_index(csr.neighbours[entry])
        own, rival = placement.blocks[neighbour], placement.rivals[neighbour]
        change = np.float32((own == target) - (own == source) + (rival == source) - (own != target))
        placement.margins[neighbour] += change * csr.weights[entry] if weighted else change


@kernel
def _sweep(level: Level, placement: VertexState, ledger: Ledger, tally: Tally, now: Pass) -> float:
    """Move each vertex whose loss is under its noise, and return the change in the cut."""
    change = 0.0
    for vertex in range(len(placement.blocks)):
        noise = noise_of(placement, now, vertex)
        if gains(level, placement, ledger, vertex, noise):
            # Noise that carried vertices to parts they do not touch would only leave specks there.
            if _find_rival(level, placement, ledger, vertex, tally, now)[1] == 0:
                noise = 0.0
            if placement.rivals[vertex] != placement.blocks[vertex] and gains(
                level, placement, ledger, vertex, noise
            ):
                change += placement.margins[vertex]
                _move(level, placement, ledger, vertex)
    return change


class Restreamer:
    """Improves `blocks` in place, and keeps `ledger` and `cost`, the cut, in step with it."""

    def __init__(self, level: Level, blocks: np.ndarray, ledger: Ledger, rng: np.random.Generator) -> None:
        n = level.num_vertices
        self.level, self.blocks, self.ledger, self.rng = level, blocks, ledger, rng
        self.placement = VertexState(blocks, blocks.copy(), np.zeros(n, np.float32), np.zeros(n, np.float32))
        self._tally = new_tally(len(ledger.loads))
        self._probes = 1
        self._cut = self._read_all_rows()
        # With nothing cut, loads must still cost something: about as much as one vertex's edges.
        self._least_cost = float(self.placement.spreads.mean(dtype=np.float64)) or 1.0

    @property
    def cost(self) -> float:
        return max(self._cut, 0.0) + self._least_cost

    def sweep(self, temperature: float, probes: int) -> None:
        if probes != self._probes:
            self._probes = probes
            self._cut = self._read_all_rows()
        now = Pass(new_salt(self.rng), temperature, probes)
        self._cut += _sweep(self.level, self.placement, self.ledger, self._tally, now)

    def _read_all_rows(self) -> float:
        now = Pass(new_salt(self.rng), 0.0, self._probes)

        def read(rows: tuple[int, int]) -> float:
            tally = new_tally(len(self.ledger.loads))
            return _survey(self.level, self.placement, self.ledger, rows, tally, now)

        return sum(parallel_map(read, row_ranges(self.level.csr.offsets, _ENTRIES_PER_TASK))) / 2
