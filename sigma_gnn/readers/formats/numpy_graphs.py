"""Graphs in npy and npz files: edge arrays, and dense or sparse adjacency matrices."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import Columns, check_claim, columns_of, refuse_options, side_by_side
from sigma_gnn.readers.formats.edge_lists import read_table
from sigma_gnn.readers.formats.matrices import entries_of, matrix_graph, stored_entries
from sigma_gnn.readers.named_arrays import edge_data_of, vertex_data_of, vertex_keys
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.arrays import NpyRows, Npz, open_npy
from sigma_gnn.readers.tables.sparse import MAX_CLASSES, SparseMatrix, SparseRows
from sigma_gnn.readers.tables.typed_tables import ArrayTable, TypedTable
from sigma_gnn.readers.typed.building.assembly import Edges, assemble, plain, with_edge_data, with_weights
from sigma_gnn.readers.typed.building.ends import array_of_edges
from sigma_gnn.readers.vertex_data.vertex_arrays import are_members

_SPARSE_PREFIXES = {"feat": ("attr_", "attr_matrix."), "label": ("labels_",)}
_EDGE_KEYS = ("edges", "edge_index", "edge_list", "adj", "adjacency")
_END_KEYS = (("src", "dst"), ("source", "target"), ("row", "col"), ("u", "v"))
_COUNT_KEYS = ("num_nodes", "num_vertices")
# An array with more columns than this is more likely features than edges.
_MOST_COLUMNS = 4


class _EdgeArrays(TypedTable):
    """One 2-D array, or two of one dimension, as a table with an edge in each row. Weights come last."""

    def __init__(self, path: Path, arrays: list[NpyRows], weights: Rows | None, options: ReadOptions) -> None:
        self._arrays, self._weights, self._encoding = arrays, weights, options.encoding or "utf-8"
        self.path, shape = path, arrays[0].shape if len(arrays) == 1 else (arrays[0].size, 2)
        # PyG's edge_index has an edge in each column, however few there are.
        by_name = shape[0] == 2 and arrays[0].source.endswith("(edge_index)")
        self.axis = int(by_name or (shape[1] != 2 and (shape[0] == 2 or 2 < shape[0] < shape[1])))
        self.own_width = shape[1 - self.axis]
        for array in (array for array in arrays if array.dtype.kind not in "iufSU"):
            raise InputError(f"{array.source} holds {array.dtype} values. Give whole numbers or text as IDs.")
        super().__init__(path, self.own_width + (weights is not None), None, shape[self.axis])

    def arrays(self) -> Iterator[Columns]:
        if len(self._arrays) > 1:
            return side_by_side(self._arrays)
        return columns_of(self._arrays[0], self.axis, list(range(self.own_width)))

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        for chunk in self.arrays() if self._weights is None else with_weights(self.arrays(), self._weights):
            yield [self._as_arrow(chunk[column]) for column in columns]

    def _as_arrow(self, values: np.ndarray) -> pa.Array:
        try:
            values = np.char.decode(values, self._encoding) if values.dtype.kind == "S" else values
            return pa.array(values.astype(np.float32) if values.dtype == np.float16 else values)
        except ValueError as error:
            raise InputError(f"{self.path} has an ID that is not text ({error}). Check --encoding.") from None


def read_npy(path: Path, options: ReadOptions) -> Graph:
    if (array := open_npy(path)).dtype.names:
        return read_table(ArrayTable(path, array), options)
    return _from_arrays([array], None, None, path, options)


def read_npz(path: Path, options: ReadOptions) -> Graph:
    npz = Npz(path)
    if matrix := SparseMatrix.find(npz, "adj_", "adj_matrix.", ""):
        report.read(path, f"an edge for each entry of a {matrix.layout.upper()} matrix")
        graph, used = matrix_graph(stored_entries(matrix, options), matrix.shape, path, options), matrix.keys
    else:
        ends, weight = _edge_keys(npz, options), _key(options.weight_column)
        report.read(path, f"edges from {', '.join(map(repr, ends))}")
        options = replace(options, source_column=None, target_column=None) if len(ends) > 1 else options
        weights, used = npz[weight] if weight else None, [*ends, weight]
        graph = _from_arrays([npz[key] for key in ends], weights, _stated_vertices(npz), path, options)
    if not graph.is_typed:
        used += [*vertex_keys(npz).values(), *(key for own in _sparse_data(npz).values() for key in own.keys)]
    data = edge_data_of(npz, [*used, *_COUNT_KEYS], graph.num_vertices, graph.cleaning.input_edges, path)
    return with_edge_data(graph, data, path)


def read_npz_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    npz = Npz(path)
    sparse = {name: SparseRows(matrix) for name, matrix in _sparse_data(npz).items()}
    if "label" in sparse and sparse["label"].shape[1] > MAX_CLASSES:
        raise InputError(f"{path} has sparse labels of over {MAX_CLASSES:,} classes. Save class numbers.")
    keys = {name: key for name, key in vertex_keys(npz).items() if name not in sparse}
    arrays = {key: npz[key] for key in keys.values()} | sparse
    return vertex_data_of(arrays, keys | {name: name for name in sparse}, num_vertices, path)


def _sparse_data(npz: Npz) -> dict[str, SparseMatrix]:
    return {name: one for name, keys in _SPARSE_PREFIXES.items() if (one := SparseMatrix.find(npz, *keys))}


def _key(column: str | int | None) -> str:
    """Empty where a flag gives a position, or nothing."""
    return "" if column is None or str(column).isdecimal() else str(column)


def _edge_keys(npz: Npz, options: ReadOptions) -> list[str]:
    source, target = _key(options.source_column), _key(options.target_column)
    if source or target:
        return [source or "src", target or "dst"]
    for keys in (*zip(_EDGE_KEYS), *_END_KEYS, *zip(npz if len(npz) == 1 else ())):
        if all(key in npz for key in keys):
            return list(keys)
    raise InputError(
        f"{npz.path} has no edges under a known key. It holds: {', '.join(npz) or 'nothing'}. Save them as "
        "`edges`, or name two arrays with --source-column and --target-column."
    )


def _stated_vertices(npz: Npz) -> int | None:
    """Where the file has a count, or a row for each vertex, its IDs are row numbers."""
    if (count := npz.first(*_COUNT_KEYS)) is not None:
        if count.size != 1 or count.dtype.kind not in "iu":
            raise InputError(f"{count.source} is not a count. Save one whole number.")
        return count.load().item()
    for matrix in _sparse_data(npz).values():
        return matrix.shape[0]
    for name, key in vertex_keys(npz).items():
        is_mask = "mask" in name and len(npz[key].shape) == 1 and not are_members(npz[key].load())
        if npz[key].shape and (is_mask or name in ("feat", "label")):
            return len(npz[key])
    return None


def _from_arrays(
    arrays: list[NpyRows], weights: Rows | None, count: int | None, path: Path, options: ReadOptions
) -> Graph:
    """Without a `count` of vertices, the values are any IDs, as in an edge list."""
    first, picked = arrays[0], (options.source_column, options.target_column) != (None, None)
    is_square = first.shape == first.shape[:1] * 2 and first.size > 4 and first.dtype.kind in "biuf"
    # A tiny square array could as well be edges with further columns, unless it holds only 0 and 1.
    if is_square and not picked and (len(first) > _MOST_COLUMNS or np.isin(first.load(), (0, 1)).all()):
        return _from_dense(first, path, options)
    if count is not None and not first.size:
        return assemble(plain(VertexType(count), Edges([])), path, options)
    is_table = len(first.shape) == 2 and first.shape[1] > 1 and (picked or min(first.shape) <= _MOST_COLUMNS)
    if not first.size or (len(arrays) == 1 and not is_table and first.shape != (2, 1)):
        raise InputError(
            f"{first.source} has the shape {first.shape}, so it has no edges. Give (m, 2) or (2, m), or an "
            "adjacency matrix; or pick columns with --source-column and --target-column."
        )
    table = _EdgeArrays(path, arrays, weights, options)
    if weights is not None and len(weights) != table.length:
        raise InputError(f"{path} has {len(weights):,} weights for {table.length:,} edges. Give one each.")
    if table.own_width == 2 and not picked:
        if count is not None:
            edges = Edges(table.arrays(), {} if weights is None else {"weight": weights}, table.length)
            options = options if weights is None else replace(options, weight_column="weight")
            return assemble(plain(VertexType(count), edges), path, options)
        options = replace(options, source_column=1, target_column=2)
        if path.suffix == ".npy" and first.dtype.kind == "i":  # Threads or workers can read this in pieces.
            return read_table(array_of_edges(path, first, table.axis), options)
    elif count is not None:
        refuse_options(options, path, "source_column", "target_column", "weight_column")
        check_claim(count, table.length, options, path)
        options = replace(options, num_vertices=count, first_id=0, bipartite=False)
    return read_table(table, options if weights is None else replace(options, weight_column=table.width))


def _from_dense(matrix: NpyRows, path: Path, options: ReadOptions) -> Graph:
    parts = [(np.count_nonzero(rows, 1), rows.nonzero()[1], rows[rows != 0]) for rows in matrix.chunks()]
    degrees, columns, values = map(np.concatenate, zip(*parts, strict=True))
    if np.isnan(values).any():
        raise InputError(f"{matrix.source} holds NaN. Give 0 where there is no edge.")
    report.read(path, "an edge for each value of a square matrix that is not 0")
    entries = entries_of(np.repeat(np.arange(len(matrix)), degrees), columns, values, options)
    return matrix_graph(entries, (len(matrix), len(matrix)), path, options)
