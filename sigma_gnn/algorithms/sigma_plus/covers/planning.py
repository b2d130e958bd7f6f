"""Finding the parts that one vertex can leave. It changes nothing that other threads read.

An edge is bound to a part if its ends share no other. A vertex may leave a part if each edge bound to it gets
another: the vertex joins one new part that holds the far end, or the far end joins a part of the vertex.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.covers.cover import (
    ENTRY_LOOKAHEAD,
    MOST_PARTS,
    Cover,
    open_to,
    share_edges,
)
from sigma_gnn.algorithms.sigma_plus.noise import exponential, random_bits, uniform
from sigma_gnn.algorithms.sigma_plus.prices import cost_of_change
from sigma_gnn.algorithms.sigma_plus.replicas import bit_of
from sigma_gnn.algorithms.streaming.replicas import split_lowest
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_index, as_int, subkernel

#: Where many edges would shift between parts, about so many stand for all.
_SAMPLE = 4
#: With more bound edges than this, no look is taken at whether their far ends would follow them.
_FEW_BOUND = 6
#: Rows are padded to a multiple of this, so that loops over them run on whole vectors.
_LANES = 32
MOST_GUESTS = 64
_NONE = -1
_ALL = np.uint64(2**64 - 1)


class CoverPass(NamedTuple):
    salt: int
    temperature: float
    most_edges: float  # that a replica may have, if it is to go
    #: By vertex, the parts to which one edge alone was bound at its last visit. It will follow that edge.
    slight: np.ndarray
    move_cost: float  # in replicas, of an edge that is not at home


class CoverPlan(NamedTuple):
    """One thread's scratch, and what it has planned for a vertex."""

    far_sets: np.ndarray  # uint32 or uint64, by place in the row
    places: np.ndarray  # int32: some places in the row
    counts: np.ndarray  # by part: its bound edges
    common: np.ndarray  # uint64, by part: the parts that hold all their far ends
    support: np.ndarray  # float64, by part: about how many of the vertex's edges it would get
    votes: np.ndarray  # by part; all zero between uses
    trial: np.ndarray  # float64, by part: the change in edges of the eviction at hand
    edge_changes: np.ndarray  # float64, by part: that of all planned evictions
    guests: np.ndarray  # int32 rows of (place, part): the far ends that join a part


@subkernel
def read_row(cover: Cover, plan: CoverPlan, vertex: int) -> int:
    """Gather the far ends' sets, and return the degree."""
    csr, last = cover.csr, np.uint64(len(cover.csr.neighbours) - 1)
    start, degree = np.uint64(csr.offsets[vertex]), csr.offsets[vertex + 1] - csr.offsets[vertex]
    is_cached = len(cover.sets) * cover.sets.itemsize <= 1 << 19
    for place in range(np.uint64(degree)):
        if not is_cached:
            prefetch(cover.sets, csr.neighbours[min(start + place + np.uint64(ENTRY_LOOKAHEAD), last)])
        plan.far_sets[place] = cover.sets[as_index(csr.neighbours[start + place])]
    for place in range(np.uint64(_LANES)):
        plan.far_sets[np.uint64(degree) + place] = 0
    return degree


@subkernel
def survey_row(plan: CoverPlan, parts: np.uint64, degree: int) -> None:
    """Count each part's bound edges, and estimate its support. The casts keep the vectors narrow."""
    narrow, word, unbound, votes = plan.far_sets.dtype.type, parts, degree, 0
    own, everything = narrow(parts), narrow(_ALL)
    while word:
        part, word = split_lowest(word)
        bit, bound, holders, common = narrow(bit_of(part)), narrow(0), narrow(0), everything
        for place in range(np.uint64(degree + _LANES - 1 & -_LANES)):
            far = plan.far_sets[place]
            is_bound = narrow(far & own) == bit
            bound, holders = (
                narrow(bound + narrow(is_bound)),
                narrow(holders + narrow(narrow(far & bit) != 0)),
            )
            common = narrow(common & (far if is_bound else everything))
        plan.counts[part], plan.common[part], plan.support[part] = bound, common, holders - bound
        unbound, votes = unbound - as_int(bound), votes + as_int(holders - bound)
    share = unbound / max(votes, 1)
    while parts:
        part, parts = split_lowest(parts)
        plan.support[part] = plan.counts[part] + share * plan.support[part]


