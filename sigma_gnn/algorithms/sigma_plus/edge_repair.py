"""The last resort when prices leave a part of an edge partition overfull or empty: single moves.

The capacity for edges can always be held. That for replicas follows their mean, so it is reached by
relieving the fullest parts or, failing that, by adding replicas to the emptiest.
"""

import math
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.capacities import EdgeCapacities
from sigma_gnn.algorithms.sigma_plus.noise import new_salt, random_bits
from sigma_gnn.algorithms.sigma_plus.replicas import (
    HELD,
    SOLE,
    ReplicaCounts,
    add_user,
    has,
    no_replicas,
    remove_user,
)
from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.edge_parts import find_entry
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.metrics import edge_loads
from sigma_gnn.support.jit import as_int, kernel, subkernel

#: What a pass moves edges for.
_EDGES, _REPLICAS, _PADDING = range(3)
_UNLIMITED = 1 << 62
#: A stalled search may go on for about this many edge visits, which small graphs need and can afford.
_STALL_VISITS = 200_000


class EdgeState(NamedTuple):
    csr: Csr
    by_entry: np.ndarray  # int16
    replicas: ReplicaCounts
    copies: np.ndarray  # by part: its replicas
    edges: np.ndarray  # by part


class Errand(NamedTuple):
    goal: int
    #: The range of the replicas that one move adds, less those that it frees.
    least_added: int
    most_added: int
    #: The edges and replicas that each part may have after an edge joins.
    most_edges: np.ndarray
    most_replicas: np.ndarray
    shares: np.ndarray
    quota: int  # the replicas to add
    salt: int


@kernel
def _count_users(state: EdgeState) -> None:
    for vertex in range(len(state.csr.offsets) - 1):
        for entry in range(state.csr.offsets[vertex], state.csr.offsets[vertex + 1]):
            add_user(state.replicas, vertex, as_int(state.by_entry[entry]))


@subkernel
def _move_edge(state: EdgeState, vertex: int, entry: int, target: int) -> None:
    """Move the edge at an entry of the vertex's row."""
    other, source = as_int(state.csr.neighbours[entry]), as_int(state.by_entry[entry])
    state.by_entry[entry] = state.by_entry[find_entry(state.csr, other, vertex)] = target
    state.edges[source] -= 1
    state.edges[target] += 1
    for end in (vertex, other):
        state.copies[source] -= remove_user(state.replicas, end, source)
        state.copies[target] += add_user(state.replicas, end, target)


@subkernel
def _destination(state: EdgeState, errand: Errand, vertex: int, entry: int) -> tuple[int, int]:
    """The best part that may take an edge, or -1; and how many replicas the move adds."""
    replicas, edges, copies = state.replicas, state.edges, state.copies
    other, own = as_int(state.csr.neighbours[entry]), as_int(state.by_entry[entry])
    freed = has(replicas, vertex, SOLE, own) + has(replicas, other, SOLE, own)
    best, best_added, least = -1, 0, np.inf
    for part in range(replicas.num_parts):
        added = 2 - has(replicas, vertex, HELD, part) - has(replicas, other, HELD, part)
        has_room = edges[part] < errand.most_edges[part]
        has_room &= added == 0 or copies[part] + added <= errand.most_replicas[part]
        cost = copies[part] / errand.shares[part] + (0 if errand.goal == _PADDING else added << 32)
        if (
            has_room
            and part != own
            and errand.least_added <= added - freed <= errand.most_added
            and cost < least
        ):
            best, best_added, least = part, added - freed, cost
    return best, best_added


