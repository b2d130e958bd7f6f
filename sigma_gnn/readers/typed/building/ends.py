"""Two columns of whole numbers, read piece by piece as tasks.

A piece holds only a path and numbers, so that another machine can read it. It takes the usual case alone,
and gives None for any other. The table's own reader then goes on from that row, and explains any fault.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows
from sigma_gnn.readers.edges.edge_arrays import columns_of
from sigma_gnn.readers.tables.arrays import NpyRows, open_npy
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.parts import JoinedTable
from sigma_gnn.readers.tables.text.layout import Layout
from sigma_gnn.readers.tables.text.plain_rows import plain_integers
from sigma_gnn.readers.tables.text.text_table import TextTable
from sigma_gnn.readers.tables.typed_tables import ArrayTable, ParquetTable, open_parquet
from sigma_gnn.support.tasks import map_tasks

PIECE_BYTES = 4 << 20
_LONGEST_LINE = 1 << 16
_LARGEST_ROW_GROUP = 1 << 22

Ends = tuple[np.ndarray, np.ndarray]
Piece = Callable[[], Ends | None]


def _read_lines(path: Path, layout: Layout, columns: Sequence[int], start: int, stop: int) -> Ends | None:
    """The lines that start between two bytes."""
    with path.open("rb") as file:
        file.seek(max(0, start - 1))
        for _ in range(1 if start else layout.skip_lines):
            line = file.readline(_LONGEST_LINE)
            if not line.endswith(b"\n") or b"\r" in line[:-2] or (not start and file.tell() > stop):
                return None
        text = bytearray(file.read(max(0, stop - file.tell())))
        if text and not text.endswith(b"\n"):
            text += file.readline(_LONGEST_LINE).removesuffix(b"\n") + b"\n"
            if file.tell() - stop >= _LONGEST_LINE:
                return None
    rows = plain_integers(text, layout.dialect, layout.width, columns)
    return None if rows is None else (rows[:, 0], rows[:, 1])


def _read_row_group(path: Path, names: list[str], row_group: int) -> Ends | None:
    with suppress(InputError), open_parquet(path) as file:
        group = file.read_row_group(row_group, names, use_threads=False)
        src, dst = (group[name] for name in names)
        if not any(ends.null_count or not pa.types.is_integer(ends.type) for ends in (src, dst)):
            return src.cast(pa.int64()).to_numpy(), dst.cast(pa.int64()).to_numpy()
    return None


def _read_array(path: Path, axis: int, columns: Sequence[int], start: int, stop: int) -> Ends:
    """Some edges of an npy file of two rows or two columns. They are counted along `axis`."""
    array = open_npy(path)
    if array.column_major == (axis == 0):
        firsts = (side * array.shape[axis] for side in range(2))
        both = [next(array.values(stop - start, first + start, first + stop)) for first in firsts]
    else:
        both = list(next(array.values(2 * (stop - start), 2 * start, 2 * stop)).reshape(-1, 2).T)
    return both[columns[0]], both[columns[1]]


def read_piece(piece: Piece | None) -> Ends | None:
    return None if piece is None else piece()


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
        layout = Layout(table.layout.dialect, table.width, table.layout.skip_lines)
        plain = (
            not table.file.compressed
            and table.file.encoding == "utf-8"
            and len(layout.dialect.delimiter) == 1
        )
        spans = _spans(table.stored_bytes * plain, PIECE_BYTES)
        return [partial(_read_lines, path, layout, columns, *span) for span in spans]
    if isinstance(table, ParquetTable) and table.names and max(table.groups, default=0) <= _LARGEST_ROW_GROUP:
        names = [table.names[column] for column in columns]
        return [partial(_read_row_group, path, names, group) for group in range(len(table.groups))]
    if isinstance(table, ArrayTable) and path.suffix == ".npy" and table.width == 2:
        spans = _spans(len(table.rows), PIECE_BYTES // 8) if table.rows.dtype.kind == "i" else []
        return [partial(_read_array, path, isinstance(table.rows, _Turned), columns, *span) for span in spans]
    return []


def _spans(total: int, step: int) -> list[tuple[int, int]]:
    return [(start, min(start + step, total)) for start in range(0, total, step)]
