"""Vertex and edge data from the columns of tables. It stays in its files, and keeps its number type."""

import math
import re
import weakref
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Rows
from sigma_gnn.graph.rows import JoinedRows
from sigma_gnn.graph.scratch import Spool, check_scratch_space
from sigma_gnn.readers.tables.columns import RowError, Table
from sigma_gnn.readers.tables.text.spelling import TRUTH, BadValue, Fraction, Missing
from sigma_gnn.readers.tables.typed_tables import ArrayTable, ParquetTable, open_parquet
from sigma_gnn.readers.typed.building.ends import parts_of


class Stretch(Rows):
    """The rows from `start` to `stop` of others."""

    def __init__(self, rows: Rows, start: int, stop: int) -> None:
        self._rows, self._start, self._stop = rows, start, stop
        self.shape, self.dtype = (stop - start, *rows.shape[1:]), rows.dtype

    def chunks(self) -> Iterator[np.ndarray]:
        done = 0
        for chunk in self._rows.chunks():
            if len(inside := chunk[max(0, self._start - done) : self._stop - done]):
                yield inside
            if (done := done + len(chunk)) >= self._stop:
                return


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
        next_free = np.arange(0, len(self), self.chunk_rows)
        done = 0
        for chunk in chain([first], chunks):
            chunk_homes = homes[done : done + len(chunk)]
            order = np.argsort(chunk_homes, kind="stable")
            present, starts = np.unique(chunk_homes[order], return_index=True)
            for home, rows in zip(present, np.split(chunk[order], starts[1:]), strict=True):
                self._spool.write(int(next_free[home]) * self._width, rows.ravel())
                next_free[home] += len(rows)
            done += len(chunk)

    def chunks(self) -> Iterator[np.ndarray]:
        width = self._width
        for start in range(0, len(self), self.chunk_rows):
            vertices = self._stored_vertices[start : start + self.chunk_rows]
            stored = self._spool.read(start * width, (start + len(vertices)) * width).reshape(
                -1, *self.shape[1:]
            )
            yield stored[np.argsort(vertices)]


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
                    raise InputError(
                        f"{self._source} holds {given[lost][0]}, which {self.dtype} cannot hold. "
                        "Choose another dtype."
                    )
            yield chunk.reshape(len(chunk), *self.shape[1:])

    def sections(self) -> list[Rows]:
        return [Recast(part, self._source, self.dtype, self.shape[1:]) for part in self._rows.sections()]


def joined(parts: Sequence[tuple[Path, Rows]]) -> Rows:
    """The rows of several files. Where their number types differ, the widest holds."""
    for path, rows in parts:
        if not rows.shape or rows.dtype.kind not in "biuf":
            raise InputError(f"{path} holds {rows.dtype} values in the shape {rows.shape}. Give numbers.")
    (first_path, first), *_ = filled = [part for part in parts if len(part[1])] or parts[:1]
    for path, rows in filled:
        if rows.shape[1:] != first.shape[1:]:
            raise InputError(
                f"{path} has the shape {rows.shape}, and {first_path} has {first.shape}. "
                "Give rows of the same length in all files."
            )
    dtype = np.result_type(*{rows.dtype for _, rows in filled})
    alike = [rows if rows.dtype == dtype else Recast(rows, path, dtype) for path, rows in filled]
    return alike[0] if len(alike) == 1 else JoinedRows(alike)


def table_rows(table: Table, columns: Sequence[int] | None = None, dtype: DTypeLike | None = None) -> Rows:
    """Some columns, by default all. A lone column of single numbers has one dimension.

    Text is int64 where all of it is whole numbers, bool where it is true and false, and otherwise float.
    """
    parts = parts_of(table)
    return tables_rows(parts, range(table.width) if columns is None else columns, dtype)


