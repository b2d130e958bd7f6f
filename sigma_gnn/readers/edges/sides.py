"""Noticing that sources and targets are different things, whose equal IDs must not make one vertex."""

import numpy as np

from sigma_gnn.graph import Graph
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.end_names import are_different_things
from sigma_gnn.readers.ids.numbering import ids_of

_MOST_KEPT = 1 << 18
#: With separate IDs, user 7 meets item 7 by chance. No self-loop in place of this many rules that out.
_TELLING_LOOPS = 8
_NEARLY_ALL = 0.9
_LEAST_SIDE = 20


class Sides:
    """Every so-manyth edge, kept as the edges stream by."""

    def __init__(self, names: tuple[str, str] | None = None) -> None:
        self._names, self._step = names, 1
        self._kept: list[np.ndarray] = []

    def add(self, src: np.ndarray, dst: np.ndarray) -> None:
        self._kept.append(np.stack([src[:: self._step], dst[:: self._step]]))
        if len(self._kept) > 64 or sum(part.shape[1] for part in self._kept) > _MOST_KEPT:
            joined = np.concatenate(self._kept, axis=1)
            factor = 2 * joined.shape[1] // _MOST_KEPT if joined.shape[1] > _MOST_KEPT else 1
            self._kept, self._step = [joined[:, ::factor].copy()], self._step * factor

    def warn_if_merged(self, graph: Graph, vertex_of_code: np.ndarray | None, source: object) -> None:
        ends = np.concatenate(self._kept, axis=1)
        src, dst = ends if vertex_of_code is None else vertex_of_code[ends]
        if self._names and are_different_things(*self._names):
            sign = f"{self._names[0]!r} and {self._names[1]!r} sound like different things"
            merged = self._share_ids_by_chance(graph, src, dst)
        else:
            sign = "sources and targets each seem to be counted from the start, up to different numbers"
            merged = self._are_counted_apart(graph, src, dst)
        if merged:
            report.warn(
                source,
                f"{sign}, but equal IDs in the two were made one vertex. Pass --bipartite to keep them "
                "apart, or --no-bipartite if they are of one kind.",
            )

    def _share_ids_by_chance(self, graph: Graph, src: np.ndarray, dst: np.ndarray) -> bool:
        sources, targets = np.unique(src), np.unique(dst)
        shared = len(np.intersect1d(sources, targets, assume_unique=True))
        ids = ids_of(graph)
        if ids.dtype == object and not ids[sources[0]].isdecimal():
            # The same names on both sides, throughout, are the same things.
            return (shared > 0 or self._step > 1) and 2 * shared < min(len(sources), len(targets))
        interleaved = max(sources[0], targets[0]) <= min(sources[-1], targets[-1])
        ruled_out = not graph.cleaning.self_loops_dropped and _chance_loops(graph, src, dst) >= _TELLING_LOOPS
        return (shared > 0 or (self._step > 1 and interleaved)) and not ruled_out

    def _are_counted_apart(self, graph: Graph, src: np.ndarray, dst: np.ndarray) -> bool:
        """Users 1 to 943 and films 1 to 1682: no gaps, either may be the larger, and loops come by chance."""
        ids, count = ids_of(graph), graph.num_vertices
        if ids.dtype == object or ids[0] not in (0, 1) or count < _NEARLY_ALL * ids[-1]:
            return False
        smaller = src if src.max() < dst.max() else dst
        size = int(smaller.max()) + 1
        if size > _NEARLY_ALL * count or not ((src < dst).any() and (src > dst).any()):
            return False
        if self._step == 1 and len(np.unique(smaller)) < _NEARLY_ALL * size:
            return False
        loops, expected = graph.cleaning.self_loops_dropped, _chance_loops(graph, src, dst)
        if loops:
            return loops <= 4 * expected + 4
        return size >= _LEAST_SIDE and expected < _TELLING_LOOPS / 2


def _chance_loops(graph: Graph, src: np.ndarray, dst: np.ndarray) -> float:
    """How many self-loops there would be if sources and targets were paired at random."""
    (sources, out), (targets, into) = (np.unique(ends, return_counts=True) for ends in (src, dst))
    _, here, there = np.intersect1d(sources, targets, assume_unique=True, return_indices=True)
    return float(out[here] @ into[there]) / len(src) ** 2 * graph.cleaning.input_edges
