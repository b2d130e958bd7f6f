"""A graph that `dgl.save_graphs` wrote, read without DGL."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sigma_gnn.dgl_support.container import BFLOAT16, StoredArray
from sigma_gnn.dgl_support.container_reader import StoredGraph, read_graphs
from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.graph.staging import CHUNK_EDGES
from sigma_gnn.readers.edges.edge_arrays import build_graph, refuse_options
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.vertex_data.vertex_arrays import (
    FEATURE_KEYS,
    LABEL_KEYS,
    MASK_NAMES,
    as_features,
    as_labels,
    as_mask,
)


class _StoredRows(Rows):
    def __init__(self, array: StoredArray) -> None:
        self._array, self.shape = array, array.shape or (1,)
        self.dtype = np.dtype(np.float32) if array.dtype == BFLOAT16 else array.dtype

    def chunks(self) -> Iterator[np.ndarray]:
        for start in range(0, len(self), self.chunk_rows):
            yield self.read(start, start + self.chunk_rows)

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = self._array.read(start, stop)
        # A bfloat16 is the upper half of a float32.
        return (
            (rows.view(np.uint16).astype(np.uint32) << 16).view(np.float32)
            if rows.dtype == BFLOAT16
            else rows
        )


def read_dgl(path: Path, options: ReadOptions) -> Graph:
    refuse_options(options, path, "weight_column")
    (relation,) = _only_graph(path).relations
    data = _users_own(relation.data)
    chunks: Iterator[tuple[np.ndarray, ...]] = relation.edge_chunks(CHUNK_EDGES)
    if options.weight_column is not None:
        if (name := str(options.weight_column)) not in data:
            raise InputError(f"{path} has no edge data {name!r}. {suggestion(name, data)}")
        chunks = (
            (*ends, data[name].read(index * CHUNK_EDGES, (index + 1) * CHUNK_EDGES).reshape(-1))
            for index, ends in enumerate(chunks)
        )
    graph = build_graph(chunks, relation.num_edges, relation.num_sources, options, path)
    return replace(graph, edge_data=data) if options.keep_edges else graph


def read_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    """Features and labels get the names that training reads. Everything else keeps its own."""
    (stored,) = _only_graph(path).vertex_data.values()
    data: dict[str, Rows] = {**_users_own(stored)}
    if key := next((key for key in FEATURE_KEYS if key in data), None):
        data["feat"] = as_features(data.pop(key), num_vertices, f"{path} ({key})")
    if key := next((key for key in LABEL_KEYS if key in data), None):
        data["label"] = as_labels(np.asarray(data.pop(key)), num_vertices, f"{path} ({key})")
    for key in data.keys() & MASK_NAMES:
        data[key] = as_mask(np.asarray(data[key]), num_vertices, f"{path} ({key})")
    return data


def _users_own(arrays: dict[str, StoredArray]) -> dict[str, _StoredRows]:
    """Without DGL's own bookkeeping, such as `_ID`."""
    return {name: _StoredRows(array) for name, array in arrays.items() if not name.startswith("_")}


def _only_graph(path: Path) -> StoredGraph:
    graphs = read_graphs(path.absolute())
    if len(graphs) != 1:
        raise InputError(f"{path} holds {len(graphs):,} graphs. Save one, or join them with dgl.batch.")
    if len(graphs[0].num_vertices) != 1 or len(graphs[0].relations) != 1:
        raise InputError(
            f"{path} holds a heterogeneous graph. Load it with dgl.load_graphs, and pass it to "
            "sigma_gnn.partition_graph."
        )
    return graphs[0]
