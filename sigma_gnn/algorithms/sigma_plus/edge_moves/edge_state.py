"""An edge partition that is being changed one edge at a time."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import row_head
from sigma_gnn.algorithms.sigma_plus.prices import Ledger, new_ledger
from sigma_gnn.algorithms.sigma_plus.replicas import (
    ReplicaCounts,
    add_user,
    bit_of,
    no_replicas,
    prefetch_sets,
    remove_user,
)
from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.csr import row_ranges
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel
from sigma_gnn.support.threads import parallel_map

_ENTRIES_PER_TASK = 1 << 20


class EdgeState(NamedTuple):
    csr: Csr
    by_entry: np.ndarray  # int16
    twins: np.ndarray  # int32, by entry: the place of the same edge in its far end's row
    replicas: ReplicaCounts
    edge_ledger: Ledger  # with one dimension, as is the next
    replica_ledger: Ledger


@kernel
def _count_rows(state: EdgeState, rows: tuple, loads: np.ndarray) -> None:
    for vertex in range(rows[0], rows[1]):
        for entry in range(state.csr.offsets[vertex], state.csr.offsets[vertex + 1]):
            block = as_int(state.by_entry[entry])
            loads[block, 0] += 0.5
            loads[block, 1] += add_user(state.replicas, vertex, block)


@kernel
def _find_twins(neighbours: np.ndarray, seen: np.ndarray, twins: np.ndarray) -> None:
    """Rows ascend, so a vertex is met by its neighbours in the order of its own row."""
    for entry in range(len(neighbours)):
        other = as_index(neighbours[entry])
        twins[entry] = seen[other]
        seen[other] += 1


def edge_state(graph: Graph, by_entry: np.ndarray, num_parts: int) -> EdgeState:
    twins = scratch_array(len(by_entry), np.int32)
    _find_twins(graph.csr.neighbours, np.zeros(graph.num_vertices, np.int32), twins)
    edge_ledger, replica_ledger = (new_ledger(np.zeros((num_parts, 1)), np.ones(1)) for _ in range(2))
    state = EdgeState(
        graph.csr, by_entry, twins, no_replicas(graph.degrees, num_parts), edge_ledger, replica_ledger
    )

    def count(rows: tuple[int, int]) -> np.ndarray:
        loads = np.zeros((num_parts, 2))
        _count_rows(state, rows, loads)
        return loads

    loads = np.sum(parallel_map(count, row_ranges(graph.csr.offsets, _ENTRIES_PER_TASK)), axis=0)
    edge_ledger.loads[:], replica_ledger.loads[:] = loads[:, :1], loads[:, 1:]
    return state


@subkernel
def move_edge(state: EdgeState, vertex: int, entry: int, target: int) -> None:
    """Move the edge at an entry of the vertex's row."""
    other, source = as_int(state.csr.neighbours[entry]), as_int(state.by_entry[entry])
    state.by_entry[entry] = state.by_entry[state.csr.offsets[other] + state.twins[entry]] = target
    state.edge_ledger.loads[source, 0] -= 1
    state.edge_ledger.loads[target, 0] += 1
    for end in (vertex, other):
        state.replica_ledger.loads[source, 0] -= remove_user(state.replicas, end, source)
        state.replica_ledger.loads[target, 0] += add_user(state.replicas, end, target)


@subkernel
def prefetch_far_ends(state: EdgeState, vertex: int, blocks: np.uint64) -> None:
    """Start loading what is known of the far ends of a vertex's edges in these parts, modulo 64."""
    if blocks:
        for entry in row_head(state.csr, vertex):
            other = as_int(state.csr.neighbours[entry]) * (blocks & bit_of(state.by_entry[entry]) != 0)
            prefetch_sets(state.replicas, other)
            prefetch(state.csr.offsets, other)
            prefetch(state.replicas.starts, other)


@subkernel
def prefetch_move(state: EdgeState, entry: int) -> None:
    """Start loading what a move changes at an edge's far end."""
    other = as_index(state.csr.neighbours[entry])
    prefetch(state.by_entry, state.csr.offsets[other] + state.twins[entry])
    prefetch(state.replicas.counts, state.replicas.starts[other])
