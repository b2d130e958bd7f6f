"""The directed edges that go into shards, read a chunk at a time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sigma_gnn.graph import EdgeList, Graph, Rows
from sigma_gnn.graph.csr import read_only
from sigma_gnn.graph.schema import PLAIN_EDGE_TYPE
from sigma_gnn.support.jit import kernel

#: Small enough for a chunk's buffers to stay in the processor's cache.
MIN_CHUNK_EDGES = 1 << 18
#: With many parts a chunk grows, so that each part's share is still worth a write.
_EDGES_PER_PART = 1 << 10
_MAX_CHUNK_EDGES = 1 << 20
#: Kernels start loading what they need of an edge's destination this many edges early.
LOOKAHEAD = 24


@kernel
def _fill_sources(offsets: np.ndarray, row: int, start: int, sources: np.ndarray) -> None:
    """The row of each CSR entry from `start` on, which lies in `row`."""
    filled = 0
    while filled < len(sources):
        stop = min(offsets[row + 1] - start, len(sources))
        for index in range(filled, stop):
            sources[np.uint64(index)] = row
        filled, row = stop, row + 1


@dataclass(frozen=True)
class EdgeStream:
    """Edges with their data. An edge's place in the stream is its original edge ID."""

    #: A source for each edge; or, when `compressed`, the CSR offsets of each source.
    sources: np.ndarray
    destinations: np.ndarray
    data: Mapping[str, Rows]
    compressed: bool = False

    @classmethod
    def of_graph(cls, graph: Graph, edge_type: str = PLAIN_EDGE_TYPE) -> "EdgeStream":
        """The edges as given where the graph keeps them; else both directions, by source and destination."""
        data = graph.edge_types[edge_type].data
        if graph.given_edges is not None:
            return cls(*graph.edges_of(edge_type), data)
        return cls(graph.csr.offsets, graph.csr.neighbours, data, compressed=True)

    def __len__(self) -> int:
        return len(self.destinations)

    def spans(self, num_parts: int) -> list[slice]:
        size = max(MIN_CHUNK_EDGES, min(num_parts * _EDGES_PER_PART, _MAX_CHUNK_EDGES))
        return [slice(start, min(start + size, len(self))) for start in range(0, len(self), size)]

    def read(self, span: slice) -> EdgeList:
        destinations = read_only(self.destinations[span], np.int32)
        if not self.compressed:
            return EdgeList(read_only(self.sources[span], np.int32), destinations)
        sources = np.empty(len(destinations), np.int32)
        row = int(np.searchsorted(self.sources, span.start, "right")) - 1
        _fill_sources(self.sources, row, span.start, sources)
        return EdgeList(read_only(sources, np.int32), destinations)
