"""The last resort when prices leave a part of an edge partition overfull or empty: single moves.

The capacity for edges can always be held. That for replicas follows their mean, so it is reached by
relieving the fullest parts or, failing that, by adding replicas to the emptiest.
"""

import math
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.capacities import whole_capacity
from sigma_gnn.algorithms.sigma_plus.covers.cover import Cover
from sigma_gnn.algorithms.sigma_plus.edge_moves.edge_state import EdgeState, move_edge
from sigma_gnn.algorithms.sigma_plus.noise import new_salt, random_bits
from sigma_gnn.algorithms.sigma_plus.replicas import HELD, SOLE, has
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.jit import as_int, kernel, subkernel

#: What a pass moves edges for.
_EDGES, _REPLICAS, _PADDING, _EMPTY = range(4)
_UNLIMITED = 1 << 62
#: A stalled search may go on for about this many edge visits, which small graphs need and can afford.
_STALL_VISITS = 200_000


class Capacities(NamedTuple):
    edges: int
    replica_imbalance: float

    def replicas(self, state: EdgeState | Cover) -> int:
        loads = state.replica_ledger.loads
        return whole_capacity(loads.sum(), self.replica_imbalance, len(loads))

    def hold(self, state: EdgeState | Cover) -> bool:
        edges = state.edge_ledger.loads
        return bool(edges.max() <= self.edges and state.replica_ledger.loads.max() <= self.replicas(state))


class Errand(NamedTuple):
    goal: int
    #: The range of the replicas that one move adds, less those that it frees.
    least_added: int
    most_added: int
    #: The edges and replicas that a part may have after an edge joins.
    most_edges: int
    most_replicas: int
    quota: int  # the replicas to add, or the empty parts to fill
    salt: int


@subkernel
def _destination(state: EdgeState, errand: Errand, vertex: int, entry: int) -> tuple[int, int]:
    """The best part that may take an edge, or -1; and how many replicas the move adds."""
    replicas, edges, copies = state.replicas, state.edge_ledger.loads, state.replica_ledger.loads
    other, own = as_int(state.csr.neighbours[entry]), as_int(state.by_entry[entry])
    freed = has(replicas, vertex, SOLE, own) + has(replicas, other, SOLE, own)
    best, best_added, least = -1, 0, np.inf
    for block in range(replicas.num_parts):
        added = 2 - has(replicas, vertex, HELD, block) - has(replicas, other, HELD, block)
        has_room = edges[block, 0] < errand.most_edges
        has_room &= added == 0 or copies[block, 0] + added <= errand.most_replicas
        cost = copies[block, 0] + (0 if errand.goal == _PADDING else added << 32)
        if (
            has_room
            and block != own
            and errand.least_added <= added - freed <= errand.most_added
            and cost < least
        ):
            best, best_added, least = block, added - freed, cost
    return best, best_added


@kernel
def _move_edges(state: EdgeState, errand: Errand) -> None:
    csr, edges, copies = state.csr, state.edge_ledger.loads, state.replica_ledger.loads
    n, quota = len(csr.offsets) - 1, errand.quota
    first = random_bits(errand.salt, 0) % n
    for step in range(n):
        vertex = (first + step) % n
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            own = as_int(state.by_entry[entry])
            if errand.goal == _EDGES:
                wanted = edges[own, 0] > errand.most_edges
            elif errand.goal == _REPLICAS:
                wanted = copies[own, 0] > errand.most_replicas and has(state.replicas, vertex, SOLE, own)
            else:
                wanted = quota > 0
            if wanted and edges[own, 0] > 1:
                block, added = _destination(state, errand, vertex, entry)
                if block >= 0:
                    quota -= 1 if errand.goal == _EMPTY else added
                    move_edge(state, vertex, entry, block)


class _Repair:
    def __init__(self, state: EdgeState, capacities: Capacities, rng: np.random.Generator) -> None:
        self.state, self.capacities, self.rng = state, capacities, rng
        self.edges, self.replicas = state.edge_ledger.loads, state.replica_ledger.loads

    def excess(self) -> int:
        return int(self.replicas.max()) - self.capacities.replicas(self.state)

    def fill_empty_blocks(self) -> None:
        self._run(_EMPTY, -2, 2, 1, _UNLIMITED, int((self.edges == 0).sum()))

    def hold_edges(self, least_added: int = -2) -> None:
        """Cheap moves first, and those that keep the capacity for replicas before the rest."""
        for least, most_replicas in ((least_added, self.capacities.replicas(self.state)), (-2, _UNLIMITED)):
            for most_added in range(3):
                if self.edges.max() > self.capacities.edges:
                    self._run(_EDGES, least, most_added, self.capacities.edges, most_replicas)

    def relieve_replicas(self, extra_edges: int) -> None:
        for most_added in range(2):
            if self.excess() > 0:
                limits = self.capacities.edges + extra_edges, self.capacities.replicas(self.state)
                self._run(_REPLICAS, -2, most_added, *limits)
        self.hold_edges()

    def pad_replicas(self, share: float) -> None:
        """Add this share of the replicas that would lift the capacity to the fullest part."""
        fullest, imbalance = int(self.replicas.max()), self.capacities.replica_imbalance
        lacking = math.ceil(fullest * len(self.replicas) / (1 + imbalance) - self.replicas.sum())
        self._run(_PADDING, 1, 2, _UNLIMITED, fullest, math.ceil(share * lacking))
        self.hold_edges(least_added=0)

    def _run(self, goal: int, least: int, most: int, edges: int, replicas: int, quota: int = 0) -> None:
        _move_edges(self.state, Errand(goal, least, most, edges, replicas, quota, new_salt(self.rng)))


def repair_edges(state: EdgeState, capacities: Capacities, rng: np.random.Generator) -> np.ndarray:
    """The part of each entry, in the best balanced assignment found. `state` is used up."""
    repair = _Repair(state, capacities, rng)
    repair.fill_empty_blocks()
    repair.hold_edges()
    repair.relieve_replicas(0)
    if repair.excess() <= 0:
        return state.by_entry
    best, least, stalls = scratch_array(len(state.by_entry), state.by_entry.dtype), _UNLIMITED, 0
    patience = int(np.clip(_STALL_VISITS // len(best), 6, 200))
    while (excess := repair.excess()) > 0 and stalls < patience:
        stalls = 0 if excess < 0.9 * least else stalls + 1
        if excess < least:
            best[:], least = state.by_entry, excess
        # Where the other parts are full of edges, they take more for now and pass some on.
        repair.relieve_replicas(excess)
        if stalls and repair.excess() > 0:
            # Half at first, since passing surplus edges on adds replicas too.
            repair.pad_replicas(min(stalls / 2, 3))
    return state.by_entry if excess < least else best
