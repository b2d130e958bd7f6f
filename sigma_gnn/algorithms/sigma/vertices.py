"""SIGMA's vertex mode: a normalised Fennel score, less a penalty for new halo copies."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.algorithms.sigma.capacities import (
    VertexLoads,
    add_load,
    demands_of,
    fits,
    overload_warnings,
)
from sigma_gnn.algorithms.sigma.clustering import find_clusters
from sigma_gnn.algorithms.streaming.order import UNASSIGNED, batches, vertex_order
from sigma_gnn.algorithms.streaming.replicas import WORD_BITS, empty_sets, make_present
from sigma_gnn.algorithms.streaming.scheduling import preferred_parts
from sigma_gnn.algorithms.streaming.weights import entry_weight, weighted_degrees
from sigma_gnn.graph import Csr
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.support import progress
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel

_BYTE_MAX = 255
_LOW_BIT_OF_EACH_BYTE = np.uint64(0x0101010101010101)


class _VertexStreamState(NamedTuple):
    """A vertex partition in the making."""

    part_of: np.ndarray
    loads: np.ndarray
    #: Where each assigned vertex is: in its own part, and as a halo copy in its assigned neighbours'.
    present: np.ndarray


class _Rule(NamedTuple):
    """The constants of the score, and the length of the stream."""

    degrees: np.ndarray
    exponent: float
    tau: float
    first_scale: float
    total: int


class _Tally(NamedTuple):
    """What the current vertex's assigned neighbours say about each part."""

    neighbours: np.ndarray
    links: np.ndarray  # the weight of the edges into the part
    owned: np.ndarray  # the neighbours that it owns
    held: np.ndarray  # the neighbours that are present in it
    lanes: np.ndarray  # scratch for `_count_held`


@subkernel
def _gather_neighbours(csr: Csr, v: int, state: _VertexStreamState, tally: _Tally) -> int:
    """List v's assigned neighbours, tally them by part, and count them."""
    count = 0
    for entry in range(csr.offsets[v], csr.offsets[v + 1]):
        u = as_index(csr.neighbours[np.uint64(entry)])
        # The tallies have a spare last slot, where UNASSIGNED lands without a branch.
        part = state.part_of[u]
        tally.links[part] += entry_weight(csr, entry)
        tally.owned[part] += 1
        tally.neighbours[np.uint64(count)] = u
        count += part != UNASSIGNED
    return count


@subkernel
def _count_held(state: _VertexStreamState, tally: _Tally, count: int) -> None:
    """Count the listed neighbours present in each part, eight parts an addition: a byte counts for one."""
    num_parts = len(state.loads)
    for start in range(0, count, _BYTE_MAX):
        for word in range(state.present.shape[1]):
            for lane in range(8):
                tally.lanes[lane] = 0
            for index in range(start, min(start + _BYTE_MAX, count)):
                bits = state.present[tally.neighbours[np.uint64(index)], word]
                for lane in range(8):
                    tally.lanes[lane] += (bits >> np.uint64(lane)) & _LOW_BIT_OF_EACH_BYTE
            for bit in range(min(WORD_BITS, num_parts - word * WORD_BITS)):
                counter = np.uint8(tally.lanes[bit & 7] >> np.uint64(bit & ~7))
                tally.held[np.uint64(word * WORD_BITS + bit)] += counter


@subkernel
def _relative_load(demands: VertexLoads, loads: np.ndarray, part: int) -> float:
    """The part's largest load over capacity: the paper's rho."""
    largest = 0.0
    for column in range(len(demands.capacities)):
        largest = max(largest, loads[part, column] / demands.capacities[column])
    return largest


@subkernel
def _fallback(demands: VertexLoads, v: int, loads: np.ndarray) -> int:
    """The part whose largest relative load, in the dimensions that v adds to, is least with v in it."""
    best, least = 0, np.inf
    for part in range(len(loads)):
        largest = 0.0
        for column in range(len(demands.capacities)):
            if demands.loads[v, column] > 0:
                load = loads[part, column] + demands.loads[v, column]
                largest = max(largest, load / demands.capacities[column])
        if largest < least:
            best, least = part, largest
    return best


