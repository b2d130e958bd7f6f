"""Which parts hold a copy of each vertex, and how many edges or neighbours need each copy."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.streaming.replicas import WORD_BITS
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.intrinsics import count_ones, prefetch
from sigma_gnn.support.jit import as_index, subkernel

#: The two sets of a vertex: the parts that hold a copy, and those where one user alone needs it.
HELD, SOLE = 0, 1


class ReplicaCounts(NamedTuple):
    """A vertex has a count for each part or, where it cannot be in all, for each that holds it."""

    sets: np.ndarray  # uint64, (vertices, 2, words): a bit a part
    starts: np.ndarray  # int64: where each vertex's counts begin
    counts: np.ndarray  # int32
    num_parts: int


def no_replicas(degrees: np.ndarray, num_parts: int) -> ReplicaCounts:
    starts = np.zeros(len(degrees) + 1, np.int64)
    np.cumsum(np.minimum(degrees + 1, num_parts), out=starts[1:])
    sets = scratch_array((len(degrees), 2, -(-num_parts // WORD_BITS)), np.uint64)
    return ReplicaCounts(sets, starts, scratch_array(int(starts[-1]), np.int32), num_parts)


@subkernel
def prefetch_sets(replicas: ReplicaCounts, vertex: int) -> None:
    prefetch(replicas.sets, 2 * replicas.sets.shape[2] * vertex)


@subkernel
def bit_of(part: int) -> np.uint64:
    return np.uint64(1) << np.uint64(part & 63)


@subkernel
def has(replicas: ReplicaCounts, vertex: int, which: int, part: int) -> bool:
    return replicas.sets[as_index(vertex), which, np.uint16(part >> 6)] & bit_of(part) != 0


@subkernel
def _locate(replicas: ReplicaCounts, vertex: int, part: int) -> tuple[int, int]:
    """Where a part's count is or belongs, and how many counts must shift when it comes or goes."""
    start = replicas.starts[vertex]
    if replicas.starts[vertex + 1] - start == replicas.num_parts:
        return start + part, 0
    below, above = 0, 0
    for index in range(replicas.sets.shape[2]):
        word = replicas.sets[vertex, HELD, index]
        if index == part >> 6:
            below += count_ones(word & (bit_of(part) - np.uint64(1)))
            above += count_ones(word >> np.uint64(part & 63) >> np.uint64(1))
        elif index < part >> 6:
            below += count_ones(word)
        else:
            above += count_ones(word)
    return start + below, above


@subkernel
def add_user(replicas: ReplicaCounts, vertex: int, part: int) -> int:
    """Count one more user of a copy. Returns 1 if the copy is new."""
    slot, later = _locate(replicas, vertex, part)
    if has(replicas, vertex, HELD, part):
        replicas.counts[slot] += 1
        replicas.sets[vertex, SOLE, part >> 6] &= ~bit_of(part)
        return 0
    for index in range(slot + later, slot, -1):
        replicas.counts[index] = replicas.counts[index - 1]
    replicas.counts[slot] = 1
    replicas.sets[vertex, HELD, part >> 6] |= bit_of(part)
    replicas.sets[vertex, SOLE, part >> 6] |= bit_of(part)
    return 1


@subkernel
def remove_user(replicas: ReplicaCounts, vertex: int, part: int) -> int:
    """Count one user fewer. Returns 1 if the copy is gone."""
    slot, later = _locate(replicas, vertex, part)
    replicas.counts[slot] -= 1
    if replicas.counts[slot] == 1:
        replicas.sets[vertex, SOLE, part >> 6] |= bit_of(part)
    if replicas.counts[slot] > 0:
        return 0
    for index in range(slot, slot + later):
        replicas.counts[index] = replicas.counts[index + 1]
    replicas.sets[vertex, HELD, part >> 6] &= ~bit_of(part)
    replicas.sets[vertex, SOLE, part >> 6] &= ~bit_of(part)
    return 1
