"""Adjacency matrices as graphs, whichever file they come in."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, VertexType, checks
from sigma_gnn.readers.archives import damaged
from sigma_gnn.readers.edges.edge_arrays import Columns, columns_of, side_by_side
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.sparse import SparseMatrix, rows_of_entries
from sigma_gnn.readers.typed.building.assembly import Contents, Edges, assemble, plain

#: What --weight-column may call the values of a matrix.
_VALUES = ("data", "value", "weight", "3")


def check_square(shape: tuple[int, int], options: ReadOptions, source: object) -> None:
    if shape[0] != shape[1] and not options.bipartite:
        cause = f"{source} is {shape[0]:,} by {shape[1]:,}, and an adjacency matrix must be square"
        raise InputError(f"{cause}. If its rows and its columns are different vertices, pass --bipartite.")


def matrix_graph(
    entries: Edges, shape: tuple[int, int], path: Path, options: ReadOptions, first_id: int = 0
) -> Graph:
    """An edge for each entry. With --bipartite, the rows and the columns are two types of vertex."""
    check_square(shape, options, path)
    if str(options.weight_column) in _VALUES and len(entries.data) == 1:
        entries = entries._replace(data={"weight": next(iter(entries.data.values()))})
        options = replace(options, weight_column="weight")
    rows, columns = (
        VertexType(count, original_ids=np.arange(checks.vertex_count(count)) + first_id if first_id else None)
        for count in map(int, shape)
    )
    sides = Contents({"source": rows, "target": columns}, {("source", "to", "target"): entries})
    return assemble(sides if options.bipartite else plain(rows, entries), path, options, "bipartite")


def entries_of(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, options: ReadOptions) -> Edges:
    """Values that are all 1 say only that there is an edge."""
    are_data = options.weight_column is not None or (values != 1).any()
    return Edges([(rows, columns)], {"data": ArrayRows(values)} if are_data else {}, len(rows))


def stored_entries(matrix: SparseMatrix, options: ReadOptions) -> Edges:
    """The same for a matrix that stays in its npz file."""
    if matrix.layout != "coo":
        count, chunks = int(matrix.offsets[-1]), _compressed_entries(matrix)
    elif f"{matrix.prefix}coords" in matrix.npz:
        if len((coordinates := matrix.array("coords", "iu")).shape) != 2 or len(coordinates) != 2:
            raise damaged(coordinates.source, f"it has the shape {coordinates.shape}")
        count, chunks = coordinates.shape[1], columns_of(coordinates, 1, [0, 1])
    else:
        ends = [matrix.array("row", "iu"), matrix.array("col", "iu")]
        count, chunks = ends[0].size, side_by_side(ends)
    if (values := matrix.npz.first(f"{matrix.prefix}data")) is None or values.dtype.kind not in "biuf":
        return Edges(chunks, {}, count)
    if values.shape != (count,):
        raise damaged(matrix.source, f"it has {count:,} entries and {values.size:,} values")
    are_data = options.weight_column is not None or any((part != 1).any() for part in values.values(1 << 20))
    return Edges(chunks, {"data": values} if are_data else {}, count)


def _compressed_entries(matrix: SparseMatrix) -> Iterator[Columns]:
    start = 0
    for (minor,) in side_by_side([matrix.array("indices", "iu")]):
        major = rows_of_entries(matrix.offsets, start, start + len(minor))
        start += len(minor)
        yield (major, minor) if matrix.layout == "csr" else (minor, major)
