"""Ends such as NULL, which may be a gap or the name of a vertex."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa

from sigma_gnn.graph.rows import InStep
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables.columns import Convert, RowError, Table
from sigma_gnn.readers.tables.parts import TableView
from sigma_gnn.readers.tables.text.spelling import is_missing
from sigma_gnn.readers.tables.values import BadCell, as_binary

_READINGS = {"--null-ends skip": "leave those rows out", "--null-ends keep": "it is the name of a vertex"}


def ask_about_nulls(source: object, ids: Iterable[str], options: ReadOptions) -> bool:
    """Whether there was anything to ask. An empty cell is found only as its row is read."""
    found = options.null_ends is None and next((name for name in ids if name and is_missing(name)), None)
    if found:
        ask(source, f"An edge ends at '{found}', which may mean that the end is missing.", _READINGS, "nulls")
    return bool(found)


def ask_about_gap(error: RowError) -> None:
    """The same for an end that could not be read. An empty cell cannot be a name."""
    place, _, cause = str(error).rpartition(": ")
    readings = dict(islice(_READINGS.items(), 1 if cause.startswith(("the value", "'#N/A'")) else 2))
    ask(place, cause.partition(" Mend")[0], readings, "nulls")


def with_whole_edges(table: Table, ends: Sequence[int], options: ReadOptions) -> Table:
    """The table without the rows that lack an end, if that is asked for or its first rows raise the doubt."""
    asked = ask_about_nulls(table.path, (row[end] for row in table.sample for end in ends), options)
    return _WholeEdges(table, ends) if asked or options.null_ends == "skip" else table


class _WholeEdges(TableView):
    def __init__(self, table: Table, ends: Sequence[int]) -> None:
        super().__init__(table, range(table.width))
        self.sample = [row for row in table.sample if not any(is_missing(row[end]) for end in ends)]
        self._ends = ends

    def count_rows(self) -> int:
        return sum(int(chunk.sum()) for chunk in self._kept())

    def place(self, row: int) -> str:
        return self.whole.place(int(np.flatnonzero(np.concatenate(list(self._kept())))[row]))

    def _kept(self) -> Iterator[np.ndarray]:
        return (~(chunk[:, 0] | chunk[:, 1]) for chunk in self.whole.parsed(self._ends, is_missing, bool))

    def _chunks(self, columns: Sequence[int], convert: Convert) -> Iterator[np.ndarray]:
        kept, done = InStep(self._kept()), 0
        for chunk in super()._chunks(columns, lambda array: as_binary(array).to_numpy(False)):
            cells = chunk[kept.take(len(chunk))]
            try:
                if len(cells):
                    yield convert(pa.array(cells.ravel(), pa.binary())).reshape(cells.shape)
            except BadCell as bad:
                row, slot = divmod(bad.index, cells.shape[1])
                column = columns[min(slot, len(columns) - 1)]
                raise self.error_at(self.place(done + row), bad.sentence, column, bad.problem) from None
            done += len(cells)
