"""Dealing vertex and edge data out to the parts' files, in one pass over the rows."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sigma_gnn.dgl_support.container import DTYPES, StoredArray
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows
from sigma_gnn.graph.csr import read_only
from sigma_gnn.shards.edge_stream import spans_of
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.remote.parcels import can_travel
from sigma_gnn.support.tasks import current_cluster, map_here, map_tasks
from sigma_gnn.support.threads import parallel_stream

Task = TypeVar("Task")
#: For a span of rows: the rows that each part takes, part after part, and how many those are.
Router = Callable[[slice], tuple[np.ndarray, np.ndarray]]

_MAX_ROUTED_ROWS = 1 << 20
_FILL_ROWS = 1 << 22
_LEAST_TASK_BYTES, _MOST_TASK_SECTIONS = 4 << 20, 32
_WIDENED = {"bool": "uint8", "uint16": "int32", "uint32": "int64", "uint64": "int64"}


class RowsToDeal(NamedTuple):
    """Rows to deal out."""

    name: str
    rows: Rows
    route: Router
    #: For each part, the arrays that get its rows.
    targets: Sequence[Sequence[StoredArray]]


class _Section(NamedTuple):
    """A run of a table's rows, with all that a task needs to write them."""

    rows: Rows
    route: Router  # counts from the section's first row
    targets: Sequence[Sequence[StoredArray]]
    first_rows: np.ndarray  # in each part's arrays


class _Delivery(NamedTuple):
    chunk: np.ndarray
    rows: np.ndarray
    counts: np.ndarray
    first_rows: np.ndarray


