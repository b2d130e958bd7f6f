"""Restreaming vertices to lower the number of copies, where a vertex needs its row's vertices in its block.

With every neighbour in the rows, the copies are DistDGL's halo. With only the edges that each vertex
owns, they are the replicas of an edge partition.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.plus.level import Level
from sigma_gnn.algorithms.plus.noise import exponential, new_salt, uniform
from sigma_gnn.algorithms.plus.prices import Ledger, cost_of_change, cost_of_vertex, move_load, new_ledger
from sigma_gnn.algorithms.plus.replicas import HELD, SOLE, Replicas, add_user, has, no_replicas, remove_user
from sigma_gnn.algorithms.plus.restream import Pass
from sigma_gnn.jit import as_index, as_int, kernel, subkernel


class Copies(NamedTuple):
    level: Level
    blocks: np.ndarray  # int32
    replicas: Replicas
    ledger: Ledger  # of the level's weights
    copy_ledger: Ledger  # of each block's copies


@subkernel
def _needed(level: Level, vertex: int, entry: int) -> int:
    """A row's vertices, and the vertex itself in the place one past the row's end."""
    return level.csr.neighbours[entry] if entry < level.csr.offsets[vertex + 1] else vertex


@subkernel
def _needs(level: Level, vertex: int) -> range:
    """The entries for `_needed`. A vertex with an empty row needs no copy, not even of itself."""
    start, stop = level.csr.offsets[vertex], level.csr.offsets[vertex + 1]
    return range(start, stop + (stop > start))


@kernel
def _count_copies(state: Copies) -> None:
    for vertex in range(len(state.blocks)):
        block = as_int(state.blocks[vertex])
        for entry in _needs(state.level, vertex):
            state.copy_ledger.loads[block, 0] += add_user(
                state.replicas, _needed(state.level, vertex, entry), block
            )


@subkernel
def _best_block(state: Copies, vertex: int, present: np.ndarray, now: Pass) -> int:
    level, replicas, own = state.level, state.replicas, as_int(state.blocks[vertex])
    needs, freed = 0, 0
    for entry in _needs(level, vertex):
        other = as_index(_needed(level, vertex, entry))
        needs += 1
        freed += has(replicas, other, SOLE, own)
        for index in range(replicas.sets.shape[2]):
            word = replicas.sets[other, HELD, index]
            # Without branches, so that it is vectorised over the blocks.
            for bit in range(np.uint64(min(64, replicas.num_parts - 64 * index) if word else 0)):
                present[np.uint64(64 * index) + bit] += (word >> bit) & np.uint64(1)
    saving = freed - cost_of_change(state.copy_ledger, own, 0, -float(freed))
    saving -= cost_of_vertex(state.ledger, own, level.weights, vertex, -1.0)
    # Among equals a move wins, so that vertices drift and open up moves for others.
    best, least = own, saving + now.temperature * exponential(now.salt, vertex) + (1e-3 if needs else 0.0)
    for block in range(replicas.num_parts):
        missing = needs - as_int(present[block])
        present[block] = 0
        if missing < least and block != own:
            cost = missing + cost_of_change(state.copy_ledger, block, 0, float(missing))
            cost += cost_of_vertex(state.ledger, block, level.weights, vertex, 1.0)
            cost += (now.temperature + 1e-3) * uniform(now.salt + vertex, block)
            if cost < least:
                best, least = block, cost
    return best


@kernel
def _sweep(state: Copies, present: np.ndarray, now: Pass) -> None:
    for vertex in range(len(state.blocks)):
        own, best = as_int(state.blocks[vertex]), _best_block(state, vertex, present, now)
        if best != own:
            state.blocks[vertex] = best
            move_load(state.ledger, state.level.weights, vertex, own, best)
            for entry in _needs(state.level, vertex):
                other = _needed(state.level, vertex, entry)
                state.copy_ledger.loads[own, 0] -= remove_user(state.replicas, other, own)
                state.copy_ledger.loads[best, 0] += add_user(state.replicas, other, best)


class CopyRestreamer:
    """Improves `blocks` in place. Copies cost 1 each until `copy_ledger` is given prices."""

    def __init__(
        self, level: Level, degrees: np.ndarray, blocks: np.ndarray, ledger: Ledger, rng: np.random.Generator
    ) -> None:
        num_parts = len(ledger.loads)
        self.ledger, self.rng = ledger, rng
        self.copy_ledger = new_ledger(np.zeros((num_parts, 1)), np.ones(1))
        self.copy_ledger.free_loads[:] = np.inf
        self._state = Copies(level, blocks, no_replicas(degrees, num_parts), ledger, self.copy_ledger)
        self._originals = np.count_nonzero(degrees)
        _count_copies(self._state)

    @property
    def cost(self) -> float:
        return float(self.copy_ledger.loads.sum()) - self._originals + 1

    def sweep(self, temperature: float, probes: int) -> None:
        present = np.zeros(len(self.ledger.loads), np.uint64)
        _sweep(self._state, present, Pass(new_salt(self.rng), temperature, probes))
