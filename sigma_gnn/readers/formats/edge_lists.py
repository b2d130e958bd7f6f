"""Edge lists: tables with an edge in each row, as text, Parquet, ORC or Arrow."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.graph.building.builder import GraphBuilder
from sigma_gnn.graph.rows import InStep
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import Columns
from sigma_gnn.readers.edges.edge_columns import EdgeColumns, choose_columns, report_columns
from sigma_gnn.readers.edges.edge_data import read_edge_data
from sigma_gnn.readers.edges.edge_headers import check_first_row_is_an_edge, settle_header
from sigma_gnn.readers.edges.many_graphs import ends_by_graph, ids_recur
from sigma_gnn.readers.edges.remarks import check_stated_count, stated_sides, with_stated_options
from sigma_gnn.readers.edges.sides import Sides
from sigma_gnn.readers.edges.weights import weight_chunks
from sigma_gnn.readers.formats.table import load
from sigma_gnn.readers.ids.numbering import IntegerIds, as_original_ids, ids_of
from sigma_gnn.readers.ids.text_ids import TextIds
from sigma_gnn.readers.ids.vertex_sets import with_consecutive_ids
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.columns import RowError, Table
from sigma_gnn.readers.tables.opening import open_edge_table
from sigma_gnn.readers.tables.text.spelling import NoInteger, NotAnInt64, is_number, present
from sigma_gnn.readers.tables.text.text_table import TextTable
from sigma_gnn.support import progress
from sigma_gnn.support.tasks import current_cluster

# IDs index an array directly while that stays small beside the file.
_FILE_BYTES_PER_SMALL_ID = 32
_SMALL_IDS = (1 << 18, 1 << 28)


class _NotDigits(NoInteger):
    remedy = "Mend the row, or pass --string-ids."


def read(path: Path, options: ReadOptions) -> Graph:
    return read_table(open_edge_table(path, options), options)


def read_table(table: Table, options: ReadOptions) -> Graph:
    """The graph of a table with an edge in each row."""
    table = settle_header(table, options)
    options = with_stated_options(table, options)
    columns = choose_columns(table, options)
    report_columns(table, columns, options.keep_edges)
    table.ragged = None not in (options.source_column, options.target_column)
    others = columns.others(table) if options.keep_edges else []
    if options.bipartite:
        weights = columns.weights and columns.weights.column
        read_bipartite = load("typed.bipartite:read_bipartite")
        return read_bipartite(table, columns.ends, options, weights, others, stated_sides(table))

    graph = with_consecutive_ids(_read_ends(table, columns, options), options, str(table.path))
    if table.has_surplus_cells:
        report.warn(
            table.path,
            f"some rows have more than {table.width} cells, and the rest were not read. If each row is a "
            "vertex and then all its neighbours, pass --format adjlist in place of the columns.",
        )
    return replace(graph, edge_data={**graph.edge_data, **read_edge_data(table, others, graph.edge_data)})


def _read_ends(table: Table, columns: EdgeColumns, options: ReadOptions) -> Graph:
    if columns.graphs is not None and ids_recur(table, columns.ends, columns.graphs):
        report.read(
            table.path,
            f"a graph for each value of {table.describe([columns.graphs])}, side by side, with the IDs "
            "GRAPH:ID (--graph-column none lays them over each other)",
        )
        ids = TextIds()
        names = ends_by_graph(table, columns.ends, columns.graphs)
        return _read(table, columns, options, (tuple(ids.codes(pa.array(n)) for n in c) for c in names), ids)
    if columns.graphs is not None:
        report.left(table.path, "column", [table.describe([columns.graphs])], "no ID is in two graphs")
    if options.string_ids or any(map(table.holds_words, columns.ends)):
        graph = _read_text_ids(table, columns, options, present)
    else:
        graph = _read_numeric(table, columns, options)
    check_first_row_is_an_edge(table, graph)
    return graph


def _read_numeric(table: Table, columns: EdgeColumns, options: ReadOptions) -> Graph:
    padded_ok = not (options.num_vertices is None and options.first_id is None)
    first_ids = (row[column].partition(".")[0][:20] for row in table.sample for column in columns.ends)
    ids = _integer_ids(table.stored_bytes, max(map(int, filter(str.isdecimal, first_ids)), default=0))
    ends = (tuple(map(ids.codes, chunk)) for chunk in _integer_ends(table, columns, padded_ok))
    try:
        return _read(table, columns, options, ends, ids)
    except RowError as error:
        if not isinstance(error.problem, NotAnInt64):
            raise error.among_ids() if error.column in columns.ends else error from None
        report.read(table.path, f"IDs as text, since one {error.problem}")
    return _read_text_ids(table, columns, options, _digits)


def _integer_ends(table: Table, columns: EdgeColumns, padded_ok: bool) -> Iterator[Columns]:
    """On a Dask cluster, the workers parse the pieces."""
    if current_cluster() is None:
        yield from (tuple(chunk.T) for chunk in table.integers(columns.ends, padded_ok))
        return
    from sigma_gnn.readers.typed.building.ends import integer_ends, parts_of

    yield from integer_ends(table, columns.ends, padded_ok)
    table.has_surplus_cells |= any(part.has_surplus_cells for part in parts_of(table))


def _read_text_ids(
    table: Table, columns: EdgeColumns, options: ReadOptions, checked: Callable[[str], str]
) -> Graph:
    ids = TextIds(checked)
    graph = _read(table, columns, options, (tuple(c.T) for c in table.codes(columns.ends, ids)), ids)
    _check_header_is_not_repeated(table, columns, graph)
    return graph


def _digits(name: str) -> str:
    if name.isdecimal():
        return name
    if not is_number(present(name)):
        raise _NotDigits("is not a number")
    return re.sub(r"\.0*$", "", name)


def _read(
    table: Table,
    columns: EdgeColumns,
    options: ReadOptions,
    ends: Iterator[Columns],
    ids: IntegerIds | TextIds,
) -> Graph:
    def edges() -> Iterator[Columns]:
        weights = None if columns.weights is None else InStep(weight_chunks(table, columns.weights))
        rows = 0
        for src, dst in ends:
            rows += len(src)
            yield (src, dst) if weights is None else (src, dst, weights.take(len(src)))
        if isinstance(table, TextTable):
            check_stated_count(table, rows, table.layout.skip_lines)

    names = (table.names[columns.ends[0]], table.names[columns.ends[1]]) if table.names else None
    return _build(edges(), ids, options, table.path, lambda: table.share_read, names)


def graph_from_ids(
    chunks: Iterable[Columns], options: ReadOptions, path: Path, share_read: Callable[[], float]
) -> Graph:
    """The graph of chunks of (sources, targets[, weights]), whose IDs are any int64 values or strings."""
    filled = (chunk for chunk in chunks if len(chunk[0]))
    first = list(islice(filled, 1))
    ids: IntegerIds | TextIds
    if first and first[0][0].dtype.kind in "OU":
        ids, prepare = TextIds(), pa.array
    else:
        ids, prepare = _integer_ids(path.stat().st_size, first[0][1].max() if first else 0), np.asarray
    edges = (
        (ids.codes(prepare(src)), ids.codes(prepare(dst)), *weights)
        for src, dst, *weights in chain(first, filled)
    )
    return with_consecutive_ids(_build(edges, ids, options, path, share_read), options, str(path))


def _build(
    edges: Iterator[Columns],
    ids: IntegerIds | TextIds,
    options: ReadOptions,
    path: Path,
    share_read: Callable[[], float],
    names: tuple[str, str] | None = None,
) -> Graph:
    """The edges' ends are codes from `ids`. `names` are those of their two columns."""
    sides = Sides(names)
    with GraphBuilder(options.keep_edges) as builder:
        with progress.phase("reading edges", 1) as phase:
            for chunk in edges:
                builder.add(*chunk)
                sides.add(*chunk[:2])
                phase.advance(share_read() - phase.done)
            if not builder.num_edges:
                raise InputError(f"{path} has no edges. Check that it was saved in full.")
            numbering = ids.numbering()
        graph = builder.finish(len(numbering.ids), numbering.vertex_of_code)
    graph = replace(graph, original_ids=as_original_ids(numbering.ids))
    if options.bipartite is None:
        sides.warn_if_merged(graph, numbering.vertex_of_code, path)
    return graph


def _integer_ids(size: int, largest_so_far: int) -> IntegerIds:
    limit = int(np.clip(size // _FILE_BYTES_PER_SMALL_ID, *_SMALL_IDS))
    return IntegerIds(limit if largest_so_far < limit else 0)


def _check_header_is_not_repeated(table: Table, columns: EdgeColumns, graph: Graph) -> None:
    """Files that were joined keep their headers, and among text IDs nothing else refuses those."""
    header = [table.names[column] for column in columns.ends] if table.names else []
    if not header or not all(name in ids_of(graph) for name in header):
        return
    done = 0
    for chunk in table.texts(columns.ends):
        if (rows := np.flatnonzero((chunk == np.array(header, object)).all(axis=1))).size:
            raise table.error(done + int(rows[0]), "the header is repeated. Remove the row.")
        done += len(chunk)
