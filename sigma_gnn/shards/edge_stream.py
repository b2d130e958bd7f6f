"""The directed edges that go into shards, read a chunk at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigma_gnn.graph import EdgeList, Graph, Rows
from sigma_gnn.graph.csr import read_only
from sigma_gnn.graph.schema import PLAIN_EDGE_TYPE
from sigma_gnn.graph.scratch import let_go
from sigma_gnn.support.jit import kernel

#: Small enough for a chunk's buffers to stay in the processor's cache.
MIN_CHUNK_EDGES = 1 << 18
#: With many parts a chunk grows, so that each part's share is still worth a write.
_EDGES_PER_PART = 1 << 15
_MOST_GROWTH = 4
#: Kernels start loading what they need of an edge's destination this many edges early.
LOOKAHEAD = 24


@kernel
def _fill_sources(offsets: np.ndarray, first_row: int, start: int, sources: np.ndarray) -> None:
    """The row of each CSR entry from `start` on, given the offsets from its row on."""
    filled = 0
    for row in range(len(offsets) - 1):
        stop = min(offsets[row + 1] - start, len(sources))
        for index in range(filled, stop):
            sources[np.uint64(index)] = first_row + row
        filled = stop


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

    def spans(self, num_parts: int, largest: bool = False) -> list[slice]:
        most = _MOST_GROWTH * MIN_CHUNK_EDGES
        size = most if largest else max(MIN_CHUNK_EDGES, min(num_parts * _EDGES_PER_PART, most))
        return spans_of(len(self), size)

    def section(self, span: slice) -> "EdgeSection":
        """These edges without the rest, to be read by a task."""
        destinations = self.destinations[span]
        if not self.compressed:
            return EdgeSection(span.start, self.sources[span], destinations, None)
        first = int(np.searchsorted(self.sources, span.start, "right")) - 1
        last = int(np.searchsorted(self.sources, span.start + len(destinations)))
        return EdgeSection(span.start, self.sources[first : last + 1], destinations, first)

    def read(self, span: slice) -> EdgeList:
        return self.section(span).read()

    def has_at(self, places: np.ndarray, src: np.ndarray, dst: np.ndarray) -> bool:
        """Whether the edges at these places have these ends."""
        if self.compressed:
            from_src = (self.sources[src] <= places) & (places < self.sources[src + 1])
        else:
            from_src = self.sources[places] == src
        return bool(from_src.all()) and np.array_equal(self.destinations[places], dst)


class EdgeSection(NamedTuple):
    """A span of a stream's edges."""

    start: int
    #: A source for each edge; or, where there is a `first_row`, the CSR offsets from that row on.
    sources: np.ndarray
    destinations: np.ndarray
    first_row: int | None

    def read(self) -> EdgeList:
        if self.first_row is None:
            # Given edges only pass through, and would otherwise all end up resident.
            copies = [
                read_only(np.array(ends, np.int32), np.int32) for ends in (self.sources, self.destinations)
            ]
            let_go(self.sources)
            let_go(self.destinations)
            return EdgeList(*copies)
        sources = np.empty(len(self.destinations), np.int32)
        _fill_sources(read_only(self.sources, np.int64), self.first_row, self.start, sources)
        return EdgeList(read_only(sources, np.int32), read_only(self.destinations, np.int32))


def spans_of(count: int, size: int) -> list[slice]:
    """From 0 to `count`, `size` at a time."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
