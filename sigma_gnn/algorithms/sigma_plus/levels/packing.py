"""A start for graphs with a few tight communities: find them, and pack them into the parts whole.

Moves of single clusters cannot do that, since each would first have to tear its community apart.
"""

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.prices import block_loads

#: Two groups merge if the edges between them weigh this many times what chance would give.
_TIGHTNESS = 2.5
_MOST_VERTICES, _MOST_COMMUNITIES = 2048, 512
_MOST_ROUNDS, _MOST_SWAPS = 24, 200


def _communities(level: Level, capacities: np.ndarray) -> np.ndarray:
    """Merge groups in pairs, the tightest first, as long as they fit into a part."""
    from scipy import sparse  # Slow to import, and a small graph's first partition never comes here.

    n, csr = level.num_vertices, level.csr
    weights = csr.weights.astype(np.float64) if len(csr.weights) else np.ones(len(csr.neighbours))
    ties = sparse.csr_array((weights, csr.neighbours.copy(), csr.offsets.copy()), shape=(n, n))
    group_of = np.arange(n)
    for _ in range(_MOST_ROUNDS):
        count, between = ties.shape[0], ties.toarray()
        degrees, loads = between.sum(axis=1) + 1e-30, block_loads(level.weights, group_of, count)
        np.fill_diagonal(between, 0)
        tightness = between * degrees.sum() / np.outer(degrees, degrees)
        leaders, is_free = np.arange(count), np.ones(count, bool)
        for group in np.argsort(-tightness.max(axis=1), kind="stable"):
            offers = tightness[group] * is_free * is_free[group]
            other = offers.argmax()
            if offers[other] > _TIGHTNESS and (loads[group] + loads[other] <= capacities).all():
                leaders[other], is_free[[group, other]] = group, False
        if is_free.all():
            break
        merged = np.unique(leaders, return_inverse=True)[1]
        members = sparse.csr_array((np.ones(count), (np.arange(count), merged)))
        ties, group_of = members.T @ ties @ members, merged[group_of]
    return group_of


def _pack(sizes: np.ndarray, num_parts: int) -> np.ndarray:
    """The largest first into the lightest part, and then the swaps that even out the loads most."""
    parts: np.ndarray = np.zeros(len(sizes), np.int32)
    loads: np.ndarray = np.zeros(num_parts)
    for item in np.argsort(-sizes, kind="stable"):
        parts[item] = loads.argmin()
        loads[parts[item]] += sizes[item]
    # A swap with a part's empty item is a move.
    padded = np.append(sizes, np.zeros(num_parts))
    shifts = padded[:, None] - padded
    for _ in range(_MOST_SWAPS):
        places: np.ndarray = np.append(parts, np.arange(num_parts))
        gains = shifts * (loads[places, None] - loads[places] - shifts) * (shifts > 0)
        item, other = np.unravel_index(gains.argmax(), gains.shape)
        if gains[item, other] < 1e-9:
            break
        parts[item] = places[other]
        if other < len(parts):
            parts[other] = places[item]
        loads = np.bincount(parts, sizes, num_parts)
    return parts


def packed_communities(level: Level, capacities: np.ndarray, num_parts: int) -> np.ndarray | None:
    """A part for each vertex of a small level; None if it does not fall into a few communities a part."""
    if level.num_vertices > _MOST_VERTICES:
        return None
    group_of = _communities(level, capacities)
    count = int(group_of.max()) + 1
    if not num_parts <= count <= _MOST_COMMUNITIES:
        return None
    loads = block_loads(level.weights, group_of, count)
    return _pack((loads / loads.sum(axis=0)).mean(axis=1) * num_parts, num_parts)[group_of]
