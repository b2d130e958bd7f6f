"""Arrays for one batch after another, in memory that the last ones have left."""

import math
import weakref
from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

#: The allocator reuses smaller blocks by itself.
_LEAST_BYTES = 1 << 22
#: Batches differ a little in size.
_HEADROOM = 1.125
_unused: deque[np.ndarray] = deque(maxlen=6)


def recycled_array(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """As `np.empty`. The system zeroes each fresh page, which takes longer than filling it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _LEAST_BYTES:
        return np.empty(shape, dtype)
    block = _take(size)
    # Views of an array that stands on a buffer keep that array alive, and not only its memory.
    array = np.frombuffer(block[:size].data, dtype)
    weakref.finalize(array, _unused.append, block)
    return array.reshape(shape)


def _take(size: int) -> np.ndarray:
    with suppress(IndexError):  # Another thread took the last one.
        for _ in range(len(_unused)):
            if size <= len(block := _unused.popleft()) <= 2 * size:
                return block
            _unused.append(block)
    return np.empty(int(size * _HEADROOM), np.uint8)
