"""A growing hash table that numbers 64-bit keys in order of first appearance."""

import numpy as np

from sigma_gnn.graph import checks
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_int, kernel, subkernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST_SLOTS = 1 << 10
# A large table misses the cache on almost every key, so slots are fetched this many keys ahead.
_LOOK_AHEAD = 24
_KEY, _NUMBER = 0, 1


@subkernel
def _home(key: np.int64, mask: np.uint64) -> np.uint64:
    mixed = np.uint64(key) * _GOLDEN
    return ((mixed ^ mixed >> np.uint64(32)) * _GOLDEN >> np.uint64(32)) & mask


@kernel
def _insert(
    keys: np.ndarray, slots: np.ndarray, count: int, codes: np.ndarray, first_code: int
) -> tuple[int, bool]:
    """Fill in the codes that are -1, until half the slots are used. Returns their count, and if all fit."""
    mask = np.uint64(len(slots) - 1)
    for index in range(len(keys)):
        prefetch(slots, 2 * as_int(_home(keys[min(index + _LOOK_AHEAD, len(keys) - 1)], mask)))
        if codes[index] >= 0:
            continue
        slot = _home(keys[index], mask)
        while slots[slot, _NUMBER] and slots[slot, _KEY] != keys[index]:
            slot = (slot + np.uint64(1)) & mask
        if not slots[slot, _NUMBER]:
            if 2 * count == len(slots):
                return count, False
            count += 1
            slots[slot, _KEY], slots[slot, _NUMBER] = keys[index], count
        codes[index] = first_code + slots[slot, _NUMBER] - 1
    return count, True


class KeyCodes:
    """Codes count up from `first_code`."""

    def __init__(self, first_code: int = 0) -> None:
        self.first_code, self.count = first_code, 0
        # Each holds a key and its number counted from 1, or 0 where the slot is free.
        self._slots = np.zeros((_FIRST_SLOTS, 2), np.int64)

    def fill(self, keys: np.ndarray, codes: np.ndarray) -> None:
        """Write the code of each key wherever the int32 array `codes` has -1."""
        while True:
            self.count, complete = _insert(keys, self._slots, self.count, codes, self.first_code)
            if complete:
                return
            checks.vertex_count(self.first_code + 2 * self.count)
            known, self._slots = self.keys(), np.zeros((2 * len(self._slots), 2), np.int64)
            _insert(known, self._slots, 0, np.full(len(known), -1, np.int32), 0)

    def keys(self) -> np.ndarray:
        """In the order of their codes."""
        used = self._slots[self._slots[:, _NUMBER] > 0]
        keys = np.empty(self.count, np.int64)
        keys[used[:, _NUMBER] - 1] = used[:, _KEY]
        return keys
