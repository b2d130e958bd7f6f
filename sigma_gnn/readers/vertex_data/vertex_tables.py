"""Tables with a row for each vertex, matched to a graph by an ID column or by their order."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers import report
from sigma_gnn.readers.ids.id_columns import find_id_column
from sigma_gnn.readers.ids.numbering import as_text, ids_of, positions_in
from sigma_gnn.readers.options import Place, ReadOptions
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.tables.parts import JoinedTable
from sigma_gnn.readers.tables.text.spelling import is_dressed_number, is_missing, is_number
from sigma_gnn.readers.tables.text.text_table import TextTable


@dataclass(frozen=True)
class VertexTable:
    table: Table
    #: The ID of each row. None until `numbered` has been called on a table without an ID column.
    ids: np.ndarray | None = None
    id_column: int | None = None

    @staticmethod
    def of(table: Table, graph: Graph, options: ReadOptions, gaps: bool = False) -> "VertexTable":
        """`gaps` lets a row lack its last value."""
        known = ids_of(graph)
        table = _settle_header(table, known)
        if isinstance(table, TextTable | JoinedTable):
            # In one column a blank line is a gap only if the rows would be too few without it.
            table.gaps = gaps and (table.width > 1 or table.count_rows() < len(known))
        if not table.sample and not table.count_rows():
            raise InputError(f"{table.path} has no rows. Check that it was saved in full.")
        found = find_id_column(table, known, options)
        return VertexTable(table) if found is None else VertexTable(table, found.ids, found.column)

    def numbered(self, graph: Graph, options: ReadOptions) -> "VertexTable":
        """The table with an ID for each row, by their order if need be."""
        return self if self.ids is not None else replace(self, ids=_ids_by_row(self.table, graph, options))

    def value_columns(self) -> list[int]:
        """All but the IDs and row numbers."""
        table = self.table
        others = {self.id_column, *table.named(column_names.is_vertex_id)}
        others.update(
            column for column in table.named(column_names.is_row_number) if _may_be_index(table, column)
        )
        return [column for column in range(table.width) if column not in others or table.width == 1]

    def numeric_columns(self, excluded: Iterable[int] = ()) -> list[int]:
        """The value columns, less those of text."""
        table = self.table
        wanted = sorted(set(self.value_columns()) - set(excluded))
        words = {column for column in wanted if table.holds_words(column) and not table.vector_length(column)}
        for column in sorted(words):
            _check_not_numbers(table, column)
        columns = [column for column in wanted if column not in words]
        if not columns:
            raise InputError(
                f"{table.path} has no column of numbers besides IDs, labels and splits. Check the file; "
                "if its numbers have units or other text, remove that."
            )
        _check_commas(table, columns)
        return columns

    def report_left(self, used: Iterable[int]) -> None:
        table = self.table
        unused = sorted(set(range(table.width)) - {*used, self.id_column})
        report.left(table.path, "column", (table.describe([column]) for column in unused))

    def vertices(self, graph: Graph) -> np.ndarray:
        """The vertex of each row."""
        assert self.ids is not None
        vertices = positions_in(ids_of(graph), self.ids)
        if (strange := np.flatnonzero(vertices < 0)).size:
            cause = f"the graph has no vertex {self.ids[strange[0]]}. Remove such rows, or check --id-column."
            raise self.table.error(int(strange[0]), cause, self.id_column)
        return vertices

    def all_vertices(self, graph: Graph) -> np.ndarray:
        """The same, for a table that must leave out no vertex."""
        vertices = self.vertices(graph)
        if len(vertices) < graph.num_vertices:
            absent = np.delete(ids_of(graph), vertices)
            raise InputError(
                f"{self.table.path} has {len(vertices):,} rows, and none for {len(absent):,} of the "
                f"{graph.num_vertices:,} vertices, such as {', '.join(as_text(absent[:3]))}. "
                "Add a row for each vertex that the edges or another table name."
            )
        return vertices


def read_vertex_table(
    path: Place,
    graph: Graph,
    options: ReadOptions | None = None,
    kind: Literal["numbers", "categories"] = "numbers",
) -> np.ndarray:
    """A value for every vertex, in the graph's order.

    Numbers are float64, of the shape (n,) or (n, columns). Categories are int64 where all are whole
    numbers, and otherwise strings.
    """
    options = replace(options or ReadOptions(), feature_columns=None, label_column=None, split_column=None)
    source = VertexTable.of(open_table(path, options), graph, options).numbered(graph, options)
    table, vertices = source.table, source.all_vertices(graph)
    if kind == "numbers":
        chunks = table.numbers(columns := source.numeric_columns(), np.float64)
        source.report_left(columns)
    else:
        columns = source.value_columns()
        if len(columns) != 1:
            raise InputError(
                f"{table.path} has the columns {table.describe(range(table.width))}. "
                "Give one column of values, and perhaps one of vertex IDs (--id-column)."
            )
        chunks = table.texts(columns)
    given = np.concatenate(list(chunks))
    if kind == "categories":
        given = _categories(table, given)
    placed = np.empty_like(given)
    placed[vertices] = given
    return placed[:, 0] if placed.shape[1] == 1 else placed


def _categories(table: Table, texts: np.ndarray) -> np.ndarray:
    if (empty := np.flatnonzero(texts == "")).size:
        raise table.error(int(empty[0]), "the value is missing. Give one for each vertex.")
    plain = all(name.removeprefix("-").isdecimal() and len(name) < 19 for name in set(texts[:, 0]))
    return texts.astype(np.int64) if plain else texts


def _check_not_numbers(table: Table, column: int) -> None:
    """Prices and percentages are meant as numbers, so they are not left out as text."""
    cells = [row[column] for row in table.sample]
    rows = [row for row, cell in enumerate(cells) if is_dressed_number(cell)]
    if 2 * len(rows) > sum(not is_missing(cell) for cell in cells):
        raise table.error(
            rows[0],
            f"{cells[rows[0]][:40]!r} is not a plain number. Write numbers without brackets or "
            "units, or name the other columns with --feature-columns.",
            column,
        )


def _check_commas(table: Table, columns: list[int]) -> None:
    """1,0 is a number or a pair. A semicolon between cells, a second such column or a 0,05 show the first."""
    with_commas = [
        c for c in columns if any("," in row[c] for row in table.sample) and not table.vector_length(c)
    ]
    if len(with_commas) != 1 or table.decimal is not None or table.delimiter == ";":
        return
    cells = [row[with_commas[0]] for row in table.sample]
    if all(re.fullmatch(r"\d{1,2},(0|[1-9]\d?)", cell) for cell in cells):
        raise table.error(
            0,
            f"{cells[0]!r} may be one number with a decimal comma, or a vector of two. "
            "Pass --decimal ',' for the first, or --decimal '.' for the second.",
            with_commas[0],
        )


def _may_be_index(table: Table, column: int) -> bool:
    """An unnamed column at the front is an index, and one further on is a value that lacks a name."""
    return column == 0 or bool(table.names and table.names[column])


def _settle_header(table: Table, known: np.ndarray) -> Table:
    """Where the file does not tell whether its first row is a header, the graph may."""
    if not table.in_doubt:
        return table
    first, *others = table.sample
    surplus = table.count_rows() - len(known)
    if is_number(first[0]):
        firsts = {row[0] for row in table.sample}
        has_ids = table.width == 2 and len(firsts) == len(table.sample) and all(map(str.isdecimal, firsts))
        header = surplus == 1 and not has_ids
        if header and not table.has_fractions_below_first_row():
            raise table.error(
                0,
                f"there are {len(known) + 1:,} rows for {len(known):,} vertices. If this one numbers the "
                "columns, as pandas does, pass --table-header; otherwise pass --no-table-header.",
            )
    elif table.width > 1:
        names_vertex = (positions_in(known, np.array(first, object)) >= 0).any()
        header = not (names_vertex or is_missing(first[-1]) or any(row[-1] == first[-1] for row in others))
    elif first[0] in {cell for chunk in table.texts([0]) for cell in chunk[1:, 0]} or surplus > 1:
        header = False
    elif surplus == 1 or len(set(map(tuple, others))) * 10 > len(others):
        header = surplus == 1
    else:
        cause = f"{first[0][:40]!r} appears only here, so it may be a header."
        raise table.error(0, f"{cause} Pass --table-header or --no-table-header.")
    if header:
        report.read(table.path, f"{', '.join(first)[:60]!r} as the header")
    return table.with_header(header)


def _ids_by_row(table: Table, graph: Graph, options: ReadOptions) -> np.ndarray:
    known, rows = ids_of(graph), table.count_rows()
    mismatch = f"{table.path} has {rows:,} rows, but the graph has {len(known):,} vertices"
    if known.dtype == object:
        if not options.by_row:
            raise InputError(
                f"{table.path} has no column of the graph's IDs (such as {known[0]!r}), and text IDs have no "
                "obvious order. Add one, or pass --by-row if the rows follow the IDs sorted as text."
            )
    elif rows > len(known) > 0 and options.num_vertices is None:
        lowest, highest = int(known[0]), int(known[-1])
        first = options.first_id
        if first is None:
            # Rows for IDs that no edge names are taken on trust only between the first ID and the last.
            first = (
                0 if (lowest, highest) == (0, rows - 1) else 1 if lowest >= 1 and highest == rows else None
            )
        if first is not None and first <= lowest and highest < first + rows:
            return np.arange(rows) + first
        if lowest >= 0 and highest <= rows:
            raise InputError(
                f"{mismatch}, with IDs from {lowest} to {highest}. If the other rows are vertices without "
                f"edges, pass --num-vertices {rows} and --first-id 0 or 1. "
                "Otherwise give a row for each vertex."
            )
    if rows != len(known):
        raise InputError(f"{mismatch}. Give a row for each vertex, or a column of IDs (--id-column).")
    if known.dtype != object and known[-1] - known[0] >= rows:
        report.read(table.path, "its rows as the vertices in ascending order of ID")
    return known
