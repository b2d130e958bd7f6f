"""A set of parts for each vertex, and how edges are shared among the parts that hold both their ends."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.noise import random_bits
from sigma_gnn.algorithms.sigma_plus.prices import Ledger, new_ledger
from sigma_gnn.algorithms.sigma_plus.replicas import bit_of
from sigma_gnn.algorithms.streaming.replicas import split_lowest
from sigma_gnn.graph import Csr
from sigma_gnn.graph.csr import row_ranges
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_index, as_int, kernel, subkernel
from sigma_gnn.support.threads import map_slices, parallel_map

#: A set is one word.
MOST_PARTS = 64
ENTRY_LOOKAHEAD = 32
#: The sample holds this share of the entries, but within these bounds for each part.
_SAMPLED_SHARE, _SAMPLED_PER_PART = 1 / 16, (1 << 15, 1 << 17)
_ENTRIES_PER_TASK = 1 << 20
_MANY_ENTRIES = 4_000_000
#: Appetites are fitted on this share of the sample, but within these bounds for each part.
_FITTED_SHARE, _FITTED_PER_PART = 1 / 32, (1 << 7, 1 << 11)
_FITTING_STEPS, _FITTING_POWER = 12, 1.5
_LEAST_APPETITE = 1e-4
_GOAL_ROOM = 0.45
NO_HOMES = np.zeros(0, PART_DTYPE)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Cover(NamedTuple):
    csr: Csr
    sets: np.ndarray  # unsigned, by vertex: a bit a part
    #: By part, and 0 after the last. An edge goes to a part that both ends share with odds in this ratio.
    appetites: np.ndarray
    edge_ledger: Ledger  # with one dimension, as is the next; its loads are estimates
    replica_ledger: Ledger
    #: int16, by entry: the part that the edge stays in while both its ends do, or -1. Empty if none has one.
    homes: np.ndarray


def set_type(csr: Csr, num_parts: int) -> type:
    """Narrow sets stay in the processor's cache, but each width is compiled anew."""
    if num_parts <= 8 and len(csr.neighbours) > _MANY_ENTRIES:
        return np.uint8
    return np.uint32 if num_parts <= 32 else np.uint64


@kernel
def _count_members(sets: np.ndarray, counts: np.ndarray) -> None:
    for members in sets:
        word = np.uint64(members)
        while word:
            part, word = split_lowest(word)
            counts[part] += 1


def new_cover(csr: Csr, sets: np.ndarray, shares: np.ndarray, homes: np.ndarray = NO_HOMES) -> Cover:
    num_parts = len(shares)

    def count(rows: slice) -> np.ndarray:
        counts = np.zeros(MOST_PARTS)
        _count_members(sets[rows], counts)
        return counts[:num_parts, None]

    replicas = new_ledger(np.sum(map_slices(count, len(sets)), axis=0), np.ones(1), shares)
    appetites = np.append(np.ones(num_parts), np.zeros(MOST_PARTS + 1 - num_parts))
    mean = np.full(1, len(csr.neighbours) / 2 / shares.sum())
    return Cover(csr, sets, appetites, new_ledger(shares[:, None] * mean, mean, shares), replicas, homes)


@subkernel
def open_to(homes: np.ndarray, entry: int, shared: np.uint64) -> np.uint64:
    """The parts that an edge may go to, of those that its ends share."""
    if len(homes) and homes[entry] >= 0 and shared & bit_of(homes[entry]):
        return bit_of(homes[entry])
    return shared


@subkernel
def appetite_of(appetites: np.ndarray, parts: np.uint64) -> float:
    total = 0.0
    while parts:
        part, parts = split_lowest(parts)
        total += appetites[as_index(part)]
    return total


@subkernel
def share_edges(appetites: np.ndarray, parts: np.uint64, edges: float, loads: np.ndarray) -> None:
    """Add what each of these parts can expect of so many edges."""
    edges /= appetite_of(appetites, parts)
    while parts:
        part, parts = split_lowest(parts)
        loads[as_index(part)] += edges * appetites[as_index(part)]


@kernel
def _sample_edges(cover: Cover, step: float, first: int, vertex: int, salt: int, ends: np.ndarray) -> None:
    """The ends and home of an entry in each stretch of `step`. Stretch `first` starts at `vertex`."""
    csr = cover.csr
    for index in range(len(ends)):
        entry = min(
            as_int((first + index + random_bits(salt, first + index) * 2.0**-31) * step), csr.offsets[-1] - 1
        )
        while csr.offsets[vertex + 1] <= entry:
            vertex += 1
        ends[index, 0], ends[index, 1] = vertex, csr.neighbours[entry]
        ends[index, 2] = cover.homes[entry] if len(cover.homes) else -1


@kernel
def _load_sample(cover: Cover, ends: np.ndarray, loads: np.ndarray, open_sets: np.ndarray) -> int:
    """Share out some edges. List the parts of those that have a choice, and return their count."""
    count = 0
    for index in range(len(ends)):
        prefetch(cover.sets, ends[min(index + ENTRY_LOOKAHEAD, len(ends) - 1), 1])
        shared = open_to(ends[index], 2, np.uint64(cover.sets[ends[index, 0]] & cover.sets[ends[index, 1]]))
        part, others = split_lowest(shared)
        loads[part] += others == 0
        open_sets[count] = shared
        count += others != 0
    for index in range(count):
        share_edges(cover.appetites, open_sets[index], 1.0, loads)
    return count


