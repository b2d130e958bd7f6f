"""What one rank holds of DistDGL shards: its vertices and the edges into them. Needs no torch.

A vertex's *slot* is its place in this part's graph file, which holds the part's rows and then its halo.
Relations are numbered in the order of their names.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.dgl_support.container_reader import StoredRelation, damaged, read_graphs
from sigma_gnn.support.jit import kernel
from sigma_gnn.training.engine.parts import Part

_EDGES_AT_A_TIME = 1 << 18


class InEdges(NamedTuple):
    """A *run* is the edges of one relation into one row, in their stored order."""

    #: Where each row's runs start. Empty without types, where each row is one run.
    runs: np.ndarray
    relations: np.ndarray
    offsets: np.ndarray
    #: The row of a source that this rank owns, and the complement of any other's slot.
    sources: np.ndarray

    def degrees(self, rows: np.ndarray) -> np.ndarray:
        first, end = (self.runs[rows], self.runs[rows + 1]) if len(self.runs) else (rows, rows + 1)
        return self.offsets[end] - self.offsets[first]


class EdgeChunk(NamedTuple):
    """Consecutive edges of the graph file, by slots."""

    span: slice
    sources: np.ndarray
    targets: np.ndarray
    relations: np.ndarray
    #: Whether this rank owns the target.
    is_own: np.ndarray


#: Which of a chunk's edges carry no messages.
Hides = Callable[[EdgeChunk], np.ndarray]


@dataclass(frozen=True)
class Slots:
    part: Part
    rank: int
    #: The rows that this rank owns, ascending.
    rows: np.ndarray
    #: By slot: the vertex's rank, and its row in its own part.
    owners: np.ndarray
    homes: np.ndarray
    stored: StoredRelation
    on_progress: Callable[[], None]

    def chunks(self) -> Iterator[EdgeChunk]:
        is_own, numbers = self.owners == self.rank, np.argsort(np.argsort(list(self.part.edge_counts)))
        for number, ends in enumerate(self.stored.edge_chunks(_EDGES_AT_A_TIME)):
            sources, targets = (each.astype(np.int64, copy=False) for each in ends)
            span = slice(number * _EDGES_AT_A_TIME, number * _EDGES_AT_A_TIME + len(sources))
            relations = np.broadcast_to(np.int64(0), len(sources))
            if self.part.is_typed:
                relations = numbers[self.stored.data["_TYPE"].read(span.start, span.stop)]
            yield EdgeChunk(span, sources, targets, relations, is_own[targets])
            self.on_progress()

    def edge_rows(self, span: slice) -> np.ndarray:
        """Of those among these edges that the part owns, the place among all that it owns."""
        return self.stored.data["_ID"].read(span.start, span.stop).astype(np.int64) - self.part.first_edge

    def with_edges(self, hides: Hides | None = None, numbered: bool = False) -> "Shard":
        """A few passes over the file, which keep 4 bytes an edge; or 8, if they are `numbered`."""
        is_typed, span = self.part.is_typed, len(self.part.edge_counts)
        hidden = [np.packbits(hides(chunk)) for chunk in self.chunks()] if hides else []

        def edges() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            """Sources, and for the edges that are kept a number that orders their runs; -1 for the others."""
            for number, (_, sources, targets, relations, is_kept) in enumerate(self.chunks()):
                if hidden:
                    is_kept = is_kept > np.unpackbits(hidden[number], count=len(sources))
                yield sources, np.where(is_kept, targets * span + relations if is_typed else targets, -1)

        runs, relations = np.empty(0, np.int64), np.empty(0, np.int16)
        if is_typed:
            keys = np.unique(np.concatenate([[-1], *(np.unique(own) for _, own in edges())]))[1:]
            runs = np.searchsorted(keys, np.arange(self.part.size + 1) * span)
            relations = (keys % span).astype(np.int16)

        def by_run() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for sources, own in edges():
                yield sources, np.searchsorted(keys, own, "right") - 1 if is_typed else own

        offsets = np.zeros((len(relations) if is_typed else self.part.size) + 2, np.int64)
        for _, of_edges in by_run():
            _count(of_edges, offsets)
        np.cumsum(offsets, out=offsets)
        sources, is_own = np.empty(offsets[-1], np.int32), self.owners == self.rank
        numbers, cursors, done = np.empty(len(sources) * numbered, np.uint32), offsets.copy(), 0
        for slots, of_edges in by_run():
            _fill(np.where(is_own[slots], slots, ~slots), of_edges, offsets, sources)
            if numbered:
                _fill(
                    self.edge_rows(slice(done, done := done + len(slots))),
                    of_edges,
                    cursors,
                    numbers.view(np.int32),
                )
        return Shard(
            **vars(self), edges=InEdges(runs, relations, offsets[:-1], sources), edge_numbers=numbers
        )


@dataclass(frozen=True)
class Shard(Slots):
    edges: InEdges
    #: Beside `edges.sources`, the `edge_rows`; or nothing.
    edge_numbers: np.ndarray


#: From the parts and the rows of some vertices, sorted by part, to their ranks.
FindOwners = Callable[[np.ndarray, np.ndarray], np.ndarray]


def open_slots(
    part: Part, rank: int, find_owners: FindOwners, on_progress: Callable[[], None] = lambda: None
) -> Slots:
    """`find_owners` is called once, and only where a part has several ranks."""
    (graph,) = read_graphs(path := Path(part.files["part_graph"]))
    (stored,), (fields,) = graph.relations, graph.vertex_data.values()
    ids, first = fields["_ID"].read().astype(np.int64), part.starts[part.number]
    in_order = np.array_equal(ids[: part.size], np.arange(part.size) + first)
    if not in_order or ids.min(initial=0) < 0 or ids.max(initial=-1) >= part.starts[-1]:
        raise damaged(path, "its vertices are not those that the JSON gives to the part")
    parts = np.searchsorted(part.starts, ids, "right") - 1
    homes, owners = (ids - part.starts[parts]).astype(np.int32), parts.astype(np.int32)
    if part.ranks_per_part > 1:
        halo = part.size + np.argsort(parts[part.size :], kind="stable")
        owners[: part.size], owners[halo] = part.owners(), find_owners(parts[halo], homes[halo])
    rows = np.flatnonzero(owners == rank).astype(np.int32)
    return Slots(part, rank, rows, owners, homes, stored, on_progress)


@kernel
def _count(runs: np.ndarray, offsets: np.ndarray) -> None:
    for run in runs:
        offsets[np.uint64(run + 2)] += run >= 0


@kernel
def _fill(values: np.ndarray, runs: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    for edge in range(len(runs)):
        if runs[edge] >= 0:
            cursor = np.uint64(runs[edge] + 1)
            out[np.uint64(offsets[cursor])] = values[edge]
            offsets[cursor] += 1
