"""The edges of DistDGL parts: counted in one pass over the stream, and written in a second.

A part owns the in-edges of its vertices. It also holds halo copies of their out-edges and, for more
than one hop, of the in-edges of every vertex that is fewer hops upstream than that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.graph import EdgeList
from sigma_gnn.shards.edge_stream import LOOKAHEAD, EdgeStream
from sigma_gnn.shards.members import add_member, member_number, prefetch_member
from sigma_gnn.shards.scatter import busy_parts, starts_of
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import kernel

OWNED, HALO = 0, 1


class VertexPositions(NamedTuple):
    """Where the vertices are. Within a part, the owned come first and then the halo, both ascending."""

    blocks: np.ndarray  # int16, a vertex each
    local_ids: np.ndarray  # int32: each vertex's ID in the part that owns it
    owned_counts: np.ndarray  # int64, a part each
    halos: np.ndarray  # a table of members
    upstream_offsets: np.ndarray  # int64; empty for one hop
    upstream_parts: np.ndarray  # int16: for each vertex, the other parts that copy its in-edges


class EdgeArrays(NamedTuple):
    """A part's edges on disk. The last holds only those that it owns, of one type."""

    src: StoredArray
    dst: StoredArray
    ids: StoredArray
    original_ids: StoredArray


class ChunkPlaces(NamedTuple):
    """Where a chunk's edges go. The first two have a row for owned and one for halo edges."""

    counts: np.ndarray
    first_rows: np.ndarray
    first_ids: np.ndarray  # the new edge ID of the first that each part owns
    first_typed_rows: np.ndarray  # its row among the part's edges of this type


class _Buckets(NamedTuple):
    """A chunk's edges, sorted into each part's owned edges and then each part's halo edges."""

    cursors: np.ndarray
    id_shifts: np.ndarray  # from an owned edge's slot to its new ID
    src: np.ndarray
    dst: np.ndarray
    ids: np.ndarray
    original_ids: np.ndarray


@kernel
def count_edges(edges: EdgeList, placement: VertexPositions, counts: np.ndarray) -> None:
    """Count the edges that each part owns and copies, and add their ends to its halo."""
    blocks, halos = placement.blocks, placement.halos
    for index in range(len(edges.src)):
        u, v = np.int64(np.uint32(edges.src[index])), np.int64(np.uint32(edges.dst[index]))
        sender, owner = np.int64(np.uint16(blocks[u])), np.int64(np.uint16(blocks[v]))
        counts[OWNED, owner] += 1
        if sender != owner:
            counts[HALO, sender] += 1
            add_member(halos, owner, u)
            add_member(halos, sender, v)
        if len(placement.upstream_parts):
            for entry in range(placement.upstream_offsets[v], placement.upstream_offsets[v + 1]):
                part = np.int64(placement.upstream_parts[entry])
                if part != sender:
                    counts[HALO, part] += 1
                    add_member(halos, part, u)


@kernel
def _sort_edges(edges: EdgeList, first_index: int, placement: VertexPositions, buckets: _Buckets) -> None:
    """Put each edge, under local vertex IDs and its new edge ID, in the buckets of the parts that hold it."""
    blocks, local_ids, owned_counts, halos, upstream_offsets, upstream_parts = placement
    cursors, id_shifts, src, dst, ids, original_ids = buckets
    for index in range(len(edges.src)):
        later = np.int64(edges.dst[np.uint64(min(index + LOOKAHEAD, len(edges.src) - 1))])
        prefetch(blocks, later)
        prefetch(local_ids, later)
        u, v = np.int64(np.uint32(edges.src[index])), np.int64(np.uint32(edges.dst[index]))
        sender, owner = np.int64(np.uint16(blocks[u])), np.int64(np.uint16(blocks[v]))
        prefetch_member(halos, sender, later)
        edge_id = cursors[OWNED, owner] + id_shifts[owner]
        slot = np.uint64(cursors[OWNED, owner])
        cursors[OWNED, owner] += 1
        src[slot], dst[slot] = local_ids[u], local_ids[v]
        ids[slot], original_ids[slot] = edge_id, first_index + index
        if sender != owner:
            src[slot] = owned_counts[owner] + member_number(halos, owner, u)
            slot = np.uint64(cursors[HALO, sender])
            cursors[HALO, sender] += 1
            src[slot], ids[slot] = local_ids[u], edge_id
            dst[slot] = owned_counts[sender] + member_number(halos, sender, v)
        if len(upstream_parts):
            for entry in range(upstream_offsets[v], upstream_offsets[v + 1]):
                part = np.int64(upstream_parts[entry])
                if part != sender:
                    slot = np.uint64(cursors[HALO, part])
                    cursors[HALO, part] += 1
                    src[slot] = owned_counts[part] + member_number(halos, part, u)
                    dst[slot] = owned_counts[part] + member_number(halos, part, v)
                    ids[slot] = edge_id


def write_edges(
    edges: EdgeList,
    first_index: int,
    placement: VertexPositions,
    places: ChunkPlaces,
    arrays: Sequence[EdgeArrays],
) -> None:
    """Write a chunk of edges, the first of which has this original ID, to the parts that hold them."""
    counts = places.counts
    starts = starts_of(counts.ravel()).reshape(counts.shape)
    buckets = _Buckets(
        starts.copy(), places.first_ids - starts[OWNED], *np.empty((4, counts.sum()), np.int64)
    )
    _sort_edges(edges, first_index, placement, buckets)
    for part in busy_parts(counts.sum(axis=0), first_index // len(edges.src)):
        for kind in (OWNED, HALO):
            span = slice(starts[kind, part], starts[kind, part] + counts[kind, part])
            for array, values in zip(arrays[part][:3], (buckets.src, buckets.dst, buckets.ids), strict=True):
                array.write(places.first_rows[kind, part], values[span])
            if kind == OWNED:
                arrays[part].original_ids.write(places.first_typed_rows[part], buckets.original_ids[span])


def upstream_parts(
    streams: Sequence[EdgeStream], blocks: np.ndarray, num_parts: int, num_hops: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each vertex, the other parts that it reaches in fewer than `num_hops` edges, in CSR form."""
    if num_hops <= 1:
        return np.empty(0, np.int64), np.empty(0, np.int16)
    from scipy import sparse

    size = len(blocks)
    lists = [stream.read(slice(0, len(stream))) for stream in streams]
    src, dst = (np.concatenate(ends) for ends in zip(*lists, strict=True))
    adjacency = sparse.csr_matrix((np.ones(len(src), bool), (src, dst)), (size, size))
    reached = own = sparse.csr_matrix((np.ones(size, bool), (np.arange(size), blocks)), (size, num_parts))
    for _ in range(num_hops - 1):
        before, reached = reached.nnz, reached + adjacency @ reached
        if reached.nnz == before:
            break
    others = reached > own
    return others.indptr.astype(np.int64), others.indices.astype(np.int16)
