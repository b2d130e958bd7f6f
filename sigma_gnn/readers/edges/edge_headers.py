"""Telling an edge list's first edge from a header that looks like one."""

import re

from sigma_gnn.graph import Graph
from sigma_gnn.readers.edges.edge_columns import choose_columns
from sigma_gnn.readers.edges.end_names import are_people_and_goods, named_pairs
from sigma_gnn.readers.ids.numbering import ids_of
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.text.spelling import is_number

# Among fewer edges, a first row looks like a header by chance too often.
_LEAST_EDGES_TO_SUSPECT = 5
_READINGS = {"--header": "it is no edge", "--no-header": "it is an edge"}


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
    # A header that is repeated whole, as when files are joined, does not count as naming a vertex.
    rows, names = (row for chunk in table.texts([0, 1]) for row in chunk.tolist()), set(first)
    top = next(rows)
    if any(row != top and not names.isdisjoint(row) for row in rows):
        return table.with_header(False)

    long_names = any(
        len(first[source]) > 4 and not first[source][-1].isdigit() for source, _ in named_pairs(first)
    )
    usual = long_names or are_people_and_goods(*first[:2]) or column_names.possible_ends(first) is not None
    digits = [[bool(re.search(r"\d", cell)) for cell in row] for row in table.sample]
    if any(digits[0]) and not usual and (not others or digits[0] in digits[1:]):
        return table.with_header(False)
    numbered_below = others and any(not own and all(rest) for own, *rest in zip(*digits, strict=True))
    if usual or numbered_below or (not others and any(map(column_names.is_edge_property, first))):
        return table.with_header(True)
    ask(table.path, f"The first row, {', '.join(first)[:60]!r}, may name the columns.", _READINGS)
    choose_columns(table, options)  # The other reading may have doubts of its own.
    return table.with_header(bool(others))


def check_first_row_is_an_edge(table: Table, graph: Graph, options: ReadOptions) -> None:
    """Only the whole graph gives away a header that is made of numbers."""
    undecided = table.delimiter and table.names is None and options.header is None and not graph.is_typed
    edges, ids = graph.cleaning.input_edges, ids_of(graph)
    if not undecided or ids.dtype == object or not table.sample or edges < _LEAST_EDGES_TO_SUSPECT:
        return
    first, highest = table.sample[0], [str(name) for name in ids[-2:].tolist()]
    # `0,1` is the commonest first edge too, so it takes more: fractions below it, or no such vertices.
    apart = ids[:2].tolist() == [0, 1] and (ids[2:3] > 2).any() and graph.degrees[:2].max() == 1
    if first[1] == str(edges - 1) and (highest[-1] == first[0] or highest == first[:2]):
        ask(table.path, f"The first row, {' '.join(first)!r}, may count the vertices and edges.", _READINGS)
    elif first == list(map(str, range(table.width))) and (apart or table.has_fractions_below_first_row()):
        ask(table.path, "The first row may number the columns, as pandas does.", _READINGS)
