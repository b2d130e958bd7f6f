"""Adjacency matrices as graphs, whichever file they come in."""

from collections.abc import Iterable, Iterator

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers.archives import damaged
from sigma_gnn.readers.edges.edge_arrays import (
    Columns,
    build_graph,
    columns_of,
    refuse_options,
    side_by_side,
    with_weights,
)
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.arrays import NpyRows
from sigma_gnn.readers.tables.sparse import SparseMatrix, rows_of_entries
from sigma_gnn.readers.typed.bipartite import from_numbers


def check_square(shape: tuple[int, int], options: ReadOptions, source: object) -> None:
    if shape[0] != shape[1] and not options.bipartite:
        raise InputError(
            f"{source} is {shape[0]:,} by {shape[1]:,}, and an adjacency matrix must be square. If its rows "
            "and its columns are different vertices, pass --bipartite."
        )


def matrix_graph(
    chunks: Iterable[Columns],
    shape: tuple[int, int],
    options: ReadOptions,
    source: object,
    num_edges: int = 0,
) -> Graph:
    """The graph of a matrix's entries. With --bipartite, its rows and columns are two types of vertex."""
    if not options.bipartite:
        return build_graph(chunks, num_edges, shape[0], options, source)
    return from_numbers(chunks, shape, options, source)


def sparse_graph(matrix: SparseMatrix, options: ReadOptions) -> Graph:
    """Each stored entry is an edge. The values are weights only where the user says so."""
    refuse_options(options, matrix.source, "weight_column", "bipartite")
    check_square(matrix.shape, options, matrix.source)
    if options.weight_column not in (None, "data"):
        raise InputError(f"{matrix.source} is a matrix. To use its values, give --weight-column data.")
    weights = [] if options.weight_column is None else [matrix.array("data")]
    if matrix.layout != "coo":
        count, chunks = int(matrix.offsets[-1]), _compressed_edges(matrix, weights)
    elif f"{matrix.prefix}coords" in matrix.npz:
        count, chunks = _coordinate_edges(matrix, weights)
    else:
        ends = [matrix.array("row", "iu"), matrix.array("col", "iu")]
        count, chunks = ends[0].size, side_by_side(ends + weights)
    if (values := matrix.npz.first(f"{matrix.prefix}data")) is not None and values.size != count:
        raise damaged(matrix.source, f"it has {count:,} entries and {values.size:,} values")
    return matrix_graph(chunks, matrix.shape, options, matrix.npz.path, count)


def _compressed_edges(matrix: SparseMatrix, weights: list[NpyRows]) -> Iterator[Columns]:
    start = 0
    for minor, *rest in side_by_side([matrix.array("indices", "iu"), *weights]):
        major = rows_of_entries(matrix.offsets, start, start + len(minor))
        start += len(minor)
        yield (major, minor, *rest) if matrix.layout == "csr" else (minor, major, *rest)


def _coordinate_edges(matrix: SparseMatrix, weights: list[NpyRows]) -> tuple[int, Iterator[Columns]]:
    coordinates = matrix.array("coords", "iu")
    if len(coordinates.shape) != 2 or len(coordinates) != 2:
        raise damaged(coordinates.source, f"it has the shape {coordinates.shape}")
    count, chunks = coordinates.shape[1], columns_of(coordinates, 1, [0, 1])
    return count, with_weights(chunks, weights[0], count) if weights else chunks
