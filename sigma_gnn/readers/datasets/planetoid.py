"""Planetoid's pickles, ind.NAME.{x,y,tx,ty,allx,ally,graph}, with ind.NAME.test.index."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.readers.archives import damaged
from sigma_gnn.readers.datasets.pickles import PickledArray, load_pickle
from sigma_gnn.readers.edges.edge_arrays import build_graph, refuse_options
from sigma_gnn.readers.formats.libraries.common import checked_matrix, explaining_failure
from sigma_gnn.readers.named_arrays import vertex_data_of
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.sparse import MAX_CLASSES, MAX_FEATURES, entry_rows
from sigma_gnn.readers.typed.building.manifests import integers_in
from sigma_gnn.readers.vertex_data.vertex_arrays import check_vertices, masks_of_members

_VALIDATION_VERTICES = 500


def read_planetoid(path: Path, options: ReadOptions) -> Graph:
    """`path` is the .graph file, which maps every vertex to a list of its neighbours."""
    refuse_options(options, path)
    lists = load_pickle(path)
    try:
        degrees = [len(neighbours) for neighbours in lists.values()]
        # A pickle can name one long list many times over.
        if sum(degrees) > path.stat().st_size:
            raise ValueError("more neighbours than bytes")
        src = np.repeat(np.fromiter(lists, np.float64), degrees)
        dst = np.fromiter(itertools.chain.from_iterable(lists.values()), np.float64)
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise damaged(path, "it does not map vertices to lists of neighbours") from error
    num_vertices = max(len(lists), int(integers_in(_companion(path, ".test.index")).max(initial=-1)) + 1)
    return build_graph([(src, dst)], len(src), num_vertices, options, path)


def read_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    """Test vertices are stored apart. Those that no file lists, as in Citeseer, get zeros and no label."""
    test = check_vertices(integers_in(index := _companion(path, ".test.index")), num_vertices, index)
    tables = {}
    for name, letter, widest in (("feat", "x", MAX_FEATURES), ("label", "y", MAX_CLASSES)):
        head, tail = (_matrix(_companion(path, f".{part}{letter}"), widest) for part in ("all", "t"))
        in_place = head.shape[0] <= test.min(initial=num_vertices) and len(np.unique(test)) == len(test)
        if tail.shape != (len(test), head.shape[1]) or not in_place:
            raise InputError(
                f"{path}: .all{letter} has the shape {head.shape} and .t{letter} has {tail.shape}, for "
                f"{len(test):,} test vertices of {num_vertices:,}. Check that the files belong together."
            )
        pairs = (head.row, test[tail.row]), (head.col, tail.col), (head.data, tail.data)
        tables[name] = entry_rows((num_vertices, head.shape[1]), *map(np.concatenate, pairs))
    num_train = _matrix(_companion(path, ".y"), MAX_CLASSES).shape[0]
    validation = np.arange(num_train, min(num_train + _VALIDATION_VERTICES, head.shape[0]))
    masks = masks_of_members([np.arange(num_train), validation, test], num_vertices, path.with_suffix(".y"))
    return vertex_data_of(tables, {name: name for name in tables}, num_vertices, path) | masks


def _companion(path: Path, suffix: str) -> Path:
    if not (file := path.with_suffix(suffix)).is_file():
        raise InputError(f"{file} is missing. Put all eight of the data set's ind.* files in one folder.")
    return file


def _matrix(path: Path, widest: int) -> Any:
    """A pickled array or CSR matrix."""
    table = load_pickle(path)
    with explaining_failure(path, "a matrix of numbers"):
        if isinstance(table, PickledArray):
            matrix = scipy.sparse.coo_matrix(table.values)
        else:
            arrays = table.data.values, table.indices.values, table.indptr.values
            matrix = checked_matrix(scipy.sparse.csr_matrix(arrays, table._shape))
        if not 0 < matrix.shape[1] <= widest:
            raise ValueError(f"it claims {matrix.shape[1]:,} columns")
        return matrix.tocoo()
