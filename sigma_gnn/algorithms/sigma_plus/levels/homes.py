"""Tying each vertex to its earlier part, by an edge that a move has to cut."""

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Level, Tally, mean_weight, new_tally
from sigma_gnn.algorithms.sigma_plus.prices import part_loads
from sigma_gnn.algorithms.sigma_plus.tuning import REPARTITIONING
from sigma_gnn.graph import Csr
from sigma_gnn.support.jit import as_index, kernel
from sigma_gnn.support.threads import map_slices


@kernel
def _adopt(csr: Csr, homeless: np.ndarray, homes: np.ndarray, nowhere: int, tally: Tally) -> None:
    """Give each of these vertices the home of most of its neighbours."""
    for vertex in homeless:
        most = 0.0
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            home = homes[csr.neighbours[entry]]
            tally.sums[home] += 1
            if home != nowhere and tally.sums[home] > most:
                homes[vertex], most = home, tally.sums[home]
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            tally.sums[homes[csr.neighbours[entry]]] = 0


def adopted(csr: Csr, previous: np.ndarray, num_parts: int) -> np.ndarray:
    """The earlier parts, spread to the vertices near them. The others get `num_parts`."""
    homes = _homes(previous, num_parts)
    homeless = np.flatnonzero(homes == num_parts)
    for _ in range(REPARTITIONING.adopting_passes):
        _adopt(csr, homeless, homes, num_parts, new_tally(num_parts + 1))
        homeless = homeless[homes[homeless] == num_parts][::-1].copy()
    return homes


@kernel
def _earlier_cut(csr: Csr, previous: np.ndarray, first: int, last: int) -> float:
    cut = 0.0
    for vertex in range(first, last):
        for entry in range(np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1])):
            # Of an edge's two entries, this holds for one at most.
            is_cut = 0 <= previous[as_index(csr.neighbours[entry])] < previous[vertex]
            cut += is_cut * (csr.weights[entry] if len(csr.weights) else 1.0)
    return cut


def _homes(previous: np.ndarray, num_parts: int) -> np.ndarray:
    return np.where((previous < 0) | (previous >= num_parts), num_parts, previous).astype(np.int32)


def is_upheaval(loads: np.ndarray, totals: np.ndarray, capacities: np.ndarray) -> bool:
    """Whether much has no earlier part, or no room there, so that moves at the borders will not do."""
    unplaced = 1 - np.minimum(loads, capacities).sum(axis=0) / totals
    return bool(np.max(unplaced) > REPARTITIONING.upheaval or (loads < capacities / 2).all(axis=-1).any())


def with_homes(
    level: Level, previous: np.ndarray, burdens: np.ndarray, price: float, capacities: np.ndarray
) -> tuple[Level, bool]:
    """The level with its pulls, which are in proportion to `burdens`, and whether there is an upheaval."""
    num_parts = len(capacities)
    homes = _homes(previous, num_parts)
    burdens, loads = burdens * (homes < num_parts), part_loads(level.weights, homes, num_parts + 1)
    # A few new vertices share their neighbours' clusters. Many form clusters of their own.
    if not (upheaval := is_upheaval(loads[:-1], loads.sum(axis=0), capacities)):
        homes = adopted(level.csr, previous, num_parts)
    cut = sum(map_slices(lambda rows: _earlier_cut(level.csr, previous, rows.start, rows.stop), len(homes)))
    least_cut = REPARTITIONING.least_cut * mean_weight(level.csr) * len(level.csr.neighbours) / 2
    pulls = burdens * (price * max(cut, least_cut, 1) / max(1, burdens.sum()))
    return level._replace(homes=homes, pulls=pulls.astype(np.float32)), upheaval


def renumbered(level: Level, parts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The same parts, under the numbers that bring most vertices home. A part keeps its share."""
    size = len(shares)
    pairs, places = np.unique(parts.astype(np.int64) * (size + 1) + level.homes, return_inverse=True)
    numbers, is_taken = np.full(size, -1, np.int32), np.arange(size + 1) == size
    for pair in pairs[np.argsort(-np.bincount(places, level.pulls), kind="stable")].tolist():
        part, home = divmod(pair, size + 1)
        if numbers[part] < 0 and not is_taken[home] and shares[part] == shares[home]:
            numbers[part], is_taken[home] = home, True
    by_share = np.argsort(shares, kind="stable")
    numbers[by_share[numbers[by_share] < 0]] = by_share[~is_taken[by_share]]
    return numbers[parts]
