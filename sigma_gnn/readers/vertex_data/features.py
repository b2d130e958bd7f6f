"""Features from a table, in the order of the vertices and never whole in memory."""

import math
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows
from sigma_gnn.graph.rows import InStep
from sigma_gnn.graph.soundness import leaking
from sigma_gnn.readers import report
from sigma_gnn.readers.ids.numbering import positions_in
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.sparse import MAX_FEATURES, entry_rows
from sigma_gnn.readers.typed.building import columns as data
from sigma_gnn.readers.typed.building.ends import parts_of
from sigma_gnn.readers.vertex_data import index_lists
from sigma_gnn.readers.vertex_data.vertex_arrays import as_features
from sigma_gnn.readers.vertex_data.vertex_tables import Source, VertexTable
from sigma_gnn.support import progress

_INDEX_NAME = re.compile(
    r"(feat|feature|attr|attribute|word|term|dim|col|column)(id|idx|index|no)|dim(ension)?"
)
_POSSIBLE_INDEX_NAME = re.compile(r"feat|feature|attr|attribute|word|term|col|column|index|idx|key|j")


@dataclass
class _LongTable(VertexTable):
    """Rows of (vertex, index, value), or of (vertex, index) where every value is 1."""

    entry_columns: tuple[int, ...] = ()


def open_features(source: Source, table: Table, known: np.ndarray) -> VertexTable:
    if any("matrixmarket" in remark.lower() for remark in table.remarks):
        raise InputError(f"{table.path} is a Matrix Market file. Save it with scipy.sparse.save_npz, as CSR.")
    if len(index_lists.row_lengths(table)) > 1 and source.options.index_lists:
        table = index_lists.rows_as_lists(table, source.options)
    elif len(index_lists.row_lengths(table)) > 2 and table.names is None:
        advice = "If each is a vertex and its features that are 1, pass --index-lists; otherwise mend them"
        raise InputError(f"{table.path} has rows of many lengths. {advice}.")
    if not (source.options.by_row or source.columns) and (columns := _long_columns(source, table)):
        ids = table.whole_column(columns[0], known.dtype == object)
        distinct = np.unique(ids)
        if table.names:
            is_named = _INDEX_NAME.fullmatch(column_names.simplified(table.names[columns[1]]))
            is_long = len(distinct) < len(ids) or bool(is_named)
        else:  # Small whole numbers with a row for each vertex are features as they stand.
            is_long = len(distinct) < len(ids) and 2 * len(distinct) >= len(known) < len(ids)
        matches = np.count_nonzero(positions_in(known, distinct) >= 0)
        if is_long and 2 * matches >= min(len(distinct), len(known)):
            if len(columns) == 2 and not (table.names or source.options.index_lists):
                readings = {"--index-lists": "each row is a vertex and one of its features that are 1"}
                ask(table.path, "some vertices have several rows. If they should not, keep one.", readings)
            return _LongTable(source, table, known, ids, columns[0], entry_columns=columns[1:])
    return VertexTable.of(source, table, known)


def _long_columns(source: Source, table: Table) -> tuple[int, ...]:
    """Those of the vertex, the index and the value, as far as the first rows can show such a table."""
    ids = table.named(column_names.is_vertex_id)
    if table.names is None:
        is_text = table.width in (2, 3) and table.number_type(0) is None
        if not is_text or len({tuple(row[:2]) for row in table.sample}) < len(table.sample):
            return ()
        columns = list(range(table.width))
    else:
        free = [
            c for c in range(table.width) if c in (0, *ids) or table.width <= 3 or not table.holds_words(c)
        ]
        patterns = {2: [_INDEX_NAME], 3: [_INDEX_NAME, _POSSIBLE_INDEX_NAME]}.get(len(free), [])
        names = list(map(column_names.simplified, table.names))
        index = next((c for pattern in patterns for c in free if pattern.fullmatch(names[c])), None)
        wanted = table.find(source.options.id_column or "")
        vertex = next((c for c in (wanted, *ids, *free[:index]) if c is not None and c != index), None)
        if index is None or vertex is None:
            return ()
        columns = [vertex, index, *(column for column in free if column not in (vertex, index))]
    numbered = columns[1:2] if table.names or table.holds_words(0) else columns[:2]
    cells = (row[c].removesuffix(".0" * bool(table.names)) for row in table.sample for c in numbered)
    return tuple(columns) if table.sample and all(map(str.isdecimal, cells)) else ()


def read_features(
    found: VertexTable, answers: tuple[str | None, Rows] | None
) -> tuple[Rows, tuple[str, ...] | None]:
    """With their columns' names. `answers` are the labels, which a model must not see, and their name."""
    table, source = found.table, found.source
    if isinstance(found, _LongTable):
        index, *value = columns = list(found.entry_columns)
        values = np.asarray(data.table_rows(table, value, source.dtype, gaps=False)) if value else None
        entries = np.arange(len(found.vertices)), table.whole_column(index)
        rows = _of_entries(found, *entries, index, _listed_width(found, 1, 0), values)
    else:
        tests = (column_names.is_label, column_names.is_split, column_names.mask_role)
        others = found.used.union(*map(table.named, tests))
        may_list = found.named_columns() if source.columns else set(found.value_columns()) - others
        lists = [c for c in sorted(may_list) if index_lists.lists_indices(table, c, source.options)]
        columns = found.named_columns() or found.numeric_columns([*others, *lists], needed=not lists)
        columns = [column for column in columns if column not in lists]
        rows = _side_by_side(found, columns, lists)
        if answers and table.names and (leaks := _leaking_columns(found, columns, rows, answers[1])):
            columns = [column for column in columns if column not in leaks]
            if source.columns or [table.names[column] for column in leaks] != [answers[0]]:
                rest = ",".join(table.names[column] or str(column + 1) for column in (*columns, *lists))
                readings = {f"--feature-columns {shlex.quote(rest)}": "read only the others"}
                ask(table.path, f"the column {table.describe(leaks)} gives the label away.", readings)
            rows = _side_by_side(found, columns, lists)
        columns += lists
    found.used.update(columns)
    origin = f" from {table.describe(columns)}" * bool(table.names)
    report.read(table.path, f"{math.prod(rows.shape[1:]):,} features{origin}")
    rows = as_features(rows, len(found.known), table.path)
    is_wide = len(columns) > 1 and not isinstance(found, _LongTable)
    names = tuple(table.names[column] for column in columns) if table.names and is_wide else None
    return data.Recast(rows, table.path, source.dtype) if source.dtype else rows, names


