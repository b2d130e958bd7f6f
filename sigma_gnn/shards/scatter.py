"""Dealing vertex and edge data out to the parts' files, in one pass over the rows."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from sigma_gnn.dgl_support.container import DTYPES, StoredArray
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows
from sigma_gnn.support.progress import Phase
from sigma_gnn.support.threads import parallel_stream

Task = TypeVar("Task")
#: For a span of rows: the rows that each part takes, part after part, and how many those are.
Router = Callable[[slice], tuple[np.ndarray, np.ndarray]]

_MAX_ROUTED_ROWS = 1 << 18
_FILL_ROWS = 1 << 22
_WIDENED = {"bool": "uint8", "uint16": "int32", "uint32": "int64", "uint64": "int64"}


class _Delivery(NamedTuple):
    number: int
    chunk: np.ndarray
    rows: np.ndarray
    counts: np.ndarray
    first_rows: np.ndarray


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


def route_by_block(blocks_of: Callable[[slice], np.ndarray], num_parts: int) -> Router:
    """A router that sends each row to one part."""

    def route(span: slice) -> tuple[np.ndarray, np.ndarray]:
        blocks = blocks_of(span)
        return np.argsort(blocks, kind="stable") + span.start, np.bincount(blocks, minlength=num_parts)

    return route


def busy_parts(counts: np.ndarray, turn: int) -> list[int]:
    """The parts with something to write. A file takes one write at a time, so tasks take turns."""
    parts = np.flatnonzero(counts).tolist()
    first = turn % max(1, len(parts))
    return parts[first:] + parts[:first]


def starts_of(counts: np.ndarray, axis: int = 0) -> np.ndarray:
    """Where each count begins when they are laid end to end."""
    return np.cumsum(counts, axis, np.int64) - counts


def run_tasks(function: Callable[[Task], int], tasks: Iterable[Task], phase: Phase) -> None:
    """Run tasks on all threads. Each returns how far it advances the phase."""
    for amount in parallel_stream(function, tasks):
        phase.advance(amount)


def fill(array: StoredArray, start: int, count: int, value: int) -> None:
    values = np.full(min(count, _FILL_ROWS), value, array.dtype)
    for done in range(0, count, _FILL_ROWS):
        array.write(start + done, values[: count - done])


def scatter_rows(rows: Rows, route: Router, targets: Sequence[Sequence[StoredArray]], phase: Phase) -> None:
    """Append each row to the arrays of the parts that take it. The phase advances by the bytes read."""

    def deliveries() -> Iterator[_Delivery]:
        start, number, written = 0, 0, np.zeros(len(targets), np.int64)
        for chunk in rows.chunks():
            for offset in range(0, len(chunk), _MAX_ROUTED_ROWS):
                piece = chunk[offset : offset + _MAX_ROUTED_ROWS]
                if start + len(piece) > len(rows):
                    raise _changed_while_read(rows)
                chosen, counts = route(slice(start, start + len(piece)))
                yield _Delivery(number, piece, chosen - start, counts, written)
                start, number, written = start + len(piece), number + 1, written + counts
        if start != len(rows):
            raise _changed_while_read(rows)

    def deliver(delivery: _Delivery) -> int:
        starts = starts_of(delivery.counts)
        chunk = np.ascontiguousarray(delivery.chunk)
        for part in busy_parts(delivery.counts, delivery.number):
            values = chunk.take(delivery.rows[starts[part] :][: delivery.counts[part]], axis=0)
            for array in targets[part]:
                array.write(delivery.first_rows[part], values)
        return chunk.nbytes

    run_tasks(deliver, deliveries(), phase)


def _changed_while_read(rows: Rows) -> InputError:
    return InputError(f"A table no longer has its {len(rows):,} rows. Leave the input alone, and run again.")
