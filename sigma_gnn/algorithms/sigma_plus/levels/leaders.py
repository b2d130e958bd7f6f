"""Clustering a large level in one cheap pass: each vertex follows a neighbour's cluster, or a neighbour.

A vertex looks at a sample of its row. Among equal ties it prefers a cluster's leader, so clusters are stars.
Those stay inside a community where chains of random ties would wander out, and they are few.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.noise import new_salt, random_bits, uniform
from sigma_gnn.algorithms.sigma_plus.rounds import (
    Relay,
    ends_round,
    next_task,
    open_next_round,
    run_rounds,
)
from sigma_gnn.graph import Csr
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel
from sigma_gnn.support.threads import map_slices, parallel_map

_ROUNDS = 64
_LEAST_TASK_VERTICES, _MOST_TASKS = 128, 512
_SAMPLE = 32
#: So many vertices are sampled before any is judged, so that the reads of their neighbours overlap.
_GROUP = 8
_SLOT_BITS = 10
_SHUFFLE_BITS = 3
_KEYS = 64 << _SHUFFLE_BITS
_LOOKAHEAD = 12
#: A vertex's mark is twice its cluster, plus 1 if it leads it. Cluster 0 stays empty: it stands for none.
_FREE = 0
#: A choice is a cluster, or the complement of a free vertex, or this.
_STAY = 2**31 - 1


class Following(NamedTuple):
    marks: np.ndarray  # uint32, by vertex
    vertex_sizes: np.ndarray  # float32
    fences: np.ndarray  # int32: only vertices with the same number here may merge; empty if all may
    sizes: np.ndarray  # float32, by cluster
    annexes: np.ndarray  # int32, by cluster: the one that takes its followers once it is full
    strays: np.ndarray  # int32, by fence: the cluster that takes vertices with nobody to follow
    opened: np.ndarray  # one int64: how many clusters are open
    cap: float


class _Samples(NamedTuple):
    """One thread's scratch."""

    neighbours: np.ndarray  # int32, (_GROUP, _SAMPLE)
    weights: np.ndarray  # float32, the same shape
    counts: np.ndarray  # by row of those
    keys: np.ndarray  # int64: a hash table of (vertex, choice), in which a newcomer evicts
    sums: np.ndarray  # float32, by slot


@subkernel
def _grade(degree: int) -> int:
    """Half octaves of degree, which the top bits of a float count."""
    return (as_int(np.float32(degree + 1).view(np.int32)) >> 22) - 254


