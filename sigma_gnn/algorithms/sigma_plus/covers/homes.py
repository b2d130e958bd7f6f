"""From an earlier partition of the edges to a start for the evictions."""

import numpy as np

from sigma_gnn.algorithms.sigma_plus.replicas import bit_of
from sigma_gnn.graph import Csr
from sigma_gnn.graph.csr import row_ranges
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.jit import as_index, as_int, kernel
from sigma_gnn.support.threads import map_slices, parallel_map

_ENTRIES_PER_TASK = 1 << 20


@kernel
def _survey_rows(
    csr: Csr, previous: np.ndarray, rows: tuple, counts: np.ndarray, loads: np.ndarray, commonest: np.ndarray
) -> int:
    """Note each vertex's commonest part, count the parts' entries, and return the copies beyond a first."""
    copies = 0
    for vertex in range(rows[0], rows[1]):
        entries, best, most = range(csr.offsets[vertex], csr.offsets[vertex + 1]), -1, 0
        for entry in entries:
            counts[as_index(previous[entry] + 1)] += 1
        for entry in entries:
            part = as_int(previous[entry])
            count = counts[as_index(part + 1)]
            if part >= 0 and count:
                copies += most > 0
                loads[part] += count
                counts[part + 1] = 0
                if count > most:
                    best, most = part, count
        commonest[vertex] = best
    return copies


def survey(csr: Csr, previous: np.ndarray, num_parts: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Of the earlier partition: each vertex's commonest part or -1, the parts' edges, and the copies."""
    commonest, size = np.empty(len(csr.offsets) - 1, PART_DTYPE), max(num_parts, int(previous.max()) + 1)

    def read(rows: tuple[int, int]) -> tuple[int, np.ndarray]:
        counts, loads = np.zeros((2, size + 1), np.int64)
        return _survey_rows(csr, previous, rows, counts, loads, commonest), loads[:num_parts]

    copies, entries = zip(*parallel_map(read, row_ranges(csr.offsets, _ENTRIES_PER_TASK)), strict=True)
    return commonest, np.sum(entries, axis=0) / 2, sum(copies)


@kernel
def _keep(
    previous: np.ndarray, before: np.ndarray, num_parts: int, by_entry: np.ndarray, homes: np.ndarray
) -> None:
    for entry in range(len(homes)):
        old, now = previous[entry], by_entry[entry]
        stays = (old >= 0) & (old < num_parts) & ((now == before[entry]) | (now == old))
        homes[entry], by_entry[entry] = old if stays else -1, old if stays else now


def keep_homes(previous: np.ndarray, by_entry: np.ndarray, before: np.ndarray, num_parts: int) -> np.ndarray:
    """Put edges back in their earlier parts, unless their owners have moved. Returns those parts, or -1.

    `by_entry` has the part of each entry's owner now, and `before` the earlier one.
    """
    homes = scratch_array(len(previous), PART_DTYPE)

    map_slices(
        lambda span: _keep(previous[span], before[span], num_parts, by_entry[span], homes[span]), len(homes)
    )
    return homes


@kernel
def _gather_sets(csr: Csr, by_entry: np.ndarray, rows: tuple, sets: np.ndarray) -> None:
    for vertex in range(rows[0], rows[1]):
        parts = np.uint64(0)
        for entry in range(np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1])):
            parts |= bit_of(by_entry[entry])
        sets[vertex] = parts


def sets_of(csr: Csr, by_entry: np.ndarray, set_type: type) -> np.ndarray:
    """The parts in which each vertex has an edge, a bit each."""
    sets: np.ndarray = np.empty(len(csr.offsets) - 1, set_type)
    parallel_map(
        lambda rows: _gather_sets(csr, by_entry, rows, sets), row_ranges(csr.offsets, _ENTRIES_PER_TASK)
    )
    return sets
