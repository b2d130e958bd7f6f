"""Evicting among more parts than a set can name: a window of parts at a time, on their edges alone.

Parts that share many vertices tend to share a window, and the windows are drawn anew every few passes.
"""

from collections.abc import Sequence

import numpy as np

from sigma_gnn.algorithms.sigma_plus.covers.cover import MOST_PARTS, NO_HOMES, new_cover, place_edges
from sigma_gnn.algorithms.sigma_plus.covers.pruning import Pruner
from sigma_gnn.algorithms.sigma_plus.covers.schedule import Schedule, Step
from sigma_gnn.algorithms.sigma_plus.noise import new_salt
from sigma_gnn.algorithms.sigma_plus.replicas import bit_of
from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.csr import make_csr
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.metrics import edge_loads
from sigma_gnn.support.jit import as_index, kernel

_TIES_PER_PART = 64


@kernel
def _sort_entries(
    by_entry: np.ndarray, window_of: np.ndarray, places: np.ndarray, entries: np.ndarray
) -> None:
    for entry in range(len(by_entry)):
        window = as_index(window_of[as_index(by_entry[entry])])
        entries[places[window]] = entry
        places[window] += 1


@kernel
def _cut_out(
    csr: Csr, by_entry: np.ndarray, slots: np.ndarray, entries: np.ndarray, rows: tuple, sets: np.ndarray
) -> int:
    """Write the graph of some entries and its cover, and return how many vertices it has."""
    (offsets, neighbours, new_ids), vertex, count = rows, -1, 0
    for index, entry in enumerate(entries):
        if csr.offsets[vertex + 1] <= entry:
            while csr.offsets[vertex + 1] <= entry:
                vertex += 1
            new_ids[vertex], offsets[count] = count, index
            count += 1
        sets[count - 1] |= bit_of(slots[as_index(by_entry[entry])])
    offsets[count] = len(entries)
    for index, entry in enumerate(entries):
        neighbours[index] = new_ids[as_index(csr.neighbours[entry])]
    return count


@kernel
def _paste(slot_by_entry: np.ndarray, parts: np.ndarray, entries: np.ndarray, by_entry: np.ndarray) -> None:
    for index, entry in enumerate(entries):
        by_entry[entry] = parts[as_index(slot_by_entry[index])]


def _draw_windows(by_entry: np.ndarray, num_parts: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Each grows from a random part by the part most tied to it. Adjacent entries mostly share a vertex."""
    drawn = np.sort(rng.integers(len(by_entry) - 1, size=_TIES_PER_PART * num_parts))
    ends, partners = by_entry[np.append(drawn, drawn + 1)], by_entry[np.append(drawn + 1, drawn)]
    ties = np.split(partners[np.argsort(ends)], np.cumsum(np.bincount(ends, minlength=num_parts)))
    windows, pull = np.array_split(np.arange(num_parts), -(-num_parts // MOST_PARTS)), np.zeros(num_parts)
    for window in windows:
        pull = np.where(pull < 0, -np.inf, rng.random(num_parts))
        for slot in range(len(window)):
            window[slot] = part = pull.argmax()
            pull[part] = -np.inf
            np.add.at(pull, ties[part], 1)
    return windows


class WindowPruner:
    """Improves `by_entry` in place, and keeps the parts' `replicas` and `edges` in step with it."""

    def __init__(
        self,
        graph: Graph,
        by_entry: np.ndarray,
        schedule: Schedule,
        rng: np.random.Generator,
        homes: np.ndarray = NO_HOMES,
    ) -> None:
        self._homes, num_parts = homes, len(schedule.capacities.shares)
        self._csr, self._by_entry, self._schedule, self._rng = graph.csr, by_entry, schedule, rng
        self.replicas, self.edges = edge_loads(graph, by_entry, num_parts)
        self._prices, self._appetites = np.zeros((2, num_parts, 1)), np.ones(num_parts)
        self._stiffness = np.ones((2, 1))
        self._entries = scratch_array(len(by_entry), np.int64)
        self._new_ids = np.empty(graph.num_vertices, np.int32)

    def run(self, steps: Sequence[Step]) -> None:
        windows = _draw_windows(self._by_entry, len(self.edges), self._rng)
        window_of, slots = np.empty((2, len(self.edges)), np.int32)
        for number, parts in enumerate(windows):
            window_of[parts], slots[parts] = number, range(len(parts))
        starts = np.cumsum([0, *(2 * self.edges[parts].sum() for parts in windows)])
        _sort_entries(self._by_entry, window_of, starts.copy(), self._entries)
        for parts, entries in zip(windows, np.split(self._entries, starts[1:-1]), strict=True):
            if len(entries):
                self._prune(parts, slots, entries, steps)

    def _prune(
        self, parts: np.ndarray, slots: np.ndarray, entries: np.ndarray, steps: Sequence[Step]
    ) -> None:
        room = self.replicas[parts].sum()
        offsets, sets = scratch_array(room + 1, np.int64), scratch_array(room, np.uint64)
        neighbours = scratch_array(len(entries), np.int32)
        count = _cut_out(
            self._csr, self._by_entry, slots, entries, (offsets, neighbours, self._new_ids), sets
        )
        own_slots = np.full(len(slots) + 1, -1, NO_HOMES.dtype)
        own_slots[parts] = slots[parts]
        homes = own_slots[self._homes[entries]] if len(self._homes) else NO_HOMES
        csr = make_csr(offsets[: count + 1], neighbours)
        cover = new_cover(csr, sets[:count], self._schedule.capacities.shares[parts], homes)
        edges, replicas = cover.edge_ledger, cover.replica_ledger
        edges.prices[:], replicas.prices[:] = self._prices[:, parts]
        edges.stiffness[:], replicas.stiffness[:] = self._stiffness
        cover.appetites[: len(parts)] = self._appetites[parts]
        self._schedule.run(Pruner(cover, self._rng), steps, self.replicas.sum() - room)
        _paste(place_edges(cover, new_salt(self._rng)), parts, entries, self._by_entry)
        self._prices[:, parts] = edges.prices, replicas.prices
        self._stiffness[:] = edges.stiffness, replicas.stiffness
        self._appetites[parts] = cover.appetites[: len(parts)]
        self.edges[parts], self.replicas[parts] = edges.loads[:, 0], replicas.loads[:, 0]
