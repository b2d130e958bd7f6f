"""Several files as one table."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from sigma_gnn.errors import InputError
from sigma_gnn.readers.tables.columns import Convert, RowError, Spread, Table

_SAMPLE_ROWS = 400
_MOST_SURVEYED_PARTS = 32


class JoinedTable(Table):
    """Tables with the same columns, one after another. Errors name the part and its own line."""

    def __init__(self, path: Path, parts: Sequence[Table], decimal: str | None = None) -> None:
        first = parts[0]
        for part in parts:
            if (part.width, part.names) != (first.width, first.names):
                raise InputError(
                    f"{part.path} has the columns {part.describe(range(part.width))}, and {first.path} has "
                    f"{first.describe(range(first.width))}. Give parts with the same columns in the same "
                    "order, or a pattern that matches only such."
                )
        sample: list[list[str]] = []
        for part in parts:
            sample += part.sample[: _SAMPLE_ROWS - len(sample)]
        super().__init__(path, first.width, first.names, sample, decimal)
        self.parts, self.in_doubt = parts, first.in_doubt
        self.remarks, self.delimiter = first.remarks, first.delimiter
        self._sizes = np.array([part.stored_bytes for part in parts])
        self._current = 0
        self._typical = next((part for part in parts if part.sample), first)

    @property
    def stored_bytes(self) -> int:
        return int(self._sizes.sum())

    @property
    def share_read(self) -> float:
        index = self._current
        done = self._sizes[:index].sum() + self._sizes[index] * self.parts[index].share_read
        return float(done / max(1, self.stored_bytes))

    def count_rows(self) -> int:
        return sum(part.count_rows() for part in self.parts)

    def list_shape(self, column: int) -> tuple[int, ...]:
        return self._typical.list_shape(column)

    def number_type(self, column: int) -> np.dtype | None:
        return self._typical.number_type(column)

    def spread(self, columns: Sequence[int]) -> Spread:
        step = -(-len(self.parts) // _MOST_SURVEYED_PARTS)
        each = [part.spread(columns) for part in self.parts[::step]]
        cells = [pa.concat_arrays(pieces) for pieces in zip(*(part.cells for part in each), strict=True)]
        return Spread(cells, step == 1 and all(part.whole for part in each)).thinned()

    def with_header(self, header: bool) -> "JoinedTable":
        """Had the other parts begun with the same row, there would have been no doubt."""
        first = self.parts[0].with_header(header)
        for part in self.parts[1:]:
            part.names = first.names
        return JoinedTable(self.path, [first, *self.parts[1:]], self.decimal)

    def place(self, row: int) -> str:
        part, row = self._part_of(row)
        return f"{part.place(row)} of {part.path.name}"

    def error(self, row: int, cause: str, column: int | None = None) -> RowError:
        part, row = self._part_of(row)
        return part.error(row, cause, column)

    def _part_of(self, row: int) -> tuple[Table, int]:
        for part in self.parts[:-1]:
            if row < (count := part.count_rows()):
                return part, row
            row -= count
        return self.parts[-1], row

    def _chunks(self, columns: Sequence[int], convert: Convert) -> Iterator[np.ndarray]:
        return self._each_part(lambda part: part._chunks(columns, convert))

    def _integer_chunks(self, columns: Sequence[int], convert: Convert) -> Iterator[np.ndarray]:
        return self._each_part(lambda part: part._integer_chunks(columns, convert))

    def _each_part(self, read: Callable[[Table], Iterator[np.ndarray]]) -> Iterator[np.ndarray]:
        for index, part in enumerate(self.parts):
            self._current, part.ragged, part.gaps = index, self.ragged, self.gaps
            yield from read(part)
            self.has_surplus_cells |= part.has_surplus_cells
