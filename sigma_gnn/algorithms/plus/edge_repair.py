"""The last resort when prices leave a block of an edge partition overfull or empty: single moves.

The capacity for edges can always be held. That for replicas follows their mean, so it is reached by
relieving the fullest blocks or, failing that, by adding replicas to the emptiest.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.plus.capacities import whole_capacity
from sigma_gnn.algorithms.plus.edge_state import EdgeState, move_edge
from sigma_gnn.algorithms.plus.noise import new_salt, random_bits
from sigma_gnn.algorithms.plus.replicas import HELD, SOLE, has
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.jit import as_int, kernel

#: What a pass moves edges for.
_EDGES, _REPLICAS, _PADDING, _EMPTY = range(4)
#: A stalled search may go on for about this many edge visits, which small graphs need and can afford.
_STALL_VISITS = 200_000


class Capacities(NamedTuple):
    edges: int
    replica_imbalance: float

    def replicas(self, state: EdgeState) -> int:
        loads = state.replica_ledger.loads
        return whole_capacity(loads.sum(), self.replica_imbalance, len(loads))

    def hold(self, state: EdgeState) -> bool:
        edges = state.edge_ledger.loads
        return bool(edges.max() <= self.edges and state.replica_ledger.loads.max() <= self.replicas(state))


class Errand(NamedTuple):
    goal: int
    most_added: int  # by one move, less the replicas that it frees
    most_edges: int  # in the block that an edge joins
    edge_capacity: int
    replica_capacity: int
    padding: int  # how many replicas to add
    salt: int


@kernel
def _move_edges(state: EdgeState, errand: Errand) -> None:
    csr, replicas, goal = state.csr, state.replicas, errand.goal
    edges, copies = state.edge_ledger.loads[:, 0], state.replica_ledger.loads[:, 0]
    n, num_parts, padding = len(csr.offsets) - 1, len(edges), errand.padding
    first = random_bits(errand.salt, 0) % n
    for step in range(n):
        vertex = (first + step) % n
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            other, own = as_int(csr.neighbours[entry]), as_int(state.by_entry[entry])
            if goal == _EDGES:
                wanted = edges[own] > errand.edge_capacity
            elif goal == _REPLICAS:
                wanted = copies[own] > errand.replica_capacity and has(replicas, vertex, SOLE, own)
            else:
                wanted = padding > 0
            if not wanted or edges[own] == 1:
                continue
            freed = has(replicas, vertex, SOLE, own) + has(replicas, other, SOLE, own)
            best, best_added, least = -1, 0, np.inf
            block = random_bits(errand.salt, entry + 1) % num_parts
            for _ in range(num_parts):
                block = block + 1 if block + 1 < num_parts else 0
                added = 2 - has(replicas, vertex, HELD, block) - has(replicas, other, HELD, block)
                overfills = added > 0 and copies[block] + added > errand.replica_capacity
                if block == own or edges[block] >= errand.most_edges or added - freed > errand.most_added:
                    continue
                if (overfills and goal in (_REPLICAS, _PADDING)) or (goal == _PADDING and added <= freed):
                    continue
                cost = copies[block] if goal == _PADDING else added + 4.0 * overfills
                if cost < least:
                    best, best_added, least = block, added, cost
            if best >= 0:
                padding -= 1 if goal == _EMPTY else best_added - freed
                move_edge(state, vertex, entry, best)


def repair_edges(state: EdgeState, capacities: Capacities, rng: np.random.Generator) -> np.ndarray:
    """The block of each entry, in the best balanced assignment found. `state` is used up."""
    edges, copies = state.edge_ledger.loads, state.replica_ledger.loads

    def run(goal: int, most_added: int, most_edges: int, padding: int = 0) -> None:
        limits = capacities.edges, capacities.replicas(state)
        _move_edges(state, Errand(goal, most_added, most_edges, *limits, padding, new_salt(rng)))

    def excess() -> float:
        return float(copies.max()) - capacities.replicas(state)

    def hold_edges() -> None:
        for most_added in range(-1, 3):
            if edges.max() > capacities.edges:
                run(_EDGES, most_added, capacities.edges)

    run(_EMPTY, 2, 1, int((edges == 0).sum()))
    hold_edges()
    best, least, stalls = state.by_entry, np.inf, 0
    patience = int(np.clip(_STALL_VISITS // len(state.by_entry), 6, 200))
    while (before := excess()) > 0 and stalls < patience:
        if before < least:
            best = scratch_array(len(best), best.dtype) if best is state.by_entry else best
            best[:], least, stalls = state.by_entry, before, 0
        # Where the other blocks are full of edges, they take more for now and pass some on.
        most_edges = capacities.edges + (int(2 * before) if stalls else 0)
        for most_added in range(-1, 2):
            if excess() > 0:
                run(_REPLICAS, most_added, most_edges)
        if stalls and excess() > 0:
            lacking = np.ceil(copies.max() * len(copies) / (1 + capacities.replica_imbalance) - copies.sum())
            run(_PADDING, 2, capacities.edges + int(lacking), int(lacking))
        hold_edges()
        stalls += 1
    return state.by_entry if excess() <= least else best
