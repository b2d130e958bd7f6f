"""The kernels behind DistGNN parts: their edges, as arrays and as text, and the links between replicas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.graph import EdgeList
from sigma_gnn.shards.edge_stream import LOOKAHEAD
from sigma_gnn.shards.members import Index, add_member, is_member, member_number, prefetch_member
from sigma_gnn.shards.scatter import busy_parts, starts_of
from sigma_gnn.support.intrinsics import prefetch, store_word
from sigma_gnn.support.jit import kernel, subkernel

#: The rows of a table of counts.
EDGES, TEXT_BYTES = 0, 1
#: What `lf` holds for a vertex with one replica, as in Libra.
NOT_SPLIT = -200

_LINE_END = np.uint64(int.from_bytes(b"1\n", "little"))
_LINE_END_BYTES = 2
_MINUS, _COMMA, _ZERO = b"-,0"


class Labels(NamedTuple):
    """Each vertex's ID as text with a comma after it, ready to be copied eight bytes at a time."""

    words: np.ndarray  # uint64, a row for each vertex
    lengths: np.ndarray  # uint8


class EdgeArrays(NamedTuple):
    """A part's edges on disk."""

    src: StoredArray
    dst: StoredArray
    text: StoredArray


class Links(NamedTuple):
    """Libra's `adj` and `lf` for some of a part's vertices."""

    others: np.ndarray
    roots: np.ndarray


class _Buckets(NamedTuple):
    """A chunk's edges, sorted by part."""

    cursors: np.ndarray
    src: np.ndarray
    dst: np.ndarray
    text: np.ndarray


@kernel
def _spell(ids: np.ndarray, text: np.ndarray, lengths: np.ndarray) -> None:
    """Write each ID in decimal, followed by a comma, in its row of `text`."""
    ten = np.uint64(10)
    for row in range(len(ids)):
        sign = np.int64(ids[row] < 0)
        magnitude = np.uint64(-ids[row] if sign else ids[row])
        end, rest = sign + 1, magnitude // ten
        while rest:
            end, rest = end + 1, rest // ten
        text[row, 0] = _MINUS  # A digit covers it unless the ID is negative.
        text[row, end], lengths[row] = _COMMA, end + 1
        for place in range(end - 1, sign - 1, -1):
            text[row, place] = np.uint64(_ZERO) + magnitude % ten
            magnitude //= ten


def make_labels(ids: np.ndarray) -> Labels:
    longest = max(len(f"{ids.min(initial=0)},"), len(f"{ids.max(initial=0)},"))
    labels = Labels(np.zeros((len(ids), -(-longest // 8)), np.uint64), np.empty(len(ids), np.uint8))
    _spell(ids, labels.words.view(np.uint8), labels.lengths)
    return labels


@kernel
def count_edges(
    edges: EdgeList, parts: np.ndarray, replicas: np.ndarray, labels: Labels, counts: np.ndarray
) -> None:
    """Count each part's edges and bytes of text, and give it a replica of both ends."""
    for index in range(len(parts)):
        u, v = np.int64(np.uint32(edges.src[index])), np.int64(np.uint32(edges.dst[index]))
        part = np.int64(np.uint16(parts[index]))
        counts[EDGES, part] += 1
        counts[TEXT_BYTES, part] += (
            np.int64(labels.lengths[u]) + np.int64(labels.lengths[v]) + _LINE_END_BYTES
        )
        add_member(replicas, part, u)
        add_member(replicas, part, v)


@kernel
def add_home_replicas(homes: np.ndarray, replicas: np.ndarray) -> None:
    """Give each vertex a replica in its home part, so that those without an edge have one too."""
    for vertex in range(len(homes)):
        add_member(replicas, np.int64(homes[vertex]), vertex)


@subkernel
def _append_label(labels: Labels, vertex: Index, text: np.ndarray, position: Index) -> np.int64:
    """Copy a vertex's label, and padding past its end. Returns where the label ends."""
    store_word(text, position, labels.words[vertex, 0])
    for word in range(1, labels.words.shape[1]):
        store_word(text, position + 8 * word, labels.words[vertex, word])
    return position + np.int64(labels.lengths[vertex])


@kernel
def _sort_edges(
    edges: EdgeList, parts: np.ndarray, replicas: np.ndarray, labels: Labels, buckets: _Buckets
) -> None:
    """Put each edge in its part's bucket: under local IDs, and as a line `u,v,1`."""
    cursors, src, dst, text = buckets
    for index in range(len(parts)):
        later = np.uint64(min(index + LOOKAHEAD, len(parts) - 1))
        prefetch(labels.words, edges.dst[later] * labels.words.shape[1])
        prefetch(labels.lengths, edges.dst[later])
        prefetch_member(replicas, np.int64(parts[later]), np.int64(edges.dst[later]))
        u, v = np.int64(np.uint32(edges.src[index])), np.int64(np.uint32(edges.dst[index]))
        part = np.int64(np.uint16(parts[index]))
        slot = np.uint64(cursors[EDGES, part])
        cursors[EDGES, part] += 1
        src[slot], dst[slot] = member_number(replicas, part, u), member_number(replicas, part, v)
        position = _append_label(labels, v, text, _append_label(labels, u, text, cursors[TEXT_BYTES, part]))
        store_word(text, position, _LINE_END)
        cursors[TEXT_BYTES, part] = position + _LINE_END_BYTES


class PartReplicas(NamedTuple):
    """Which parts hold which vertices, and how the vertices are written."""

    table: np.ndarray
    labels: Labels


def write_edges(
    edges: EdgeList,
    parts: np.ndarray,
    replicas: PartReplicas,
    counts: np.ndarray,
    first_rows: np.ndarray,
    arrays: Sequence[EdgeArrays],
) -> None:
    """Write a chunk of edges, of these counts, to each part's arrays from its first row on."""
    room = counts.copy()
    room[TEXT_BYTES] += replicas.labels.words[0].nbytes  # So that padding never reaches the next bucket.
    starts = starts_of(room, axis=1)
    text = np.empty(room[TEXT_BYTES].sum(), np.uint8)
    buckets = _Buckets(starts.copy(), np.empty(len(parts), np.int64), np.empty(len(parts), np.int64), text)
    _sort_edges(edges, parts, replicas.table, replicas.labels, buckets)
    for part in busy_parts(counts[EDGES], int(first_rows[EDGES].sum()) // len(parts)):
        for array, values, kind in zip(arrays[part], buckets[1:], (EDGES, EDGES, TEXT_BYTES), strict=True):
            array.write(first_rows[kind, part], values[starts[kind, part] :][: counts[kind, part]])


@kernel
def link_replicas(
    replicas: np.ndarray, first_ids: np.ndarray, part: int, vertices: np.ndarray, links: Links
) -> None:
    """List the IDs of each vertex's other replicas, and choose its root by a hash that spreads the roots."""
    for row in range(len(vertices)):
        vertex, count, below = vertices[row], 0, 0
        for other in range(len(replicas)):
            if other != part and is_member(replicas, other, vertex):
                links.others[row, count] = first_ids[other] + member_number(replicas, other, vertex)
                count += 1
                below += other < part
        choice = (vertex * 0x9E3779B1 & 0xFFFFFFFF) * (count + 1) >> 32
        if count == 0:
            links.roots[row] = NOT_SPLIT
        elif choice == below:
            links.roots[row] = first_ids[part] + member_number(replicas, part, vertex)
        else:
            links.roots[row] = links.others[row, choice - (choice > below)]
