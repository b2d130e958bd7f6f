"""A set of vertices for each part, which also numbers its members, in two bits per vertex and part.

A word covers 32 vertices. Its low half marks the members, and its high half counts the members
before them, so one load gives a vertex's number within a part.
"""

import numpy as np

from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.intrinsics import atomic_or, count_ones, prefetch
from sigma_gnn.support.jit import kernel, subkernel

Index = int | np.int64


@subkernel
def _word(table: np.ndarray, part: Index, vertex: Index) -> np.uint64:
    return table[np.uint32(part), np.uint32(vertex >> 5)]


@subkernel
def _bit(vertex: Index) -> np.uint64:
    return np.uint64(1) << np.uint64(vertex & 31)


@subkernel
def prefetch_member(table: np.ndarray, part: Index, vertex: Index) -> None:
    prefetch(table, part * table.shape[1] + (vertex >> 5))


@subkernel
def is_member(table: np.ndarray, part: Index, vertex: Index) -> bool:
    return _word(table, part, vertex) & _bit(vertex) != 0


@subkernel
def add_member(table: np.ndarray, part: Index, vertex: Index) -> None:
    """Safe on several threads at once."""
    if not is_member(table, part, vertex):
        atomic_or(table, part * table.shape[1] + (vertex >> 5), _bit(vertex))


@subkernel
def member_number(table: np.ndarray, part: Index, vertex: Index) -> np.int64:
    """How many of the part's members lie below the vertex."""
    word = _word(table, part, vertex)
    return np.int64(word >> np.uint64(32)) + count_ones(word & (_bit(vertex) - np.uint64(1)))


@kernel
def _number_members(table: np.ndarray, sizes: np.ndarray) -> None:
    """Fill the high half of each word, and count each part's members."""
    for part in range(len(table)):
        for column in range(table.shape[1]):
            marks = table[part, column]
            table[part, column] = marks | np.uint64(sizes[part]) << np.uint64(32)
            sizes[part] += count_ones(marks)


@kernel
def _list_members(table: np.ndarray, start: int, stop: int, counts: np.ndarray, found: np.ndarray) -> None:
    """Count each part's members from `start` to `stop`, and list them, part after part, if there is room."""
    size = 0
    for part in range(len(table)):
        counts[part] = member_number(table, part, stop) - member_number(table, part, start)
        for column in range(start >> 5, (stop + 31) >> 5 if len(found) else 0):
            marks = table[part, column] & np.uint64(0xFFFFFFFF)
            while marks:
                below = marks - np.uint64(1)
                vertex = 32 * column + count_ones(below & ~marks)
                marks &= below
                if start <= vertex < stop:
                    found[size] = vertex
                    size += 1


def empty_table(num_parts: int, num_vertices: int) -> np.ndarray:
    return scratch_array((num_parts, num_vertices // 32 + 1), np.uint64)


def number_members(table: np.ndarray) -> np.ndarray:
    """Close the sets to further members, and return their sizes."""
    sizes = np.zeros(len(table), np.int64)
    _number_members(table, sizes)
    return sizes


def members_before(table: np.ndarray, vertex: int) -> np.ndarray:
    """How many of each part's members lie below the vertex."""
    counts = np.empty(len(table), np.int64)
    _list_members(table, 0, vertex, counts, np.empty(0, np.int64))
    return counts


def members_between(table: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """The members from vertex `start` to `stop`, part after part and ascending, and each part's count."""
    counts = np.empty(len(table), np.int64)
    _list_members(table, start, stop, counts, np.empty(0, np.int64))
    found = np.empty(counts.sum(), np.int64)
    _list_members(table, start, stop, counts, found)
    return found, counts
