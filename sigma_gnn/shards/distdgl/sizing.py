"""What each DistDGL part holds, counted before a byte is written."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigma_gnn.graph.csr import read_only
from sigma_gnn.shards import members
from sigma_gnn.shards.distdgl import halo_edges
from sigma_gnn.shards.distdgl.halo_edges import VertexPositions
from sigma_gnn.shards.distdgl.typed_graph import TypedGraph
from sigma_gnn.shards.edge_stream import EdgeStream
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.threads import parallel_stream


class Chunk(NamedTuple):
    edge_type: int
    stream: EdgeStream
    span: slice


@dataclass(frozen=True)
class HaloSizes:
    placement: VertexPositions
    vertex_counts: np.ndarray  # owned, by type and part
    halo_counts: np.ndarray  # by part
    chunks: list[Chunk]
    chunk_counts: np.ndarray  # by chunk, owned or halo, and part
    edge_counts: np.ndarray  # by type, owned or halo, and part


@kernel
def _number_vertices(parts: np.ndarray, counts: np.ndarray, local_ids: np.ndarray) -> None:
    """Give each vertex the next ID of its part."""
    for vertex in range(len(parts)):
        local_ids[vertex] = counts[parts[vertex]]
        counts[parts[vertex]] += 1


def size_parts(
    graph: TypedGraph, parts: np.ndarray, num_parts: int, num_hops: int, large_chunks: bool
) -> HaloSizes:
    streams = list(graph.edge_types.values())
    chunks = [
        Chunk(number, stream, span)
        for number, stream in enumerate(streams)
        for span in stream.spans(num_parts, large_chunks)
    ]
    with progress.phase("sizing shards", len(chunks)) as phase:
        local_ids, vertex_counts = _place_vertices(graph, parts, num_parts)
        upstream = halo_edges.upstream_parts(streams, parts, num_parts, num_hops)
        halos = members.empty_table(num_parts, len(parts))
        placement = VertexPositions(parts, local_ids, vertex_counts.sum(axis=0), halos, *upstream)

        def count_chunk(chunk: Chunk) -> np.ndarray:
            counts = np.zeros((2, num_parts), np.int64)
            halo_edges.count_edges(chunk.stream.read(chunk.span), placement, counts)
            return counts

        chunk_counts = np.zeros((len(chunks), 2, num_parts), np.int64)
        edge_counts = np.zeros((len(streams), 2, num_parts), np.int64)
        for index, counts in enumerate(parallel_stream(count_chunk, chunks)):
            chunk_counts[index] = counts
            edge_counts[chunks[index].edge_type] += counts
            phase.advance()
        halo_counts = members.number_members(halos)
    # A worker gets the arrays read-only, and then needs no kernels of its own.
    finished = VertexPositions(*(read_only(array, array.dtype.type) for array in placement))
    return HaloSizes(finished, vertex_counts, halo_counts, chunks, chunk_counts, edge_counts)


def _place_vertices(graph: TypedGraph, parts: np.ndarray, num_parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex's ID in its part, and each part's count of each type."""
    local_ids, counts = (
        np.empty(len(parts), np.int32),
        np.zeros((1 + len(graph.vertex_types), num_parts), int),
    )
    for number, kind in enumerate(graph.vertex_types.values(), 1):
        counts[number] = counts[number - 1]
        _number_vertices(parts[kind.span], counts[number], local_ids[kind.span])
    return local_ids, np.diff(counts, axis=0)