def tables_rows(parts: Sequence[Table], columns: Sequence[int], dtype: DTypeLike | None = None) -> Rows:
    """The same for tables that continue each other."""
    stored = [_stored_rows(part, columns) for part in parts]
    parsed = iter(
        _parsed([part for part, rows in zip(parts, stored, strict=True) if rows is None], columns, dtype)
    )
    rows = joined([(p.path, next(parsed) if r is None else r) for p, r in zip(parts, stored, strict=True)])
    return rows if dtype is None or rows.dtype == dtype else Recast(rows, parts[0].path, dtype)


def in_vertex_order(rows: Rows, vertices: np.ndarray) -> Rows:
    """The rows, of which row i is that of `vertices[i]`, by vertex."""
    if not rows.row_bytes or np.array_equal(vertices, np.arange(len(rows))):
        return rows
    flat = (chunk.reshape(len(chunk), -1) for chunk in rows.chunks())
    return Recast(ReorderedRows(flat, vertices), "", row_shape=rows.shape[1:])


def check_count(rows: Rows, count: int, source: object, elements: str) -> Rows:
    if len(rows) != count:
        raise InputError(
            f"{source} has {len(rows):,} rows, but there are {count:,} {elements}. Give a row for each."
        )
    return rows


def _stored_rows(table: Table, columns: Sequence[int]) -> Rows | None:
    """None unless the file holds these columns as numbers."""
    if isinstance(table, ArrayTable):
        whole = list(columns) == list(range(table.width)) and table.rows.dtype.kind in "biuf"
        return table.rows if whole else None
    if isinstance(table, ParquetTable) and table.names:
        return _ParquetRows.of(table, [table.names[column] for column in columns])
    return None


def _parsed(tables: list[Table], columns: Sequence[int], dtype: DTypeLike | None) -> list[Rows]:
    """The tables' columns in the type that is asked for, that the file states, or that the text needs."""
    if not tables:
        return []
    for column in columns:
        if holds_words(tables[0], column):
            raise tables[0].error(0, "the column holds text, and data must be numbers. Leave it out.", column)
    stated = [tables[0].number_type(column) for column in columns]
    if dtype is None and all(kind is not None for kind in stated):
        dtype = np.result_type(*stated)  # type: ignore[arg-type]
    cells = {row[column].lower() for table in tables for row in table.sample for column in columns}
    if cells and cells <= TRUTH.keys() and not all(map(str.isdecimal, cells)):
        return [_ParsedRows(table, columns, np.bool_) for table in tables]
    if dtype is not None:
        kind = np.int64 if np.dtype(dtype).kind in "iu" else np.result_type(dtype, np.float32)
        return [Recast(_ParsedRows(table, columns, kind), table.path, dtype) for table in tables]
    if all(re.fullmatch(r"[-+]?\d+", cell) for cell in cells):
        try:
            return [_ParsedRows(table, columns, np.int64) for table in tables]
        except RowError as error:
            if not isinstance(error.problem, Fraction | Missing):
                raise
    # From eight digits on, float32 loses whole units, as it would of a time in seconds.
    is_long = any(re.match(r"[-+]?\d{8}", cell) for cell in cells)
    return [_ParsedRows(table, columns, np.float64 if is_long else np.float32) for table in tables]


def holds_words(table: Table, column: int) -> bool:
    """Whether the column holds text that is neither numbers nor vectors of them."""
    return table.holds_words(column) and not table.vector_length(column)


class _ParsedRows(Rows):
    """Whole numbers and truth values are checked at once. Floats are parsed only when they are written."""

    def __init__(self, table: Table, columns: Sequence[int], dtype: DTypeLike) -> None:
        self._table, self._columns, self.dtype = table, list(columns), np.dtype(dtype)
        lengths = [table.vector_length(column) for column in columns]
        self.shape = (0,) if lengths == [0] else (0, sum(max(1, length) for length in lengths))
        if len(columns) == 1 and table.list_shape(columns[0]):
            self.shape = (0, *table.list_shape(columns[0]))
        count = table.count_rows() if self.dtype.kind == "f" else sum(map(len, self.chunks()))
        self.shape = (count, *self.shape[1:])

    def chunks(self) -> Iterator[np.ndarray]:
        if self.dtype.kind == "f":
            chunks = self._table.numbers(self._columns, self.dtype, missing_ok=True)
        elif self.dtype.kind == "b":
            chunks = self._table.parsed(self._columns, _truth, np.bool_)
        else:
            chunks = self._table.integers(self._columns)
        return (chunk.reshape(len(chunk), *self.shape[1:]) for chunk in chunks)


