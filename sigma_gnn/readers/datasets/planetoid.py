"""Planetoid's pickles, ind.NAME.{x,y,tx,ty,allx,ally,graph}, with ind.NAME.test.index."""

import codecs
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.readers.archives import damaged
from sigma_gnn.readers.datasets.pickles import PickledArray, load_pickle
from sigma_gnn.readers.edges.edge_arrays import build_graph, refuse_options
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.sparse import MAX_CLASSES, MAX_FEATURES, entry_rows
from sigma_gnn.readers.vertex_data.vertex_arrays import (
    as_features,
    as_labels,
    check_vertices,
    masks_of_members,
)

_VALIDATION_VERTICES = 500


class _Entries(NamedTuple):
    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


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
    num_vertices = max(len(lists), int(_test_vertices(path).max(initial=-1)) + 1)
    return build_graph([(src, dst)], len(src), num_vertices, options, path)


def read_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    """Test vertices are stored apart. Those that no file lists, as in Citeseer, get zeros and no label."""
    test = check_vertices(_test_vertices(path), num_vertices, path.with_suffix(".test.index"))
    (features, _), (one_hot, num_listed) = (_joined(path, letter, test, num_vertices) for letter in "xy")
    if one_hot.shape[1] > MAX_CLASSES:
        raise damaged(path.with_suffix(".ally"), f"it claims {one_hot.shape[1]:,} classes")
    num_train = _table(_companion(path, ".y")).shape[0]
    validation = np.arange(num_train, min(num_train + _VALIDATION_VERTICES, num_listed))
    return {
        "feat": as_features(features, num_vertices, f"{path.with_suffix('.allx')} with .tx"),
        "label": as_labels(np.asarray(one_hot), num_vertices, path.with_suffix(".ally")),
        **masks_of_members([np.arange(num_train), validation, test], num_vertices, path.with_suffix(".y")),
    }


def _joined(path: Path, letter: str, test: np.ndarray, num_vertices: int) -> tuple[Rows, int]:
    """The table of all vertices, and how many of them the `all` file lists."""
    first, last = _companion(path, f".all{letter}"), _companion(path, f".t{letter}")
    head, tail = _table(first), _table(last)
    in_place = head.shape[0] <= test.min(initial=num_vertices) and len(np.unique(test)) == len(test)
    if tail.shape != (len(test), head.shape[1]) or not in_place:
        raise InputError(
            f"{first} has the shape {head.shape} and {last.name} has {tail.shape}, for {num_vertices:,} "
            f"vertices of which test.index lists {len(test):,}. Check that the files belong together."
        )
    pairs = (head.rows, test[tail.rows]), (head.columns, tail.columns), (head.values, tail.values)
    return entry_rows((num_vertices, head.shape[1]), *map(np.concatenate, pairs)), head.shape[0]


def _companion(path: Path, suffix: str) -> Path:
    if not (file := path.with_suffix(suffix)).is_file():
        raise InputError(f"{file} is missing. Put all eight of the data set's ind.* files in one folder.")
    return file


def _table(path: Path) -> _Entries:
    """A pickled array or CSR matrix."""
    table = load_pickle(path)
    try:
        if isinstance(table, PickledArray):
            count, width = table.values.shape
            rows, columns = np.nonzero(table.values)
            values = table.values[rows, columns]
        else:
            count, width = map(int, table._shape)
            offsets, columns, values = table.indptr.values, table.indices.values, table.data.values
            if offsets.shape != (count + 1,) or not (offsets[-1],) == columns.shape == values.shape:
                raise ValueError("the lengths disagree")
            if (
                offsets[0] != 0
                or (offsets[1:] < offsets[:-1]).any()
                or ((columns < 0) | (columns >= width)).any()
            ):
                raise ValueError("an entry lies outside")
            rows = np.repeat(np.arange(count), np.diff(offsets))
        if not (0 < width <= MAX_FEATURES and columns.dtype.kind in "iu"):
            raise ValueError("the columns are impossible")
    except (AttributeError, TypeError, ValueError, IndexError, OverflowError) as error:
        raise damaged(path, "it does not hold a matrix of numbers") from error
    return _Entries((count, width), rows, columns, values)


def _test_vertices(path: Path) -> np.ndarray:
    index = _companion(path, ".test.index")
    lines = index.read_bytes().removeprefix(codecs.BOM_UTF8).splitlines()
    for number, line in enumerate(lines, 1):
        if line.strip() and not (line.strip().isdigit() and len(line.strip()) <= 10):
            raise InputError(f"{index}, line {number}: {line[:40]!r} is not a vertex number. Correct it.")
    return np.array([int(line) for line in lines if line.strip()], np.int64)