class _SectionRouter:
    """A table's router, for the rows of one section."""

    def __init__(self, route: Router, first: int, count: int) -> None:
        self._route, self._first, self._count = route, first, count

    def __call__(self, span: slice) -> tuple[np.ndarray, np.ndarray]:
        rows, counts = self._route(slice(self._first + span.start, self._first + span.stop))
        return rows - self._first, counts

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the answers, and not the whole assignment behind them."""
        rows, counts = self(slice(0, self._count))
        return _ListedRouter, (rows.astype(np.min_scalar_type(self._count)), counts)


class _ListedRouter:
    def __init__(self, rows: np.ndarray, counts: np.ndarray) -> None:
        self._by_part = np.split(rows, np.cumsum(counts[:-1]))

    def __call__(self, span: slice) -> tuple[np.ndarray, np.ndarray]:
        ends = np.array([span.start, span.stop], self._by_part[0].dtype)
        chosen = [rows[slice(*np.searchsorted(rows, ends))] for rows in self._by_part]
        return np.concatenate(chosen, dtype=np.int64), np.array([len(rows) for rows in chosen])


def stored_dtype(name: str, dtype: np.dtype) -> np.dtype:
    """The nearest element type that DGL can load."""
    stored = np.dtype(_WIDENED.get(dtype.name, dtype)).newbyteorder("=")
    if stored not in DTYPES.values():
        raise InputError(f"{name!r} holds values of type {dtype}, which DGL cannot store. Make them numbers.")
    return stored


def check_row_counts(data: Mapping[str, Rows], count: int, elements: str) -> None:
    for name, rows in data.items():
        if rows.shape[:1] != (count,):
            raise InputError(
                f"{name!r} has shape {rows.shape}, but there are {count:,} {elements}. Give a row for each."
            )


@kernel
def _group_by_part(parts: np.ndarray, first: int, counts: np.ndarray, rows: np.ndarray) -> None:
    for part in parts:
        counts[np.uint16(part)] += 1
    cursors, total = np.empty(len(counts), np.int64), 0
    for part in range(len(counts)):
        cursors[part], total = total, total + counts[part]
    for index in range(len(parts)):
        rows[np.uint64(cursors[np.uint16(parts[index])])] = first + index
        cursors[np.uint16(parts[index])] += 1


def route_by_part(parts_of: Callable[[slice], np.ndarray], num_parts: int) -> Router:
    """A router that sends each row to one part."""

    def route(span: slice) -> tuple[np.ndarray, np.ndarray]:
        parts = read_only(parts_of(span), np.int16)
        rows, counts = np.empty(len(parts), np.int64), np.zeros(num_parts, np.int64)
        _group_by_part(parts, span.start, counts, rows)
        return rows, counts

    return route


def busy_parts(counts: np.ndarray, turn: int) -> list[int]:
    """The parts with something to write. A file takes one write at a time, so tasks take turns."""
    parts = np.flatnonzero(counts).tolist()
    first = turn % max(1, len(parts))
    return parts[first:] + parts[:first]


def starts_of(counts: np.ndarray, axis: int = 0) -> np.ndarray:
    """Where each count begins when they are laid end to end."""
    return np.cumsum(counts, axis, np.int64) - counts


def run_tasks(function: Callable[[Task], int], tasks: Iterable[Task], phase: progress.Phase) -> None:
    """Run tasks on all threads, or on the cluster. Each returns how far it advances the phase."""
    for amount in map_tasks(function, tasks):
        phase.advance(amount)


def fill(array: StoredArray, start: int, count: int, value: int) -> None:
    values = np.full(min(count, _FILL_ROWS), value, array.dtype)
    for done in range(0, count, _FILL_ROWS):
        array.write(start + done, values[: count - done])


def scatter_tables(tables: Iterable[RowsToDeal], phase: progress.Phase) -> None:
    """Append each row to the arrays of the parts that take it. On a cluster, the workers read the rows."""
    for_workers: list[tuple[RowsToDeal, list[Rows]]] = []
    for table in tables:
        sections = table.rows.sections()
        if sum(map(len, sections)) != len(table.rows):
            raise _changed_while_read(table.rows)
        if len(sections) == 1:
            sections = [table.rows]
        if current_cluster():
            if all(map(can_travel, sections)):
                for_workers.append((table, sections))
                continue
            progress.note(f"Workers cannot read {table.name!r} where it lies, so this machine writes it.")
        for _ in map_here(lambda section: _write_section(section, phase), _sections(table, sections)):
            pass
    all_sections = (section for entry in for_workers for section in _sections(*entry))
    run_tasks(_write_sections, _batches(all_sections), phase)


def _batches(sections: Iterable[_Section]) -> Iterator[list[_Section]]:
    """Small sections share a task, since a graph may have hundreds of small tables."""
    batch, size = list[_Section](), 0
    for section in sections:
        batch.append(section)
        size += len(section.rows) * section.rows.row_bytes
        if size >= _LEAST_TASK_BYTES or len(batch) >= _MOST_TASK_SECTIONS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _write_sections(sections: list[_Section]) -> int:
    return sum(map(_write_section, sections))


def _sections(table: RowsToDeal, sections: list[Rows]) -> Iterator[_Section]:
    first, written = 0, np.zeros(len(table.targets), np.int64)
    for rows in sections:
        route = _SectionRouter(table.route, first, len(rows))
        yield _Section(rows, route, table.targets, written)
        first += len(rows)
        if first < len(table.rows):
            written = written + sum(route(span)[1] for span in spans_of(len(rows), _MAX_ROUTED_ROWS))


def _write_section(section: _Section, phase: progress.Phase | None = None) -> int:
    """Returns the bytes read, by which a phase on this machine advances as they come."""

    def deliver(delivery: _Delivery) -> int:
        starts = starts_of(delivery.counts)
        chunk = np.ascontiguousarray(delivery.chunk)
        for part in busy_parts(delivery.counts, int(delivery.first_rows.sum()) // len(chunk)):
            values = chunk.take(delivery.rows[starts[part] :][: delivery.counts[part]], axis=0)
            for array in section.targets[part]:
                array.write(delivery.first_rows[part], values)
        return chunk.nbytes

    for size in parallel_stream(deliver, _deliveries(section)):
        if phase:
            phase.advance(size)
    return len(section.rows) * section.rows.row_bytes


def _deliveries(section: _Section) -> Iterator[_Delivery]:
    start, written = 0, section.first_rows
    for chunk in section.rows.chunks():
        for span in spans_of(len(chunk), _MAX_ROUTED_ROWS):
            stop = start + span.stop - span.start
            if stop > len(section.rows):
                raise _changed_while_read(section.rows)
            chosen, counts = section.route(slice(start, stop))
            yield _Delivery(chunk[span], chosen - start, counts, written)
            start, written = stop, written + counts
    if start != len(section.rows):
        raise _changed_while_read(section.rows)


def _changed_while_read(rows: Rows) -> InputError:
    return InputError(f"A table no longer has its {len(rows):,} rows. Leave the input alone, and run again.")