def _truth(cell: str) -> int:
    if cell.lower() not in TRUTH:
        raise BadValue("is neither true nor false")
    return TRUTH[cell.lower()]


class _ParquetRows(Rows):
    """Some row groups of a file, whose columns hold numbers or equally long lists of them."""

    def __init__(
        self, path: Path, lengths: dict[str, int], dtype: np.dtype, groups: dict[int, int], first_row: int = 0
    ) -> None:
        self._path, self._lengths, self._groups, self._first_row = path, lengths, groups, first_row
        width = () if list(lengths.values()) == [0] else (sum(max(1, n) for n in lengths.values()),)
        self.shape, self.dtype = (sum(groups.values()), *width), dtype

    @classmethod
    def of(cls, table: ParquetTable, names: list[str]) -> Rows | None:
        schema = table.schema
        kinds = [getattr(kind, "value_type", kind) for kind in (schema.field(name).type for name in names)]
        numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
        if not all(any(test(kind) for test in numeric) for kind in kinds):
            return None
        dtype = np.result_type(*{kind.to_pandas_dtype() for kind in kinds})
        if not table.length:
            return ArrayRows(np.empty(0, dtype))
        lengths = {name: table.vector_length(schema.get_field_index(name)) for name in names}
        rows = cls(table.path.absolute(), lengths, dtype, dict(enumerate(table.groups)))
        # DGL flattens an array of any shape into columns, and notes that shape.
        noted = [int(size) for size in re.findall(rb"\d{1,18}", (schema.metadata or {}).get(b"shape", b""))]
        fits = noted and math.prod(noted[1:]) == math.prod(rows.shape[1:]) and len(names) == len(schema)
        return Recast(rows, table.path, row_shape=noted[1:]) if fits else rows

    def sections(self) -> list[Rows]:
        runs: list[dict[int, int]] = [{}]
        for group, count in self._groups.items():
            if sum(runs[-1].values()) >= self.section_rows:
                runs.append({})
            runs[-1][group] = count
        firsts = np.cumsum([self._first_row, *(sum(run.values()) for run in runs)]).tolist()
        return [
            _ParquetRows(self._path, self._lengths, self.dtype, run, first)
            for run, first in zip(runs, firsts, strict=False)
        ]

    def chunks(self) -> Iterator[np.ndarray]:
        row = self._first_row
        with open_parquet(self._path) as file:
            for batch in file.iter_batches(self.chunk_rows, list(self._groups), list(self._lengths)):
                batch.validate(full=True)
                columns = [self._values(batch[name], name, row) for name in self._lengths]
                yield np.concatenate(columns, axis=1).reshape(len(batch), *self.shape[1:])
                row += len(batch)

    def _values(self, cells: pa.Array, name: str, first_row: int) -> np.ndarray:
        count, length = len(cells), max(1, self._lengths[name])
        faulty, fault = np.zeros(0, bool), f"the list does not have {length} values"
        if hasattr(cells, "flatten"):
            faulty = pc.list_value_length(cells).fill_null(-1).to_numpy() != length
            cells = cells.flatten()
        if not faulty.any() and cells.null_count and not pa.types.is_floating(cells.type):
            faulty = cells.is_null().to_numpy(zero_copy_only=False).reshape(count, length).any(axis=1)
            fault = "a value is missing"
        if faulty.any():
            place = f"row {first_row + int(faulty.argmax()) + 1}, column {name!r}"
            raise InputError(f"{self._path}, {place}: {fault}. Mend the row.")
        return cells.to_numpy(zero_copy_only=False).astype(self.dtype, copy=False).reshape(count, length)
