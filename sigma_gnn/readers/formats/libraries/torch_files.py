"""What PyG saves with `torch.save`, through torch's loader for weights, which runs no code."""

import pickle
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.dgl_support.container import BFLOAT16
from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import build_graph, refuse_options
from sigma_gnn.readers.formats.libraries.common import explaining_failure, safe_torch
from sigma_gnn.readers.named_arrays import vertex_data_of, vertex_keys, with_edge_arrays
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.packing import check_expansion

_PYG_CLASSES = {
    "data": ("Data", "DataEdgeAttr", "DataTensorAttr"),
    "hetero_data": ("HeteroData",),
    "storage": ("BaseStorage", "GlobalStorage", "NodeStorage", "EdgeStorage"),
    "feature_store": ("TensorAttr",),
    "graph_store": ("EdgeAttr",),
}
_LOAD_YOURSELF = "If you trust it, load it in Python and pass the graph to sigma_gnn.partition_vertices."


class _Fields:
    """Stands in for each of PyG's classes, so that none of their code runs and PyG need not be there."""


def read(path: Path, options: ReadOptions) -> Graph:
    refuse_options(options, path, "weight_column")
    torch = safe_torch(path)
    content = _load(torch, path)
    with explaining_failure(path, "a graph of PyG's"):
        fields, slices = _fields_and_slices(content, path)
        arrays = {
            key: _as_rows(torch, value, path) for key, value in fields.items() if torch.is_tensor(value)
        }
        edges = np.asarray(arrays.pop("edge_index"))
        if edges.ndim != 2 or len(edges) != 2:
            raise InputError(f"{path}: edge_index has the shape {edges.shape}. Give it two rows.")
        starts = _first_vertices(fields, slices, arrays, edges, path)
        if slices:
            edges = edges + np.repeat(starts[:-1], np.diff(slices["edge_index"].numpy()))
    weights = []
    if (wanted := options.weight_column) is not None:
        if wanted not in arrays:
            raise InputError(
                f"{path} has no tensor {wanted!r}. It holds: {', '.join(arrays) or 'no others'}."
            )
        weights = [np.asarray(arrays.pop(str(wanted))).reshape(-1)]
    count = int(starts[-1])
    graph = build_graph([(*edges, *weights)], edges.shape[1], count, options, path)

    # With many graphs, y is more often a class for each graph than for each vertex.
    keys = vertex_keys(key for key, rows in arrays.items() if rows.shape[:1] == (count,) or "y" not in key)
    many = f" of {len(starts) - 1:,} graphs, side by side" * (len(starts) > 2)
    report.read(
        path, ", ".join([f"the edges{many}", *(f"{role} from {key!r}" for role, key in keys.items())])
    )
    report.left(
        path,
        "field",
        (repr(key) for key in fields if key not in (*arrays, "edge_index", "num_nodes", wanted)),
    )
    graph = with_edge_arrays(graph, arrays, [key for key in arrays if key not in keys.values()], path)
    return replace(graph, vertex_data=vertex_data_of(arrays, keys, count, path))


def _load(torch: Any, path: Path) -> Any:
    names = [f"torch_geometric.data.{module}.{name}" for module, own in _PYG_CLASSES.items() for name in own]
    stand_ins = [(type(name.rpartition(".")[2], (_Fields,), {}), name) for name in names]
    with explaining_failure(path, "a file of torch's"), _allowing_only(torch, stand_ins):
        try:
            with path.open("rb") as file, torch.sparse.check_sparse_tensor_invariants():
                return torch.load(file, map_location="cpu", weights_only=True)
        except pickle.UnpicklingError as error:
            called = "".join(re.findall(r"GLOBAL ([\w.]+)", str(error))[:1]) or "code"
            raise InputError(
                f"{path} is damaged, or is a pickle that would call {called}, which is not safe. "
                f"{_LOAD_YOURSELF}"
            ) from None


@contextmanager
def _allowing_only(torch: Any, classes: list[Any]) -> Iterator[None]:
    """Once imported, PyG allows its real classes under the same names, and either could be taken."""
    allowed = torch.serialization.get_safe_globals()
    torch.serialization.clear_safe_globals()
    try:
        with torch.serialization.safe_globals(classes):
            yield
    finally:
        torch.serialization.add_safe_globals(allowed)


def _fields_and_slices(content: Any, path: Path) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """An InMemoryDataset saves its graphs end to end, with where each starts."""
    slices = None
    if isinstance(content, tuple | list) and content:
        if isinstance(content, list) and len(content) > 1:
            raise InputError(
                f"{path} holds a list of graphs. "
                "Join them with PyG's Batch.from_data_list, and save its to_dict()."
            )
        content, slices = content[0], (*content, None)[1]
    if type(content).__name__ == "HeteroData" or (isinstance(content, dict) and "_global_store" in content):
        raise InputError(f"{path} holds a HeteroData. {_LOAD_YOURSELF}")
    if hasattr(content, "shape"):
        return {"edge_index": content.T if content.shape[0] != 2 else content}, None
    fields = vars(content) if isinstance(content, _Fields) else content
    if isinstance(fields, dict) and "_store" in fields:
        store = vars(fields["_store"])
        fields = {**store["_mapping"], **{key: store[key] for key in store.keys() & {"_num_nodes"}}}
    if not isinstance(fields, dict) or fields.get("edge_index") is None:
        raise InputError(f"{path} holds no edge_index. Give a saved Data, or a processed data set of PyG's.")
    return {str(key): value for key, value in fields.items() if value is not None}, slices


def _first_vertices(
    fields: dict[str, Any],
    slices: dict[str, Any] | None,
    arrays: dict[str, Rows],
    edges: np.ndarray,
    path: Path,
) -> np.ndarray:
    """The first vertex of each graph, and lastly the number of all."""
    by_vertex = [key for key in ("x", "pos", "z", "batch") if key in arrays]
    stated = [fields.pop(key) for key in ("_num_nodes", "__num_nodes__", "num_nodes") if key in fields]
    if slices and len(slices["edge_index"]) > 2:
        if by_vertex:
            return slices[by_vertex[0]].numpy()
        if not stated or not isinstance(stated[0], list):
            raise InputError(f"{path} holds many graphs, and not their sizes. {_LOAD_YOURSELF}")
    if stated:
        return np.cumsum([0, *np.ravel(stated[0]).astype(np.int64)])
    highest = int(edges.max(initial=-1)) + 1
    labelled = len(arrays["y"]) if "y" in arrays and arrays["y"].shape else 0
    return np.array([0, len(arrays[by_vertex[0]]) if by_vertex else max(highest, labelled)])


def _as_rows(torch: Any, tensor: Any, path: Path) -> Rows:
    # A sparse tensor, or one with a stride of 0, can claim any size at no cost.
    check_expansion(path, tensor.numel() * tensor.element_size(), path.stat().st_size)
    tensor = tensor.detach() if tensor.layout == torch.strided else tensor.to_dense()
    if tensor.dtype == torch.bfloat16:
        return ArrayRows(tensor.contiguous().view(torch.int16).numpy().view(BFLOAT16))
    return ArrayRows(tensor.numpy())