@kernel
def _move_edges(state: EdgeState, errand: Errand) -> None:
    csr, edges, copies = state.csr, state.edges, state.copies
    n, quota = len(csr.offsets) - 1, errand.quota
    first = random_bits(errand.salt, 0) % n
    for step in range(n):
        vertex = (first + step) % n
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            own = as_int(state.by_entry[entry])
            if errand.goal == _EDGES:
                wanted = edges[own] > errand.most_edges[own]
            elif errand.goal == _REPLICAS:
                wanted = copies[own] > errand.most_replicas[own] and has(state.replicas, vertex, SOLE, own)
            else:
                wanted = quota > 0
            if wanted and edges[own] > 1:
                part, added = _destination(state, errand, vertex, entry)
                if part >= 0:
                    quota -= added
                    _move_edge(state, vertex, entry, part)


class _Repair:
    def __init__(self, state: EdgeState, capacities: EdgeCapacities, rng: np.random.Generator) -> None:
        self.state, self.capacities, self.rng = state, capacities, rng
        self.edges, self.replicas = state.edges, state.copies
        self._unlimited = np.full(len(self.edges), _UNLIMITED)

    def excess(self) -> int:
        return int((self.replicas - self.capacities.most_replicas(self.replicas)).max())

    def hold_edges(self, least_added: int = -2) -> None:
        """Cheap moves first, and those that keep the capacity for replicas before the rest."""
        for least, most_replicas in (
            (least_added, self.capacities.most_replicas(self.replicas)),
            (-2, self._unlimited),
        ):
            for most_added in range(3):
                if (self.edges > self.capacities.edges).any():
                    self._run(_EDGES, least, most_added, self.capacities.edges, most_replicas)

    def relieve_replicas(self, extra_edges: int) -> None:
        for most_added in range(2):
            if self.excess() > 0:
                limits = self.capacities.edges + extra_edges, self.capacities.most_replicas(self.replicas)
                self._run(_REPLICAS, -2, most_added, *limits)
        self.hold_edges()

    def pad_replicas(self, share: float) -> None:
        """Add this share of the replicas that would lift the capacity to the fullest part."""
        _, imbalance, shares = self.capacities
        fullest = (self.replicas / shares).max()
        lacking = math.ceil(fullest * len(self.replicas) / (1 + imbalance) - self.replicas.sum())
        self._run(
            _PADDING,
            1,
            2,
            self._unlimited,
            np.round(fullest * shares).astype(np.int64),
            math.ceil(share * lacking),
        )
        self.hold_edges(least_added=0)

    def _run(
        self, goal: int, least: int, most: int, edges: np.ndarray, replicas: np.ndarray, quota: int = 0
    ) -> None:
        errand = Errand(goal, least, most, edges, replicas, self.capacities.shares, quota, new_salt(self.rng))
        _move_edges(self.state, errand)


def fill_empty_parts(csr: Csr, by_entry: np.ndarray, replicas: np.ndarray, edges: np.ndarray) -> None:
    """Give each empty part the first edge that its own part can spare, and keep the loads exact."""
    offsets, neighbours, _ = csr
    spare = (entry for entry in range(len(by_entry)) if edges[by_entry[entry]] > 1)
    for part, entry in zip(np.flatnonzero(edges == 0), spare, strict=False):
        source, ends = by_entry[entry], (np.searchsorted(offsets, entry, "right") - 1, neighbours[entry])
        for vertex, other in (ends, ends[::-1]):
            row = slice(offsets[vertex], offsets[vertex + 1])
            by_entry[row.start + np.searchsorted(neighbours[row], other)] = part
            replicas[source] -= source not in by_entry[row]
        edges[source], edges[part], replicas[part] = edges[source] - 1, 1, 2


def repair_edges(
    graph: Graph, by_entry: np.ndarray, num_parts: int, capacities: EdgeCapacities, rng: np.random.Generator
) -> np.ndarray:
    """The part of each entry, in the best balanced assignment found. `by_entry` is used up."""
    loads = edge_loads(graph, by_entry, num_parts)
    state = EdgeState(graph.csr, by_entry, no_replicas(graph.degrees, num_parts), *loads)
    _count_users(state)
    repair = _Repair(state, capacities, rng)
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
