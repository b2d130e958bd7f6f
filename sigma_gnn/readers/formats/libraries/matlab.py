"""MATLAB's .mat files: through SciPy, or from version 7.3 on through h5py."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import ArrayRows, Graph, Rows, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.formats.libraries.common import checked_matrix, explaining_failure, library
from sigma_gnn.readers.formats.matrices import entries_of, matrix_graph
from sigma_gnn.readers.named_arrays import vertex_data_of, vertex_keys
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.packing import check_expansion
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables.sparse import MAX_FEATURES, entry_rows
from sigma_gnn.readers.tensor_graphs import edge_index_of
from sigma_gnn.readers.typed.building.assembly import Edges, assemble, plain

_ADJACENCY_KEYS = ("network", "net", "a", "adj", "adjacency", "w", "g", "graph", "homo", "problem.a")
#: What the collections in this format call features and labels.
_SYNONYMS = {"attributes": "feat", "attrb": "feat", "fea": "feat", "group": "label", "gnd": "label"}
_HEADER_BYTES, _COMPRESSED = 128, 15


def read(path: Path, options: ReadOptions) -> Graph:
    with explaining_failure(path, "a MAT file"):
        variables = dict(_variables(path))
    matrices = {name: value for name, value in variables.items() if _is_matrix(value)}
    if isinstance(matrices.get("edge_index"), np.ndarray) and options.matrix in (None, "edge_index"):
        name, index = "edge_index", matrices.pop("edge_index")
        count, data = _vertex_count(index, matrices), _edge_data(matrices, index.shape[1])
        edges = Edges([edge_index_of(index, path)], data, index.shape[1])
        build = partial(assemble, plain(VertexType(count), edges))
    else:
        name, data = _adjacency_name(matrices, options, path), {}
        matrix = scipy.sparse.coo_matrix(matrices.pop(name))
        entries, count = entries_of(matrix.row, matrix.col, matrix.data, options), matrix.shape[0]
        build = partial(matrix_graph, entries, matrix.shape)
    # MATLAB has no vectors, so labels are a row as often as a column.
    turned = {key: value.T if value.shape == (1, count) else value for key, value in matrices.items()}
    arrays = {k: _as_rows(v) for k, v in turned.items() if v.shape[0] == count and v.shape[1] <= MAX_FEATURES}
    keys = {} if options.bipartite else _vertex_keys(arrays)
    used = {name, *keys.values(), *data}
    report.read(path, ", ".join(f"{role} from {key!r}" for role, key in {"edges": name, **keys}.items()))
    report.left(path, "variable", (repr(key) for key in variables if key not in used))
    # Building comes last, or it would give a vaguer account of the file as well.
    graph = build(path, replace(options, matrix=None))
    return replace(graph, vertex_data=vertex_data_of(arrays, keys, count, path))


def _edge_data(matrices: dict[str, Any], count: int) -> dict[str, Rows]:
    dense = {k: v for k, v in matrices.items() if k.startswith("edge_") and isinstance(v, np.ndarray)}
    turned = {key: value[0] if value.shape == (1, count) else value for key, value in dense.items()}
    return {key: ArrayRows(value) for key, value in turned.items() if len(value) == count}


def _vertex_keys(names: Iterable[str]) -> dict[str, str]:
    meant = {_SYNONYMS.get(name.lower(), name): name for name in names}
    return {role: meant[key] for role, key in vertex_keys(meant).items()}


def _vertex_count(index: Any, matrices: dict[str, Any]) -> int:
    """As in PyG: the rows of the features or labels, or else all up to the highest end."""
    shapes = [matrices[key].shape for role, key in _vertex_keys(matrices).items() if "mask" not in role]
    if shapes:
        return shapes[0][1] if shapes[0][0] == 1 else shapes[0][0]
    return int(index[np.isfinite(index)].max(initial=0)) + 1


def _is_matrix(value: Any) -> bool:
    is_array = scipy.sparse.issparse(value) or isinstance(value, np.ndarray)
    return is_array and value.ndim == 2 and value.dtype.kind in "biuf" and max(value.shape) > 1


def _as_rows(rows: Any) -> Rows:
    return entry_rows(rows.shape, *scipy.sparse.find(rows)) if hasattr(rows, "nnz") else ArrayRows(rows)


def _adjacency_name(matrices: dict[str, Any], options: ReadOptions, path: Path) -> str:
    if (wanted := options.matrix) in matrices:
        return str(wanted)
    if wanted is not None or not matrices:
        raise InputError(f"{path} has no matrix {wanted or 'at all'}. {suggestion(str(wanted), matrices)}")
    shapes = {name: "its entries, {:,} by {:,}".format(*value.shape) for name, value in matrices.items()}
    square = [name for name, value in matrices.items() if len(set(value.shape)) == 1 or options.bipartite]
    if len(likely := [name for name in square if name.lower() in _ADJACENCY_KEYS] or square) != 1:
        readings = {f"--matrix {key}{' --bipartite' * (not square)}": shapes[key] for key in likely or shapes}
        listed = " If one lists edges, save it as `edge_index`, in two rows and counted from 0." * (
            not square
        )
        ask(path, f"{len(likely) or 'No'} square matrices could be the graph.{listed}", readings)
    return next(iter(likely or shapes))


def _variables(path: Path) -> Iterator[tuple[str, Any]]:
    """By name. The fields of a struct are STRUCT.FIELD."""
    with path.open("rb") as file:
        version = scipy.io.matlab.matfile_version(file)[0]
        if version == 2:
            with library("h5py", path).File(file, "r") as top:
                yield from _hdf_variables(top, "", path)
            return
        if version == 1:
            _check_expansion(file, path)
        file.seek(0)
        loaded = scipy.io.loadmat(file)
    for name, value in loaded.items():
        fields = value.dtype.names if isinstance(value, np.ndarray) and value.size == 1 else None
        items = {f"{name}.{field}": value[field].item() for field in fields} if fields else {name: value}
        for key, item in items.items():
            if not key.startswith("__"):
                yield key, checked_matrix(item) if hasattr(item, "indptr") else item


def _check_expansion(file: Any, path: Path) -> None:
    """SciPy inflates each variable whole, so their sizes are found first."""
    file.seek(_HEADER_BYTES - 2)
    order, total, stored = "<" if file.read(2) == b"IM" else ">", 0, path.stat().st_size
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end, inflater = file.tell() + size, zlib.decompressobj()
        while kind == _COMPRESSED and (packed := file.read(min(1 << 14, end - file.tell()))):
            total += len(inflater.decompress(packed))
            check_expansion(path, total, stored)
        file.seek(end)


def _hdf_variables(group: Any, prefix: str, path: Path) -> Iterator[tuple[str, Any]]:
    for name in (name for name in group if not name.startswith("#")):
        item = _own(group, name, path)
        if hasattr(item, "shape"):
            is_text = item.attrs.get("MATLAB_class") == b"char"
            yield prefix + name, None if is_text or item.dtype.kind not in "biuf" else item[()].T
        elif "MATLAB_sparse" in item.attrs:
            keys = ("data", "ir", "jc")
            data, rows, starts = (_own(item, key, path)[()] if key in item else np.empty(0) for key in keys)
            shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
            matrix = scipy.sparse.csc_matrix((data, rows.astype(np.int64), starts.astype(np.int64)), shape)
            yield prefix + name, checked_matrix(matrix)
        elif not prefix:
            yield from _hdf_variables(item, f"{name}.", path)


def _own(group: Any, name: str, path: Path) -> Any:
    """An item that lies in this file. HDF5 can also take one from any other."""
    if type(group.get(name, getlink=True)).__name__ == "HardLink":
        item = group[name]
        if not hasattr(item, "shape"):
            return item
        if not (item.external or item.is_virtual):
            check_expansion(path, item.nbytes, max(1, item.id.get_storage_size()))
            return item
    raise InputError(f"{path} takes {name!r} from a link or from another file. Save it with its own data.")