@kernel
def _deal_rounds(offsets: np.ndarray, order: np.ndarray, salt: int, task: int) -> None:
    """Deal a task's run of vertices to the rounds, low degrees first. Spare places get -1."""
    width = order.shape[2]
    keys, places = np.empty(_ROUNDS * width, np.uint16), np.zeros(_KEYS + 1, np.int64)
    first = task * len(keys)
    count = min(len(keys), len(offsets) - 1 - first)
    for index in range(count):
        grade = _grade(offsets[first + index + 1] - offsets[first + index])
        keys[index] = grade << _SHUFFLE_BITS | random_bits(salt, first + index) >> 31 - _SHUFFLE_BITS
        places[keys[index] + 1] += 1
    for key in range(_KEYS):
        places[key + 1] += places[key]
    order[:, task, :] = -1
    for index in range(count):
        place = as_index(places[keys[index]])
        places[keys[index]] += 1
        order[place // as_index(width), task, place % as_index(width)] = first + index


@subkernel
def _sample_row(csr: Csr, vertex: int, samples: _Samples, row: int, salt: int) -> int:
    """Pick entries at even steps of weight, so that no heavy edge is missed. Returns how many."""
    start, stop, shift = csr.offsets[vertex], csr.offsets[vertex + 1], uniform(salt, vertex)
    degree = stop - start
    if degree <= _SAMPLE or len(csr.weights) == 0:
        count = min(degree, _SAMPLE)
        stride = (degree << 16) // max(count, 1)
        place = as_int(shift * stride)
        for index in range(count):
            drawn = np.uint64(start + (place + index * stride >> 16))
            samples.neighbours[row, index] = csr.neighbours[drawn]
            samples.weights[row, index] = csr.weights[drawn] if len(csr.weights) else 1.0
        return count
    total, count = 1e-30, 0
    for entry in range(np.uint64(start), np.uint64(stop)):
        total += csr.weights[entry]
    step = total / _SAMPLE
    due = shift * step
    for entry in range(np.uint64(start), np.uint64(stop)):
        due -= csr.weights[entry]
        if due < 0 and count < _SAMPLE:
            samples.neighbours[row, count] = csr.neighbours[entry]
            samples.weights[row, count] = max(step, csr.weights[entry])
            count += 1
            due += step * np.ceil(-due / step)
    return count


@subkernel
def _strongest_tie(state: Following, vertex: int, samples: _Samples, row: int, salt: int) -> int:
    """The choice with most weight: among equals a leader's cluster, else a free vertex. 0 for none."""
    count, best, best_score = samples.counts[row], 0, np.float32(-1)
    index = random_bits(salt + 1, vertex) * count >> 31
    for _ in range(count):
        index = index + 1 if index + 1 < count else 0
        other = as_int(samples.neighbours[row, as_index(index)])
        if len(state.fences) and state.fences[other] != state.fences[vertex]:
            continue
        mark = as_int(state.marks[as_index(other)])
        choice = ~other if mark == _FREE else mark >> 1
        key, slot = vertex << 32 | choice & 0xFFFFFFFF, (choice * 0x9E3779B1 & 0xFFFFFFFF) >> 32 - _SLOT_BITS
        weight = samples.weights[row, as_index(index)] * np.float32(1000 + 2 * (mark & 1) + (mark == _FREE))
        weight += samples.sums[as_index(slot)] * np.float32(samples.keys[as_index(slot)] == key)
        samples.keys[as_index(slot)], samples.sums[as_index(slot)] = key, weight
        best = choice if weight > best_score else best
        best_score = max(weight, best_score)
    return best


@subkernel
def _prefetch_vertices(csr: Csr, state: Following, vertices: np.ndarray, index: int) -> None:
    far, near = (
        vertices[min(index + 2 * _GROUP, len(vertices) - 1)],
        vertices[min(index + _GROUP, len(vertices) - 1)],
    )
    prefetch(csr.offsets, far)
    prefetch(state.marks, far)
    start = csr.offsets[max(near, 0)]
    for entry in range(start, min(csr.offsets[max(near, 0) + 1], start + 4 * _SAMPLE) + 15, 16):
        prefetch(csr.neighbours, entry)


@subkernel
def _choose(
    csr: Csr, state: Following, order: np.ndarray, choices: np.ndarray, samples: _Samples, salt: int
) -> None:
    """Note where each of some vertices wants to go."""
    for first in range(0, len(order), _GROUP):
        rows = min(_GROUP, len(order) - first)
        for row in range(rows):
            _prefetch_vertices(csr, state, order, first + row)
            vertex = as_int(order[first + row])
            is_free = vertex >= 0 and state.marks[vertex] == _FREE
            samples.counts[row] = _sample_row(csr, vertex, samples, row, salt) if is_free else -1
            for index in range(samples.counts[row]):
                prefetch(state.marks, samples.neighbours[row, index])
        for row in range(rows):
            vertex = as_int(order[first + row])
            is_free = samples.counts[row] >= 0
            choices[first + row] = _strongest_tie(state, vertex, samples, row, salt) if is_free else _STAY


@subkernel
def _commit(state: Following, order: np.ndarray, choices: np.ndarray) -> None:
    """Grant a round's choices."""
    count = state.opened[0]
    for index, vertex in enumerate(order):
        ahead = min(index + _LOOKAHEAD, len(order) - 1)
        prefetch(state.marks, order[ahead])
        prefetch(state.vertex_sizes, order[ahead])
        prefetch(state.marks, max(~choices[ahead], 0))
        prefetch(state.sizes, max(choices[ahead], 0))
        wanted = as_int(choices[index])
        if wanted == _STAY or state.marks[vertex] != _FREE:
            continue
        if wanted < 0:
            if state.marks[~wanted] == _FREE:
                count += 1
                state.marks[~wanted], state.sizes[count] = 2 * count + 1, state.vertex_sizes[~wanted]
            wanted = as_int(state.marks[~wanted] >> 1)
        size, cluster = state.vertex_sizes[vertex], wanted
        if wanted == 0 or state.sizes[wanted] + size > state.cap:
            fence = state.fences[vertex] if len(state.fences) else 0
            cluster = as_int(state.annexes[wanted] if wanted else state.strays[fence])
            if cluster == 0 or state.sizes[cluster] + size > state.cap:
                count = cluster = count + 1
                if wanted:
                    state.annexes[wanted] = cluster
                else:
                    state.strays[fence] = cluster
        state.marks[vertex] = 2 * cluster
        state.sizes[cluster] += size
    state.opened[0] = count


@kernel
def _run_rounds(
    csr: Csr, state: Following, order: np.ndarray, choices: np.ndarray, salt: int, relay: Relay
) -> None:
    samples = _Samples(
        np.empty((_GROUP, _SAMPLE), np.int32),
        np.empty((_GROUP, _SAMPLE), np.float32),
        np.empty(_GROUP, np.int64),
        np.full(1 << _SLOT_BITS, -1, np.int64),
        np.zeros(1 << _SLOT_BITS, np.float32),
    )
    number, task = next_task(relay)
    while number >= 0:
        start, stop = task * len(choices) // relay.tasks, (task + 1) * len(choices) // relay.tasks
        _choose(csr, state, order[number, start:stop], choices[start:stop], samples, salt)
        if ends_round(relay):
            _commit(state, order[number], choices)
            open_next_round(relay)
        number, task = next_task(relay)


def follow_leaders(
    level: Level, sizes: np.ndarray, cap: float, fences: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Each vertex's cluster, numbered from 0, and their count. Only a lone vertex exceeds `cap`."""
    n, salt = level.num_vertices, new_salt(rng)
    width = int(np.clip(n // (256 * _ROUNDS), 1, 512))
    order = np.empty((_ROUNDS, -(-n // (width * _ROUNDS)), width), np.int32)
    parallel_map(lambda task: _deal_rounds(level.csr.offsets, order, salt, task), range(order.shape[1]))
    # Zeroed pages cost nothing until they are used, and few of those by cluster are.
    by_cluster = np.zeros(n + 1, np.float32), np.zeros(n + 1, np.int32)
    strays = np.zeros(fences.max(initial=0) + 1, np.int32)
    state = Following(np.empty(n, np.uint32), sizes, fences, *by_cluster, strays, np.zeros(1, np.int64), cap)
    map_slices(lambda rows: state.marks[rows].fill(_FREE), n)
    rounds, choices = order.reshape(_ROUNDS, -1), np.empty(order[0].size, np.int32)
    run_rounds(
        lambda relay, _: _run_rounds(level.csr, state, rounds, choices, salt, relay),
        range(_ROUNDS),
        int(np.clip(len(choices) // _LEAST_TASK_VERTICES, 1, _MOST_TASKS)),
        level.work,
    )

    def number(rows: slice) -> None:
        state.marks[rows] = (state.marks[rows] >> 1) - 1

    map_slices(number, n)
    return state.marks.view(np.int32), int(state.opened[0])
