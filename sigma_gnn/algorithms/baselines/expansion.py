"""Neighbourhood expansion: NE (Zhang et al. 2017), and HEP (Mayer and Jacobsen 2021), which spares it hubs.

Parts grow one after another. A part holds the open edges between the vertices it has reached, and next
reaches all neighbours of the vertex that has the fewest open edges left.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.baselines.heap import Heap, clear, decrement, empty_heap, pop, push
from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.algorithms.streaming.capacity import capacity
from sigma_gnn.algorithms.streaming.edge_stream import (
    EdgeRule,
    EdgeStreamState,
    empty_state,
    finished_parts,
    place_edge,
    stream_edges,
)
from sigma_gnn.algorithms.streaming.order import UNASSIGNED, vertex_order
from sigma_gnn.algorithms.streaming.weights import without_weights
from sigma_gnn.graph import Csr
from sigma_gnn.graph.edge_parts import find_entry
from sigma_gnn.support import progress
from sigma_gnn.support.jit import as_int, kernel, subkernel

#: Marks a hub, which every part has reached from the start and none expands.
_EVERY_PART = np.iinfo(np.int32).max


class _Frontier(NamedTuple):
    #: The reached vertices that are not yet expanded, keyed by their open edges.
    heap: Heap
    #: The last part to reach each vertex.
    reached_by: np.ndarray
    #: Where to start when the heap is empty, in order of preference.
    seeds: np.ndarray


@subkernel
def _reach(csr: Csr, state: EdgeStreamState, frontier: _Frontier, v: int, part: int, size: int) -> None:
    """Add v to the frontier, and its open edges to reached vertices to the part, up to the part's size."""
    frontier.reached_by[v] = part
    for entry in range(csr.offsets[v], csr.offsets[v + 1]):
        u = as_int(csr.neighbours[entry])
        if state.by_entry[entry] == UNASSIGNED and frontier.reached_by[u] >= part:
            if state.edge_loads[part] == size:
                return
            place_edge(csr, state, v, entry, part)
            state.by_entry[find_entry(csr, u, v)] = part
            frontier.heap.keys[v] -= 1
            decrement(frontier.heap, u)
    if frontier.heap.keys[v] > 0:
        push(frontier.heap, v)


@kernel
def _grow(csr: Csr, state: EdgeStreamState, frontier: _Frontier, part: int, size: int, next_seed: int) -> int:
    """Give the part this many edges. Returns the position of the first seed that may have any left."""
    while state.edge_loads[part] < size:
        if frontier.heap.size[0] == 0:
            while frontier.heap.keys[frontier.seeds[next_seed]] == 0:
                next_seed += 1
            _reach(csr, state, frontier, as_int(frontier.seeds[next_seed]), part, size)
            continue
        v = pop(frontier.heap)
        for entry in range(csr.offsets[v], csr.offsets[v + 1]):
            if state.by_entry[entry] == UNASSIGNED and state.edge_loads[part] < size:
                _reach(csr, state, frontier, as_int(csr.neighbours[entry]), part, size)
    return next_seed


def expand(problem: Problem, num_parts: int, hubs: np.ndarray | None = None) -> EdgeStreamState:
    """Split the edges, except those between two of the hubs, into parts of equal size."""
    csr, degrees = without_weights(problem.graph.csr), problem.graph.degrees
    reached_by = np.full(len(degrees), UNASSIGNED, np.int32)
    left = problem.graph.num_edges
    if hubs is not None:
        reached_by[hubs] = _EVERY_PART
        rows = (csr.neighbours[csr.offsets[hub] : csr.offsets[hub + 1]] for hub in hubs)
        left -= sum(int(np.count_nonzero(reached_by[row] == _EVERY_PART)) for row in rows) // 2
    seeds = vertex_order(problem, "random")
    seeds = seeds[reached_by[seeds] != _EVERY_PART]
    # A well-connected seed would scatter the part at its first step.
    seeds = seeds[np.argsort(degrees[seeds] > 2 * degrees.mean(), kind="stable")]

    state, frontier = empty_state(csr, num_parts), _Frontier(empty_heap(degrees.copy()), reached_by, seeds)
    next_seed = 0
    with progress.phase("expanding", num_parts) as phase:
        for part in range(num_parts):
            size = -(-left // (num_parts - part))
            next_seed = _grow(csr, state, frontier, part, size, next_seed)
            left -= size
            clear(frontier.heap)
            phase.advance()
    return state


def ne(problem: Problem) -> Outcome:
    return Outcome(expand(problem, problem.num_parts).by_entry)


def hep(problem: Problem, *, hub_factor: float, lambda_: float) -> Outcome:
    """Expand over the edges that have an end of low degree, then stream those between hubs by HDRF."""
    graph, csr = problem.graph, without_weights(problem.graph.csr)
    hubs = np.flatnonzero(graph.degrees > hub_factor * graph.degrees.mean()).astype(np.int32)
    state = expand(problem, problem.num_parts, hubs)
    rule = EdgeRule(capacity(graph.num_edges, 0, problem.num_parts), lambda_)
    stream_edges(csr, hubs, graph.degrees, state, rule, int(state.edge_loads.sum()))
    return Outcome(finished_parts(csr, state))
