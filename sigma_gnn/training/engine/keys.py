"""Numbers that name a vertex or a link in the same way under every partition. Needs only NumPy.

A vertex's *key* is its original ID as the shards store it, marked with the number of its type.
"""

from typing import NamedTuple

import numpy as np

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_TYPE_SHIFT = 48
_BITS_A_MEMBER = 16


class Links(NamedTuple):
    """Edges, by the keys of their ends and the numbers of their relations."""

    sources: np.ndarray
    targets: np.ndarray
    relations: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> "Links":
        return Links(*(column[chosen] for column in self))

    def codes(self, families: np.ndarray) -> np.ndarray:
        """The same for an edge and its reverse. `families` has one number for a relation and its reverse."""
        ends = np.minimum(self.sources, self.targets), np.maximum(self.sources, self.targets)
        return hashed(*ends, families[self.relations])


def marked(ids: np.ndarray, type_number: int) -> np.ndarray:
    """From stored IDs to keys, or back."""
    return ids.astype(np.int64) ^ (type_number << _TYPE_SHIFT)


def hashed(*columns: np.ndarray | np.uint64) -> np.ndarray:
    """SplitMix64 over the columns, the first of which is an array. For one column it is a bijection."""
    bits = np.zeros(np.shape(columns[0]), np.uint64)
    for column in columns:
        bits = bits + column.astype(np.uint64) + GOLDEN
        for shift, mixer in zip((30, 27), MIXERS, strict=True):
            bits ^= bits >> np.uint64(shift)
            bits *= mixer
        bits ^= bits >> np.uint64(31)
    return bits


def salt_for(*numbers: int) -> np.uint64:
    """From a run's seed, an epoch and so on, so that no generator's state needs saving."""
    return np.random.SeedSequence(numbers).generate_state(1, np.uint64)[0]


def seed_for(*numbers: int) -> int:
    """The same in 31 bits."""
    return int(np.random.SeedSequence(numbers).generate_state(1)[0] >> 1)


class Index:
    """Finds numbers among some others. It is quickest where most are absent."""

    def __init__(self, members: np.ndarray) -> None:
        self._order = np.argsort(members, kind="stable")
        self._sorted = members[self._order]
        self._may_hold = np.zeros(1 << (_BITS_A_MEMBER * len(members)).bit_length(), np.bool_)
        self._may_hold[self._low_bits(members)] = True

    def _low_bits(self, values: np.ndarray) -> np.ndarray:
        return values.astype(np.int64) & (len(self._may_hold) - 1)

    def find(self, wanted: np.ndarray) -> np.ndarray:
        """The first place of each among the members, or -1."""
        likely = np.flatnonzero(self._may_hold[self._low_bits(wanted)])
        places = np.searchsorted(self._sorted, wanted[likely]).clip(max=len(self._sorted) - 1)
        found = np.full(len(wanted), -1)
        found[likely] = np.where(self._sorted[places] == wanted[likely], self._order[places], -1)
        return found

    def holds(self, wanted: np.ndarray) -> np.ndarray:
        return self.find(wanted) >= 0
