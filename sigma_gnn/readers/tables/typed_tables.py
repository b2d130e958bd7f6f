"""Tables whose columns have types: Parquet files, and NumPy arrays."""

import json
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows
from sigma_gnn.graph.rows import CHUNK_BYTES
from sigma_gnn.readers.packing import check_expansion
from sigma_gnn.readers.tables.columns import Convert, Table
from sigma_gnn.readers.tables.parts import JoinedTable
from sigma_gnn.readers.tables.values import BadCell, is_list, is_numeric

_SAMPLE_ROWS = 32
_MOST_BATCH_ROWS = 1 << 18
_SPARK_VECTOR = ["type", "size", "indices", "values"]


class TypedTable(Table):
    """A column of equally long lists, such as an embedding, reads as that many columns."""

    #: The values of a last column that is not stored.
    index: range | None = None

    def __init__(self, path: Path, width: int, names: tuple[str, ...] | None, length: int) -> None:
        self.length = length
        first = next(self._batches(range(width), _SAMPLE_ROWS), [])
        self._shapes, self._types = {}, {}
        for column, array in enumerate(first):
            self._shapes[column], self._types[column] = _shape_and_type(array)
        columns = [_shown(array[:_SAMPLE_ROWS]) for array in first]
        super().__init__(path, width, names, [list(row) for row in zip(*columns, strict=True)])

    @abstractmethod
    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        """The columns, about this many rows at a time."""

    def list_shape(self, column: int) -> tuple[int, ...]:
        return self._shapes.get(column, ())

    def number_type(self, column: int) -> np.dtype | None:
        return self._types.get(column)

    def count_rows(self) -> int:
        return self.length

    def _chunks(self, columns: Sequence[int], convert: Convert) -> Iterator[np.ndarray]:
        if self.index is not None and list(columns) == [self.width - 1]:
            yield convert(pa.array(np.arange(self.index.start, self.index.stop, self.index.step)))[:, None]
            return
        values_per_row = sum(max(1, math.prod(self.list_shape(column))) for column in columns)
        done = 0
        for arrays in self._batches(columns, min(_MOST_BATCH_ROWS, CHUNK_BYTES // 8 // values_per_row + 1)):
            parts = [
                self._converted(_decoded(array), column, convert, done)
                for array, column in zip(arrays, columns, strict=True)
            ]
            done += len(arrays[0])
            yield parts[0] if len(parts) == 1 else np.concatenate([part.T for part in parts]).T

    def _converted(self, array: pa.Array, column: int, convert: Convert, first_row: int) -> np.ndarray:
        rows, length = len(array), 1
        for size in self.list_shape(column):
            if not is_list(array.type):
                raise self.error(
                    first_row, f"{array.type} is no list. Give dense vectors throughout.", column
                )
            lengths = pc.list_value_length(array).fill_null(0).to_numpy()
            if (uneven := np.flatnonzero((lengths != size) | (lengths == 0))).size:
                cause = f"the list has {lengths[uneven[0]]} values. Give every row equally many, one or more."
                raise self.error(first_row + int(uneven[0]) // length, cause, column)
            array, length = array.flatten(), length * size
        try:
            return convert(array).reshape(rows, length)
        except BadCell as bad:
            place = self.place(first_row + bad.index // length)
            raise self.error_at(place, bad.sentence, column, bad.problem) from None


class ParquetTable(TypedTable):
    def __init__(self, path: Path) -> None:
        with open_parquet(path) as file:
            self.path, self._absolute, self.schema = path, path.absolute(), file.schema_arrow
            self.metadata = self.schema.metadata or {}
            #: The row groups that are read, which are all but in one of its `runs`.
            self._run = range(file.num_row_groups)
            #: The number of rows in each row group.
            self.groups = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
            names, length = tuple(self.schema.names), file.metadata.num_rows
            check_expansion(path, 4 * length, path.stat().st_size)
            if len(set(names)) < max(1, len(names)):
                raise InputError(f"{path} has the columns {list(names)}. Give it distinct ones.")
            super().__init__(path, len(names), names, length)

    def runs(self, least_rows: int) -> list["ParquetTable"]:
        """The table as runs of row groups, which can each be read alone."""
        runs: list[ParquetTable] = []
        for group in self._run:
            if not runs or runs[-1].length >= least_rows:
                runs.append(run := copy(self))
                run.length, first = 0, group
            run.length, run._run = run.length + self.groups[group], range(first, group + 1)
        return runs

    def place(self, row: int) -> str:
        return super().place(sum(self.groups[: self._run.start]) + row)

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        names = [self.schema.field(column).name for column in columns]
        with open_parquet(self._absolute) as file:
            for batch in file.iter_batches(rows, self._run, list(dict.fromkeys(names))):
                batch.validate(full=True)
                if batch.num_rows:
                    yield [batch.column(name) for name in names]


class ArrowTable(TypedTable):
    """An Arrow table in memory. `path` is what messages call it."""

    def __init__(self, path: Path, table: pa.Table) -> None:
        self._table = table
        super().__init__(path, table.num_columns, tuple(table.column_names), table.num_rows)

    @property
    def stored_bytes(self) -> int:
        return self._table.nbytes

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        for batch in self._table.to_batches(rows):
            if batch.num_rows:
                yield [batch.column(column) for column in columns]


class ArrayTable(TypedTable):
    """An array with a row for each vertex, or of records. Further dimensions read as further columns."""

    def __init__(self, path: Path, rows: Rows) -> None:
        names = rows.dtype.names
        kinds = {rows.dtype[name].kind for name in names} if names else {rows.dtype.kind}
        if not rows.shape or (names and rows.shape[1:]) or 0 in rows.shape[1:] or kinds - set("biufSU"):
            raise InputError(
                f"{path} holds {rows.dtype} values in the shape {rows.shape}. "
                "Give numbers or text, with a row for each vertex."
            )
        self.rows = rows
        super().__init__(path, len(names) if names else math.prod(rows.shape[1:]), names, len(rows))

    def number_type(self, column: int) -> np.dtype | None:
        dtype = self.rows.dtype[column] if self.names else self.rows.dtype
        return dtype if dtype.kind in "biuf" else None

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        names = self.rows.dtype.names
        for chunk in filter(len, self.rows.chunks()):
            parts = [chunk[names[c]] if names else chunk.reshape(len(chunk), -1)[:, c] for c in columns]
            yield [pa.array(part.astype(np.float32) if part.dtype == np.float16 else part) for part in parts]


@contextmanager
def open_parquet(path: Path) -> Iterator[Any]:
    import pyarrow.parquet as pq

    with explaining_damage(path, "Parquet"), path.open("rb") as stored:
        yield pq.ParquetFile(stored, buffer_size=1 << 16, pre_buffer=False)


@contextmanager
def explaining_damage(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
        cause = str(error).strip().split("\n")[0].rstrip(".")
        raise InputError(f"{path} is truncated, damaged or not {kind} ({cause}). Copy it again.") from None


def with_pandas_index(table: Table) -> Table:
    """Pandas notes an index of evenly spaced numbers without storing it. Here it becomes a last column."""
    parts = table.parts if isinstance(table, JoinedTable) else [table]
    try:
        indexes = [json.loads(part.metadata[b"pandas"])["index_columns"][0] for part in parts]
        if isinstance(indexes[0], str):
            table.index_columns = table.named(indexes[0].__eq__)
            return table
        name, spans = indexes[0]["name"], [range(i["start"], i["stop"], i["step"]) for i in indexes]
    except (LookupError, TypeError, ValueError):
        return table
    is_default = name is None and all(span.start == 0 and span.step == 1 for span in spans)
    if is_default or name in (table.names or ()) or list(map(len, spans)) != [p.count_rows() for p in parts]:
        return table
    for part, span in zip(parts, spans, strict=True):
        assert isinstance(part, TypedTable)
        part.index, part.width, part.names = span, part.width + 1, (*(part.names or ()), str(name or "index"))
        part.sample = [[*row, str(key)] for row, key in zip(part.sample, span, strict=False)]
    table = JoinedTable(table.path, parts) if len(parts) > 1 else table
    table.index_columns = [table.width - 1]
    return table


def _shape_and_type(array: pa.Array) -> tuple[tuple[int, ...], np.dtype | None]:
    """The shape of a column's first cell, and the type of its numbers. Uneven lists count as text."""
    shape, array = [], _unwrapped(array)
    is_uneven = is_list(array.type) and len(pc.list_value_length(array[:_SAMPLE_ROWS]).unique()) > 1
    while is_list(array.type):
        array = array[:1].flatten()
        shape.append(len(array))
    if not is_numeric(array.type) or (is_uneven and len(shape) == 1 and pa.types.is_integer(array.type)):
        return (), None
    return tuple(shape), np.dtype(array.type.to_pandas_dtype())


def _unwrapped(array: pa.Array) -> pa.Array:
    """Arrow's tensors are lists within a type of their own, and Spark's dense vectors within a record."""
    if isinstance(array, pa.ExtensionArray):
        return array.storage
    if pa.types.is_struct(array.type) and [field.name for field in array.type] == _SPARK_VECTOR:
        indices, numbers = array.flatten()[2:]
        return numbers if indices.null_count == len(array) else array
    return array


def _decoded(array: pa.Array) -> pa.Array:
    array = _unwrapped(array)
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def _shown(array: pa.Array) -> list[str]:
    if _shape_and_type(array)[0]:
        return ["[...]"] * len(array)
    cells = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in array.to_pylist())
    return ["" if cell is None else str(cell) for cell in cells]
