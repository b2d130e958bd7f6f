"""The three orders in which an edge partition is written down, and the ways between them.

By edge: one part for each undirected edge, in the canonical order of `Graph.edges`.
By entry: one for each CSR entry, so both directions hold the edge's part. Algorithms return this.
By given edge: one for each of `Graph.given_edges`.
"""

import numpy as np

from sigma_gnn.graph.csr import Csr, EdgeList, read_only
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.jit import kernel, subkernel

PART_DTYPE = np.int16


@subkernel
def find_entry(csr: Csr, vertex: int, neighbour: int) -> int:
    """The position of `neighbour` in the row of `vertex`, which must hold it."""
    low, size = csr.offsets[vertex], csr.offsets[vertex + 1] - csr.offsets[vertex]
    while size > 1:
        half = size >> 1
        low += half if csr.neighbours[low + half] <= neighbour else 0
        size -= half
    return low


@kernel
def _spread(csr: Csr, by_edge: np.ndarray, cursors: np.ndarray, by_entry: np.ndarray) -> None:
    """Copy each edge's part to its two entries. Rows ascend, so a row's lower part fills in order."""
    edge = 0
    for u in range(len(cursors)):
        for entry in range(cursors[u], csr.offsets[u + 1]):
            v = csr.neighbours[entry]
            by_entry[entry] = by_entry[cursors[v]] = by_edge[edge]
            cursors[v] += 1
            edge += 1


@kernel
def _gather(csr: Csr, by_entry: np.ndarray, by_edge: np.ndarray) -> None:
    """Keep the parts of the entries that point to a higher vertex."""
    edge = 0
    for u in range(len(csr.offsets) - 1):
        for entry in range(csr.offsets[u], csr.offsets[u + 1]):
            if csr.neighbours[entry] > u:
                by_edge[edge] = by_entry[entry]
                edge += 1


@kernel
def _look_up(csr: Csr, edges: EdgeList, by_entry: np.ndarray, homes: np.ndarray, found: np.ndarray) -> None:
    """The part of each listed edge; a self-loop goes to its vertex's home."""
    for index in range(len(found)):
        u, v = edges.src[index], edges.dst[index]
        found[index] = homes[u] if u == v else by_entry[find_entry(csr, u, v)]


def entries_from_edges(csr: Csr, by_edge: np.ndarray) -> np.ndarray:
    by_entry = scratch_array(len(csr.neighbours), PART_DTYPE)
    _spread(csr, read_only(by_edge, PART_DTYPE), csr.offsets[:-1].copy(), by_entry)
    return by_entry


def edges_from_entries(csr: Csr, by_entry: np.ndarray) -> np.ndarray:
    by_edge = scratch_array(len(csr.neighbours) // 2, PART_DTYPE)
    _gather(csr, read_only(by_entry, PART_DTYPE), by_edge)
    return by_edge


def home_parts(csr: Csr, by_entry: np.ndarray, num_parts: int) -> np.ndarray:
    """A part for each vertex: that of its first edge. Vertices without one are dealt out in turn."""
    connected = csr.offsets[1:] > csr.offsets[:-1]
    homes = np.empty(len(connected), PART_DTYPE)
    homes[connected] = by_entry[csr.offsets[:-1][connected]]
    homes[~connected] = np.arange(np.count_nonzero(~connected)) % num_parts
    return homes


def given_from_entries(csr: Csr, given: EdgeList, by_entry: np.ndarray, num_parts: int) -> np.ndarray:
    found = scratch_array(len(given.src), PART_DTYPE)
    edges = EdgeList(read_only(given.src, np.int32), read_only(given.dst, np.int32))
    _look_up(csr, edges, read_only(by_entry, PART_DTYPE), home_parts(csr, by_entry, num_parts), found)
    return found
