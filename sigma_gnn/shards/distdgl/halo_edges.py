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
from sigma_gnn.shards.members import Index, add_member, member_number, prefetch_member
from sigma_gnn.shards.scatter import busy_parts, starts_of
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_int, kernel, subkernel

OWNED, HALO = 0, 1
#: Kernels take this many edges as if all stayed inside a part, and then see to those that do not. That
#: spares a branch that cannot be foreseen, and lets the loads of many edges overlap.
_BATCH_EDGES = 2048


class VertexPositions(NamedTuple):
    """Where the vertices are. Within a part, the owned come first and then the halo, both ascending."""

    parts: np.ndarray  # int16, a vertex each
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


@subkernel
def _is_copied(placement: VertexPositions, u: np.int64, v: np.int64) -> bool:
    """Whether any part holds the edge besides the one that owns it."""
    copied = placement.parts[np.uint64(u)] != placement.parts[np.uint64(v)]
    if len(placement.upstream_parts):
        copied |= placement.upstream_offsets[v] != placement.upstream_offsets[v + 1]
    return copied


@subkernel
def _ends(edges: EdgeList, index: Index) -> tuple[np.int64, np.int64]:
    return np.int64(np.uint32(edges.src[np.uint64(index)])), np.int64(np.uint32(edges.dst[np.uint64(index)]))


@subkernel
def _part_of(placement: VertexPositions, vertex: np.int64) -> np.int64:
    return np.int64(np.uint16(placement.parts[np.uint64(vertex)]))


@kernel
def count_edges(edges: EdgeList, placement: VertexPositions, counts: np.ndarray) -> None:
    """Count the edges that each part owns and copies, and add their ends to its halo."""
    halos, size = placement.halos, len(edges.src)
    copied, owned = np.empty(_BATCH_EDGES, np.int64), counts[OWNED]
    for start in range(0, size, _BATCH_EDGES):
        num_copied = 0
        for index in range(start, min(start + _BATCH_EDGES, size)):
            prefetch(placement.parts, _ends(edges, min(index + 2 * LOOKAHEAD, size - 1))[1])
            u, v = _ends(edges, index)
            owned[_part_of(placement, v)] += 1
            copied[np.uint64(num_copied)] = index
            num_copied += as_int(_is_copied(placement, u, v))
        for place in range(num_copied):
            u, v = _ends(edges, copied[min(place + LOOKAHEAD, num_copied - 1)])
            prefetch_member(halos, _part_of(placement, u), v)
            u, v = _ends(edges, copied[place])
            sender, owner = _part_of(placement, u), _part_of(placement, v)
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


@subkernel
def _halo_id(placement: VertexPositions, part: np.int64, vertex: np.int64) -> np.int64:
    return placement.owned_counts[part] + member_number(placement.halos, part, vertex)


@subkernel
def _copy_edge(u: np.int64, v: np.int64, slot: Index, placement: VertexPositions, buckets: _Buckets) -> None:
    """Give an edge, which its owner has in this slot, to the other parts that hold it."""
    cursors, id_shifts, src, dst, ids, _ = buckets
    sender, owner = _part_of(placement, u), _part_of(placement, v)
    edge_id = slot + id_shifts[owner]
    if sender != owner:
        src[np.uint64(slot)] = _halo_id(placement, owner, u)
        copy = np.uint64(cursors[HALO, sender])
        cursors[HALO, sender] += 1
        src[copy], dst[copy], ids[copy] = placement.local_ids[u], _halo_id(placement, sender, v), edge_id
    if len(placement.upstream_parts):
        for entry in range(placement.upstream_offsets[v], placement.upstream_offsets[v + 1]):
            part = np.int64(placement.upstream_parts[entry])
            if part != sender:
                copy = np.uint64(cursors[HALO, part])
                cursors[HALO, part] += 1
                src[copy], dst[copy] = _halo_id(placement, part, u), _halo_id(placement, part, v)
                ids[copy] = edge_id


@kernel
def _sort_edges(edges: EdgeList, first_index: int, placement: VertexPositions, buckets: _Buckets) -> None:
    """Put each edge, under local vertex IDs and its new edge ID, in the buckets of the parts that hold it."""
    local_ids, size, cursors = placement.local_ids, len(edges.src), buckets.cursors[OWNED]
    copied, slots = np.empty(_BATCH_EDGES, np.int64), np.empty(_BATCH_EDGES, np.int64)
    for start in range(0, size, _BATCH_EDGES):
        num_copied = 0
        for index in range(start, min(start + _BATCH_EDGES, size)):
            later = _ends(edges, min(index + LOOKAHEAD, size - 1))[1]
            prefetch(placement.parts, later)
            prefetch(local_ids, later)
            u, v = _ends(edges, index)
            owner = _part_of(placement, v)
            slot = np.uint64(cursors[owner])
            cursors[owner] += 1
            buckets.src[slot], buckets.dst[slot] = local_ids[u], local_ids[v]
            buckets.original_ids[slot] = first_index + index
            copied[np.uint64(num_copied)], slots[np.uint64(num_copied)] = index, slot
            num_copied += as_int(_is_copied(placement, u, v))
        for place in range(num_copied):
            u, v = _ends(edges, copied[min(place + LOOKAHEAD, num_copied - 1)])
            prefetch_member(placement.halos, _part_of(placement, u), v)
            u, v = _ends(edges, copied[place])
            _copy_edge(u, v, slots[place], placement, buckets)
    for part in range(len(cursors)):
        shift = buckets.id_shifts[part]
        for owned_slot in range(cursors[part - 1] if part else 0, cursors[part]):
            buckets.ids[np.uint64(owned_slot)] = owned_slot + shift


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
        starts.copy(),
        places.first_ids - starts[OWNED],
        *(np.empty(counts.sum(), array.dtype) for array in arrays[0]),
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
    streams: Sequence[EdgeStream], parts: np.ndarray, num_parts: int, num_hops: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each vertex, the other parts that it reaches in fewer than `num_hops` edges, in CSR form."""
    if num_hops <= 1:
        return np.empty(0, np.int64), np.empty(0, np.int16)
    from scipy import sparse

    size = len(parts)
    lists = [stream.read(slice(0, len(stream))) for stream in streams]
    src, dst = (np.concatenate(ends) for ends in zip(*lists, strict=True))
    adjacency = sparse.csr_matrix((np.ones(len(src), bool), (src, dst)), (size, size))
    reached = own = sparse.csr_matrix((np.ones(size, bool), (np.arange(size), parts)), (size, num_parts))
    for _ in range(num_hops - 1):
        before, reached = reached.nnz, reached + adjacency @ reached
        if reached.nnz == before:
            break
    others = reached > own
    return others.indptr.astype(np.int64), others.indices.astype(np.int16)
