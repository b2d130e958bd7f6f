"""Assigning edges one by one by an HDRF-style score, as SIGMA, HDRF, 2PS and HEP all do.

An edge arrives with the row of its lower end, and until `finished_parts` only that entry holds its part.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.streaming.order import UNASSIGNED, batches
from sigma_gnn.algorithms.streaming.replicas import (
    WORD_BITS,
    empty_sets,
    is_present,
    make_present,
    split_lowest,
)
from sigma_gnn.algorithms.streaming.weights import entry_weight
from sigma_gnn.graph import Csr
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support import progress
from sigma_gnn.support.jit import as_int, kernel, subkernel

_BOTH_ENDS, _EITHER_END, _ANY_PART = range(3)


class EdgeStreamState(NamedTuple):
    """An edge partition in the making."""

    by_entry: np.ndarray
    replicas: np.ndarray
    edge_loads: np.ndarray
    replica_loads: np.ndarray


class EdgeRule(NamedTuple):
    """The constants of the score."""

    capacity: float
    lambda_: float
    epsilon: float = 1.0
    #: The share of the capacity that is open when the stream starts.
    first_scale: float = 1.0
    #: SIGMA's balance term, on edges and replicas, in place of HDRF's, on edges alone.
    balance_replicas: bool = False


class _Offer(NamedTuple):
    """One edge's score: gains where its ends are present, and a reward for room below the fullest part."""

    u: int
    v: int
    gain_u: float
    gain_v: float
    most_edges: float
    edge_reward: float
    most_replicas: float
    replica_reward: float
    #: A part is feasible up to this edge load.
    load_limit: float


def empty_state(csr: Csr, num_parts: int) -> EdgeStreamState:
    by_entry = scratch_array(len(csr.neighbours), PART_DTYPE)
    by_entry.fill(UNASSIGNED)
    replicas = empty_sets(len(csr.offsets) - 1, num_parts)
    return EdgeStreamState(by_entry, replicas, np.zeros(num_parts), np.zeros(num_parts))


@subkernel
def place_edge(csr: Csr, state: EdgeStreamState, u: int, entry: int, part: int) -> None:
    """Put the edge at this entry of u's row into the part, with both its ends."""
    state.by_entry[entry] = part
    state.edge_loads[part] += entry_weight(csr, entry)
    state.replica_loads[part] += make_present(state.replicas, u, part)
    state.replica_loads[part] += make_present(state.replicas, as_int(csr.neighbours[entry]), part)


@subkernel
def _best_among(state: EdgeStreamState, offer: _Offer, candidates: int) -> tuple[int, float]:
    """The first feasible part with the best score among these candidates, and that score."""
    best, best_score = UNASSIGNED, -1.0
    for index in range(state.replicas.shape[1]):
        of_u, of_v = state.replicas[offer.u, index], state.replicas[offer.v, index]
        word = of_u & of_v if candidates == _BOTH_ENDS else of_u | of_v
        if candidates == _ANY_PART:
            word = ~np.uint64(0) >> np.uint64(max(0, (index + 1) * WORD_BITS - len(state.edge_loads)))
        while word:
            bit, word = split_lowest(word)
            part = index * WORD_BITS + bit
            score = offer.gain_u * is_present(state.replicas, offer.u, part)
            score += offer.gain_v * is_present(state.replicas, offer.v, part)
            score += offer.edge_reward * (offer.most_edges - state.edge_loads[part])
            score += offer.replica_reward * (offer.most_replicas - state.replica_loads[part])
            if score > best_score and state.edge_loads[part] <= offer.load_limit:
                best, best_score = part, score
    return best, best_score


@subkernel
def _best_part(state: EdgeStreamState, offer: _Offer, most_reward: float) -> int:
    """The best of all feasible parts, looking past those that hold the ends only where another could win."""
    best = UNASSIGNED
    for candidates in range(_BOTH_ENDS, _ANY_PART + 1):
        best, score = _best_among(state, offer, candidates)
        best_gain_left = max(offer.gain_u, offer.gain_v) if candidates == _BOTH_ENDS else 0.0
        if score > best_gain_left + most_reward:
            break
    return best


@subkernel
def _extremes(loads: np.ndarray) -> tuple[int, float]:
    """The first part with the least load, and the largest load."""
    lightest, most = 0, 0.0
    for part in range(len(loads)):
        most = max(most, loads[part])
        if loads[part] < loads[lightest]:
            lightest = part
    return lightest, most


@subkernel
def _next_lightest(loads: np.ndarray, grown: int, load_before: float) -> int:
    """The first part with the least load, now that the one that was has grown."""
    for part in range(grown, len(loads)):
        if loads[part] == load_before:
            return part
    return _extremes(loads)[0]


