"""From the user's IDs to the vertices 0 to n - 1, in ascending order of ID, and back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigma_gnn.graph import Graph
from sigma_gnn.readers.ids.key_codes import KeyCodes
from sigma_gnn.support.jit import kernel


class Numbering(NamedTuple):
    #: The vertex of each code; None where they are the same.
    vertex_of_code: np.ndarray | None
    #: The ID of each vertex.
    ids: np.ndarray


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


class IntegerIds:
    """Gives codes to int64 IDs as they stream by. Small IDs are their own codes; others are hashed."""

    def __init__(self, small_below: int) -> None:
        self._seen, self._is_new = np.zeros(small_below, np.bool_), True
        self._table = KeyCodes(first_code=small_below)

    def codes(self, ids: np.ndarray) -> np.ndarray:
        ids, codes = np.require(ids, np.int64, ["C", "W"]), np.empty(len(ids), np.int32)
        # Where IDs are large from the start, room for small ones would only make the codes sparse.
        if self._is_new and ids.min(initial=2**62) >= len(self._seen) and len(ids):
            self._seen, self._table = self._seen[:0], KeyCodes()
        self._is_new &= not len(ids)
        if not _mark(ids, self._seen, codes):
            self._table.fill(ids, codes)
        return codes

    def numbering(self) -> Numbering:
        small, hashed = np.flatnonzero(self._seen), self._table.keys()
        if not len(hashed) and (not len(small) or small[-1] == len(small) - 1):
            return Numbering(None, small)
        ids = np.concatenate([small, hashed])
        codes = np.concatenate([small, np.arange(len(hashed)) + len(self._seen)])
        order = np.argsort(ids, kind="stable")
        vertex_of_code = np.zeros(codes[-1] + 1, np.int32)
        vertex_of_code[codes[order]] = np.arange(len(ids), dtype=np.int32)
        return Numbering(vertex_of_code, ids[order])


def ids_of(graph: Graph) -> np.ndarray:
    """The user's ID of each vertex."""
    return np.arange(graph.num_vertices) if graph.original_ids is None else graph.original_ids


def as_original_ids(ids: np.ndarray) -> np.ndarray | None:
    """IDs in the form that a `Graph` keeps them."""
    return None if ids.dtype != object and np.array_equal(ids, np.arange(len(ids))) else ids


def as_text(ids: np.ndarray) -> np.ndarray:
    return ids if ids.dtype == object else np.array(list(map(str, ids.tolist())), object)


def position_finder(known: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From IDs of the same kind, in any shape, to the index of each in `known`, or -1."""
    if known.dtype == object or not len(known):
        index = {name: position for position, name in enumerate(known.tolist())}
        return np.vectorize(lambda name: index.get(name, -1), otypes=[np.int64])
    order = np.argsort(known, kind="stable")
    ascending = known[order]

    def find(ids: np.ndarray) -> np.ndarray:
        nearest = np.searchsorted(ascending, ids).clip(max=len(known) - 1)
        return np.where(ascending[nearest] == ids, order[nearest], -1)

    return find


def positions_in(known: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The index in `known` of each ID, or -1. Where either holds text, they are compared as text."""
    if known.dtype == object or ids.dtype == object:
        known, ids = as_text(known), as_text(ids)
    return position_finder(known)(ids)
