"""A binary min-heap of vertices whose keys may fall while they are in it."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.support.jit import as_int, subkernel

_ABSENT = -1


class Heap(NamedTuple):
    keys: np.ndarray  # for each vertex, in the heap or not
    positions: np.ndarray
    vertices: np.ndarray
    size: np.ndarray  # one number, in an array so that kernels can change it


def empty_heap(keys: np.ndarray) -> Heap:
    n = len(keys)
    return Heap(keys, np.full(n, _ABSENT, np.int64), np.empty(n, np.int64), np.zeros(1, np.int64))


def clear(heap: Heap) -> None:
    heap.positions[heap.vertices[: heap.size[0]]] = _ABSENT
    heap.size[0] = 0


@subkernel
def _put(heap: Heap, vertex: int, position: int) -> None:
    """Store a vertex at a position."""
    heap.vertices[position] = vertex
    heap.positions[vertex] = position


@subkernel
def _rise(heap: Heap, vertex: int, position: int) -> None:
    """Store a vertex at this position, or above it past all larger keys."""
    while position > 0 and heap.keys[heap.vertices[(position - 1) >> 1]] > heap.keys[vertex]:
        _put(heap, heap.vertices[(position - 1) >> 1], position)
        position = (position - 1) >> 1
    _put(heap, vertex, position)


@subkernel
def push(heap: Heap, vertex: int) -> None:
    """Add a vertex that is not in the heap."""
    heap.size[0] += 1
    _rise(heap, vertex, heap.size[0] - 1)


@subkernel
def decrement(heap: Heap, vertex: int) -> None:
    """Lower a vertex's key by one."""
    heap.keys[vertex] -= 1
    if heap.positions[vertex] != _ABSENT:
        _rise(heap, vertex, heap.positions[vertex])


@subkernel
def pop(heap: Heap) -> int:
    """Remove and return a vertex with the least key."""
    least = heap.vertices[0]
    heap.size[0] -= 1
    size, position = heap.size[0], as_int(0)
    # The gap sinks to a leaf, and the last vertex rises from there.
    while 2 * position + 1 < size:
        left, right = 2 * position + 1, min(2 * position + 2, size - 1)
        child = right if heap.keys[heap.vertices[right]] < heap.keys[heap.vertices[left]] else left
        _put(heap, heap.vertices[child], position)
        position = child
    _rise(heap, heap.vertices[size], position)
    heap.positions[least] = _ABSENT
    return least
