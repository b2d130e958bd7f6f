"""What has to change machines between an earlier partition and a new one."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sigma_gnn.graph import Csr, Graph, Rows
from sigma_gnn.graph.csr import row_ranges
from sigma_gnn.support.jit import as_index, kernel
from sigma_gnn.support.threads import map_slices, parallel_map

#: Both ends of a directed edge.
_EDGE_BYTES = 16
_ENTRIES_PER_TASK = 1 << 22


class Movement(NamedTuple):
    """Counted in vertices, or in an edge partition in undirected edges."""

    kept: int
    moved: int
    new: int
    #: Of the earlier vertices and edges, with their data, that a part has now and did not have before.
    moved_bytes: int

    @property
    def moved_share(self) -> float:
        return self.moved / max(1, self.kept + self.moved)


def _row_bytes(data: Mapping[str, Rows]) -> int:
    return sum(rows.row_bytes for rows in data.values())


def _movement(graph: Graph, counts: np.ndarray, arrivals: np.ndarray, entries: float) -> Movement:
    """`arrivals` has each vertex's new copies, and `entries` is the number of CSR entries that move."""
    vertices = sum(
        int(arrivals[kind.span].sum()) * _row_bytes(kind.data) for kind in graph.vertex_types.values()
    )
    edges = sum(kind.count * (_EDGE_BYTES + _row_bytes(kind.data)) for kind in graph.edge_types.values())
    kept, moved, new = counts.tolist()
    return Movement(kept, moved, new, vertices + round(edges * entries / max(1, len(graph.csr.neighbours))))


def _count(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    def count(span: slice) -> tuple[int, int, int]:
        kept, new = np.count_nonzero(before[span] == after[span]), np.count_nonzero(before[span] < 0)
        return int(kept), int(span.stop - span.start - kept - new), int(new)

    return np.sum(map_slices(count, len(before)), axis=0)


def vertex_movement(graph: Graph, before: np.ndarray, after: np.ndarray) -> Movement:
    """`before` has -1 for what is new."""
    has_moved = (before >= 0) & (before != after)
    return _movement(graph, _count(before, after), has_moved, graph.degrees[has_moved].sum())


@kernel
def _count_arrivals(
    csr: Csr, before: np.ndarray, after: np.ndarray, rows: tuple, seen_by: np.ndarray, arrivals: np.ndarray
) -> None:
    for vertex in range(rows[0], rows[1]):
        entries, is_old, count = range(csr.offsets[vertex], csr.offsets[vertex + 1]), False, 0
        for entry in entries:
            seen_by[as_index(before[entry] + 1)] = vertex
            is_old |= before[entry] >= 0
        for entry in entries:
            count += seen_by[as_index(after[entry] + 1)] != vertex
            seen_by[as_index(after[entry] + 1)] = vertex
        arrivals[vertex] = count * is_old


def edge_movement(graph: Graph, before: np.ndarray, after: np.ndarray) -> Movement:
    """Both are by CSR entry."""
    csr, arrivals = graph.csr, np.empty(graph.num_vertices, np.int16)
    size = int(max(before.max(), after.max())) + 2
    parallel_map(
        lambda rows: _count_arrivals(csr, before, after, rows, np.full(size, -1), arrivals),
        row_ranges(csr.offsets, _ENTRIES_PER_TASK),
    )
    counts = _count(before, after)
    return _movement(graph, counts // 2, arrivals, counts[1])
