"""Features as rows of (vertex, index, value), or of (vertex, index) where every value is 1."""

import re
from dataclasses import dataclass

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.ids.numbering import ids_of, positions_in
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.sparse import MAX_FEATURES, entry_rows
from sigma_gnn.readers.vertex_data.vertex_tables import VertexTable

_INDEX_NAME = re.compile(
    r"(feat|feature|attr|attribute|word|term|dim|col|column)(id|idx|index|no)|dim(ension)?"
)
_POSSIBLE_INDEX_NAME = re.compile(r"feat|feature|attr|attribute|word|term|col|column|index|idx|key|j")


@dataclass(frozen=True)
class LongTable(VertexTable):
    """Its `ids` are the distinct ones. A vertex without rows has zeros."""

    #: The columns of the vertex, the index and perhaps the value.
    columns: tuple[int, ...] = ()
    #: For each row, the position of its ID in `ids`.
    owners: np.ndarray | None = None

    @classmethod
    def find(cls, table: Table, graph: Graph, options: ReadOptions) -> "LongTable | None":
        if options.by_row or options.feature_columns or not (columns := _columns(table, options)):
            return None
        known = ids_of(graph)
        ids, owners = np.unique(table.whole_column(columns[0], known.dtype == object), return_inverse=True)
        named = table.names and _INDEX_NAME.fullmatch(column_names.simplified(table.names[columns[1]]))
        # Without a header, small whole numbers with a row for each vertex are features as they stand.
        if not named and (len(ids) == len(owners) or (table.names is None and len(owners) <= len(known))):
            return None
        if 2 * np.count_nonzero(positions_in(known, ids) >= 0) < min(len(ids), len(known)):
            return None
        if table.names is None and 2 * len(ids) < len(known):
            return None
        return cls(table, ids, columns[0], columns, owners)

    def features(self, graph: Graph) -> Rows:
        table, (_, index, *value) = self.table, self.columns
        vertices = self.vertices(graph)[self.owners]
        indices = table.whole_column(index)
        values = (
            np.concatenate(list(table.numbers(value)))[:, 0] if value else np.ones(len(indices), np.float32)
        )
        if (outside := np.flatnonzero((indices < 0) | (indices >= MAX_FEATURES))).size:
            cause = f"{indices[outside[0]]} is no index. Give one from 0 to {MAX_FEATURES - 1:,}."
            raise table.error(int(outside[0]), cause, index)
        width = int(indices.max()) + 1
        order = np.argsort(places := vertices * width + indices, kind="stable")
        if (repeated := np.flatnonzero(np.diff(places[order]) == 0)).size:
            first, second = order[repeated[0] : repeated[0] + 2].tolist()
            raise table.error(second, f"this vertex and index are on {table.place(first)} too. Keep one row.")
        roles = "(vertex, index, value)" if value else "(vertex, index)"
        report.read(table.path, f"{width:,} features from rows of {roles}, in {table.describe(self.columns)}")
        return entry_rows((graph.num_vertices, width), vertices, indices, values)


def _columns(table: Table, options: ReadOptions) -> tuple[int, ...]:
    """Those of the vertex, the index and the value, as far as the first rows can show such a table."""
    columns = [c for c in range(table.width) if table.names is None or not _is_aside(table, c)]
    if len(columns) not in (2, 3) or not table.sample:
        return ()
    if any("matrixmarket" in remark.lower() for remark in table.remarks):
        raise InputError(f"{table.path} is a Matrix Market file. Save it with scipy.sparse.save_npz, as CSR.")
    if table.names is None:
        vertex, index = 0, 1
        if (
            table.width == 2
            or table.number_type(0) is not None
            or len({tuple(row[:2]) for row in table.sample}) < len(table.sample)
        ):
            return ()
    else:
        names = list(map(column_names.simplified, table.names))
        patterns = (_INDEX_NAME, _POSSIBLE_INDEX_NAME) if len(columns) == 3 else (_INDEX_NAME,)
        indices = [c for pattern in patterns for c, name in enumerate(names) if pattern.fullmatch(name)]
        if not indices or indices[0] not in columns:
            return ()
        index, wanted = indices[0], options.id_column and table.find(options.id_column)
        ids = [wanted] if isinstance(wanted, int) else table.named(column_names.is_vertex_id)
        vertex = next(column for column in (*ids, *columns) if column != index)
        if not ids and vertex > index:
            return ()
    numbered = [index] if table.names or table.holds_words(vertex) else [vertex, index]
    if not all(_is_index(row[column], table) for row in table.sample for column in numbered):
        return ()
    if vertex not in columns:
        return ()
    return vertex, index, *(column for column in columns if column not in (vertex, index))


def _is_aside(table: Table, column: int) -> bool:
    """Text beside the three columns, such as a note."""
    return (
        table.width > 3
        and column > 0
        and table.holds_words(column)
        and column not in table.named(column_names.is_vertex_id)
    )


def _is_index(cell: str, table: Table) -> bool:
    """Under a header, 12.0 is one too."""
    return (cell.removesuffix(".0") if table.names else cell).isdecimal()
