"""The layout in which DGL ships Reddit: reddit_graph.npz, a SciPy matrix, and reddit_data.npz."""

import zipfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.graph import Graph, Rows
from sigma_gnn.graph.rows import ComputedRows, as_rows
from sigma_gnn.readers.named_arrays import vertex_data_of
from sigma_gnn.readers.tables.arrays import Npz
from sigma_gnn.readers.tables.sparse import rows_of_entries
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES, as_mask
from sigma_gnn.support import progress

GRAPH_FILE, DATA_FILE = "reddit_graph.npz", "reddit_data.npz"
_KEYS = {"feat": "feature", "label": "label"}


def read_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    if not path.with_name(DATA_FILE).exists():
        return {}
    npz = Npz(path.with_name(DATA_FILE))
    roles, data = npz["node_types"].load(), vertex_data_of(npz, _KEYS, num_vertices, npz.path)
    for code, name in enumerate(MASK_NAMES, 1):
        data[name] = as_mask(np.asarray(roles == code), num_vertices, npz.path)
    return data


def stored_bytes(num_vertices: int, num_edges: int, num_features: int) -> int:
    """About what `write_reddit_layout` writes."""
    return 2 * num_edges * 9 + num_vertices * (4 * num_features + 16)


def write_reddit_layout(graph: Graph, folder: Path) -> None:
    """Write a graph that has features, labels and a split, as DGL's and PyG's loaders read it."""
    data, neighbours = graph.vertex_data, graph.csr.neighbours
    matrix = {
        "row": ComputedRows(len(neighbours), partial(rows_of_entries, graph.csr.offsets)),
        "col": neighbours,
        "data": np.broadcast_to(np.int8(1), len(neighbours)),
        "shape": np.array([graph.num_vertices] * 2),
        "format": np.array(b"coo"),
    }
    vertices = {
        **{key: data[name] for name, key in _KEYS.items()},
        "node_types": np.select([np.asarray(data[name]) for name in MASK_NAMES], [1, 2, 3]).astype(np.int32),
        "node_ids": np.arange(graph.num_vertices, dtype=np.int32),
    }
    total = stored_bytes(graph.num_vertices, graph.num_edges, data["feat"].shape[1])
    with progress.phase("writing the graph", total) as phase:
        _write_npz(folder / GRAPH_FILE, matrix, phase)
        _write_npz(folder / DATA_FILE, vertices, phase)


def _write_npz(path: Path, arrays: Mapping[str, Any], phase: progress.Phase) -> None:
    with zipfile.ZipFile(path, "w") as npz:
        for key, values in arrays.items():
            header = {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
            with npz.open(f"{key}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array_header_1_0(file, header)
                for chunk in as_rows(values).chunks() if values.shape else [values]:
                    phase.advance(file.write(chunk.tobytes()))
