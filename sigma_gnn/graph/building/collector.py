"""From edges in any order to the arrays of a graph."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sigma_gnn.graph import checks
from sigma_gnn.graph.building import staging
from sigma_gnn.graph.building.sorting import sort_edges
from sigma_gnn.graph.checks import GraphError
from sigma_gnn.graph.csr import Cleaning, EdgeList, make_csr
from sigma_gnn.graph.rows import ArrayRows
from sigma_gnn.support.storage import disk_hints

_Collector = TypeVar("_Collector", bound="EdgeCollector")


class EdgeCollector:
    """Takes edges in any order and any number of pieces, in memory that does not grow with them.

    Use it as a context manager, from one thread.
    """

    def __init__(self, keep_edges: bool = False) -> None:
        self._keep_edges = keep_edges
        self._edges = staging.StagedEdges()
        self._largest_id = -1

    def __enter__(self: _Collector) -> _Collector:
        return self

    def __exit__(self, *exception: object) -> None:
        self._edges.close()

    @property
    def num_edges(self) -> int:
        """How many edges were added so far."""
        return len(self._edges)

    def add(self, src: ArrayLike, dst: ArrayLike, weights: ArrayLike | None = None) -> None:
        """Add the edges src[i] -> dst[i]. Where an edge is repeated, its largest weight counts."""
        sources, targets = checks.edge_ends(src, dst)
        amounts = np.empty(0)
        if weights is not None:
            checks.same_length(sources, amounts := checks.vector(weights, "weights"), "weights")
        if self._edges.weights.length + len(amounts) not in (0, self.num_edges + len(sources)):
            raise GraphError("Only some of the edges have weights. Give weights for all, or for none.")
        for start in range(0, len(sources), staging.CHUNK_EDGES):
            part = slice(start, start + staging.CHUNK_EDGES)
            u, largest_u = checks.vertex_ids(sources[part])
            v, largest_v = checks.vertex_ids(targets[part])
            self._largest_id = max(self._largest_id, largest_u, largest_v)
            self._edges.append(staging.EdgeChunk(u, v, checks.edge_weights(amounts[part])))

    def collect(self, num_vertices: int | None = None, renumber: np.ndarray | None = None) -> dict[str, Any]:
        """The fields of a `Graph`. Where edges are kept as given, their weights are the edge data `weight`.

        Args:
            num_vertices: By default, one more than the largest ID.
            renumber: The final ID for each ID that was added.
        """
        edges, largest = self._edges, self._largest_id
        if renumber is not None and len(renumber):
            largest = int(renumber.max())
            if not np.array_equal(renumber, np.arange(len(renumber))):
                edges.renumber(renumber.astype(np.int32))
        count = checks.vertex_count(largest + 1 if num_vertices is None else num_vertices)
        if largest >= count:
            raise GraphError(
                f"An edge has the vertex ID {largest:,}, but there are only {count:,} vertices, counted "
                "from 0. Correct the number of vertices or the IDs."
            )
        offsets = edges.offsets_if_finished(count)
        if offsets is None or self._keep_edges:
            edges.spell_out_sources()
        if offsets is None:
            csr, cleaning = sort_edges(edges, count, self._keep_edges)
            if cleaning.input_edges > staging.CHUNK_EDGES:
                disk_hints.return_free_memory()
        else:
            csr, cleaning = make_csr(offsets, edges.dst.array()), Cleaning(len(edges))
        if not self._keep_edges:
            return {"csr": csr, "cleaning": cleaning}
        data = {"weight": ArrayRows(edges.weights.array())} if edges.weights.length else {}
        given = EdgeList(edges.src.array(), edges.dst.array())
        return {"csr": csr, "cleaning": cleaning, "given_edges": given, "edge_data": data}
