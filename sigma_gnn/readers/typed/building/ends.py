"""Two columns of whole numbers, read piece by piece as tasks.

A piece holds only a path and numbers, so that another machine can read it. It takes the usual case alone,
and gives None for any other. The table's own reader then goes on from that row, and explains any fault.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows
from sigma_gnn.readers.edges.edge_arrays import columns_of
from sigma_gnn.readers.tables.arrays import NpyRows, open_npy
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.parts import JoinedTable
from sigma_gnn.readers.tables.text.cells import Dialect
from sigma_gnn.readers.tables.text.plain_rows import plain_integers
from sigma_gnn.readers.tables.text.text_table import TextTable
from sigma_gnn.readers.tables.typed_tables import ArrayTable, ParquetTable
from sigma_gnn.support.tasks import map_tasks

PIECE_BYTES = 4 << 20
_LONGEST_LINE = 1 << 16
_LARGEST_ROW_GROUP = 1 << 22

Ends = tuple[np.ndarray, np.ndarray]


class _TextPiece(NamedTuple):
    """The lines that start between two bytes."""

    path: Path
    start: int
    stop: int
    skip_lines: int
    dialect: Dialect
    width: int
    columns: Sequence[int]

    def read(self) -> Ends | None:
        with self.path.open("rb") as file:
            file.seek(max(0, self.start - 1))
            for _ in range(1 if self.start else self.skip_lines):
                line = file.readline(_LONGEST_LINE)
                if not line.endswith(b"\n") or b"\r" in line[:-2]:
                    return None
            if not self.start and file.tell() > self.stop:
                return None
            text = bytearray(file.read(max(0, self.stop - file.tell())))
            if text and not text.endswith(b"\n"):
                text += file.readline(_LONGEST_LINE)
                if not text.endswith(b"\n") and file.read(1):
                    return None
        if text and not text.endswith(b"\n"):
            text += b"\n"
        rows = plain_integers(text, self.dialect, self.width, self.columns)
        return None if rows is None else (rows[:, 0], rows[:, 1])


class _ParquetPiece(NamedTuple):
    path: Path
    row_group: int
    names: list[str]

    def read(self) -> Ends | None:
        import pyarrow.parquet as pq

        try:
            with self.path.open("rb") as stream:
                group = pq.ParquetFile(stream).read_row_group(self.row_group, self.names, use_threads=False)
            src, dst = (group[name] for name in self.names)
            if any(ends.null_count or not pa.types.is_integer(ends.type) for ends in (src, dst)):
                return None
            return src.cast(pa.int64()).to_numpy(), dst.cast(pa.int64()).to_numpy()
        except (pa.ArrowException, OSError, ValueError, KeyError):
            return None


class _ArrayPiece(NamedTuple):
    """Some edges of an npy file of two rows or two columns."""

    path: Path
    start: int
    stop: int
    #: Along which the edges are counted.
    axis: int
    columns: Sequence[int]

    def read(self) -> Ends | None:
        array, count = open_npy(self.path), self.stop - self.start
        if array.column_major == (self.axis == 0):
            firsts = (side * array.shape[self.axis] + self.start for side in range(2))
            both = [_values(array, first, count) for first in firsts]
        else:
            both = list(_values(array, 2 * self.start, 2 * count).reshape(count, 2).T)
        return both[self.columns[0]], both[self.columns[1]]


def _values(array: NpyRows, first: int, count: int) -> np.ndarray:
    with array.reading(first) as take:
        return take(count)


Piece = _TextPiece | _ParquetPiece | _ArrayPiece


def read_piece(piece: Piece | None) -> Ends | None:
    return None if piece is None else piece.read()


class _Turned(Rows):
    """An array of two rows, as one of two columns."""

    def __init__(self, array: NpyRows) -> None:
        self.array, self.shape, self.dtype = array, array.shape[::-1], array.dtype

    def chunks(self) -> Iterator[np.ndarray]:
        return map(np.column_stack, columns_of(self.array, 1, [0, 1]))


def array_of_edges(path: Path, array: NpyRows, axis: int) -> Table:
    """An array of two columns (`axis` 0) or two rows (`axis` 1), as a table with an edge in each row."""
    if len(array.shape) != 2 or array.shape[1 - axis] != 2:
        wanted = "(2, edges)" if axis else "(edges, 2)"
        raise InputError(f"{array.source} has the shape {array.shape}. Save the edges as {wanted}.")
    return ArrayTable(path, _Turned(array) if axis else array)


def parts_of(table: Table) -> Sequence[Table]:
    return table.parts if isinstance(table, JoinedTable) else [table]


def placed_ends(
    parts: Sequence[Table], columns: Sequence[int], padded_ok: bool = True, ragged: bool = False
) -> Iterator[tuple[Table, int, Ends]]:
    """Two columns in the order of the rows, each stretch with its table and its first row there."""
    plans = [_pieces(part, columns) or [None] for part in parts]
    results = map_tasks(read_piece, [piece for plan in plans for piece in plan])
    for part, plan in zip(parts, plans, strict=True):
        done, usual = 0, True
        for _ in plan:
            ends = next(results)
            usual = usual and ends is not None
            if usual and ends is not None and len(ends[0]):
                yield part, done, ends
                done += len(ends[0])
        if not usual:
            part.ragged, seen = ragged, 0
            for chunk in part.integers(columns, padded_ok):
                rest, seen = chunk[max(0, done - seen) :], seen + len(chunk)
                if len(rest):
                    yield part, seen - len(rest), (rest[:, 0], rest[:, 1])


def _pieces(table: Table, columns: Sequence[int]) -> list[Piece | None]:
    """Empty where the table can only be read from its start."""
    path = table.path.absolute()
    if isinstance(table, TextTable):
        layout = table.layout
        if table.file.compressed or table.file.encoding != "utf-8" or len(layout.dialect.delimiter) != 1:
            return []
        return [
            _TextPiece(path, start, stop, layout.skip_lines, layout.dialect, table.width, columns)
            for start, stop in _spans(table.stored_bytes, PIECE_BYTES)
        ]
    if isinstance(table, ParquetTable) and table.names and max(table.groups, default=0) <= _LARGEST_ROW_GROUP:
        names = [table.names[column] for column in columns]
        return [_ParquetPiece(path, group, names) for group in range(len(table.groups))]
    if isinstance(table, ArrayTable) and path.suffix == ".npy" and table.width == 2:
        spans = _spans(len(table.rows), PIECE_BYTES // 8) if table.rows.dtype.kind == "i" else []
        return [_ArrayPiece(path, *span, int(isinstance(table.rows, _Turned)), columns) for span in spans]
    return []


def _spans(total: int, step: int) -> list[tuple[int, int]]:
    return [(start, min(start + step, total)) for start in range(0, total, step)]
