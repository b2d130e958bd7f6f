"""Tables that are made of other tables."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.readers.tables.columns import Convert, RowError, Table

_SAMPLE_ROWS = 400


class TableView(Table):
    """Another table, with its columns in this order."""

    def __init__(self, whole: Table, order: Sequence[int]) -> None:
        names = whole.names and tuple(whole.names[column] for column in order)
        sample = [[row[column] for column in order] for row in whole.sample]
        super().__init__(whole.path, whole.width, names, sample, whole.decimal)
        self.whole, self._order, self.ragged = whole, list(order), whole.ragged
        self.remarks, self.delimiter = whole.remarks, whole.delimiter

    @property
    def stored_bytes(self) -> int:
        return self.whole.stored_bytes

    def count_rows(self) -> int:
        return self.whole.count_rows()

    def list_shape(self, column: int) -> tuple[int, ...]:
        return self.whole.list_shape(self._order[column])

    def number_type(self, column: int) -> np.dtype | None:
        return self.whole.number_type(self._order[column])

    def place(self, row: int) -> str:
        return self.whole.place(row)

    def _chunks(self, columns: Sequence[int], convert: Convert) -> Iterator[np.ndarray]:
        self.whole.ragged, self.whole.gaps = self.ragged, self.gaps
        try:
            yield from self.whole._chunks([self._order[column] for column in columns], convert)
        except RowError as error:
            error.column = None if error.column is None else self._order.index(error.column)
            raise


def _like(first: Table, part: Table) -> Table:
    """Columns are matched by their names."""
    if (part.width, part.names) == (first.width, first.names):
        return part
    if first.names and part.names and sorted(set(first.names)) == sorted(part.names):
        return TableView(part, [part.names.index(name) for name in first.names])
    raise InputError(
        f"{part.path} has the columns {part.describe(range(part.width))}, and {first.path} has "
        f"{first.describe(range(first.width))}. Give parts with the same columns, or a pattern that "
        "matches only such."
    )


class JoinedTable(Table):
    """Tables with the same columns, one after another. Errors name the part and its own line."""

    def __init__(self, path: Path, parts: Sequence[Table], decimal: str | None = None) -> None:
        first = parts[0]
        parts = [_like(first, part) for part in parts]
        sample: list[list[str]] = []
        for part in parts:
            sample += part.sample[: _SAMPLE_ROWS - len(sample)]
        super().__init__(path, first.width, first.names, sample, decimal)
        self.parts, self.in_doubt = parts, first.in_doubt
        self.remarks, self.delimiter = first.remarks, first.delimiter
        self._typical = next((part for part in parts if part.sample), first)

    @property
    def stored_bytes(self) -> int:
        return sum(part.stored_bytes for part in self.parts)

    def count_rows(self) -> int:
        return sum(part.count_rows() for part in self.parts)

    def list_shape(self, column: int) -> tuple[int, ...]:
        return self._typical.list_shape(column)

    def number_type(self, column: int) -> np.dtype | None:
        return self._typical.number_type(column)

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
        for part in self.parts:
            part.ragged, part.gaps = self.ragged, self.gaps
            yield from read(part)
