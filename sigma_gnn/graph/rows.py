"""Vertex and edge data, read from first row to last so that it is never whole in memory."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

CHUNK_BYTES = 16 << 20
SECTION_BYTES = 64 << 20
# It decides which random numbers go where: changing it changes every generated graph.
_VALUES_PER_CHUNK = 1 << 21


class Rows(ABC):
    """A table with a row for each vertex or edge. `np.asarray(rows)` loads all of it."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def chunks(self) -> Iterator[np.ndarray]:
        """Yield every row in order, about `chunk_rows` at a time. Each call starts afresh."""

    def sections(self) -> list["Rows"]:
        """Consecutive runs of the rows that can each be read alone, by another thread or machine."""
        return [self]

    @property
    def section_rows(self) -> int:
        # The part of each row travels with its section, so narrow rows are capped by number.
        return min(1 << 22, max(1, SECTION_BYTES // max(1, self.row_bytes)))

    def spans(self, step: int) -> list[tuple[int, int]]:
        """The start and stop of each run of so many rows."""
        return [(start, min(start + step, len(self))) for start in range(0, len(self), step)]

    @property
    def row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    @property
    def chunk_rows(self) -> int:
        return max(1, CHUNK_BYTES // max(1, self.row_bytes))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        whole = np.empty(self.shape, dtype or self.dtype)
        start = 0
        for chunk in self.chunks():
            whole[start : start + len(chunk)] = chunk
            start += len(chunk)
        return whole


class ArrayRows(Rows):
    """Rows that are an array already."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self.shape = array.shape
        self.dtype = array.dtype

    def chunks(self) -> Iterator[np.ndarray]:
        return (self.array[start:stop] for start, stop in self.spans(self.chunk_rows))

    def sections(self) -> list[Rows]:
        return [ArrayRows(self.array[start:stop]) for start, stop in self.spans(self.section_rows)] or [self]


class JoinedRows(Rows):
    """Several `Rows`, one after another. Where their number types differ, the widest holds."""

    def __init__(self, parts: Sequence[Rows]) -> None:
        self._parts, self.dtype = parts, np.result_type(*{part.dtype for part in parts})
        self.shape = (sum(map(len, parts)), *parts[0].shape[1:])

    def chunks(self) -> Iterator[np.ndarray]:
        return (chunk.astype(self.dtype, copy=False) for part in self._parts for chunk in part.chunks())

    def sections(self) -> list[Rows]:
        if any(part.dtype != self.dtype for part in self._parts):
            return [self]
        return [section for part in self._parts for section in part.sections()]


class ComputedRows(Rows):
    """Rows that `compute(start, stop)` makes when they are asked for, always in the same stretches."""

    def __init__(self, count: int, compute: Callable[[int, int], np.ndarray]) -> None:
        first = compute(0, 1)
        self.shape, self.dtype, self._compute = (count, *first.shape[1:]), first.dtype, compute
        self._step = max(1, _VALUES_PER_CHUNK // max(1, math.prod(first.shape[1:])))

    def chunks(self) -> Iterator[np.ndarray]:
        return (self._compute(*span) for span in self.spans(self._step))


class InStep:
    """Chunks of any sizes, handed out in step with those of another pass."""

    def __init__(self, chunks: Iterable[np.ndarray]) -> None:
        self._chunks, self._waiting = iter(chunks), [np.empty(0, np.int32)]

    def take(self, count: int) -> np.ndarray:
        """The next so many rows, or all that are left."""
        have = len(self._waiting[0])
        while have < count and (chunk := next(self._chunks, None)) is not None:
            self._waiting = [*self._waiting, chunk] if have else [chunk]
            have += len(chunk)
        rows = self._waiting[0] if len(self._waiting) == 1 else np.concatenate(self._waiting)
        self._waiting = [rows[count:]]
        return rows[:count]


def as_rows(values: Any) -> Rows:
    if isinstance(values, Rows):
        return values
    if hasattr(values, "iloc") and len(getattr(values, "columns", ())):
        # Whole, a pandas frame with Arrow-backed or nullable columns would become objects.
        values = np.column_stack([np.asarray(values.iloc[:, index]) for index in range(values.shape[1])])
    return ArrayRows(np.asarray(values))
