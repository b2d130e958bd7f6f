"""Edge lists: text with any delimiter, and Parquet."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from sigma_gnn import progress
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers.edge_columns import EdgeColumns, choose_columns, report_columns, settle_header
from sigma_gnn.readers.ids import IntegerIds, TextIds, as_original_ids, as_text, ids_of
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.table import RowError, Table
from sigma_gnn.readers.tables import open_edge_table
from sigma_gnn.readers.text.spelling import NotAnInt64, is_number
from sigma_gnn.readers.text.table import TextTable
from sigma_gnn.readers.vertex_sets import with_consecutive_ids
from sigma_gnn.readers.weighted import WeightedBuilder, WeightStream

_SNAP_COUNT = re.compile(r"#\s*Nodes:\s*\d+\s+Edges:\s*(\d{1,18})\b")
# IDs index an array directly while that stays small beside the file.
_FILE_BYTES_PER_SMALL_ID = 32
_SMALL_IDS = (1 << 18, 1 << 28)


def read(path: Path, options: ReadOptions) -> Graph:
    table = settle_header(open_edge_table(path, options), options)
    columns = choose_columns(table, options)
    report_columns(table, columns)
    if isinstance(table, TextTable):
        table.ragged = None not in (options.source_column, options.target_column)

    if options.string_ids or any(map(table.holds_words, columns.ends)):
        return _read(table, columns, options, _text_ends(table, columns.ends))
    graph = _read_numeric(table, columns, options)
    if isinstance(table, TextTable) and table.sample:
        _check_no_count_line(table, graph)
    return graph


def _read_numeric(table: Table, columns: EdgeColumns, options: ReadOptions) -> Graph:
    padded_ok = not (options.num_vertices is None and options.first_id is None)
    try:
        return _read(table, columns, options, table.integers(columns.ends, padded_ok))
    except RowError as error:
        if not isinstance(error.problem, NotAnInt64):
            raise _with_hint(error) from None
        progress.note(f"{table.path.name}: an ID {error.problem}, so IDs are kept as text")
    return _read(table, columns, options, _text_ends(table, columns.ends, only_numbers=True))


def _with_hint(error: RowError) -> RowError:
    if str(error.problem) in ("is not a number", "is not a whole number"):
        return RowError(f"{error} If IDs may be any text, pass --string-ids.")
    return error


def _text_ends(table: Table, ends: tuple[int, int], only_numbers: bool = False) -> Iterator[np.ndarray]:
    """The IDs as text. Nothing refuses a stray row by its type here, so the known kinds are looked for."""
    header = [table.names[column] for column in ends] if table.names else None
    done = 0
    for chunk in table.texts(ends):
        faults = {"an ID is missing. Mend or remove the row.": (chunk == "").any(axis=1)}
        if header:
            faults["the header is repeated. Remove the row."] = (chunk == np.array(header, object)).all(
                axis=1
            )
        if only_numbers and (words := {name for name in set(chunk.ravel()) if not is_number(name)}):
            cause = "an ID is not a number. Mend the row, or pass --string-ids."
            faults[cause] = np.array([not words.isdisjoint(row) for row in chunk.tolist()])
        for cause, faulty in faults.items():
            if faulty.any():
                raise table.error(done + int(np.argmax(faulty)), cause)
        done += len(chunk)
        yield chunk


def _read(table: Table, columns: EdgeColumns, options: ReadOptions, ends: Iterator[np.ndarray]) -> Graph:
    def chunks() -> Iterator[tuple[np.ndarray, ...]]:
        weights = None if columns.weight is None else WeightStream(table, columns.weight)
        rows = 0
        for chunk in ends:
            rows += len(chunk)
            yield (*chunk.T,) if weights is None else (*chunk.T, weights.take(len(chunk)))
        if isinstance(table, TextTable):
            _check_snap_count(table, rows)

    return graph_from_ids(chunks(), options, table.path, lambda: table.share_read)


def graph_from_ids(
    chunks: Iterable[tuple[np.ndarray, ...]],
    options: ReadOptions,
    path: Path,
    share_read: Callable[[], float] = float,
) -> Graph:
    """The graph of chunks of (sources, targets[, weights]), whose IDs are any int64 values or strings."""
    ids: IntegerIds | TextIds | None = None
    with closing(WeightedBuilder(options.keep_edges)) as builder:
        with progress.phase("reading edges", 1) as phase:
            for src, dst, *weights in (chunk for chunk in chunks if len(chunk[0])):
                ids = ids or (TextIds() if src.dtype.kind in "OU" else IntegerIds(_small_id_limit(path, dst)))
                builder.add(ids.codes(src), ids.codes(dst), *weights)
                phase.advance(share_read() - phase.done)
            if ids is None:
                raise InputError(f"{path} has no edges. Check that it was saved in full.")
            numbering = ids.numbering()
        graph = builder.finish(len(numbering.ids), numbering.vertex_of_code)
    graph = replace(graph, original_ids=as_original_ids(numbering.ids))
    return with_consecutive_ids(graph, options, str(path))


def _small_id_limit(path: Path, first_ids: np.ndarray) -> int:
    limit = int(np.clip(path.stat().st_size // _FILE_BYTES_PER_SMALL_ID, *_SMALL_IDS))
    return limit if first_ids.max() < limit else 0


def _check_snap_count(table: TextTable, edges: int) -> None:
    for match in filter(None, map(_SNAP_COUNT.match, table.layout.remarks)):
        claimed = int(match[1])
        # Some undirected files count each edge in both directions.
        if edges < claimed != 2 * edges:
            raise InputError(
                f"{table.path}, {table.place(edges)}: the file ends after {edges:,} edges, and its header "
                f"claims {claimed:,}. Copy it again; or, if it is meant to be a part, pass "
                f"--skip-lines {table.layout.skip_lines}."
            )


def _check_no_count_line(table: TextTable, graph: Graph) -> None:
    """Some edge lists open with the numbers of vertices and edges, which then exceed all other IDs."""
    if table.names or table.choices.header is not None or graph.cleaning.input_edges < 4:
        return
    vertices, edges = table.sample[0][:2]
    highest = as_text(ids_of(graph)[-2:]).tolist()
    if edges == str(graph.cleaning.input_edges - 1) and highest == [vertices, edges]:
        raise table.error(
            0,
            f"'{vertices} {edges}' may count the vertices and edges, or be an edge. "
            "Pass --header for the first, or --no-header for the second.",
        )