@kernel
def _fit(appetites: np.ndarray, sets: np.ndarray, edges: float, goals: np.ndarray, loads: np.ndarray) -> None:
    """Let parts over their goals lose appetite, and keep `loads` in step. A set stands for `edges` edges."""
    shared = np.zeros(len(loads))
    for step in range(_FITTING_STEPS + 1):
        least = _LEAST_APPETITE
        for part in range(len(loads) if step else 0):
            appetites[part] *= (goals[part] / max(loads[part], 0.1 * goals[part])) ** _FITTING_POWER
            least = min(least, appetites[part])
        # Where the goal is out of reach, all appetites rise again together, which keeps their ratios.
        for part in range(len(loads) if step else 0):
            appetites[part] = min(appetites[part] * _LEAST_APPETITE / least, 1.0)
            loads[part] -= shared[part]
        for part in range(len(loads)):
            shared[part] = 0
        for parts in sets:
            share_edges(appetites, parts, edges, shared)
        for part in range(len(loads) if step else 0):
            loads[part] += shared[part]


class EdgeSample:
    """A fixed sample of the edges, by which the appetites are set and the parts' edges estimated."""

    def __init__(self, cover: Cover, salt: int) -> None:
        self._cover, entries = cover, len(cover.csr.neighbours)
        parts = len(cover.edge_ledger.loads)
        size = min(entries, parts * int(np.clip(_SAMPLED_SHARE * entries / parts, *_SAMPLED_PER_PART)))
        ends = np.empty((size, 3), np.int32)

        def sample(rows: slice) -> None:
            vertex = int(np.searchsorted(cover.csr.offsets, int(rows.start * (entries / size)), "right")) - 1
            _sample_edges(cover, entries / size, rows.start, vertex, salt, ends[rows])

        map_slices(sample, size)
        # All entries would list each edge twice.
        self._ends = ends[ends[:, 0] < ends[:, 1]] if size == entries else ends
        fitted = parts * int(np.clip(_FITTED_SHARE * size / parts, *_FITTED_PER_PART))
        self._thinning = max(1, len(self._ends) // fitted)

    def fit(self) -> None:
        cover, ledger = self._cover, self._cover.edge_ledger

        def load(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            loads, open_sets = np.zeros(len(ledger.loads)), np.empty(rows.stop - rows.start, np.uint64)
            count = _load_sample(cover, self._ends[rows], loads, open_sets)
            return loads, open_sets[: count : self._thinning].copy()

        some_loads, some_sets = zip(*map_slices(load, len(self._ends), 1 << 14), strict=True)
        scale = len(cover.csr.neighbours) / 2 / len(self._ends)
        loads = np.sum(some_loads, axis=0) * scale
        # Appetites aim below the target, so that prices act only once no edge is free to go elsewhere.
        goal = ledger.targets[0] - _GOAL_ROOM * (ledger.targets[0] - loads.sum() / ledger.shares.sum())
        _fit(cover.appetites, np.concatenate(some_sets), self._thinning * scale, goal * ledger.shares, loads)
        ledger.loads[:, 0] = loads


@subkernel
def _draw_part(appetites: np.ndarray, parts: np.uint64, draw: float) -> int:
    """One of the parts, by a number in [0, 1). The usual three or fewer need no branch."""
    first, rest = split_lowest(parts)
    second, rest = split_lowest(rest)
    third, rest = split_lowest(rest)
    if rest == 0:
        one = appetites[as_index(first)]
        two = one + appetites[as_index(second)]
        draw *= two + appetites[as_index(third)]
        return first + (draw >= one) * (second - first) + (draw >= two) * (third - second)
    draw *= appetite_of(appetites, parts)
    while parts and draw >= 0:
        first, parts = split_lowest(parts)
        draw -= appetites[as_index(first)]
    return first


@kernel
def _place_rows(cover: Cover, rows: tuple, salt: int, by_entry: np.ndarray, loads: np.ndarray) -> None:
    """Also count each part's entries, in row 0 of `loads`, and its replicas, in row 1."""
    csr, shift, last = cover.csr, np.uint64(salt) * _GOLDEN, np.uint64(len(by_entry) - 1)
    for vertex in range(rows[0], rows[1]):
        # Both ends draw the same number: the product of a linear function of each.
        own, used = np.uint64(vertex) * _GOLDEN + shift, np.uint64(0)
        slope, base = own * _GOLDEN, own * shift
        for entry in range(np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1])):
            prefetch(cover.sets, csr.neighbours[min(entry + np.uint64(ENTRY_LOOKAHEAD), last)])
            other = as_index(csr.neighbours[entry])
            draw = as_int(np.uint64(other) * slope + base >> np.uint64(40)) * 2.0**-24
            shared = np.uint64(cover.sets[vertex] & cover.sets[other])
            part = _draw_part(cover.appetites, open_to(cover.homes, entry, shared), draw)
            by_entry[entry] = part
            loads[0, as_index(part)] += 1
            used |= np.uint64(1) << np.uint64(part)
        while used:
            part, used = split_lowest(used)
            loads[1, part] += 1


def place_edges(cover: Cover, salt: int) -> np.ndarray:
    """The part of each CSR entry. The ledgers' loads become exact."""
    by_entry = scratch_array(len(cover.csr.neighbours), PART_DTYPE)

    def place(rows: tuple[int, int]) -> np.ndarray:
        loads = np.zeros((2, MOST_PARTS), np.int64)
        _place_rows(cover, rows, salt, by_entry, loads)
        return loads[:, : len(cover.edge_ledger.loads)]

    entries, replicas = np.sum(parallel_map(place, row_ranges(cover.csr.offsets, _ENTRIES_PER_TASK)), axis=0)
    cover.edge_ledger.loads[:, 0], cover.replica_ledger.loads[:, 0] = entries // 2, replicas
    return by_entry
