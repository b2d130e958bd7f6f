"""Restreaming vertices to lower the halo: a part holds a copy of each neighbour of its vertices."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.annealing import Refiner
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.restream import Pass
from sigma_gnn.algorithms.sigma_plus.noise import exponential, new_salt, uniform
from sigma_gnn.algorithms.sigma_plus.prices import Ledger, cost_of_vertex, move_load
from sigma_gnn.algorithms.sigma_plus.replicas import (
    HELD,
    SOLE,
    ReplicaCounts,
    add_user,
    has,
    no_replicas,
    prefetch_sets,
    remove_user,
)
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel

_LOOKAHEAD = 12


class Halo(NamedTuple):
    level: Level
    parts: np.ndarray  # int32
    replicas: ReplicaCounts  # a vertex is in its own part and in those of its neighbours
    ledger: Ledger


@subkernel
def _needed(level: Level, vertex: int, entry: int) -> int:
    """A row's vertices, and the vertex itself in the place one past the row's end."""
    return level.csr.neighbours[entry] if entry < level.csr.offsets[vertex + 1] else vertex


@subkernel
def _needs(level: Level, vertex: int) -> range:
    """The entries for `_needed`."""
    return range(level.csr.offsets[vertex], level.csr.offsets[vertex + 1] + 1)


@kernel
def _count_copies(state: Halo) -> int:
    stored = 0
    for vertex in range(len(state.parts)):
        for entry in _needs(state.level, vertex):
            stored += add_user(
                state.replicas, _needed(state.level, vertex, entry), as_int(state.parts[vertex])
            )
    return stored - len(state.parts)


@subkernel
def _best_part(state: Halo, vertex: int, present: np.ndarray, now: Pass) -> int:
    level, replicas, own = state.level, state.replicas, as_int(state.parts[vertex])
    needs, freed = 0, 0
    for entry in _needs(level, vertex):
        if entry + _LOOKAHEAD < len(level.csr.neighbours):
            prefetch_sets(replicas, level.csr.neighbours[entry + _LOOKAHEAD])
        other = as_index(_needed(level, vertex, entry))
        needs += 1
        freed += has(replicas, other, SOLE, own)
        for index in range(replicas.sets.shape[2]):
            word = replicas.sets[other, HELD, index]
            # Without branches, so that it is vectorised over the parts.
            for bit in range(np.uint64(min(64, replicas.num_parts - 64 * index) if word else 0)):
                present[np.uint64(64 * index) + bit] += (word >> bit) & np.uint64(1)
    saving = freed - cost_of_vertex(state.ledger, own, level.weights, vertex, -1.0)
    # Among equals a move wins, so that vertices drift and open up moves for others.
    best, least = own, saving + now.temperature * exponential(now.salt, vertex) + 1e-3
    for part in range(replicas.num_parts):
        missing = needs - as_int(present[part])
        present[part] = 0
        if missing < least and part != own:
            cost = missing + cost_of_vertex(state.ledger, part, level.weights, vertex, 1.0)
            cost += (now.temperature + 1e-3) * uniform(now.salt + vertex, part)
            if cost < least:
                best, least = part, cost
    return best


@kernel
def _sweep(state: Halo, present: np.ndarray, now: Pass) -> int:
    """Move each vertex to its best part, and return the change in copies."""
    change = 0
    for vertex in range(len(state.parts)):
        own, best = as_int(state.parts[vertex]), _best_part(state, vertex, present, now)
        if best != own:
            state.parts[vertex] = best
            move_load(state.ledger, state.level.weights, vertex, own, best)
            for entry in _needs(state.level, vertex):
                other = _needed(state.level, vertex, entry)
                change -= remove_user(state.replicas, other, own)
                change += add_user(state.replicas, other, best)
    return change


class HaloRestreamer(Refiner):
    def __init__(self, level: Level, parts: np.ndarray, ledger: Ledger, rng: np.random.Generator) -> None:
        super().__init__(level, parts, ledger, rng)
        self._state = Halo(level, parts, no_replicas(np.diff(level.csr.offsets), len(ledger.loads)), ledger)
        self._copies = _count_copies(self._state)

    @property
    def cost(self) -> float:
        return self._copies + 1.0

    def sweep(self, temperature: float, probes: int) -> None:
        present = np.zeros(len(self.ledger.loads), np.uint64)
        self._copies += _sweep(self._state, present, Pass(new_salt(self.rng), temperature, probes))
