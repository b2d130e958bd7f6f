"""Edge lists: tables with an edge in each row, as text, Parquet, ORC or Arrow."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sigma_gnn.graph import Graph
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_columns import EdgeColumns, choose_columns, report_columns
from sigma_gnn.readers.edges.edge_data import read_edge_data
from sigma_gnn.readers.edges.edge_headers import check_first_row_is_an_edge, settle_header
from sigma_gnn.readers.edges.end_names import are_people_and_goods
from sigma_gnn.readers.edges.loader import TypeIds
from sigma_gnn.readers.edges.null_ends import with_whole_edges
from sigma_gnn.readers.edges.remarks import check_stated_count, stated_sides, with_stated_options
from sigma_gnn.readers.edges.weights import weight_data
from sigma_gnn.readers.ids.text_ids import TextIds
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import has_asked
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_edge_table
from sigma_gnn.readers.typed.bipartite import types_of
from sigma_gnn.readers.typed.building.assembly import completed
from sigma_gnn.readers.typed.building.edge_tables import EdgeTable, read_edge_tables

#: Once there is a question, the other columns are not worth a long wait.
_MOST_BYTES_AFTER_A_QUESTION = 1 << 24


def read(path: Path, options: ReadOptions) -> Graph:
    return read_table(open_edge_table(path, options), options)


def read_table(given: Table, options: ReadOptions) -> Graph:
    """The graph of a table with an edge in each row."""
    given = settle_header(given, options)
    options = with_stated_options(given, options)
    columns = choose_columns(given, options)
    report_columns(given, columns, options.keep_edges)
    given.ragged = None not in (options.source_column, options.target_column)
    table = with_whole_edges(given, columns.ends, options)
    names = [table.names[end] for end in columns.ends] if table.names else []
    sources, targets = ({row[end] for row in table.sample} for end in columns.ends)
    if options.bipartite is None and names and are_people_and_goods(*names) and sources & targets:
        options = replace(options, bipartite=True)

    relation, types = types_of(options, names, stated_sides(table))
    if has_asked() and table.stored_bytes > _MOST_BYTES_AFTER_A_QUESTION:
        columns, options = EdgeColumns(columns.ends, None), replace(options, keep_edges=False)
    weights = weight_data(table, columns.weights)
    data = (
        weights | read_edge_data(table, columns.others(table), weights, options) if options.keep_edges else {}
    )
    graphs = _graph_column(table, columns)
    if graphs is not None:
        types = {name: TypeIds(as_text=True) for name in types}
    edges = EdgeTable(relation, table, columns.ends, data=weights, graph_column=graphs)
    graph = read_edge_tables([edges], types, bool(weights), options)
    if has_asked():
        data = {}  # Reading may have stopped early.
    elif table is given:
        check_stated_count(table, graph.cleaning.input_edges)
    check_first_row_is_an_edge(table, graph, options)
    if graph.is_typed:
        return completed(graph, {}, {relation: data}, table.path, options)
    return replace(graph, edge_data={**graph.edge_data, **data})


def _graph_column(table: Table, columns: EdgeColumns) -> int | None:
    """None where no ID is in two graphs, so that the IDs can stay as they are."""
    if columns.graphs is None:
        return None
    home, name = np.empty(0, np.int64), table.describe([columns.graphs])
    for chunk in table.codes([*columns.ends, columns.graphs], TextIds()):
        home = np.pad(home, (0, max(0, int(chunk.max()) + 1 - len(home))), constant_values=-1)
        vertices, homes = chunk[:, :2], chunk[:, 2:]
        home[vertices] = np.where(home[vertices] < 0, homes, home[vertices])
        if (home[vertices] != homes).any():
            what = "side by side, with the IDs GRAPH:ID (--graph-column none lays them over each other)"
            report.read(table.path, f"a graph for each value of {name}, {what}")
            return columns.graphs
    report.left(table.path, "column", [name], "no ID is in two graphs")
    return None
