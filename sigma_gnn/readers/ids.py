"""From the user's IDs to the vertices 0 to n - 1, in ascending order of ID, and back."""

from collections import defaultdict
from itertools import count
from typing import NamedTuple

import numpy as np

from sigma_gnn.graph import Graph, checks
from sigma_gnn.jit import kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST_CAPACITY = 1 << 12


class Numbering(NamedTuple):
    #: The vertex of each code; None where they are the same.
    vertex_of_code: np.ndarray | None
    #: The ID of each vertex.
    ids: np.ndarray


class _HashTable(NamedTuple):
    slots: np.ndarray  # int32, a power of two: an index into `ids` plus 1, or 0 where free
    ids: np.ndarray  # int64, half as many, in order of appearance


@kernel
def _mark(ids: np.ndarray, seen: np.ndarray, codes: np.ndarray) -> bool:
    """Let each ID that is an index into `seen` be its own code; others get -1. Whether there were none."""
    complete = True
    for index in range(len(ids)):
        slot = np.uint64(ids[index])
        if slot < np.uint64(len(seen)):
            seen[slot], codes[index] = True, slot
        else:
            complete, codes[index] = False, -1
    return complete


@kernel
def _insert(
    ids: np.ndarray, table: _HashTable, used: int, codes: np.ndarray, first_code: int
) -> tuple[int, bool]:
    """Give each new ID a code, until the table is full. Returns its size, and whether all fit."""
    mask = np.uint64(len(table.slots) - 1)
    for index in range(len(ids)):
        if codes[index] >= 0:
            continue
        mixed = np.uint64(ids[index]) * _GOLDEN
        slot = ((mixed ^ mixed >> np.uint64(32)) * _GOLDEN >> np.uint64(32)) & mask
        while table.slots[slot] and table.ids[table.slots[slot] - 1] != ids[index]:
            slot = (slot + np.uint64(1)) & mask
        if not table.slots[slot]:
            if used == len(table.ids):
                return used, False
            table.ids[used] = ids[index]
            used += 1
            table.slots[slot] = used
        codes[index] = first_code + table.slots[slot] - 1
    return used, True


class IntegerIds:
    """Gives codes to int64 IDs as they stream by. Small IDs are their own codes; others are hashed."""

    def __init__(self, small_below: int) -> None:
        self._seen = np.zeros(small_below, np.bool_)
        self._table = _HashTable(np.zeros(0, np.int32), np.zeros(0, np.int64))
        self._used = 0

    def codes(self, ids: np.ndarray) -> np.ndarray:
        ids, codes = np.require(ids, np.int64, "CW"), np.empty(len(ids), np.int32)
        complete = _mark(ids, self._seen, codes)
        while not complete:
            if self._used == len(self._table.ids):
                self._grow()
            self._used, complete = _insert(ids, self._table, self._used, codes, len(self._seen))
        return codes

    def numbering(self) -> Numbering:
        small, hashed = np.flatnonzero(self._seen), self._table.ids[: self._used]
        if not len(hashed) and (not len(small) or small[-1] == len(small) - 1):
            return Numbering(None, small)
        ids = np.concatenate([small, hashed])
        codes = np.concatenate([small, np.arange(len(hashed)) + len(self._seen)])
        order = np.argsort(ids, kind="stable")
        vertex_of_code = np.zeros(codes[-1] + 1, np.int32)
        vertex_of_code[codes[order]] = np.arange(len(ids), dtype=np.int32)
        return Numbering(vertex_of_code, ids[order])

    def _grow(self) -> None:
        known, capacity = self._table.ids, max(_FIRST_CAPACITY, 2 * self._used)
        checks.vertex_count(len(self._seen) + capacity)
        self._table = _HashTable(np.zeros(2 * capacity, np.int32), np.empty(capacity, np.int64))
        _insert(known, self._table, 0, np.full(len(known), -1, np.int32), 0)


class TextIds:
    """Gives codes to string IDs as they stream by."""

    def __init__(self) -> None:
        self._codes: defaultdict[str, int] = defaultdict(count().__next__)

    def codes(self, ids: np.ndarray) -> np.ndarray:
        return np.fromiter(map(self._codes.__getitem__, ids.tolist()), np.int32, len(ids))

    def numbering(self) -> Numbering:
        ids = np.array(sorted(self._codes), object)
        vertex_of_code = np.empty(len(ids), np.int32)
        vertex_of_code[self.codes(ids)] = np.arange(len(ids), dtype=np.int32)
        return Numbering(vertex_of_code, ids)


def ids_of(graph: Graph) -> np.ndarray:
    """The user's ID of each vertex."""
    return np.arange(graph.num_vertices) if graph.original_ids is None else graph.original_ids


def as_original_ids(ids: np.ndarray) -> np.ndarray | None:
    """IDs in the form that a `Graph` keeps them."""
    return None if ids.dtype != object and np.array_equal(ids, np.arange(len(ids))) else ids


def as_text(ids: np.ndarray) -> np.ndarray:
    return ids if ids.dtype == object else np.array(list(map(str, ids.tolist())), object)


def positions_in(known: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The index in `known` of each ID, or -1."""
    if known.dtype == object or ids.dtype == object:
        index = {name: position for position, name in enumerate(as_text(known).tolist())}
        return np.fromiter((index.get(name, -1) for name in as_text(ids).tolist()), np.int64, len(ids))
    if not len(known):
        return np.full(len(ids), -1)
    order = np.argsort(known, kind="stable")
    nearest = order[np.searchsorted(known[order], ids).clip(max=len(known) - 1)]
    return np.where(known[nearest] == ids, nearest, -1)


def find_vertices(graph: Graph, ids: np.ndarray) -> np.ndarray:
    """The vertex of each of the user's IDs, or -1."""
    return positions_in(ids_of(graph), ids)