def _leaking_columns(found: VertexTable, columns: list[int], rows: Rows, labels: Rows) -> list[int]:
    """Whatever cannot be left out by name is refused later, with the finished graph."""
    owners = [c for c in columns for _ in range(found.table.vector_length(c) or 1)]
    leaks = sorted({owners[index] for index in leaking(rows, labels) if index < len(owners)})
    return leaks if len(leaks) < len(columns) and not any(map(found.table.vector_length, leaks)) else []


def _side_by_side(found: VertexTable, columns: list[int], lists: list[int]) -> Rows:
    parts = [_dense(found, columns)] if columns else []
    width = _listed_width(found, len(lists), sum(math.prod(part.shape[1:]) for part in parts))
    for column in lists:
        found.distinct_vertices(every=True)
        parts.append(_of_entries(found, *index_lists.entries(found.table, column), column, width))
    return parts[0] if len(parts) == 1 else _SideBySide(parts)


def _listed_width(found: VertexTable, lists: int, others: int) -> int | None:
    """What a stated width leaves for the listed features."""
    if (width := found.source.width) is None:
        return None
    if lists != 1:
        cause = f"has {lists} columns that list indices, and a width can be stated for only one"
        raise InputError(f"{found.table.path} {cause}. Leave out the width, or choose other columns.")
    if not others < width <= MAX_FEATURES:
        raise InputError(
            f"The features' width is {width:,}. Give one from {others + 1:,} to {MAX_FEATURES:,}."
        )
    return width - others


def _dense(found: VertexTable, columns: list[int]) -> Rows:
    """Text is parsed once, into a scratch file, unless it is large and may stay where it is."""
    table, source = found.table, found.source
    index_lists.check_commas(table, columns)
    is_long = any(re.fullmatch(r"-?\d{16,}", row[column]) for row in table.sample for column in columns)
    if source.dtype or is_long or data.stated_type(table, columns):
        return found.in_order(data.table_rows(table, columns, source.dtype, gaps=False))
    kind = np.float64 if data.is_wide(table, columns) else np.float32
    vertices = found.distinct_vertices(every=True)
    if source.lazy and table.stored_bytes > data.SMALL_TEXT_BYTES:
        parts = [(p.path, data.ColumnRows(p, columns, kind, p.count_rows(), False)) for p in parts_of(table)]
        return found.in_order(data.joined(parts))
    with progress.phase("reading features"):
        with suppress(data.TooLarge):
            return data.ReorderedRows(data.ColumnRows(table, columns, kind, 0, False).chunks(), vertices)
        return data.ReorderedRows(data.ColumnRows(table, columns, np.float64, 0, False).chunks(), vertices)


def _of_entries(
    found: VertexTable,
    rows: np.ndarray,
    indices: np.ndarray,
    column: int,
    width: int | None,
    values: np.ndarray | None = None,
) -> Rows:
    """Zeros, but for an index in each of these rows of the table. Without `values`, those are 1."""
    table, vertices = found.table, found.vertices[rows]
    if (outside := np.flatnonzero((indices < 0) | (indices >= MAX_FEATURES))).size:
        cause = f"{indices[outside[0]]} is no index. Give one from 0 to {MAX_FEATURES - 1:,}."
        raise table.error(int(rows[outside[0]]), cause, column)
    span = int(indices.max(initial=0)) + 1
    _, firsts, entry = np.unique(vertices * span + indices, return_index=True, return_inverse=True)
    if values is not None and (repeated := np.flatnonzero(firsts[entry] != rows)).size:
        first = table.place(int(firsts[entry[repeated[0]]]))
        remedy = "Keep one row for each, as pandas' drop_duplicates does, or add them up, as SciPy would"
        raise table.error(int(repeated[0]), f"this vertex and index are on {first} too. {remedy}.")
    width = width or span
    report.left(table.path, "feature", np.unique(indices[indices >= width]).tolist(), "past the stated width")
    firsts = firsts[indices[firsts] < width]
    kept = np.ones(len(firsts), np.float32) if values is None else values[firsts]
    return entry_rows((len(found.known), width), vertices[firsts], indices[firsts], kept)


class _SideBySide(Rows):
    def __init__(self, parts: list[Rows]) -> None:
        self._parts, self.dtype = parts, np.result_type(*(part.dtype for part in parts))
        self.shape = (len(parts[0]), sum(math.prod(part.shape[1:]) for part in parts))

    def chunks(self) -> Iterator[np.ndarray]:
        streams = [InStep(part.chunks()) for part in self._parts]
        for start, stop in self.spans(self.chunk_rows):
            yield np.hstack([stream.take(stop - start).reshape(stop - start, -1) for stream in streams])
