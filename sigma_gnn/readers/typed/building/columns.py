"""Vertex and edge data from the columns of tables. It stays in its files, and keeps its number type."""

import math
import re
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows
from sigma_gnn.graph.rows import JoinedRows
from sigma_gnn.graph.scratch import Spool, check_scratch_space
from sigma_gnn.readers.tables.columns import RowError, Table
from sigma_gnn.readers.tables.text.spelling import TRUTH, Fraction, Missing
from sigma_gnn.readers.tables.typed_tables import ArrayTable, ParquetTable
from sigma_gnn.readers.typed.building.ends import parts_of

#: Text up to this size is read through at once, so that its faults and its type are known early.
SMALL_TEXT_BYTES = 32 << 20


class TooLarge(InputError):
    """A number in text has reached 2^24, from where float32 loses whole units."""


class ReorderedRows(Rows):
    """Rows that arrive in any order. Each is stored with its chunk, which is put in order when read."""

    def __init__(self, chunks: Iterator[np.ndarray], vertices: np.ndarray) -> None:
        first = next(chunks)
        self.shape, self.dtype = (len(vertices), *first.shape[1:]), first.dtype
        self._width = math.prod(first.shape[1:])
        check_scratch_space(len(self) * self.row_bytes)
        self._spool = Spool(self.dtype)
        weakref.finalize(self, self._spool.close)
        homes = vertices // self.chunk_rows
        self._stored_vertices = vertices[np.argsort(homes, kind="stable")]
        next_free, done = np.arange(0, len(self), self.chunk_rows), 0
        for chunk in chain([first], chunks):
            chunk_homes, done = homes[done : done + len(chunk)], done + len(chunk)
            order = np.argsort(chunk_homes, kind="stable")
            present, starts = np.unique(chunk_homes[order], return_index=True)
            for home, rows in zip(present, np.split(chunk[order], starts[1:]), strict=True):
                self._spool.write(int(next_free[home]) * self._width, rows.ravel())
                next_free[home] += len(rows)

    def chunks(self) -> Iterator[np.ndarray]:
        for start, stop in self.spans(self.chunk_rows):
            stored = self._spool.read(start * self._width, stop * self._width)
            yield stored.reshape(-1, *self.shape[1:])[np.argsort(self._stored_vertices[start:stop])]


class Recast(Rows):
    """The same rows in another number type or shape. No whole number may change on the way."""

    def __init__(
        self,
        rows: Rows,
        source: object,
        dtype: DTypeLike | None = None,
        row_shape: Sequence[int] | None = None,
    ) -> None:
        self._rows, self._source = rows, source
        self.dtype = rows.dtype if dtype is None else np.dtype(dtype)
        self.shape = (len(rows), *(rows.shape[1:] if row_shape is None else row_shape))

    def chunks(self) -> Iterator[np.ndarray]:
        for given in self._rows.chunks():
            with np.errstate(over="ignore", invalid="ignore"):
                chunk = given.astype(self.dtype, copy=False)
            if chunk is not given:
                lost = np.isinf(chunk) & ~np.isinf(given) if self.dtype.kind == "f" else chunk != given
                if lost.any():
                    cause = f"{given[lost][0]}, which {self.dtype} cannot hold"
                    raise InputError(f"{self._source} holds {cause}. Choose another dtype.")
            yield chunk.reshape(len(chunk), *self.shape[1:])

    def sections(self) -> list[Rows]:
        return [Recast(part, self._source, self.dtype, self.shape[1:]) for part in self._rows.sections()]


class ColumnRows(Rows):
    """Columns side by side, read when they are asked for. Without a `count`, they are checked at once."""

    def __init__(
        self, table: Table, columns: Sequence[int], dtype: DTypeLike, count: int | None, gaps: bool = True
    ) -> None:
        self._table, self._columns, self.dtype, self._gaps = table, columns, np.dtype(dtype), gaps
        lengths = [table.vector_length(column) for column in columns]
        self.shape = (0,) if lengths == [0] else (0, sum(max(1, length) for length in lengths))
        if len(columns) == 1 and table.list_shape(columns[0]):
            self.shape = (0, *table.list_shape(columns[0]))
        self.shape = (sum(map(len, self.chunks())) if count is None else count, *self.shape[1:])

    def chunks(self) -> Iterator[np.ndarray]:
        table, is_text = self._table, stated_type(self._table, self._columns) is None
        if is_text and self.dtype.kind == "i":
            chunks = table.integers(self._columns)
        else:
            chunks = table.numbers(self._columns, self.dtype, self._gaps and self.dtype.kind == "f")
        done, stated = 0, len(self) or None
        for chunk in chunks:
            if stated and (done := done + len(chunk)) > stated:
                continue
            if is_text and self.dtype == np.float32 and (np.abs(chunk) >= 2**24).any():
                remedy = "Pass --feature-dtype float64, or save them as Parquet"
                raise TooLarge(f"{table.path} has numbers too large for float32 far down. {remedy}.")
            yield chunk.reshape(len(chunk), *self.shape[1:])
        if stated not in (None, done):
            raise InputError(f"{table.path} has {done:,} rows for {stated:,} vertices or edges. Mend it.")

    def sections(self) -> list[Rows]:
        if not isinstance(self._table, ParquetTable):
            return [self]
        runs = self._table.runs(self.section_rows)
        return [ColumnRows(run, self._columns, self.dtype, run.length, self._gaps) for run in runs] or [self]


