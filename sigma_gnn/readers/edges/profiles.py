"""What the values of a column show: whether it can be an end of edges, and how well it fits another."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sigma_gnn.readers.tables.text.spelling import TRUTH, is_dressed_number, is_missing

_FRACTION = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?|[-+]?\d+[eE]-\d+")
_WHOLE = re.compile(r"[-+]?\d{1,30}([.,]0*)?|\d\.\d+[eE]\+\d\d")
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])(\d\d?|[A-Za-z]{3})\3(\d\d){1,2}|\d{4}-(0\d|1[0-2]))"
    r"([T ]\d.*|Z)?"
    r"|\d\d?:\d\d(:\d\d(\.\d+)?)?"
    r"|(\w{3},? )?([A-Z][a-z]{2,8} \d\d?,?|\d\d? [A-Z][a-z]{2,8}) (\d\d:.* )?\d{4}.*"
)
#: Years, days as 20240131, and the seconds, milli-, micro- and nanoseconds of 1980 to 2039.
_TIMES = [(1900, 2100), (19000101, 21001231), *((315 * 10**p, 2200 * 10**p) for p in (6, 9, 12, 15))]
_FEW = 16
_CELLS_TO_CLASSIFY = 200

Value = int | str


class Fit(NamedTuple):
    """How well two columns go together as the ends of edges."""

    #: Of the values in either, the share that is in both.
    overlap: float
    #: That times the number of values in both: two columns of 1 to 5 overlap wholly, and show little.
    weight: float


class Profile:
    """A column, from some or all of its cells."""

    def __init__(self, cells: pa.Array, whole: bool) -> None:
        encoded = cells.dictionary_encode()
        self._codes, self._whole = encoded.indices.to_numpy(), whole
        self._texts = [raw.decode(errors="replace") for raw in encoded.dictionary.to_pylist()]
        step = len(cells) // _CELLS_TO_CLASSIFY + 1
        kinds = [_kind_of(self._texts[code]) for code in self._codes[::step]]
        #: "integers" or "words", which can be IDs; or "dates", "amounts", "flags" or "gaps", which cannot.
        self.kind = max(sorted(set(kinds)), key=kinds.count, default="gaps")
        if self.kind == "integers" and kinds.count("amounts") > max(1, len(kinds) // 20):
            self.kind = "amounts"

    @property
    def can_be_ids(self) -> bool:
        return self.kind in ("integers", "words")

    @cached_property
    def _values(self) -> list[Value]:
        return [_value_of(text) for text in self._texts]

    @cached_property
    def distinct(self) -> set[Value]:
        return set(self._values) - {""}

    def first_values(self, count: int) -> list[Value]:
        return [self._values[code] for code in self._codes[:count]]

    @cached_property
    def _numbers(self) -> np.ndarray:
        """By row; NaN for words."""
        return np.array([v if isinstance(v, int) else np.nan for v in self._values], np.float64)[self._codes]

    @cached_property
    def _range(self) -> tuple[float, float]:
        low, high = np.nanquantile(self._numbers, (0.01, 0.99))
        return low, high + 1

    @property
    def has_gaps(self) -> bool:
        return not self.distinct.isdisjoint(("\\N", "NULL", "null")) or "" in self._texts

    @property
    def is_constant(self) -> bool:
        return len(self.distinct) == 1 < len(self._codes)

    @property
    def is_few(self) -> bool:
        """A few values, over and over, such as ratings or the names of relations."""
        count, rows = len(self.distinct), len(self._codes)
        return self.is_constant or (3 * count <= rows and (count <= _FEW or count**2 <= rows // 16))

    @property
    def is_unique(self) -> bool:
        return len(self.distinct) == len(self._codes) > 2

    @property
    def counts_rows(self) -> bool:
        return self.kind == "integers" and self.is_unique and np.median(np.diff(self._numbers)) == 1

    @property
    def may_be_times(self) -> bool:
        if self.kind != "integers":
            return False
        return any(low <= self._range[0] and self._range[1] <= high for low, high in _TIMES)

    def fit(self, other: "Profile") -> Fit:
        if not self._whole and self.kind == other.kind == "integers":
            # A sample of a large graph seldom holds one ID twice, but it shows their range.
            (a, b), (c, d) = self._range, other._range
            overlap = max(0, min(b, d) - max(a, c)) / max(1, max(b, d) - min(a, c))
            return Fit(overlap, overlap * min(len(self.distinct), len(other.distinct)))
        shared = len(self.distinct & other.distinct)
        overlap = shared / max(1, len(self.distinct) + len(other.distinct) - shared)
        return Fit(overlap, overlap * shared)


def same_graph(first: Sequence[Profile], second: Sequence[Profile]) -> bool:
    """Whether two pairs of columns only name the same vertices differently, as IDs and names do."""
    ones, others = ([v for column in pair for v in column.first_values(5000)] for pair in (first, second))
    return len(set(ones)) == len(set(others)) == len(set(zip(ones, others, strict=True)))


def _kind_of(cell: str) -> str:
    if is_missing(cell):
        return "gaps"
    if _WHOLE.fullmatch(cell):
        return "integers" if isinstance(_value_of(cell), int) else "amounts"
    if _FRACTION.fullmatch(cell) or is_dressed_number(cell) or cell[0] == "{":
        return "amounts"
    if _DATE.fullmatch(cell):
        return "dates"
    return "flags" if cell.lower() in TRUTH else "words"


def _value_of(cell: str) -> Value:
    if cell.isdecimal() and len(cell) <= 30:
        return int(cell)
    if not _WHOLE.fullmatch(cell):
        return cell
    if "e" not in cell.lower():
        return int(re.split("[.,]", cell)[0])
    return int(number) if (number := float(cell)).is_integer() else cell
