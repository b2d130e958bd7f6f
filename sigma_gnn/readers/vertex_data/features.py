"""Features from a table, in the order of the vertices and never whole in memory."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sigma_gnn.graph import Graph, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.typed_tables import ArrayTable
from sigma_gnn.readers.typed.building.columns import Recast, ReorderedRows, table_rows
from sigma_gnn.readers.vertex_data.vertex_arrays import as_features
from sigma_gnn.readers.vertex_data.vertex_tables import VertexTable
from sigma_gnn.support import progress
from sigma_gnn.support.tasks import current_cluster


def feature_columns(source: VertexTable, options: ReadOptions, answers: set[int]) -> Sequence[int]:
    """`answers` are the table's columns that serve as labels or split, which a model must not see."""
    table = source.table
    if options.feature_columns is not None:
        return [table.column(name) for name in options.feature_columns]
    if isinstance(table, ArrayTable) and table.names is None and source.id_column is None and not answers:
        return range(table.width)
    tests = (column_names.is_label, column_names.is_split, column_names.mask_role)
    return source.numeric_columns(answers.union(*map(table.named, tests)))


def read_features(source: VertexTable, graph: Graph, options: ReadOptions, answers: set[int]) -> Rows:
    """Float32, or half precision where all columns are. `answers` are as for `feature_columns`."""
    table, vertices = source.table, source.all_vertices(graph)
    columns = feature_columns(source, options, answers)
    if isinstance(table, ArrayTable) and isinstance(columns, range):
        report.read(table.path, f"features of the shape {table.rows.shape}")
        return as_features(table.rows, graph.num_vertices, table.path)
    dtype = np.float16 if all(table.number_type(column) == np.float16 for column in columns) else np.float32
    shape = (len(columns) == 1 and table.list_shape(columns[0])) or (-1,)
    if current_cluster() and np.array_equal(vertices, np.arange(len(vertices))):
        features = _left_in_place(table, columns, dtype, shape)
    else:
        with progress.phase("reading features", len(vertices)) as phase:

            def chunks() -> Iterator[np.ndarray]:
                for chunk in table.numbers(columns, dtype):
                    phase.advance(len(chunk))
                    yield chunk.reshape(len(chunk), *shape)

            features = ReorderedRows(chunks(), vertices)
    report.read(table.path, f"{math.prod(features.shape[1:]):,} features from {table.describe(columns)}")
    return features


def _left_in_place(table: Table, columns: Sequence[int], dtype: type, shape: tuple[int, ...]) -> Rows:
    """Features that a Dask cluster's workers will read, and check, when they write them."""
    rows = table_rows(table, columns, dtype)
    row_shape = (math.prod(rows.shape[1:]),) if shape == (-1,) else shape
    return as_features(Recast(rows, table.path, row_shape=row_shape), len(rows), table.path)
