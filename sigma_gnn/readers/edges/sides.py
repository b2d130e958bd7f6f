"""Noticing that sources and targets may be different things, whose equal IDs must not make one vertex."""

from collections.abc import Sequence

import numpy as np

from sigma_gnn.graph import Graph
from sigma_gnn.readers.edges.end_names import are_different_things
from sigma_gnn.readers.ids.numbering import ids_of
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables.columns import Table

_MOST_KEPT = 1 << 18
#: With separate IDs, user 7 meets item 7 by chance. No self-loop in place of this many rules that out.
_TELLING_LOOPS = 8
_NEARLY_ALL = 0.9
_LEAST_SIDE = 20
_READINGS = {
    "--no-bipartite": "an ID is the same vertex at either end",
    "--bipartite": "each end has IDs of its own, as users and items do",
}


def telling_names(table: Table, ends: Sequence[int]) -> list[str] | None:
    """Those of the ends' columns, unless they are only the numbers that pandas gives."""
    names = [table.names[end] for end in ends] if table.names else []
    return None if all(map(str.isdecimal, names)) else names


def ask_about_sides(source: object, options: ReadOptions, names: Sequence[Sequence[str] | None] = ()) -> None:
    """`names` are those of the pairs of columns that may be the ends. They may leave nothing to ask."""
    if options.bipartite is None and (not names or any(not p or are_different_things(*p) for p in names)):
        ask(source, "Sources and targets may be different things that have the same IDs.", _READINGS)


class Sides:
    """Every so-manyth edge, kept as the edges stream by."""

    def __init__(self) -> None:
        self._kept, self._step = np.empty((2, 0), np.int32), 1

    def add(self, src: np.ndarray, dst: np.ndarray) -> None:
        self._kept = np.hstack([self._kept, [src[:: self._step], dst[:: self._step]]])
        while self._kept.shape[1] > _MOST_KEPT:
            self._kept, self._step = self._kept[:, ::2], 2 * self._step

    def may_be_merged(self, graph: Graph, renumber: np.ndarray | None, names: Sequence[str] | None) -> bool:
        src, dst = self._kept if renumber is None else renumber[self._kept]
        (sources, out), (targets, into) = (np.unique(ends, return_counts=True) for ends in (src, dst))
        shared, here, there = np.intersect1d(sources, targets, assume_unique=True, return_indices=True)
        # The self-loops that pairing sources and targets at random would give.
        chance = float(out[here] @ into[there]) / len(src) ** 2 * graph.cleaning.input_edges
        ids, loops = ids_of(graph), graph.cleaning.self_loops_dropped
        if names:
            if ids.dtype == object and not ids[sources[0]].isdecimal():
                return False  # The same name at both ends is the same thing.
            interleaved = self._step > 1 and max(sources[0], targets[0]) <= min(sources[-1], targets[-1])
            meet = len(shared) > 0 or interleaved
            return are_different_things(*names) and meet and bool(loops or chance < _TELLING_LOOPS)
        # Users 1 to 943 and films 1 to 1682: no gaps, either may be the larger, and loops come by chance.
        if ids.dtype == object or ids[0] not in (0, 1) or len(ids) < _NEARLY_ALL * ids[-1]:
            return False
        smaller = min(sources, targets, key=lambda side: side[-1])
        full = self._step > 1 or len(smaller) >= _NEARLY_ALL * (smaller[-1] + 1)
        apart = full and _LEAST_SIDE <= smaller[-1] + 1 <= _NEARLY_ALL * len(ids)
        by_chance = loops <= 4 * chance + 4 if loops else chance < _TELLING_LOOPS / 2
        return bool(apart and by_chance and (src < dst).any() and (src > dst).any())
