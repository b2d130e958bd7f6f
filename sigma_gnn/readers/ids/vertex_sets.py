"""Adding vertices that have no edges, which an edge list cannot name."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import EdgeList, Graph, checks
from sigma_gnn.graph.csr import make_csr
from sigma_gnn.graph.scratch import Spool
from sigma_gnn.readers.ids.numbering import as_original_ids, ids_of, positions_in
from sigma_gnn.readers.options import ReadOptions

_CHUNK = 1 << 22


def with_vertices(graph: Graph, ids: np.ndarray) -> Graph:
    """The graph on these ascending IDs, which include its own. It has no vertex data yet."""
    if len(ids) == graph.num_vertices:
        return graph
    # The order of the vertices stays, so rows stay ascending.
    moved = positions_in(ids, ids_of(graph)).astype(np.int32)
    offsets = np.zeros(len(ids) + 1, np.int64)
    offsets[1:][moved] = graph.degrees
    csr = make_csr(np.cumsum(offsets), _renumbered(graph.csr.neighbours, moved), graph.csr.weights)
    given = graph.given_edges and EdgeList(*(_renumbered(ends, moved) for ends in graph.given_edges))
    return replace(graph, csr=csr, given_edges=given, vertex_data={}, original_ids=as_original_ids(ids))


def with_consecutive_ids(graph: Graph, options: ReadOptions, source: str) -> Graph:
    """The graph with the vertices that --num-vertices and --first-id declare."""
    count, first = options.num_vertices, options.first_id
    if count is None and first is None:
        return graph
    ids = ids_of(graph)
    if ids.dtype == object:
        raise InputError(f"{source} has IDs that are not numbers. Leave out --num-vertices and --first-id.")
    lowest, highest = int(ids[0]), int(ids[-1])
    if first is None:
        first = 1 if lowest >= 1 and highest == count else 0
    if count is None:
        if lowest >= first:
            return graph  # A table's length may yet say how many there are.
        count = highest + 1 - first
    if lowest < first or highest >= first + count:
        raise InputError(
            f"{source} has IDs from {lowest} to {highest}, not all among the {count:,} from {first}. "
            "Correct --num-vertices or --first-id."
        )
    return with_vertices(graph, np.arange(checks.vertex_count(count)) + first)


def _renumbered(vertices: np.ndarray, moved: np.ndarray) -> np.ndarray:
    if not len(vertices) or moved[-1] == len(moved) - 1:
        return vertices
    with closing(Spool(np.int32)) as spool:
        for start in range(0, len(vertices), _CHUNK):
            spool.append(moved.take(vertices[start : start + _CHUNK]))
        return spool.array()