@subkernel
def _allowance(now: CoverPass, vertex: int, part: int) -> float:
    """The replica that an eviction frees, and noise."""
    return 1.001 + now.temperature * exponential(now.salt + part, vertex)


@subkernel
def _list_bound(plan: CoverPlan, parts: np.uint64, part: int) -> None:
    found, place = np.uint64(0), np.uint64(0)
    while as_int(found) < plan.counts[part]:
        plan.places[found] = place
        found += np.uint64(plan.far_sets[place] & parts == bit_of(part))
        place += np.uint64(1)


@subkernel
def _elect(cover: Cover, plan: CoverPlan, part: int, salt: int) -> tuple[int, float]:
    """The new part that holds most far ends of the edges bound to a part, and what joining it saves."""
    bound, named = plan.counts[part], plan.common[part] ^ bit_of(part)
    is_unanimous = named != 0
    for index in range(0 if is_unanimous else bound):
        word = plan.far_sets[as_index(plan.places[index])] ^ bit_of(part)
        named |= word
        while word:
            other, word = split_lowest(word)
            plan.votes[as_index(other)] += 1
    best, saving = _NONE, -np.inf
    while named:
        other, named = split_lowest(named)
        votes, plan.votes[other] = bound if is_unanimous else plan.votes[other], 0
        if votes > saving:
            gain = votes - 1 + 0.2 * (uniform(salt, other) - 0.5)
            gain -= cost_of_change(cover.replica_ledger, other, 0, 1.0)
            gain -= cost_of_change(cover.edge_ledger, other, 0, float(votes))
            if gain > saving:
                best, saving = other, gain
    return best, saving


@subkernel
def _cheapest_host(cover: Cover, plan: CoverPlan, parts: np.uint64, degree: int) -> tuple[int, float]:
    """The part that far ends had best join, and its price for a replica."""
    best, price, least = _NONE, 0.0, np.inf
    while parts:
        part, parts = split_lowest(parts)
        cost = cost_of_change(cover.replica_ledger, part, 0, 1.0)
        score = cost + cost_of_change(cover.edge_ledger, part, 0, 1.0) - 0.01 * plan.support[part] / degree
        if score < least:
            best, price, least = part, cost, score
    return best, price


@subkernel
def _price_edges(cover: Cover, plan: CoverPlan, sets: tuple, vertex: int, salt: int) -> float:
    """Add the shift of the edges that are not bound to the trial, and return what all its edges cost."""
    (before, after), found, start = sets, 0, cover.csr.offsets[vertex]
    for place in range(np.uint64(cover.csr.offsets[vertex + 1] - start)):
        far = plan.far_sets[place]
        plan.places[as_index(found)] = place
        found += (far & (before ^ after) != 0) & (far & before & after != 0)
    step = 1 + found // _SAMPLE
    for index in range(random_bits(salt, 0) * step >> 31, found, step):
        far, entry = plan.far_sets[as_index(plan.places[index])], start + plan.places[index]
        share_edges(cover.appetites, open_to(cover.homes, entry, far & before), -float(step), plan.trial)
        share_edges(cover.appetites, open_to(cover.homes, entry, far & after), float(step), plan.trial)
    word, cost = before | after, 0.0
    while word:
        part, word = split_lowest(word)
        cost += cost_of_change(cover.edge_ledger, part, 0, plan.trial[part])
    return cost


@subkernel
def _followers(cover: Cover, plan: CoverPlan, now: CoverPass, vertex: int, part: int) -> int:
    """How many far ends are in the part for their edge to this vertex alone."""
    count, start = 0, cover.csr.offsets[vertex]
    for index in range(plan.counts[part] if len(now.slight) else 0):
        count += now.slight[as_index(cover.csr.neighbours[start + plan.places[index]])] & bit_of(part) != 0
    return count


