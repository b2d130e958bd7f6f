"""Graphs in npy and npz files: edge arrays, and dense or sparse adjacency matrices."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.readers.edges.edge_arrays import (
    Columns,
    build_graph,
    columns_of,
    naming,
    refuse_options,
    side_by_side,
    with_weights,
)
from sigma_gnn.readers.options import Column, ReadOptions
from sigma_gnn.readers.tables.arrays import NpyRows, Npz, open_npy
from sigma_gnn.readers.tables.sparse import MAX_CLASSES, SparseMatrix, SparseRows
from sigma_gnn.readers.vertex_data.vertex_arrays import (
    FEATURE_KEYS,
    LABEL_KEYS,
    MASK_NAMES,
    as_features,
    as_labels,
    as_mask,
)

_ADJACENCY_PREFIXES = ("adj_", "adj_matrix.", "")
_FEATURE_PREFIXES = ("attr_", "attr_matrix.")
_EDGE_KEYS = ("edges", "edge_index", "edge_list", "adj", "adjacency")
_END_KEYS = (("src", "dst"), ("source", "target"), ("row", "col"), ("u", "v"))
_COUNT_KEYS = ("num_nodes", "num_vertices")
# An array with more columns than this is more likely features than edges.
_MOST_COLUMNS = 4


def read_npy(path: Path, options: ReadOptions) -> Graph:
    return _from_table(open_npy(path), None, options, path)


def read_npz(path: Path, options: ReadOptions) -> Graph:
    npz = Npz(path)
    if matrix := SparseMatrix.find(npz, *_ADJACENCY_PREFIXES):
        return matrix.graph(options)
    num_vertices = _stated_vertices(npz)
    weights = [npz[str(options.weight_column)]] if _is_key(options.weight_column) else []
    if _is_key(options.source_column) or _is_key(options.target_column):
        ends = (str(options.source_column or "src"), str(options.target_column or "dst"))
    elif (table := npz.first(*_EDGE_KEYS, *(npz if len(list(npz)) == 1 else ()))) is not None:
        return _from_table(table, num_vertices, options, path, weights)
    else:
        ends = next((keys for keys in _END_KEYS if all(key in npz for key in keys)), ("", ""))
    if not ends[0]:
        raise InputError(
            f"{path} has no edges under a known key. It holds: {', '.join(npz) or 'nothing'}. Save them as "
            "`edges`, or name two arrays with --source-column and --target-column."
        )
    if options.weight_column is not None and not weights:
        raise InputError(f"{path} has its edges in separate arrays. Give --weight-column an array's key.")
    arrays = [npz[key] for key in ends] + weights
    return _from_ids(side_by_side(arrays), arrays[0].size, num_vertices, options, path)


def read_npz_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    npz, data = Npz(path), {}
    if sparse := SparseMatrix.find(npz, *_FEATURE_PREFIXES):
        data["feat"] = as_features(SparseRows(sparse), num_vertices, sparse.source)
    elif (dense := npz.first(*FEATURE_KEYS)) is not None:
        data["feat"] = as_features(dense, num_vertices, dense.source)
    if sparse := SparseMatrix.find(npz, "labels_"):
        data["label"] = as_labels(_class_flags(sparse), num_vertices, sparse.source)
    elif (dense := npz.first(*LABEL_KEYS)) is not None:
        data["label"] = as_labels(dense.load(), num_vertices, dense.source)
    for name in MASK_NAMES:
        if (mask := npz.first(name, f"{name}s")) is not None:
            data[name] = as_mask(mask.load(), num_vertices, mask.source)
    return data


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
    rows = npz.first(*FEATURE_KEYS, *LABEL_KEYS, *MASK_NAMES)
    return len(rows) if rows is not None and rows.shape else None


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
    axis = int(array.source.endswith("(edge_index)") or (columns != 2 and (rows == 2 or 2 < rows < columns)))
    wanted = [options.source_column or 1, options.target_column or 2]
    if options.weight_column is not None and not weights:
        wanted.append(options.weight_column)
    width = array.shape[1 - axis]
    for column in wanted:
        if _is_key(column) or not 1 <= int(column) <= width:
            raise InputError(f"{array.source} has no column {column!r}. Give a position from 1 to {width}.")
    chunks = columns_of(array, axis, [int(column) - 1 for column in wanted])
    if weights:
        chunks = with_weights(chunks, weights[0], array.shape[axis])
    return _from_ids(chunks, array.shape[axis], num_vertices, options, path)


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
    # Imported here, since it loads the text readers.
    from sigma_gnn.readers.formats.edge_lists import graph_from_ids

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
        return graph_from_ids(with_checked_ids(), options, path, lambda: done / num_edges)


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
