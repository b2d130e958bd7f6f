"""Graphs in npy and npz files: edge arrays, and dense or sparse adjacency matrices."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import (
    Columns,
    build_graph,
    columns_of,
    naming,
    refuse_options,
    side_by_side,
    with_weights,
)
from sigma_gnn.readers.edges.edge_columns import EdgeColumns, choose_columns, report_columns
from sigma_gnn.readers.edges.edge_data import read_edge_data
from sigma_gnn.readers.formats.edge_lists import graph_from_ids, read_table
from sigma_gnn.readers.formats.matrices import sparse_graph
from sigma_gnn.readers.named_arrays import vertex_data_of, vertex_keys, with_edge_arrays
from sigma_gnn.readers.options import Column, ReadOptions
from sigma_gnn.readers.tables.arrays import NpyRows, Npz, open_npy
from sigma_gnn.readers.tables.sparse import MAX_CLASSES, SparseMatrix, SparseRows
from sigma_gnn.readers.tables.typed_tables import ArrayTable, TypedTable
from sigma_gnn.readers.vertex_data.vertex_arrays import are_members, as_features, as_labels

_ADJACENCY_PREFIXES = ("adj_", "adj_matrix.", "")
_FEATURE_PREFIXES = ("attr_", "attr_matrix.")
_EDGE_KEYS = ("edges", "edge_index", "edge_list", "adj", "adjacency")
_END_KEYS = (("src", "dst"), ("source", "target"), ("row", "col"), ("u", "v"))
_COUNT_KEYS = ("num_nodes", "num_vertices")
# An array with more columns than this is more likely features than edges.
_MOST_COLUMNS = 4


class _EdgeArray(TypedTable):
    """A 2-D array as a table with an edge in each row. `axis` counts the edges."""

    def __init__(self, path: Path, array: NpyRows, axis: int) -> None:
        self._array, self._axis = array, axis
        super().__init__(path, array.shape[1 - axis], None, array.shape[axis])

    def number_type(self, column: int) -> np.dtype | None:
        return self._array.dtype if self._array.dtype.kind in "biuf" else None

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        for chunk in columns_of(self._array, self._axis, list(columns)):
            yield [pa.array(part.astype(np.float32) if part.dtype == np.float16 else part) for part in chunk]


def read_npy(path: Path, options: ReadOptions) -> Graph:
    array = open_npy(path)
    if array.dtype.names:
        return read_table(ArrayTable(path, array), options)
    return _from_table(array, None, options, path)


def read_npz(path: Path, options: ReadOptions) -> Graph:
    npz = Npz(path)
    if matrix := SparseMatrix.find(npz, *_ADJACENCY_PREFIXES):
        graph = sparse_graph(matrix, options)
        report.read(path, f"an edge for each entry of a {matrix.layout.upper()} matrix")
        # Values that are all 1 say only that there is an edge.
        values = [key for key in matrix.keys if key.endswith("data") and options.weight_column is None]
        used = [key for key in matrix.keys if key not in values or _are_all_one(npz[key])]
    else:
        graph, used = _from_arrays(npz, options)
    used += [*_COUNT_KEYS, *(() if graph.is_typed else _vertex_keys(npz))]
    return with_edge_arrays(graph, npz, [key for key in npz if key not in used], path)


def _are_all_one(array: NpyRows) -> bool:
    return all((values == 1).all() for values in array.values(1 << 20))


def _table_key(npz: Npz) -> str | None:
    return next((key for key in (*_EDGE_KEYS, *(npz if len(npz) == 1 else ())) if key in npz), None)


def _from_arrays(npz: Npz, options: ReadOptions) -> tuple[Graph, list[str]]:
    """The graph, and the keys that it was read from."""
    path, num_vertices = npz.path, _stated_vertices(npz)
    weight_keys = [str(options.weight_column)] if _is_key(options.weight_column) else []
    weights = [npz[key] for key in weight_keys]
    if _is_key(options.source_column) or _is_key(options.target_column):
        ends = [str(options.source_column or "src"), str(options.target_column or "dst")]
    elif key := _table_key(npz):
        report.read(path, f"edges from {key!r}")
        return _from_table(npz[key], num_vertices, options, path, weights), [key, *weight_keys]
    else:
        ends = next((list(keys) for keys in _END_KEYS if all(key in npz for key in keys)), [])
    if not ends:
        raise InputError(
            f"{path} has no edges under a known key. It holds: {', '.join(npz) or 'nothing'}. Save them as "
            "`edges`, or name two arrays with --source-column and --target-column."
        )
    if options.weight_column is not None and not weights:
        raise InputError(f"{path} has its edges in separate arrays. Give --weight-column an array's key.")
    arrays = [npz[key] for key in ends] + weights
    report.read(path, f"edges from {ends[0]!r}, {ends[1]!r}")
    return _from_ids(side_by_side(arrays), arrays[0].size, num_vertices, options, path), ends + weight_keys


def _vertex_keys(npz: Npz) -> list[str]:
    matrices = (SparseMatrix.find(npz, *_FEATURE_PREFIXES), SparseMatrix.find(npz, "labels_"))
    return [*vertex_keys(npz).values(), *(key for matrix in matrices if matrix for key in matrix.keys)]


def read_npz_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    npz, data = Npz(path), {}
    if sparse := SparseMatrix.find(npz, *_FEATURE_PREFIXES):
        data["feat"] = as_features(SparseRows(sparse), num_vertices, sparse.source)
    if sparse := SparseMatrix.find(npz, "labels_"):
        data["label"] = as_labels(_class_flags(sparse), num_vertices, sparse.source)
    keys = {name: key for name, key in vertex_keys(npz).items() if name not in data}
    return data | vertex_data_of(npz, keys, num_vertices, path)


def _class_flags(matrix: SparseMatrix) -> np.ndarray:
    if matrix.shape[1] > MAX_CLASSES:
        raise InputError(
            f"{matrix.source} has {matrix.shape[1]:,} classes, and the limit for sparse labels is "
            f"{MAX_CLASSES:,}. Save a class number for each vertex as `labels`."
        )
    return np.asarray(SparseRows(matrix))


def _is_key(column: Column | None) -> bool:
    return column is not None and not str(column).isdecimal()


def _stated_vertices(npz: Npz) -> int | None:
    """Where the file has a count, or a row for each vertex, its IDs are row numbers."""
    if (count := npz.first(*_COUNT_KEYS)) is not None:
        if count.size != 1 or count.dtype.kind not in "iu":
            raise InputError(f"{count.source} is not a count. Save one whole number.")
        return count.load().item()
    if sparse := SparseMatrix.find(npz, *_FEATURE_PREFIXES):
        return sparse.shape[0]
    for name, key in vertex_keys(npz).items():
        rows = npz[key]
        if rows.shape and (
            name in ("feat", "label") or (len(rows.shape) == 1 and not are_members(rows.load()))
        ):
            return len(rows)
    return None


def _from_table(
    array: NpyRows,
    num_vertices: int | None,
    options: ReadOptions,
    path: Path,
    weights: list[NpyRows] | None = None,
) -> Graph:
    picked = options.source_column is not None or options.target_column is not None
    if not picked and _is_adjacency(array):
        refuse_options(options, path, "weight_column")
        report.read(path, "an edge for each value of a square matrix that is not 0")
        return build_graph(_nonzero(array, options), 0, len(array), options, path)
    if array.size == 0 and num_vertices is not None:
        return _from_ids(iter(()), 0, num_vertices, options, path)
    if len(array.shape) != 2 or (min(array.shape) > _MOST_COLUMNS and not picked) or array.shape == (1, 1):
        raise InputError(
            f"{array.source} has the shape {array.shape}. Give edges as (m, 2) or (2, m), or an adjacency "
            "matrix; or pick columns with --source-column and --target-column."
        )
    rows, columns = array.shape
    # PyG's edge_index has an edge in each column, however few there are.
    axis = int(
        (rows == 2 and array.source.endswith("(edge_index)"))
        or (columns != 2 and (rows == 2 or 2 < rows < columns))
    )
    if array.dtype.kind not in "iufSU":
        raise InputError(f"{path} holds {array.dtype} values. Give whole numbers or strings as IDs.")
    if options.bipartite and num_vertices is None and not weights:
        return read_table(_EdgeArray(path, array, axis), options)
    width = array.shape[1 - axis]
    for column in (options.source_column, options.target_column, None if weights else options.weight_column):
        if column is not None and (_is_key(column) or not 1 <= int(column) <= width):
            raise InputError(f"{array.source} has no column {column!r}. Give a position from 1 to {width}.")
    table, chosen = None, EdgeColumns((0, 1), None)
    if width < 2 or not array.size:
        raise InputError(
            f"{array.source} has the shape {array.shape}, so it has no edges. Give (m, 2) or (2, m)."
        )
    if width > 2 or picked or (options.weight_column is not None and not weights):
        table = _EdgeArray(path, array, axis)
        chosen = choose_columns(table, replace(options, weight_column=None) if weights else options)
        report_columns(table, chosen, options.keep_edges)
    chunks = columns_of(array, axis, [*chosen.ends, *([chosen.weights.column] if chosen.weights else [])])
    if weights:
        chunks = with_weights(chunks, weights[0], array.shape[axis])
    graph = _from_ids(chunks, array.shape[axis], num_vertices, options, path)
    if table is None or not options.keep_edges:
        return graph
    data = read_edge_data(table, chosen.others(table), graph.edge_data, options)
    return replace(graph, edge_data={**graph.edge_data, **data})


def _is_adjacency(array: NpyRows) -> bool:
    """A tiny square array could as well be edges with further columns, unless it holds only 0 and 1."""
    if len(array.shape) != 2 or not array.shape[0] == array.shape[1] > 2 or array.dtype.kind not in "biuf":
        return False
    return len(array) > _MOST_COLUMNS or bool(np.isin(array.load(), (0, 1)).all())


def _nonzero(matrix: NpyRows, options: ReadOptions) -> Iterator[Columns]:
    start = 0
    for chunk in matrix.chunks():
        if np.isnan(chunk).any():
            raise InputError(f"{matrix.source} holds NaN. Give 0 where there is no edge.")
        rows, columns = np.nonzero(chunk)
        weights = () if options.weight_column is None else (chunk[rows, columns].astype(np.float32),)
        yield (rows + start, columns, *weights)
        start += len(chunk)


def _from_ids(
    chunks: Iterator[Columns], num_edges: int, num_vertices: int | None, options: ReadOptions, path: Path
) -> Graph:
    """Without a number of vertices, the values are any IDs, as in an edge list."""
    if num_vertices is not None:
        refuse_options(options, path, "source_column", "target_column", "weight_column")
        return build_graph(chunks, num_edges, num_vertices, options, path)
    if options.bipartite:
        raise InputError(
            f"{path} has its edges in separate arrays. For --bipartite, save them as one, (m, 2)."
        )
    done = 0

    def with_checked_ids() -> Iterator[Columns]:
        nonlocal done
        for src, dst, *weights in chunks:
            if (src.dtype.kind in "US") != (dst.dtype.kind in "US"):
                raise InputError(f"{path} has text at one end of its edges only. Save both ends alike.")
            ends = [_ids(values, done, options, path) for values in (src, dst)]
            done += len(src)
            yield (*ends, *weights)

    with naming(path):
        return graph_from_ids(with_checked_ids(), options, path)


def _ids(values: np.ndarray, first_edge: int, options: ReadOptions, path: Path) -> np.ndarray:
    """IDs as int64, or as strings."""
    kind = values.dtype.kind
    if kind in "US":
        try:
            return (np.char.decode(values, options.encoding or "utf-8") if kind == "S" else values).astype(
                object
            )
        except ValueError as error:
            raise InputError(f"{path} has an ID that is not text ({error}). Check --encoding.") from error
    if kind not in "iuf":
        raise InputError(f"{path} holds {values.dtype} values. Give whole numbers or strings as IDs.")
    if kind == "f":
        # Past this, a float stands for several whole numbers, and IDs have been merged already.
        largest = min(2.0 ** (np.finfo(values.dtype).nmant + 1), 2.0**62)
        _refuse_ids(values != np.rint(values), values, first_edge, path, "is not a whole number. Correct it")
        cause = f"is too large to be exact as {values.dtype}. Save the IDs as integers"
        _refuse_ids(np.abs(values) > largest, values, first_edge, path, cause)
        values = values.astype(np.int64)
    if options.string_ids:
        return values.astype(str).astype(object)
    if values.dtype == np.uint64:
        _refuse_ids(values >= 2**63, values, first_edge, path, "does not fit in int64. Pass --string-ids")
    return values.astype(np.int64, copy=False)


def _refuse_ids(faulty: np.ndarray, values: np.ndarray, first_edge: int, path: Path, cause: str) -> None:
    if faulty.any():
        index = int(faulty.argmax())
        raise InputError(
            f"{path}, edge {first_edge + index:,} (counted from 0): the ID {values[index]} {cause}."
        )
