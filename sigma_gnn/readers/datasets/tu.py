"""A folder of the TU collection: NAME_A.txt and NAME_graph_indicator.txt. Its many graphs become one."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import build_graph, refuse_options
from sigma_gnn.readers.edges.edge_data import spooled
from sigma_gnn.readers.edges.numbered_rows import NumberedRows
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.vertex_data.vertex_arrays import as_features, as_labels

# The files are separated by commas, whatever else a line such as 1,5 could be.
_LAYOUT = ReadOptions(table_delimiter=",", table_header=False, decimal=".")


def read(path: Path, options: ReadOptions) -> Graph:
    refuse_options(options, path)
    count = open_table(_beside(path, "graph_indicator"), _LAYOUT).count_rows()
    table = open_table(path, _LAYOUT)
    if table.width != 2:
        raise table.error(0, "an edge is two numbers with a comma between. Download the file again.")
    rows = NumberedRows(table, (0, 1), (count, count), options)
    graph = build_graph(rows.edges(), 0, count, options, path)
    report.read(path, "the edges of all its graphs, side by side")
    data = {}
    for name, dtype in (("edge_labels", np.int64), ("edge_attributes", np.float32)):
        if (file := _beside(path, name)).exists() and not options.keep_edges:
            report.left(file, "edge data", [""], "--keep-edges keeps it")
        elif file.exists():
            data[name] = ArrayRows(values := _numbers(file, dtype))
            if len(values) != rows.count:
                raise InputError(f"{file} has {len(values):,} rows for {rows.count:,} edges. Give one each.")
    return replace(graph, original_ids=np.arange(1, count + 1), edge_data=data)


def read_vertex_data(path: Path, num_vertices: int) -> dict[str, Rows]:
    data: dict[str, Rows] = {"graph_id": ArrayRows(_numbers(_beside(path, "graph_indicator"), np.int64))}
    if (file := _beside(path, "node_attributes")).exists():
        data["feat"] = as_features(ArrayRows(_numbers(file, np.float32)), num_vertices, file)
    if (file := _beside(path, "node_labels")).exists():
        data["label"] = as_labels(_numbers(file, np.int64), num_vertices, file)
    return data


def _beside(path: Path, kind: str) -> Path:
    return path.with_name(f"{path.name.removesuffix('A.txt')}{kind}.txt")


def _numbers(path: Path, dtype: type) -> np.ndarray:
    table = open_table(path, _LAYOUT)
    values = spooled(table.integers(range(table.width)) if dtype is np.int64 else table.numbers(), dtype)
    return values[:, 0] if values.shape[1:] == (1,) else values
