"""Where a type's data is, and its tables, whose rows are matched to the vertices by ID or by order."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.ids.id_columns import check_ids, find_id_column
from sigma_gnn.readers.ids.numbering import as_text, positions_in
from sigma_gnn.readers.options import Column, ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.tables.text.spelling import is_dressed_number, is_missing, is_number
from sigma_gnn.readers.tables.typed_tables import ArrayTable, ArrowTable, with_pandas_index
from sigma_gnn.readers.typed.building.columns import holds_words, in_vertex_order
from sigma_gnn.readers.typed.building.manifests import read_json


@dataclass(frozen=True)
class Source:
    """Where one array of a type's data is, as a flag, a schema's key or a manifest says."""

    #: How its table is written, and how its rows and labels are meant.
    options: ReadOptions
    #: Without any, it is in the type's own table.
    files: Sequence[Path] = ()
    columns: Sequence[Column] = ()
    dtype: str | None = None
    #: For a split, the files that list the members of each mask.
    lists: dict[str, Sequence[Path]] = field(default_factory=dict)
    #: Whether large text is parsed only when the shards are written.
    lazy: bool = True
    #: The flag which says that this table has no IDs, and leaves the others theirs.
    no_ids: str = "--by-row"
    #: How many features there are, where they are listed by index. Otherwise the highest index tells.
    width: int | None = None

    def open(self) -> Table:
        """A JSON object is a table of its keys and their values."""
        if (path := self.files[0]).suffix.lower() != ".json" or not path.is_file():
            return with_pandas_index(open_table(self.files, self.options))
        report.opened([path])
        content = read_json(path)
        cells = [v if v is None or isinstance(v, str) else json.dumps(v) for v in content.values()]
        return ArrowTable(path, pa.table({"id": list(content), "value": pa.array(cells, pa.string())}))


@dataclass
class VertexTable:
    source: Source
    table: Table
    #: The IDs of the type's vertices.
    known: np.ndarray
    #: The ID of each row. The loader fills it in for a table without a column of them.
    ids: np.ndarray | None = None
    id_column: int | None = None
    #: The columns that have been read, as any data of the type.
    used: set[int | None] = field(default_factory=set)

    @classmethod
    def of(cls, source: Source, table: Table, known: np.ndarray) -> "VertexTable":
        table, options = _settle_header(table, known), source.options
        # A row may leave out its empty last cells. In one column, a blank line is a gap if rows are lacking.
        table.gaps = table.width > 1 or (table.number_type(0) is None and table.count_rows() < len(known))
        if not table.sample:
            raise InputError(f"{table.path} has no rows. Check that it was saved in full.")
        named = (
            *source.columns,
            options.label_column,
            options.split_column,
            *(options.feature_columns or ()),
        )
        values = {table.find(column) for column in named if column is not None and table.names}
        if (found := find_id_column(table, known, options, values, source.no_ids)) is None:
            return cls(source, table, known)
        check_ids(table, found, known)
        report.read(table.path, f"IDs from the column {table.describe([found.column])}")
        return cls(source, table, known, found.ids, found.column)

    def named_columns(self) -> list[int]:
        """Those that the user named, or all of an array of numbers."""
        table = self.table
        is_array = isinstance(table, ArrayTable) and not table.names and table.number_type(0) is not None
        whole = is_array and self.id_column is None and not self.used - {None}
        return list(
            map(table.column, self.source.columns) if self.source.columns else range(table.width * whole)
        )

    def value_columns(self) -> list[int]:
        """All but the IDs and row numbers. An unnamed column is an index only at the front."""
        table = self.table
        others = {self.id_column, *table.named(column_names.is_vertex_id), *table.index_columns}
        others.update(c for c in table.named(column_names.is_row_number) if c == 0 or (table.names or ())[c])
        return [column for column in range(table.width) if column not in others or table.width == 1]

    def numeric_columns(self, excluded: Iterable[int | None] = (), needed: bool = True) -> list[int]:
        """The value columns, less those of text and those that are empty."""
        columns = list(filter(self._has_numbers, sorted(set(self.value_columns()).difference(excluded))))
        if columns or not needed:
            return columns
        raise InputError(
            f"{self.table.path} has no column of numbers besides IDs, labels and splits. Check the file; "
            "if its numbers have units or other text, remove that."
        )

    def _has_numbers(self, column: int) -> bool:
        table = self.table
        cells = {
            row: cells[column] for row, cells in enumerate(table.sample) if not is_missing(cells[column])
        }
        if not cells:
            return any(map(is_number, set(table.whole_column(column, as_text=True))))
        if not holds_words(table, column):
            return True
        # Prices and percentages are meant as numbers, so they are not left out as text.
        if 2 * len(dressed := [row for row in cells if is_dressed_number(cells[row])]) > len(cells):
            remedy = (
                "Write numbers without brackets or units, or name the other columns with --feature-columns"
            )
            raise table.error(
                dressed[0], f"{cells[dressed[0]][:40]!r} is not a plain number. {remedy}.", column
            )
        return False

    @cached_property
    def vertices(self) -> np.ndarray:
        """The vertex of each row."""
        assert self.ids is not None
        if self.ids is self.known:
            return np.arange(len(self.known))
        if (strange := np.flatnonzero((vertices := positions_in(self.known, self.ids)) < 0)).size:
            cause = f"the graph has no vertex {self.ids[strange[0]]}. Remove such rows, or check --id-column."
            raise self.table.error(int(strange[0]), cause, self.id_column)
        return vertices

    def distinct_vertices(self, every: bool = False, advice: str = "") -> np.ndarray:
        """The same, where no vertex may have two rows; and with `every`, none may lack one."""
        if self.ids is not None and self.id_column is not None and self.ids is not self.known:
            self.table.check_distinct(self.ids, self.id_column, advice)
        if every and len(self.vertices) < len(self.known):
            absent = np.delete(self.known, self.vertices)
            raise InputError(
                f"{self.table.path} has {len(self.vertices):,} rows, and none for {len(absent):,} of the "
                f"{len(self.known):,} vertices, such as {', '.join(as_text(absent[:3]))}. "
                "Add a row for each vertex that the edges or another table name."
            )
        return self.vertices

    def in_order(self, rows: Rows) -> Rows:
        """Rows of the table, by vertex."""
        return rows if self.ids is self.known else in_vertex_order(rows, self.distinct_vertices(every=True))


def _settle_header(table: Table, known: np.ndarray) -> Table:
    """Where the file does not tell whether its first row is a header, the graph may."""
    if not table.in_doubt:
        return table
    first, *others = table.sample
    surplus = table.count_rows() - len(known)
    if is_number(first[0]):  # 0, 1, 2 are the names that pandas gives.
        firsts = {row[0] for row in table.sample}
        has_ids = table.width == 2 and len(firsts) == len(table.sample) and all(map(str.isdecimal, firsts))
        header = surplus == 1 and not has_ids
        is_clear = not header or table.has_fractions_below_first_row()
    elif table.width > 1:
        names_vertex = (positions_in(known, np.array(first, object)) >= 0).any()
        header = not (names_vertex or is_missing(first[-1]) or any(row[-1] == first[-1] for row in others))
        is_clear = True
    else:
        recurs = first[0] in table.whole_column(0, as_text=True)[1:]
        header = surplus == 1 and not recurs
        is_clear = recurs or surplus > 0 or len(set(map(tuple, others))) * 10 > len(others)
    shown = repr(", ".join(first)[:60])
    if not is_clear:
        readings = {"--table-header": "it is", "--no-table-header": "it is a vertex's row"}
        ask(
            table.path,
            f"with {len(known) + surplus:,} rows for {len(known):,} vertices, {shown} may be a header.",
            readings,
        )
    if header:
        report.read(table.path, f"{shown} as the header")
    return table.with_header(header)
