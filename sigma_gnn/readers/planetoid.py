"""Planetoid's pickles, ind.NAME.{x,y,tx,ty,allx,ally,graph}, with ind.NAME.test.index."""

import codecs
import collections
import io
import itertools
import pickle
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows
from sigma_gnn.readers.archives import damaged
from sigma_gnn.readers.edge_arrays import build_graph, refuse_options
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.sparse import MAX_FEATURES, dense_rows
from sigma_gnn.readers.vertex_arrays import as_features, as_labels, check_vertices, masks_of_members

_VALIDATION_VERTICES = 500


class _Matrix:
    """Takes the attributes of a pickled SciPy CSR matrix, so that none of SciPy's code runs on them."""

    _shape: tuple[int, int]
    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


def _new_matrix(cls: type, base: type, state: None) -> _Matrix:
    return _Matrix()


def _latin1_bytes(text: str, encoding: str) -> bytes:
    return codecs.latin_1_encode(text)[0]


def _admitted() -> dict[tuple[str, str], Any]:
    """The callables that the files need, under the names that Python 2 and 3 and NumPy 1 and 2 give them."""
    rebuild, from_buffer = np.zeros(1).__reduce__()[0], np.zeros(1).__reduce_ex__(5)[0]
    return {
        ("numpy", "ndarray"): np.ndarray,
        ("numpy", "dtype"): np.dtype,
        ("collections", "defaultdict"): collections.defaultdict,
        ("_codecs", "encode"): _latin1_bytes,
        **{(f"numpy.{core}.multiarray", "_reconstruct"): rebuild for core in ("core", "_core")},
        **{(f"numpy.{core}.multiarray", "scalar"): np.int64().__reduce__()[0] for core in ("core", "_core")},
        **{(f"numpy.{core}.numeric", "_frombuffer"): from_buffer for core in ("core", "_core")},
        **{
            (module, kind.__name__): kind for module in ("__builtin__", "builtins") for kind in (list, object)
        },
        **{(module, "_reconstructor"): _new_matrix for module in ("copy_reg", "copyreg")},
        **{
            (f"scipy.sparse.{csr}", f"csr_{kind}"): _Matrix
            for csr in ("csr", "_csr")
            for kind in ("matrix", "array")
        },
    }


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (found := _admitted().get((module, name))) is None:
            raise InputError(f"it asks for {module}.{name}, which is not allowed: Planetoid's files never do")
        return found


def _unpickle(path: Path) -> Any:
    stream = io.BytesIO(_contents(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy finds fault with how its old versions pickled dtypes
            return _Unpickler(stream, encoding="latin1").load()
    except InputError as error:
        raise InputError(f"{path} is refused: {error}. Get it from a source that you trust.") from None
    except Exception as error:  # a broken pickle can raise anything
        raise damaged(path, f"it is not a whole pickle ({error})") from error


def _contents(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is missing. Put all eight of the data set's ind.* files in one folder.")
    return path.read_bytes()


def _table(path: Path) -> np.ndarray:
    """A pickled array or CSR matrix, dense."""
    value = _unpickle(path)
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biuf":
        return value
    try:
        rows, width = value._shape
        whole = len(value.indptr) == rows + 1 and 0 <= width <= MAX_FEATURES
        if (
            whole
            and ((value.indices >= 0) & (value.indices < width)).all()
            and value.indptr[-1] == len(value.data)
        ):
            return dense_rows(value.indptr, value.indices, value.data, width)
    except (AttributeError, TypeError, ValueError, IndexError):
        pass
    raise damaged(path, "it does not hold a matrix of numbers")


def read_planetoid(path: Path, options: ReadOptions) -> Graph:
    """`path` is the .graph file, which maps every vertex to a list of its neighbours."""
    refuse_options(options, path)
    lists = _unpickle(path)
    try:
        src = np.repeat(np.array(list(lists)), [len(neighbours) for neighbours in lists.values()])
        dst = np.array(list(itertools.chain.from_iterable(lists.values())))
    except (AttributeError, TypeError, ValueError) as error:
        raise damaged(path, "it does not map vertices to lists of neighbours") from error
    num_vertices = max(len(lists), int(_test_vertices(path).max(initial=-1)) + 1)
    return build_graph([(src, dst)], len(src), num_vertices, options, path)


def _test_vertices(path: Path) -> np.ndarray:
    index = path.with_suffix(".test.index")
    lines = _contents(index).removeprefix(codecs.BOM_UTF8).splitlines()
    for number, line in enumerate(lines, 1):
        if line.strip() and not (line.strip().isdigit() and len(line.strip()) <= 10):
            raise InputError(f"{index}, line {number}: {line[:40]!r} is not a vertex number. Correct it.")
    return np.array([int(line) for line in lines if line.strip()], np.int64)


def read_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    """Test vertices are stored apart. Those that no file lists, as in Citeseer, get zeros and no label."""
    test = check_vertices(_test_vertices(path), num_vertices, path.with_suffix(".test.index"))

    def joined(letter: str) -> tuple[np.ndarray, int]:
        first, last = path.with_suffix(f".all{letter}"), path.with_suffix(f".t{letter}")
        head, tail = _table(first), _table(last)
        if tail.shape != (len(test), head.shape[1]) or len(head) + len(tail) > num_vertices:
            raise InputError(
                f"{first} has the shape {head.shape} and {last.name} has {tail.shape}, for {num_vertices:,} "
                f"vertices of which test.index lists {len(test):,}. Check that the files belong together."
            )
        whole = np.zeros((num_vertices, head.shape[1]), np.float32)
        whole[: len(head)], whole[test] = head, tail
        return whole, len(head)

    (features, _), (one_hot, num_listed) = joined("x"), joined("y")
    num_train = len(_table(path.with_suffix(".y")))
    validation = np.arange(num_train, min(num_train + _VALIDATION_VERTICES, num_listed))
    return {
        "feat": as_features(ArrayRows(features), num_vertices, f"{path.with_suffix('.allx')} with .tx"),
        "label": as_labels(one_hot, num_vertices, path.with_suffix(".ally")),
        **masks_of_members([np.arange(num_train), validation, test], num_vertices, path.with_suffix(".y")),
    }
