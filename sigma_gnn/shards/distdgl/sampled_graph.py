"""The graph that DistDGL's sampler sees in shards: each vertex's incoming edges, as they are stored."""

import numpy as np

from sigma_gnn.graph import Csr
from sigma_gnn.graph.csr import make_csr
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.shards.layout import Layout
from sigma_gnn.shards.parts import IdRanges, open_part, owned_edges
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel


def incoming_edges(layout: Layout) -> Csr:
    """A row for each vertex, under its new ID, that lists its sources. Repeats and self-loops stay."""
    vertices = IdRanges.of(layout, "node")
    parts = [open_part(layout, vertices, index) for index in range(layout.num_parts)]
    offsets = np.zeros(vertices.total + 1, np.int64)
    with progress.phase(
        "reading edges for sampling", 2 * sum(part.edges.num_edges for part in parts)
    ) as phase:
        for _, targets in owned_edges(parts, vertices.total, phase):
            np.add.at(offsets[1:], targets, 1)
        np.cumsum(offsets, out=offsets)
        neighbours, ends = scratch_array(int(offsets[-1]), np.int32), offsets[:-1].copy()
        for sources, targets in owned_edges(parts, vertices.total, phase):
            _append(sources, targets, ends, neighbours)
    return make_csr(offsets, neighbours)


@kernel
def _append(sources: np.ndarray, targets: np.ndarray, ends: np.ndarray, neighbours: np.ndarray) -> None:
    for edge in range(len(sources)):
        neighbours[ends[targets[edge]]] = sources[edge]
        ends[targets[edge]] += 1
