"""Telling an edge list's first edge from a header that looks like one."""

import re

from sigma_gnn.graph import Graph
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.end_names import named_pairs
from sigma_gnn.readers.ids.numbering import ids_of
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.parts import JoinedTable
from sigma_gnn.readers.tables.text.spelling import is_number
from sigma_gnn.readers.tables.text.text_table import TextTable

# Among fewer edges, a first row looks like a header by chance too often.
_LEAST_EDGES_TO_SUSPECT = 5
_SETTLE = "Pass --header for the first, or --no-header for the second."


def settle_header(table: Table, options: ReadOptions) -> Table:
    """Where the IDs are text, tell a header from a first edge."""
    if not table.in_doubt or table.width < 2:
        return table
    first, *others = table.sample
    if is_number(first[0]) or is_number(first[1]):
        return table  # It is read as an edge, and `check_first_row_is_an_edge` looks again.
    wanted = (options.source_column, options.target_column, options.weight_column)
    if any(name in first and not str(name).isdecimal() for name in wanted):
        return table.with_header(True)
    if _recurs(first[:2], [row[:2] for row in others]) or _recurs_later(table):
        return table.with_header(False)

    if any(pair.rank == 2 for pair in named_pairs(first)) and not re.search(r"\d", "".join(first)):
        return table.with_header(True)  # from_city, to_city
    usual_names = column_names.possible_ends(first) is not None
    alike = any(list(map(_shape, row)) == list(map(_shape, first)) for row in others)
    numbered = [all(re.search(r"\d", row[column]) for row in others) for column in range(table.width)]
    if not others or (alike and not usual_names and any(numbered)):
        return table.with_header(False)
    unnumbered = any(
        digits and not re.search(r"\d", name) for digits, name in zip(numbered, first, strict=True)
    )
    if not alike and (usual_names or unnumbered):
        report.read(table.path, f"{', '.join(first)[:60]!r} as the header")
        return table.with_header(True)
    raise table.error(
        0,
        f"{first[0][:40]!r} and {first[1][:40]!r} appear on no other line, so they may be column names or "
        f"the ends of an edge. {_SETTLE}",
    )


def _recurs(first: list[str], rows: list[list[str]]) -> bool:
    """A header that is repeated whole, as when files are joined, does not count."""
    return any(row != first and (row[0] in first or row[1] in first) for row in rows)


def _recurs_later(table: Table) -> bool:
    chunks = (chunk.tolist() for chunk in table.texts([0, 1]))
    rows = next(chunks)
    return _recurs(rows[0], rows) or any(_recurs(rows[0], later) for later in chunks)


def _shape(cell: str) -> str:
    """What a cell looks like: user12 and user345 are alike, and so are two hexadecimal hashes."""
    if re.fullmatch(r"[0-9a-fA-F-]{16,}", cell):
        return "hash"
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]", "a", cell))


def check_first_row_is_an_edge(table: Table, graph: Graph) -> None:
    """Only the whole graph gives away a header that is made of numbers."""
    text = table.parts[0] if isinstance(table, JoinedTable) else table
    if not isinstance(text, TextTable):
        return
    undecided = table.names is None and text.choices.header is None and ids_of(graph).dtype != object
    if not undecided or not table.sample or graph.cleaning.input_edges < _LEAST_EDGES_TO_SUSPECT:
        return
    first = table.sample[0]
    if _counts_the_graph(first, graph):
        meaning = "count the vertices and edges"
    elif _numbers_the_columns(table, graph):
        meaning = "number the columns, as pandas does"
    else:
        return
    raise table.error(0, f"{' '.join(first)[:60]!r} may {meaning}, or be an edge. {_SETTLE}")


def _counts_the_graph(row: list[str], graph: Graph) -> bool:
    """`n m`, where m rows follow and none of their IDs is above n."""
    highest = [str(name) for name in ids_of(graph)[-2:].tolist()]
    return row[1] == str(graph.cleaning.input_edges - 1) and (highest[-1] == row[0] or highest == row[:2])


def _numbers_the_columns(table: Table, graph: Graph) -> bool:
    """`0,1` is the commonest first edge too, so it takes more: fractions below it, or no such vertices."""
    if table.sample[0] != [str(column) for column in range(table.width)]:
        return False
    apart = ids_of(graph)[:2].tolist() == [0, 1] and (ids_of(graph)[2:3] > 2).any()
    return table.has_fractions_below_first_row() or bool(apart and graph.degrees[:2].max() == 1)