@kernel
def _stream(
    csr: Csr,
    vertices: np.ndarray,
    demands: VertexLoads,
    state: _VertexStreamState,
    rule: _Rule,
    tally: _Tally,
    done: int,
) -> None:
    """Give each vertex the feasible part with the best score; `done` vertices have gone before."""
    num_parts = len(state.loads)
    penalties = np.empty(num_parts)
    for part in range(num_parts):
        penalties[part] = _relative_load(demands, state.loads, part) ** rule.exponent
    for position in range(len(vertices)):
        v = as_int(vertices[position])
        count = _gather_neighbours(csr, v, state, tally)
        if rule.tau > 0:
            _count_held(state, tally, count)
        scale = rule.first_scale + (1 - rule.first_scale) * np.sqrt((done + position) / rule.total)
        per_link = 1 / rule.degrees[v] if rule.degrees[v] > 0 else 0.0
        per_copy = rule.tau / (rule.degrees[v] + num_parts)

        best, best_score = UNASSIGNED, -np.inf
        for part in range(num_parts):
            # R1 + R2 is a constant less the copies that this part saves: of neighbours, and of v.
            saved = tally.held[part] + (tally.owned[part] > 0)
            score = tally.links[part] * per_link - penalties[part] + saved * per_copy
            if score > best_score and fits(demands, v, state.loads, part, scale):
                best, best_score = part, score
        if best == UNASSIGNED:
            best = _fallback(demands, v, state.loads)

        state.part_of[v] = best
        add_load(demands, v, state.loads, best, 1.0)
        penalties[best] = _relative_load(demands, state.loads, best) ** rule.exponent
        if rule.tau > 0:
            make_present(state.present, v, best)
            for index in range(count):
                u = as_int(tally.neighbours[index])
                make_present(state.present, u, best)
                make_present(state.present, v, as_int(state.part_of[u]))
        for part in range(num_parts + 1):
            tally.links[part] = tally.owned[part] = tally.held[part] = 0


@kernel
def _preassign(
    csr: Csr, vertices: np.ndarray, preferred: np.ndarray, demands: VertexLoads, state: _VertexStreamState
) -> None:
    """Give a vertex its preferred part where it fits and no preassigned neighbour is in another."""
    for vertex in vertices:
        v, part = as_int(vertex), as_int(preferred[vertex])
        agreed = fits(demands, v, state.loads, part, 1.0)
        entry = csr.offsets[v]
        while agreed and entry < csr.offsets[v + 1]:
            other = state.part_of[as_index(csr.neighbours[entry])]
            agreed = (other == UNASSIGNED) | (other == part)
            entry += 1
        if agreed:
            state.part_of[v] = part
            add_load(demands, v, state.loads, part, 1.0)
            if len(state.present):
                make_present(state.present, v, part)


def _empty_tally(max_degree: int, num_parts: int) -> _Tally:
    return _Tally(
        neighbours=np.empty(max_degree + 1, np.uint32),
        links=np.zeros(num_parts + 1),
        owned=np.zeros(num_parts + 1, np.int32),
        held=np.zeros(num_parts + 1, np.int32),
        lanes=np.zeros(8, np.uint64),
    )


def partition(
    problem: Problem,
    *,
    gamma: float,
    tau: float,
    min_scale: float,
    clustering: bool,
    cluster_tolerance: float,
    stream_order: str,
) -> Outcome:
    """Preassign the vertices that their clusters agree on, and stream the rest."""
    graph, csr, num_parts = problem.graph, problem.graph.csr, problem.num_parts
    order = vertex_order(problem, stream_order)
    degrees = weighted_degrees(csr)
    dimensions = problem.dimensions(degrees + 1)
    demands = demands_of(dimensions, num_parts)
    state = _VertexStreamState(
        part_of=np.full(len(order), UNASSIGNED, PART_DTYPE),
        loads=np.zeros((num_parts, len(dimensions))),
        present=empty_sets(len(order) if tau > 0 else 0, num_parts),
    )

    if clustering:
        clusters = find_clusters(csr, order, degrees, demands, cluster_tolerance)
        with progress.phase("preassigning", len(order)) as phase:
            preferred = preferred_parts(clusters, degrees, num_parts)
            for batch in batches(csr, order, phase):
                _preassign(csr, batch, preferred, demands, state)
            order = order[state.part_of[order] == UNASSIGNED]

    first_scale = max(min_scale, float((state.loads / demands.capacities).max()))
    rule = _Rule(degrees, gamma - 1.1, tau, first_scale, len(order))
    tally = _empty_tally(int(graph.degrees.max()), num_parts)
    with progress.phase("streaming", len(order)) as phase:
        for batch in batches(csr, order, phase):
            _stream(csr, batch, demands, state, rule, tally, int(phase.done))

    warnings: tuple[str, ...] = ()
    for column, dimension in enumerate(dimensions):
        warnings += overload_warnings(dimension.name, state.loads[:, column], demands.capacities[column])
    return Outcome(state.part_of, warnings)
