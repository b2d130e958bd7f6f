"""A folder of the TU collection: NAME_A.txt and NAME_graph_indicator.txt. Its many graphs become one."""

from functools import partial
from pathlib import Path

import numpy as np

from sigma_gnn.graph import Graph, Rows, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.typed.building.assembly import Edges, assemble, plain
from sigma_gnn.readers.typed.building.columns import table_rows
from sigma_gnn.readers.typed.building.manifests import numbered_edges

# The files are separated by commas, whatever else a line such as 1,5 could be.
_LAYOUT = ReadOptions(table_delimiter=",", table_header=False, decimal=".")


def read(path: Path, options: ReadOptions) -> Graph:
    def beside(kind: str) -> Path:
        return path.with_name(f"{path.name.removesuffix('A.txt')}{kind}.txt")

    def rows(kind: str) -> Rows:
        return table_rows(open_table(beside(kind), _LAYOUT))

    kinds = {"graph_id": "graph_indicator", "feat": "node_attributes", "label": "node_labels"}
    data = {name: rows(kind) for name, kind in kinds.items() if beside(kind).exists()}
    count = len(data["graph_id"])
    of_edges = {
        kind: partial(rows, kind) for kind in ("edge_labels", "edge_attributes") if beside(kind).exists()
    }
    edges = Edges(numbered_edges([open_table(path, _LAYOUT)], (count, count), first_id=1), of_edges)
    report.read(path, "all its graphs, side by side")
    vertices = VertexType(count, data, np.arange(1, count + 1))
    return assemble(plain(vertices, edges, files=[beside("graph_indicator")]), path, options)
