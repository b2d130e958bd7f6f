"""What `torch.save` wrote, as PyG does, through torch's loader for weights, which runs no code."""

import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.formats.libraries.common import explaining_failure, library
from sigma_gnn.readers.named_arrays import edge_data_of, vertex_keys
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.packing import check_expansion
from sigma_gnn.readers.tensor_graphs import as_array, edge_index_of
from sigma_gnn.readers.typed.building.assembly import Edges, assemble, plain

_PYG_CLASSES = {
    "data": ("Data", "DataEdgeAttr", "DataTensorAttr"),
    "hetero_data": ("HeteroData",),
    "storage": ("BaseStorage", "GlobalStorage", "NodeStorage", "EdgeStorage"),
    "feature_store": ("TensorAttr",),
    "graph_store": ("EdgeAttr",),
}
_COUNT_KEYS = ("_num_nodes", "__num_nodes__", "num_nodes")
_LOAD_YOURSELF = "If you trust it, load it in Python and pass the graph to sigma_gnn.partition_vertices."


def read(path: Path, options: ReadOptions) -> Graph:
    with explaining_failure(path, "a graph of PyG's"):
        fields, slices = _fields_and_slices(load_safely(path), path)
        arrays = {key: tensor_rows(value, path) for key, value in fields.items() if hasattr(value, "detach")}
        src, dst = edge_index_of(arrays.pop("edge_index"), path)
        starts = _first_vertices(fields, slices, arrays, int(np.max([src, dst], initial=-1)), path)
        shifts = np.repeat(starts[:-1], np.diff(slices["edge_index"].numpy())) if slices else 0
        ends, count = (src + shifts, dst + shifts), int(starts[-1])
    # With many graphs, y is more often a class for each graph than for each vertex.
    keys = vertex_keys(key for key, rows in arrays.items() if rows.shape[:1] == (count,) or "y" not in key)
    if len(starts) > 2:
        report.read(path, f"{len(starts) - 1:,} graphs, side by side")
    report.left(path, "field", map(repr, sorted(fields.keys() - {*arrays, *_COUNT_KEYS, "edge_index"})))
    edges = Edges([ends], edge_data_of(arrays, keys.values(), count, len(src), path), len(src))
    vertices = VertexType(count, {key: arrays[key] for key in keys.values()})
    return assemble(plain(vertices, edges), path, options)


def load_safely(path: Path) -> Any:
    """Tensors, NumPy's arrays, and empty stand-ins for PyG's classes, so that PyG need not be there."""
    torch = library("torch", path, "train")
    if tuple(map(int, re.findall(r"\d+", torch.__version__)[:2])) < (2, 6):  # A file could pass its checks.
        raise InputError(f"Reading {path} safely needs torch 2.6 or later. Install that, or save it as npy.")
    report.opened([path])
    allowed: list[Any] = [np.ndarray, np.dtype, *(type(np.dtype(code)) for code in "?bhilBefd")]
    rebuild = np.empty(0).__reduce__()[0]
    allowed += [(rebuild, f"numpy.{core}.multiarray._reconstruct") for core in ("core", "_core")]
    for module, names in _PYG_CLASSES.items():
        allowed += [(type(name, (), {}), f"torch_geometric.data.{module}.{name}") for name in names]
    # Once imported, PyG allows its real classes under the same names, and either could be taken.
    earlier = torch.serialization.get_safe_globals()
    torch.serialization.clear_safe_globals()
    with explaining_failure(path, "a file of torch's"), path.open("rb") as file:
        try:
            with torch.serialization.safe_globals(allowed), torch.sparse.check_sparse_tensor_invariants():
                return torch.load(file, map_location="cpu", weights_only=True)
        except pickle.UnpicklingError as error:
            called = "".join(re.findall(r"GLOBAL ([\w.]+)", str(error))[:1]) or "code"
            cause = f"is damaged, or is a pickle that would call {called}, which is not safe"
            raise InputError(f"{path} {cause}. {_LOAD_YOURSELF}") from None
        finally:
            torch.serialization.add_safe_globals(earlier)


def tensor_rows(value: Any, path: Path) -> Rows:
    if hasattr(value, "detach"):
        # A sparse tensor, or one with a stride of 0, can claim any size at no cost.
        check_expansion(path, value.numel() * value.element_size(), path.stat().st_size)
        value = value.to_dense()
    return ArrayRows(as_array(value))


def _fields_and_slices(content: Any, path: Path) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """An InMemoryDataset saves its graphs end to end, with where each starts."""
    if isinstance(content, list) and len(content) > 1:
        raise InputError(f"{path} holds a list of graphs. Save Batch.from_data_list(graphs).to_dict().")
    content, slices, *_ = (*content, None, None) if isinstance(content, tuple | list) else (content, None)
    if hasattr(content, "shape"):
        return {"edge_index": content.T if content.shape[0] != 2 else content}, None
    fields = content if isinstance(content, dict) else getattr(content, "__dict__", {})
    if "_global_store" in fields:
        raise InputError(f"{path} holds a HeteroData. {_LOAD_YOURSELF}")
    if "_store" in fields:
        fields = {**fields["_store"]._mapping, "_num_nodes": getattr(fields["_store"], "_num_nodes", None)}
    if fields.get("edge_index") is None:
        raise InputError(f"{path} holds no edge_index. Give a saved Data, or a processed data set of PyG's.")
    return {str(key): value for key, value in fields.items() if value is not None}, slices


def _first_vertices(fields: dict, slices: Any, arrays: dict, highest: int, path: Path) -> np.ndarray:
    """The first vertex of each graph, and lastly the number of all."""
    by_vertex = [key for key in ("x", "pos", "z", "batch") if key in arrays]
    stated = [fields[key] for key in _COUNT_KEYS if key in fields]
    if slices and len(slices["edge_index"]) > 2:
        if by_vertex:
            return slices[by_vertex[0]].numpy()
        if not stated or not isinstance(stated[0], list):
            raise InputError(f"{path} holds many graphs, and not their sizes. {_LOAD_YOURSELF}")
    if stated:
        return np.cumsum([0, *np.ravel(stated[0]).astype(np.int64)])
    labelled = len(arrays["y"]) if "y" in arrays and arrays["y"].shape else 0
    return np.array([0, len(arrays[by_vertex[0]]) if by_vertex else max(highest + 1, labelled)])