def joined(parts: Sequence[tuple[Path, Rows]]) -> Rows:
    """The rows of several files. Where their number types differ, the widest holds."""
    for path, rows in parts:
        if not rows.shape or rows.dtype.kind not in "biuf":
            raise InputError(f"{path} holds {rows.dtype} values in the shape {rows.shape}. Give numbers.")
    (first_path, first), *_ = filled = [part for part in parts if len(part[1])] or parts[:1]
    for path, rows in filled:
        if rows.shape[1:] != first.shape[1:]:
            shapes = f"{path} has the shape {rows.shape}, and {first_path} has {first.shape}"
            raise InputError(f"{shapes}. Give rows of the same length in all files.")
    dtype = np.result_type(*{rows.dtype for _, rows in filled})
    alike = [rows if rows.dtype == dtype else Recast(rows, path, dtype) for path, rows in filled]
    return alike[0] if len(alike) == 1 else JoinedRows(alike)


def table_rows(
    table: Table, columns: Sequence[int] | None = None, dtype: DTypeLike | None = None, gaps: bool = True
) -> Rows:
    """Some columns, by default all. A lone column of single numbers has one dimension.

    They keep the type that their file states. Text is bool, int64, float32, or float64 if it reaches 2^24.
    """
    return tables_rows(parts_of(table), range(table.width) if columns is None else columns, dtype, gaps)


def tables_rows(
    parts: Sequence[Table], columns: Sequence[int], dtype: DTypeLike | None = None, gaps: bool = True
) -> Rows:
    """The same for tables that continue each other."""
    rows = joined([(part.path, _rows_of(part, columns, dtype, gaps)) for part in parts])
    if dtype is None and rows.dtype.kind == "f":
        _check_not_rounded(parts[0], columns)
    return rows if dtype is None or rows.dtype == dtype else Recast(rows, parts[0].path, dtype)


def _rows_of(table: Table, columns: Sequence[int], dtype: DTypeLike | None, gaps: bool) -> Rows:
    stated = stated_type(table, columns)
    if isinstance(table, ArrayTable) and stated and not table.names and [*columns] == [*range(table.width)]:
        return table.rows
    if stated:
        kind = np.float64 if dtype == np.float64 else stated  # Only floats have a value for a gap.
        rows = ColumnRows(table, columns, kind, table.count_rows(), gaps)
        # DGL flattens an array of any shape into columns, and notes that shape.
        noted = [int(size) for size in re.findall(rb"\d{1,18}", table.metadata.get(b"shape", b""))]
        fits = noted and math.prod(noted[1:]) == math.prod(rows.shape[1:]) and len(columns) == table.width
        return Recast(rows, table.path, row_shape=noted[1:]) if fits else rows
    for column in columns:
        if holds_words(table, column):
            raise table.error(0, "the column holds text, and data must be numbers. Leave it out.", column)
    cells = {row[column].lower() for row in table.sample for column in columns}
    if cells <= TRUTH.keys():
        return Recast(ColumnRows(table, columns, np.float32, None, False), table.path, np.bool_)
    if np.dtype(dtype or int).kind != "f" and all(re.fullmatch(r"[-+]?\d+", cell) for cell in cells):
        try:
            return ColumnRows(table, columns, np.int64, None)
        except RowError as error:
            if not isinstance(error.problem, Fraction | Missing):
                raise
    if dtype is None and not is_wide(table, columns):
        with suppress(TooLarge):
            count = None if table.stored_bytes <= SMALL_TEXT_BYTES else table.count_rows()
            return ColumnRows(table, columns, np.float32, count, gaps)
    return ColumnRows(table, columns, np.float64, table.count_rows(), gaps)


def stated_type(table: Table, columns: Sequence[int]) -> np.dtype | None:
    """The type that holds the columns, where the file states one for each."""
    kinds = [kind for column in columns if (kind := table.number_type(column)) is not None]
    return np.result_type(*set(kinds)) if len(kinds) == len(columns) else None


def is_wide(table: Table, columns: Sequence[int]) -> bool:
    """Whether the first rows show that float32 will not do."""
    digits = (re.match(r"[-+]?(\d{8,30})", row[column]) for row in table.sample for column in columns)
    return any(int(found[1]) >= 2**24 for found in digits if found)


def _check_not_rounded(table: Table, columns: Sequence[int]) -> None:
    for row, cells in enumerate(table.sample):
        for column in columns:
            if re.fullmatch(r"-?\d{16,19}", cell := cells[column]) and float(cell) != int(cell):
                cause = f"beside fractions, {cell} would be rounded. Leave the column out"
                raise table.error(row, f"{cause}, or pass --feature-dtype float64 to allow that.", column)


def in_vertex_order(rows: Rows, vertices: np.ndarray) -> Rows:
    """The rows, of which row i is that of `vertices[i]`, by vertex."""
    in_order = not rows.row_bytes or np.array_equal(vertices, np.arange(len(rows)))
    return rows if in_order else ReorderedRows(rows.chunks(), vertices)


def check_count(rows: Rows, count: int, source: object, elements: str) -> Rows:
    if len(rows) != count:
        counts = f"{len(rows):,} rows, but there are {count:,} {elements}"
        raise InputError(f"{source} has {counts}. Give a row for each.")
    return rows


def holds_words(table: Table, column: int) -> bool:
    """Whether the column holds text that is neither numbers nor vectors of them."""
    return table.holds_words(column) and not table.vector_length(column)
