"""Columns read in chunks, whether from text, Parquet or an array."""

import math
import shlex
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.readers.ids.numbering import positions_in
from sigma_gnn.readers.ids.text_ids import TextIds
from sigma_gnn.readers.options import Column
from sigma_gnn.readers.tables import values, vectors
from sigma_gnn.readers.tables.column_names import simplified
from sigma_gnn.readers.tables.text.spelling import (
    BadValue,
    DecimalMark,
    Fraction,
    NoInteger,
    decimal_mark_of,
    is_missing,
    is_number,
    is_word,
)

#: From an Arrow array to as many values.
Convert = Callable[[Any], np.ndarray]

_MOST_NAMES_SHOWN = 12


class RowError(InputError):
    """A fault in one row. `problem` is what is wrong with its value, where that is the fault."""

    def __init__(self, message: str, problem: BadValue | None = None, column: int | None = None) -> None:
        super().__init__(message)
        self.problem, self.column = problem, column

    def among_ids(self) -> "RowError":
        """The error for a column of IDs, where what is no whole number may be meant as text."""
        is_text = isinstance(self.problem, NoInteger)
        return RowError(f"{self} If IDs may be any text, pass --string-ids.") if is_text else self


class Table(ABC):
    """Each way of reading yields (rows, columns) arrays, and starts afresh. Columns count from 0."""

    #: The first row is read as data, but may be a header.
    in_doubt = False
    #: In text, rows may have any number of cells, so long as they have the wanted ones.
    ragged = False
    #: In text, a row that ends early has gaps there, and in a single column so has a blank line.
    gaps = False
    #: What separates the cells, in text.
    delimiter: str | None = None
    #: The comment lines above the data.
    remarks: Sequence[str] = ()
    #: What a Parquet or Arrow file notes about itself, and the columns that were pandas' index.
    metadata: Mapping[bytes, bytes] = {}
    index_columns: Sequence[int] = ()

    def __init__(
        self,
        path: Path,
        width: int,
        names: tuple[str, ...] | None,
        sample: list[list[str]],
        decimal: str | None = None,
    ) -> None:
        self.path, self.width, self.names = path, width, names
        #: The first rows, as text.
        self.sample = sample
        #: The decimal mark, where the user has named it.
        self.decimal = decimal

    @property
    def stored_bytes(self) -> int:
        return self.path.stat().st_size

    @abstractmethod
    def count_rows(self) -> int: ...

    @abstractmethod
    def _chunks(self, columns: Sequence[int], convert: Convert) -> Iterator[np.ndarray]: ...

    def _integer_chunks(self, columns: Sequence[int], convert: Convert) -> Iterator[np.ndarray]:
        return self._chunks(columns, convert)

    def place(self, row: int) -> str:
        """Where the user finds a row of data."""
        return f"row {row + 1}"

    def with_header(self, header: bool) -> "Table":
        """The table with the doubt about its first row settled."""
        return self

    def integers(self, columns: Sequence[int], padded_ok: bool = True) -> Iterator[np.ndarray]:
        """Exact int64 values. Unless `padded_ok`, 007 is refused."""
        decimal = self._decimal_mark(columns)
        return self._integer_chunks(columns, lambda array: values.to_integers(array, decimal, padded_ok))

    def numbers(
        self, columns: Sequence[int] | None = None, dtype: Any = np.float32, missing_ok: bool = False
    ) -> Iterator[np.ndarray]:
        """Finite floats, and NaN for missing ones if `missing_ok`. A vector gives several columns."""
        chosen = range(self.width) if columns is None else columns
        written = {c: length for c in chosen if not self.list_shape(c) and (length := self.vector_length(c))}
        decimal = self._decimal_mark([column for column in chosen if column not in written])

        def convert(array: pa.Array, mark: DecimalMark = decimal) -> np.ndarray:
            return values.to_numbers(array, mark, dtype, missing_ok)

        return self._with_vectors(chosen, written, convert) if written else self._chunks(chosen, convert)

    def _with_vectors(
        self, columns: Sequence[int], lengths: dict[int, int], convert: Callable[..., np.ndarray]
    ) -> Iterator[np.ndarray]:
        starts = np.cumsum([0, *(math.prod(self.list_shape(column)) for column in columns)])
        done, pointed = 0, partial(convert, mark=DecimalMark("."))
        for chunk in self._chunks(columns, lambda array: values.as_binary(array).to_numpy(False)):
            parts = []
            for column, start, stop in zip(columns, starts, starts[1:], strict=False):
                cells = pa.array(chunk[:, start:stop].ravel(), pa.binary())
                try:
                    numbers = (
                        vectors.read(cells, lengths[column], pointed) if column in lengths else convert(cells)
                    )
                except values.BadCell as bad:
                    raise self.error(done + bad.index // (stop - start), bad.sentence, column) from None
                parts.append(numbers.reshape(len(chunk), -1))
            done += len(chunk)
            yield np.concatenate(parts, axis=1)

    def whole_column(self, column: int, as_text: bool = False, padded_ok: bool = True) -> np.ndarray:
        """All of one column, as int64 or as strings."""
        chunks = self.texts([column]) if as_text else self.integers([column], padded_ok)
        return np.concatenate([np.empty((0, 1), object if as_text else np.int64), *chunks])[:, 0]

    def texts(self, columns: Sequence[int]) -> Iterator[np.ndarray]:
        """Strings, as objects."""
        return self.parsed(columns, str, object)

    def parsed(self, columns: Sequence[int], parse: Callable[[str], Any], dtype: Any) -> Iterator[np.ndarray]:
        """What `parse` makes of each cell's text. It may raise `BadValue`."""
        return self._chunks(
            columns, lambda array: values.each_distinct(values.as_binary(array), parse, dtype)
        )

    def codes(self, columns: Sequence[int], ids: TextIds) -> Iterator[np.ndarray]:
        """Strings, as the codes that `ids` gives them."""
        return self._chunks(columns, ids.codes)

    def column(self, wanted: Column) -> int:
        """The index of the column with this name, or at this position counted from 1."""
        if (found := self.find(wanted)) is not None:
            return found
        if str(wanted).lstrip("-").isdecimal() or self.names is None:
            named = "" if self.names else "no header and "
            raise InputError(
                f"{self.path} has {named}{self.width} column{'s' * (self.width != 1)}, so no column "
                f"{wanted!r}. Give a position from 1 to {self.width}."
            )
        raise InputError(f"{self.path} has no column {wanted!r}. {suggestion(str(wanted), self.names[:100])}")

    def find(self, wanted: Column) -> int | None:
        for same in (str, simplified) if isinstance(wanted, str) else ():
            matches = [i for i, name in enumerate(self.names or ()) if same(name) == same(str(wanted))]
            if len(matches) > 1:
                raise InputError(f"{self.path} has several columns {wanted!r}. Give a position, from 1.")
            if matches:
                return matches[0]
        is_position = str(wanted).isdecimal() and 1 <= int(wanted) <= self.width
        return int(wanted) - 1 if is_position else None

    def named(self, test: Callable[[str], object]) -> list[int]:
        """The columns whose names pass a test."""
        return [index for index, name in enumerate(self.names or ()) if test(name)]

    def holds_words(self, column: int) -> bool:
        """Whether most of the column's first values are something other than numbers."""
        cells = [row[column] for row in self.sample if not is_missing(row[column])]
        return 2 * sum(map(is_word, cells)) > len(cells) and not self.list_shape(column)

    def list_shape(self, column: int) -> tuple[int, ...]:
        """The shape of each cell, in a column of lists; otherwise ()."""
        return ()

    def number_type(self, column: int) -> np.dtype | None:
        """The type of the column's numbers, where the file states one."""
        return None

    def vector_length(self, column: int) -> int:
        """How many numbers each of the column's cells holds, as a list or written out; otherwise 0."""
        if shape := self.list_shape(column):
            return math.prod(shape)
        return vectors.length_of([row[column] for row in self.sample], self.decimal)

    def has_fractions_below_first_row(self) -> bool:
        """Whether some column is written with decimals in all of the first rows but the very first."""
        columns = zip(*self.sample[1:], strict=True)
        return any(all(is_number(cell) and not cell.lstrip("-").isdecimal() for cell in c) for c in columns)

    def describe(self, columns: Sequence[int]) -> str:
        """The columns as the user would name them."""
        shown = [repr(self.names[c]) if self.names and self.names[c] else str(c + 1) for c in columns]
        return ", ".join(shown[:_MOST_NAMES_SHOWN] + ["..."] * (len(shown) > _MOST_NAMES_SHOWN))

    def spelt(self, column: int) -> str:
        """The column as the value of a flag."""
        name = self.names[column] if self.names else ""
        is_usable = name[:1].isalpha() and (self.names or ()).count(name) == 1
        return shlex.quote(name) if is_usable else self.position(column)

    def position(self, column: int) -> str:
        """The same as a number. A name comes first, so 02 is the second column where another is called 2."""
        is_name = self.named(lambda name: simplified(name) == str(column + 1))
        return f"{'0' * bool(is_name)}{column + 1}"

    def check_distinct(self, ids: np.ndarray, column: int, advice: str = "") -> None:
        """Refuse a column of IDs that has one of them twice."""
        if ids.dtype != object and (ids[1:] > ids[:-1]).all():
            return
        if (repeated := np.flatnonzero(positions_in(ids, ids) != np.arange(len(ids)))).size:
            first, second = np.flatnonzero(ids == ids[repeated[0]])[:2].tolist()
            cause = f"the ID {ids[first]} is on {self.place(first)} too. Keep one row for each vertex."
            raise self.error(second, f"{cause} {advice}".rstrip(), column)

    def error(self, row: int, cause: str, column: int | None = None) -> RowError:
        return self.error_at(self.place(row), cause, column)

    def error_at(
        self, place: str, cause: str, column: int | None, problem: BadValue | None = None
    ) -> RowError:
        if problem is not None and column is not None and self._is_all_like(column, problem):
            cause = cause.replace(BadValue.remedy, values.WHOLE_COLUMN)
        within = "" if column is None or self.width == 1 else f", column {self.describe([column])}"
        return RowError(f"{self.path}, {place}{within}: {cause}", problem, column)

    def _is_all_like(self, column: int, problem: BadValue) -> bool:
        cells = [row[column] for row in self.sample if len(row) > column and not is_missing(row[column])]
        if isinstance(problem, Fraction):
            whole = [cell for cell in cells if cell.removesuffix(".0").lstrip("-").isdecimal()]
            return len(cells) > max(1, 2 * len(whole))
        is_text = isinstance(problem, NoInteger) and self.holds_words(column)
        return len(self.sample) > 1 and (is_text or not cells)

    def _decimal_mark(self, columns: Sequence[int]) -> DecimalMark:
        if self.decimal is not None:
            return DecimalMark(self.decimal, chosen_by_user=True)
        cells = [row[column] for row in self.sample for column in columns]
        return decimal_mark_of([cell for cell in cells if "," in cell or "." in cell][:2000])
