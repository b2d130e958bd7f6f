"""Tables whose columns have types: Parquet files, and NumPy arrays."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
from sigma_gnn.readers.tables.values import BadCell

_SAMPLE_ROWS = 32
_MOST_BATCH_ROWS = 1 << 18
_SPARK_VECTOR = ["type", "size", "indices", "values"]


class TypedTable(Table):
    """A column of equally long lists, such as an embedding, reads as that many columns."""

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
        values_per_row = sum(max(1, math.prod(self.list_shape(column))) for column in columns)
        done = 0
        for arrays in self._batches(columns, min(_MOST_BATCH_ROWS, CHUNK_BYTES // 8 // values_per_row + 1)):
            parts = [
                self._converted(_decoded(array), column, convert, done)
                for array, column in zip(arrays, columns, strict=True)
            ]
            done += len(arrays[0])
            yield np.concatenate([part.T for part in parts]).T

    def _converted(self, array: pa.Array, column: int, convert: Convert, first_row: int) -> np.ndarray:
        rows, length = len(array), 1
        for size in self.list_shape(column):
            if not _is_list(array.type):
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
            self.path, self.schema = path, file.schema_arrow
            #: The number of rows in each row group.
            self.groups = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
            names, length = tuple(self.schema.names), file.metadata.num_rows
            check_expansion(path, 4 * length, path.stat().st_size)
            if len(set(names)) < max(1, len(names)):
                raise InputError(f"{path} has the columns {list(names)}. Give it distinct ones.")
            super().__init__(path, len(names), names, length)

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        names = [self.schema.field(column).name for column in columns]
        with open_parquet(self.path) as file:
            for batch in file.iter_batches(rows, columns=list(dict.fromkeys(names))):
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


def _is_list(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def _shape_and_type(array: pa.Array) -> tuple[tuple[int, ...], np.dtype | None]:
    """The shape of a column's first cell, and the type of its numbers."""
    shape = []
    array = _unwrapped(array)
    while _is_list(array.type):
        array = array[:1].flatten()
        shape.append(len(array))
    kind = array.type
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)
    return tuple(shape), np.dtype(kind.to_pandas_dtype()) if is_number else None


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
    if _is_list(_unwrapped(array).type):
        return ["[...]"] * len(array)
    cells = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in array.to_pylist())
    return ["" if cell is None else str(cell) for cell in cells]
