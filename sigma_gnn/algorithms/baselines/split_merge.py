"""FSM (Liu et al. 2024): split the edges into more pieces than parts by NE, and merge them to even sizes."""

import numpy as np

from sigma_gnn.algorithms.baselines.expansion import expand
from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.algorithms.streaming.edge_stream import EdgeStreamState
from sigma_gnn.algorithms.streaming.replicas import empty_sets, is_present, make_present
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel

_ENTRIES_AT_ONCE = 1 << 22


@kernel
def _list_members(sets: np.ndarray, piece: int, members: np.ndarray) -> int:
    """List the vertices of a piece, and count them."""
    count = 0
    for v in range(len(sets)):
        if is_present(sets, v, piece):
            members[count] = v
            count += 1
    return count


@kernel
def _merge(members: np.ndarray, sets: np.ndarray, sizes: np.ndarray, open_parts: np.ndarray) -> int:
    """Add a piece's vertices to the open part that is smallest with them, and return that part."""
    best, least = 0, np.inf
    for part in open_parts:
        size = sizes[part]
        for v in members:
            size += not is_present(sets, v, part)
        if size < least:
            best, least = part, size
    for v in members:
        make_present(sets, v, best)
    sizes[best] = least
    return best


def _parts_of_pieces(pieces: EdgeStreamState, num_parts: int, split: int) -> np.ndarray:
    """Pieces with the most vertices first: one to each part, then each where the union is smallest."""
    n = len(pieces.replicas)
    sets, members = empty_sets(n, num_parts), np.empty(n, np.int64)
    sizes, merged = np.zeros(num_parts), np.zeros(num_parts, np.int64)
    part_of = np.empty(num_parts * split, PART_DTYPE)
    with progress.phase("merging", len(part_of)) as phase:
        for rank, piece in enumerate(np.argsort(-pieces.replica_loads, kind="stable")):
            open_parts = np.array([rank], np.int64) if rank < num_parts else np.flatnonzero(merged < split)
            count = _list_members(pieces.replicas, piece, members)
            part_of[piece] = _merge(members[:count], sets, sizes, open_parts)
            merged[part_of[piece]] += 1
            phase.advance()
    return part_of


def fsm(problem: Problem, *, split_factor: int) -> Outcome:
    pieces = expand(problem, problem.num_parts * split_factor)
    part_of = _parts_of_pieces(pieces, problem.num_parts, split_factor)
    for chunk in np.array_split(pieces.by_entry, 1 + len(pieces.by_entry) // _ENTRIES_AT_ONCE):
        chunk[:] = part_of[chunk]
    return Outcome(pieces.by_entry)
