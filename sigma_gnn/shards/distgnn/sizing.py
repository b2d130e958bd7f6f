"""What each DistGNN part holds, counted before a byte is written."""

from dataclasses import dataclass

import numpy as np

from sigma_gnn.graph import Graph, edge_parts
from sigma_gnn.graph.csr import read_only
from sigma_gnn.shards import members, scatter
from sigma_gnn.shards.distgnn import replica_edges
from sigma_gnn.shards.distgnn.replica_edges import Labels, PartReplicas
from sigma_gnn.shards.edge_stream import EdgeStream
from sigma_gnn.shards.original_ids import stored_ids
from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_stream


@dataclass(frozen=True)
class ReplicaSizes:
    stream: EdgeStream
    parts: np.ndarray  # for each edge of the stream
    ids: np.ndarray
    replicas: PartReplicas
    replica_counts: np.ndarray
    spans: list[slice]
    chunk_counts: np.ndarray  # by chunk, edges or bytes of text, and part
    totals: np.ndarray  # the same, over all chunks


def size_parts(graph: Graph, by_entry: np.ndarray, num_parts: int, large_chunks: bool) -> ReplicaSizes:
    stream = EdgeStream.of_graph(graph)
    scatter.check_row_counts(stream.data, len(stream), "edges")
    spans = stream.spans(num_parts, large_chunks)
    with progress.phase("sizing shards", len(spans)) as phase:
        parts = by_entry
        if graph.given_edges is not None:
            parts = edge_parts.given_from_entries(graph.csr, graph.given_edges, by_entry, num_parts)
        parts = read_only(parts, np.int16)
        ids = read_only(stored_ids(graph.original_ids, graph.num_vertices), np.int64)
        table = members.empty_table(num_parts, len(ids))
        # A worker gets the arrays read-only, and then needs no kernels of its own.
        labels = Labels(*(read_only(array, array.dtype.type) for array in replica_edges.make_labels(ids)))
        replica_edges.add_home_replicas(edge_parts.home_parts(graph.csr, by_entry, num_parts), table)

        def count_chunk(span: slice) -> np.ndarray:
            counts = np.zeros((2, num_parts), np.int64)
            replica_edges.count_edges(stream.read(span), parts[span], table, labels, counts)
            return counts

        chunk_counts = np.zeros((len(spans), 2, num_parts), np.int64)
        for index, counts in enumerate(parallel_stream(count_chunk, spans)):
            chunk_counts[index] = counts
            phase.advance()
        replica_counts = members.number_members(table)
    replicas = PartReplicas(read_only(table, np.uint64), labels)
    return ReplicaSizes(
        stream, parts, ids, replicas, replica_counts, spans, chunk_counts, chunk_counts.sum(axis=0)
    )
