"""Finding the replicas that may be worth evicting. It changes nothing, so threads share the work."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.edge_moves.edge_state import EdgeState
from sigma_gnn.algorithms.sigma_plus.noise import exponential
from sigma_gnn.algorithms.sigma_plus.prices import cost_of_change
from sigma_gnn.algorithms.sigma_plus.replicas import HELD, SOLE, bit_of, has, prefetch_sets
from sigma_gnn.algorithms.streaming.replicas import split_lowest
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel

#: An eviction is not tried if it needs this many more new replicas than it frees.
_HOPELESS = 16
_LOOKAHEAD = 24
_EVERY_BLOCK = np.uint64(2**64 - 1)


class EvictionPass(NamedTuple):
    salt: int
    temperature: float
    most_edges: float  # to move for each replica freed


class EdgeTally(NamedTuple):
    """Scratch: one vertex's edges, counted by part."""

    edges: np.ndarray
    forced: np.ndarray  # those whose far end is in none of the vertex's other parts
    freed: np.ndarray  # those whose far end is in this part for their sake alone
    common: np.ndarray  # uint64: the parts that hold all the forced far ends, modulo 64


def new_census(num_parts: int) -> EdgeTally:
    # The spare room keeps two threads' censuses off one cache line.
    edges, forced, freed = np.zeros((3, num_parts + 16), np.int64)
    return EdgeTally(edges, forced, freed, np.full(num_parts + 16, _EVERY_BLOCK))


@subkernel
def replica_salt(now: EvictionPass, vertex: int, block: int) -> int:
    return now.salt + (vertex << 12) + block


@subkernel
def budget_of(state: EdgeState, now: EvictionPass, vertex: int, block: int, edges: int, freed: int) -> float:
    """What an eviction may spend: the replicas that it frees, the prices that it saves, and noise."""
    budget = freed + now.temperature * exponential(replica_salt(now, vertex, block), as_int(-1)) + 1e-3
    budget -= cost_of_change(state.replica_ledger, block, 0, -float(freed))
    return budget - cost_of_change(state.edge_ledger, block, 0, -float(edges))


@subkernel
def _count_row(state: EdgeState, census: EdgeTally, vertex: int) -> None:
    """Without branches, so that the reads of far ends overlap."""
    csr, sets, last = state.csr, state.replicas.sets, len(state.by_entry) - 1
    for entry in range(np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1])):
        prefetch_sets(state.replicas, csr.neighbours[np.uint64(min(as_int(entry) + _LOOKAHEAD, last))])
        other, block = as_index(csr.neighbours[entry]), as_index(state.by_entry[entry])
        shared, held = np.uint64(0), np.uint64(0)
        if sets.shape[2] == 1:
            held = sets[other, HELD, 0] ^ bit_of(block)
            shared = held & sets[as_index(vertex), HELD, 0]
        else:
            for index in range(sets.shape[2]):
                word = sets[other, HELD, index] ^ (bit_of(block) if index == block >> 6 else np.uint64(0))
                shared |= word & sets[as_index(vertex), HELD, index]
                held |= word
        census.edges[block] += 1
        census.forced[block] += shared == 0
        census.freed[block] += has(state.replicas, other, SOLE, block)
        census.common[block] &= held | np.uint64(shared != 0) * _EVERY_BLOCK


@kernel
def screen(
    state: EdgeState, census: EdgeTally, rows: tuple, now: EvictionPass, candidates: np.ndarray
) -> None:
    """Note for each vertex the parts, modulo 64, that it might leave at a gain."""
    for vertex in range(rows[0], rows[1]):
        _count_row(state, census, vertex)
        found = np.uint64(0)
        for index in range(state.replicas.sets.shape[2]):
            word = state.replicas.sets[vertex, HELD, index]
            while word:
                bit, word = split_lowest(word)
                block = 64 * index + bit
                forced, freed = census.forced[block], census.freed[block] + 1
                budget = budget_of(state, now, vertex, block, census.edges[block], freed)
                # Opening a new part costs one replica, and one more for each far end that it lacks.
                least_cost = min(forced, 1 if census.common[block] else 2)
                is_small = census.edges[block] <= now.most_edges * freed
                if is_small and least_cost <= budget and forced - freed <= _HOPELESS:
                    found |= bit_of(block)
                census.edges[block] = census.forced[block] = census.freed[block] = 0
                census.common[block] = _EVERY_BLOCK
        candidates[vertex] = found