@subkernel
def _share(part: float, whole: float) -> float:
    """A ratio that is 0 where there is nothing to divide by."""
    return part / whole if whole > 0 else 0.0


@kernel
def _stream(
    csr: Csr,
    rows: np.ndarray,
    degrees: np.ndarray,
    state: EdgeStreamState,
    rule: EdgeRule,
    done: int,
    total: int,
) -> int:
    """Assign the open edges of these rows, `done` of `total` having gone before, and count on."""
    lightest, most_edges = _extremes(state.edge_loads)
    most_replicas = _extremes(state.replica_loads)[1]
    for row in rows:
        u = as_int(row)
        for entry in range(csr.offsets[u], csr.offsets[u + 1]):
            v = as_int(csr.neighbours[entry])
            if v < u or state.by_entry[entry] != UNASSIGNED:
                continue
            least_edges = state.edge_loads[lightest]
            if rule.balance_replicas:
                edge_reward = _share(rule.lambda_ / 2, rule.epsilon - 1 + most_edges)
                replica_reward = _share(rule.lambda_ / 2, rule.epsilon - 1 + most_replicas)
            else:
                edge_reward = _share(rule.lambda_, rule.epsilon + most_edges - least_edges)
                replica_reward = 0.0
            scale = rule.first_scale + (1 - rule.first_scale) * np.sqrt(done / total)
            gain_u = 2 - _share(degrees[u], degrees[u] + degrees[v])
            gain_v = 2 - _share(degrees[v], degrees[u] + degrees[v])
            limit = rule.capacity * scale - entry_weight(csr, entry)
            offer = _Offer(
                u, v, gain_u, gain_v, most_edges, edge_reward, most_replicas, replica_reward, limit
            )
            part = lightest
            if least_edges <= limit:
                most_reward = edge_reward * (most_edges - least_edges) + replica_reward * most_replicas
                part = _best_part(state, offer, most_reward)

            place_edge(csr, state, u, entry, part)
            most_edges = max(most_edges, state.edge_loads[part])
            most_replicas = max(most_replicas, state.replica_loads[part])
            if part == lightest:
                lightest = _next_lightest(state.edge_loads, part, least_edges)
            done += 1
    return done


@kernel
def _preassign(
    csr: Csr,
    rows: np.ndarray,
    groups: np.ndarray,
    preferred: np.ndarray,
    state: EdgeStreamState,
    capacity: float,
) -> int:
    """Place the edges of these rows that lie inside a group, while its part has room, and count them."""
    placed = 0
    for row in rows:
        u = as_int(row)
        part = as_int(preferred[u])
        for entry in range(csr.offsets[u], csr.offsets[u + 1]):
            v = csr.neighbours[entry]
            has_room = state.edge_loads[part] + entry_weight(csr, entry) <= capacity
            if v > u and groups[v] == groups[u] and has_room:
                place_edge(csr, state, u, entry, part)
                placed += 1
    return placed


@kernel
def _mirror(csr: Csr, cursors: np.ndarray, by_entry: np.ndarray) -> None:
    """Copy each edge's part to the row of its higher end, whose lower part fills in order."""
    for u in range(len(cursors)):
        for entry in range(cursors[u], csr.offsets[u + 1]):
            v = csr.neighbours[entry]
            by_entry[cursors[v]] = by_entry[entry]
            cursors[v] += 1


def preassign_edges(
    csr: Csr,
    order: np.ndarray,
    groups: np.ndarray,
    preferred: np.ndarray,
    state: EdgeStreamState,
    capacity: float,
) -> int:
    """Give the edges inside each group to its vertices' preferred part, up to the capacity; count them."""
    groups = groups.astype(np.int32, copy=False)
    with progress.phase("preassigning", len(order)) as phase:
        return sum(
            _preassign(csr, rows, groups, preferred, state, capacity) for rows in batches(csr, order, phase)
        )


def stream_edges(
    csr: Csr, order: np.ndarray, degrees: np.ndarray, state: EdgeStreamState, rule: EdgeRule, placed: int = 0
) -> None:
    """Assign every edge but the `placed` that have a part; where none is feasible, to the lightest."""
    degrees = degrees.astype(np.float64, copy=False)
    done, total = 0, len(csr.neighbours) // 2 - placed
    with progress.phase("streaming", len(order)) as phase:
        for rows in batches(csr, order, phase):
            done = _stream(csr, rows, degrees, state, rule, done, total)


def finished_parts(csr: Csr, state: EdgeStreamState) -> np.ndarray:
    """A part for each CSR entry, once every edge has one."""
    _mirror(csr, csr.offsets[:-1].copy(), state.by_entry)
    return state.by_entry
