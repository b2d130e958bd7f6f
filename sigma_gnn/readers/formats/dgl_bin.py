"""A graph that `dgl.save_graphs` wrote, read without DGL."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import StoredGraph, read_graphs
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows, VertexType
from sigma_gnn.graph.building.staging import CHUNK_EDGES
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.typed.building.assembly import PLAIN_RELATION, Contents, assemble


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
    stored = _only_graph(path)
    plain = len(stored.num_vertices) == len(stored.relations) == 1
    if plain and (names := stored.relations[0].name) != PLAIN_RELATION:
        if options.reverse_edges:
            plain = False
        else:
            report.left(path, "type name", [":".join(names)], "one type of each kind is a plain graph")
    vertex_types = {
        PLAIN_RELATION[0] if plain else name: VertexType(count, _users_own(stored.vertex_data[name]))
        for name, count in stored.num_vertices.items()
    }
    relations = {PLAIN_RELATION if plain else relation.name: relation for relation in stored.relations}
    edges = {name: relation.edge_chunks(CHUNK_EDGES) for name, relation in relations.items()}
    edge_data = {name: _users_own(relation.data) for name, relation in relations.items()}
    return assemble(Contents(vertex_types, edges, edge_data), path, "dgl", options)


def _users_own(arrays: dict[str, StoredArray]) -> dict[str, Rows]:
    """Without DGL's own bookkeeping, such as `_ID`."""
    for name, array in arrays.items():
        if name.startswith("_"):
            report.left(array.path, "array", [repr(name)], "DGL's own")
    return {name: _StoredRows(array) for name, array in arrays.items() if not name.startswith("_")}


def _only_graph(path: Path) -> StoredGraph:
    graphs = read_graphs(path.absolute())
    if len(graphs) != 1:
        raise InputError(f"{path} holds {len(graphs):,} graphs. Save one, or join them with dgl.batch.")
    return graphs[0]
