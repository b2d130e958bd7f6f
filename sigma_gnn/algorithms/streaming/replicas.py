"""The parts in which each vertex is present: a row of 64-bit words a vertex, a bit a part."""

import numpy as np

from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.intrinsics import trailing_zeros
from sigma_gnn.support.jit import as_index, as_int, subkernel

WORD_BITS = 64


def empty_sets(num_vertices: int, num_parts: int) -> np.ndarray:
    return scratch_array((num_vertices, -(-num_parts // WORD_BITS)), np.uint64)


@subkernel
def is_present(sets: np.ndarray, vertex: int, part: int) -> bool:
    """Whether the vertex is in the part."""
    return (sets[as_index(vertex), np.uint16(part >> 6)] >> np.uint64(part & 63)) & np.uint64(1) != 0


@subkernel
def make_present(sets: np.ndarray, vertex: int, part: int) -> bool:
    """Put the vertex into the part, and say whether it is new there."""
    is_new = not is_present(sets, vertex, part)
    sets[as_index(vertex), np.uint16(part >> 6)] |= np.uint64(1) << np.uint64(part & 63)
    return is_new


@subkernel
def split_lowest(word: np.uint64) -> tuple[int, np.uint64]:
    """The position of a word's lowest set bit, and the word without it."""
    return as_int(trailing_zeros(word)), word & (word - np.uint64(1))
