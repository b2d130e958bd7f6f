"""A start for graphs with a few tight communities: find them, and pack them into the parts whole.

Moves of single clusters cannot do that, since each would first have to tear its community apart.
"""

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.prices import part_loads
from sigma_gnn.algorithms.sigma_plus.tuning import COMMUNITIES
from sigma_gnn.graph import Csr
from sigma_gnn.support.jit import kernel, subkernel

_MOST_VERTICES, _MOST_COMMUNITIES = 2048, 512
_MOST_SWAPS = 200


@kernel
def _spread_out(csr: Csr, ties: np.ndarray, degrees: np.ndarray) -> None:
    """Write the graph as a dense matrix."""
    for vertex in range(len(ties)):
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            weight = csr.weights[entry] if len(csr.weights) else np.float32(1)
            ties[vertex, csr.neighbours[entry]] = weight
            degrees[vertex] += weight


@subkernel
def _fit_together(loads: np.ndarray, one: int, other: int, limits: np.ndarray) -> bool:
    misses = 0
    for dimension in range(len(limits)):
        misses += loads[one, dimension] + loads[other, dimension] > limits[dimension]
    return misses == 0


@kernel
def _merge_groups(
    ties: np.ndarray,
    degrees: np.ndarray,
    least: float,
    loads: np.ndarray,
    limits: np.ndarray,
    group_of: np.ndarray,
) -> None:
    """Merge pairs of groups, each of which is the other's tightest among those that it fits with.

    A chain leads from each group to its tightest, and must end in such a pair. A group that has no
    tightness over `least` is finished, and its degree becomes 0.
    """
    n = len(ties)
    chain, is_chained = np.empty(n, np.int64), np.zeros(n, np.bool_)
    for start in range(n):
        length = 0
        while length or degrees[start] > 0:
            if length == 0:
                chain[0], length = start, 1
            group, best, tightest = chain[length - 1], -1, least
            is_chained[group] = True
            for other in range(n):
                chance = degrees[group] * degrees[other]
                is_tighter = other != group and chance > 0 and ties[group, other] > tightest * chance
                if is_tighter and _fit_together(loads, group, other, limits):
                    best, tightest = other, ties[group, other] / chance
            if best < 0:
                degrees[group], length = 0, length - 1
            elif not is_chained[best]:
                chain[length], length = best, length + 1
            else:
                for other in range(n):
                    ties[other, best] = ties[best, other] = ties[best, other] + ties[group, other]
                    group_of[other] = best if group_of[other] == group else group_of[other]
                for dimension in range(len(limits)):
                    loads[best, dimension] += loads[group, dimension]
                degrees[best], degrees[group], length = degrees[best] + degrees[group], 0, length - 1


def _communities(level: Level, limits: np.ndarray) -> np.ndarray:
    n = level.num_vertices
    ties, degrees, group_of = np.zeros((n, n), np.float32), np.zeros(n), np.arange(n)
    _spread_out(level.csr, ties, degrees)
    least = COMMUNITIES.tightness / max(degrees.sum(), 1e-30)
    _merge_groups(ties, degrees, least, level.weights.astype(np.float64), limits, group_of)
    return np.unique(group_of, return_inverse=True)[1]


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
    loads = part_loads(level.weights, group_of, count)
    return _pack((loads / loads.sum(axis=0)).mean(axis=1) * num_parts, num_parts)[group_of]
