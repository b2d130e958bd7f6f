"""A graph that `dgl.save_graphs` wrote, read without DGL."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import read_graphs
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows, VertexType
from sigma_gnn.graph.building.staging import CHUNK_EDGES
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.typed.building.assembly import PLAIN_RELATION, Contents, Edges, assemble


class _StoredRows(Rows):
    def __init__(self, array: StoredArray) -> None:
        self._array, self.shape, self.dtype = array, array.shape or (1,), array.dtype

    def chunks(self) -> Iterator[np.ndarray]:
        return self._array.chunks()

    def sections(self) -> list[Rows]:
        array, row_shape = self._array, self.shape[1:]
        stretches = (
            replace(array, offset=array.offset + start * array.row_bytes, shape=(stop - start, *row_shape))
            for start, stop in self.spans(self.section_rows)
        )
        return [_StoredRows(stretch) for stretch in stretches] or [self]


def read_dgl(path: Path, options: ReadOptions) -> Graph:
    """The whole graph. It is plain where it has one vertex type and one relation."""

    def data(arrays: dict[str, StoredArray]) -> dict[str, Rows]:
        report.left(path, "array", (repr(name) for name in arrays if name.startswith("_")), "DGL's own")
        return {name: _StoredRows(array) for name, array in arrays.items() if not name.startswith("_")}

    if len(graphs := read_graphs(path.absolute())) != 1:
        raise InputError(f"{path} holds {len(graphs):,} graphs. Save one, or join them with dgl.batch.")
    types = {
        name: VertexType(n, data(graphs[0].vertex_data[name])) for name, n in graphs[0].num_vertices.items()
    }
    edges = {kind.name: Edges(kind.edge_chunks(CHUNK_EDGES), data(kind.data)) for kind in graphs[0].relations}
    if len(types) == len(edges) == 1 and not options.reverse_edges:
        names = map(":".join, edges.keys() - {PLAIN_RELATION})
        report.left(path, "type name", names, "one type of each kind is a plain graph")
        types, edges = {PLAIN_RELATION[0]: types.popitem()[1]}, {PLAIN_RELATION: edges.popitem()[1]}
    return assemble(Contents(types, edges, files=[]), path, options)