@subkernel
def _displaced(cover: Cover, plan: CoverPlan, vertex: int, before: np.uint64, after: np.uint64) -> int:
    """How many more of the vertex's edges cannot be at home, once its parts have changed."""
    count, start = 0, cover.csr.offsets[vertex]
    for place in range(cover.csr.offsets[vertex + 1] - start):
        if cover.homes[start + place] >= 0:
            home = plan.far_sets[place] & bit_of(cover.homes[start + place])
            count += as_int(home & before != 0) - as_int(home & after != 0)
    return count


@subkernel
def _invite(cover: Cover, plan: CoverPlan, part: int, after: np.uint64, degree: int, guests: int) -> tuple:
    """Make guests of the far ends that none of the parts `after` holds. Returns their count and price."""
    invited, host, price = 0, _NONE, 0.0
    for index in range(plan.counts[part]):
        place = plan.places[index]
        if plan.far_sets[as_index(place)] & after == 0:
            if host == _NONE:
                host, price = _cheapest_host(cover, plan, after, degree)
            if guests + invited == MOST_GUESTS:
                return invited, np.inf
            plan.guests[guests + invited, 0], plan.guests[guests + invited, 1] = place, host
            plan.trial[host] += 1
            invited += 1
    return invited, invited * price


@subkernel
def try_leaving(
    cover: Cover, plan: CoverPlan, now: CoverPass, vertex: int, parts: np.uint64, part: int, guests: int
) -> tuple:
    """Plan an eviction if it pays. Returns the vertex's parts, its guests, and the gain before prices."""
    degree, bound = cover.csr.offsets[vertex + 1] - cover.csr.offsets[vertex], plan.counts[part]
    gain, price = _allowance(now, vertex, part), cost_of_change(cover.replica_ledger, part, 0, -1.0)
    relief = -cost_of_change(cover.edge_ledger, part, 0, -plan.support[part])
    # Joining a new part costs one replica, and one more for each far end that it lacks.
    least_cost = min(bound, 1 if plan.common[part] != bit_of(part) else 2)
    if bound > _FEW_BOUND and least_cost > gain - price + relief:
        return parts, guests, 0.0
    _list_bound(plan, parts, part)
    gain += _followers(cover, plan, now, vertex, part) if bound <= _FEW_BOUND else 0
    if least_cost > gain - price + relief:
        return parts, guests, 0.0
    salt, after = now.salt + (vertex << 6) + part, parts ^ bit_of(part)
    opened, saving = _elect(cover, plan, part, salt) if bound else (_NONE, 0.0)
    if opened != _NONE and (saving > 0 or after == 0):
        after |= bit_of(opened)
        gain, price = gain - 1, price + cost_of_change(cover.replica_ledger, opened, 0, 1.0)
        plan.support[opened] = plan.support[part]
    word = parts | after
    while word:
        other, word = split_lowest(word)
        plan.trial[other] = 0
    invited, guests_price = _invite(cover, plan, part, after, degree, guests) if after else (0, np.inf)
    gain, price = gain - invited, price + guests_price
    if len(cover.homes):
        gain -= now.move_cost * _displaced(cover, plan, vertex, parts, after)
    if gain <= price - relief:
        return parts, guests, 0.0
    plan.trial[part] = -bound
    if invited < bound:
        plan.trial[opened] += bound - invited
    if gain <= price + _price_edges(cover, plan, (parts, after), vertex, salt):
        return parts, guests, 0.0
    for guest in range(guests, guests + invited):
        plan.far_sets[plan.guests[guest, 0]] |= bit_of(plan.guests[guest, 1])
    word = parts | after
    while word:
        other, word = split_lowest(word)
        plan.edge_changes[other] += plan.trial[other]
    return after, guests + invited, gain


def new_plan(cover: Cover, longest_row: int) -> CoverPlan:
    far_sets = np.zeros(longest_row + _LANES, np.promote_types(cover.sets.dtype, np.uint32))
    # The spare room keeps two threads' small arrays off one cache line.
    kinds = np.int64, np.uint64, np.float64, np.int64, np.float64, np.float64
    counts, common, support, votes, trial, changes = (np.zeros(2 * MOST_PARTS, kind) for kind in kinds)
    places, guests = np.zeros(len(far_sets), np.int32), np.zeros((MOST_GUESTS, 2), np.int32)
    return CoverPlan(far_sets, places, counts, common, support, votes, trial, changes, guests)
