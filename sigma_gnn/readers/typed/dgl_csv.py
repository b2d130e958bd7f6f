"""A folder of DGL's `CSVDataset`: meta.yaml, and a CSV file for each type."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows
from sigma_gnn.graph.rows import InStep
from sigma_gnn.graph.schema import Relation, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.ids.numbering import as_original_ids, position_finder
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.typed.building.assembly import Contents, assemble, relation_named
from sigma_gnn.readers.typed.building.columns import holds_words, in_vertex_order, table_rows
from sigma_gnn.readers.typed.building.edge_tables import listed_ids
from sigma_gnn.readers.typed.building.ends import Ends
from sigma_gnn.readers.typed.building.manifests import named_file
from sigma_gnn.support.config import validate
from sigma_gnn.support.yaml_files import read_document


class _File(BaseModel):
    file_name: str
    graph_id_field: str = "graph_id"


class _Nodes(_File):
    ntype: str = "_V"
    node_id_field: str = "node_id"


class _Edges(_File):
    etype: list[str] = ["_V", "_E", "_V"]
    src_id_field: str = "src_id"
    dst_id_field: str = "dst_id"


class _Meta(BaseModel, coerce_numbers_to_str=True):
    version: Literal["1.0.0"] = "1.0.0"
    dataset_name: str = "graph"
    separator: str = ","
    node_data: list[_Nodes] = Field(min_length=1)
    edge_data: list[_Edges]
    graph_data: _File | None = None


class _Csv(NamedTuple):
    table: Table
    #: The column that says which graph a row is in, and whether there are several.
    graph_column: int | None
    many_graphs: bool

    def keys(self, column: int, as_text: bool) -> Iterator[np.ndarray]:
        """Among several graphs, whose IDs may repeat, a vertex is called GRAPH:ID."""
        table = self.table
        if self.many_graphs and self.graph_column is not None:
            return (chunk[:, 0] + ":" + chunk[:, 1] for chunk in table.texts([self.graph_column, column]))
        return (chunk[:, 0] for chunk in (table.texts([column]) if as_text else table.integers([column])))


def read(path: Path, options: ReadOptions) -> Graph:
    document = read_document(path)
    meta = validate(_Meta, document.values, str(path))
    table_options = replace(options, table_delimiter=meta.separator)
    files = [named_file(entry.file_name, path) for entry in (*meta.node_data, *meta.edge_data)]
    tables = [open_table(file, table_options, header=True) for file in files]
    for table in tables:
        if table.names and table.width == 1 and (other := re.search(r"[,;\t|]", table.names[0])):
            raise InputError(
                f"{table.path} has {other[0]!r} between its columns, and the separator in {path.name} is "
                f"{meta.separator!r}. Correct it there."
            )
    sources = _with_graph_columns(tables, [*meta.node_data, *meta.edge_data])
    if meta.graph_data:
        report.left(path, "file", [meta.graph_data.file_name], "it describes whole graphs")

    vertex_types: dict[str, VertexType] = {}
    for index, (nodes, source) in enumerate(zip(meta.node_data, sources, strict=False)):
        if nodes.ntype in vertex_types:
            line = document.line_of(["node_data", index])
            raise InputError(f"{path}, line {line}: the type {nodes.ntype!r} has a file already. Keep one.")
        vertex_types[nodes.ntype] = _vertices(source, source.table.column(nodes.node_id_field))
    origins = {nodes.ntype: nodes.file_name for nodes in meta.node_data}
    edges, edge_data = {}, {}
    for index, (entry, source) in enumerate(zip(meta.edge_data, sources[len(origins) :], strict=True)):
        place = f"{path}, line {document.line_of(['edge_data', index, 'etype'])}"
        if (relation := relation_named(entry.etype, vertex_types, place)) in edges:
            raise InputError(f"{place}: the type {':'.join(relation)!r} has a file already. Keep one.")
        columns = [source.table.column(name) for name in (entry.src_id_field, entry.dst_id_field)]
        edges[relation] = _edges(source, columns, relation, vertex_types, origins)
        edge_data[relation] = _data(source, columns)
    graph = assemble(Contents(vertex_types, edges, edge_data, files), path, "dgl-csv", options)
    return replace(graph, name=meta.dataset_name)


def _with_graph_columns(tables: list[Table], entries: list[_File]) -> list[_Csv]:
    columns = [table.find(entry.graph_id_field) for table, entry in zip(tables, entries, strict=True)]
    graphs = {
        name
        for table, column in zip(tables, columns, strict=True)
        for chunk in (() if column is None else table.texts([column]))
        for name in chunk[:, 0]
    }
    if len(graphs) > 1:
        for table, entry in zip(tables, entries, strict=True):
            table.column(entry.graph_id_field)
        report.read(tables[0].path, f"{len(graphs):,} graphs side by side, with IDs such as GRAPH:ID")
    return [_Csv(table, column, len(graphs) > 1) for table, column in zip(tables, columns, strict=True)]


def _vertices(source: _Csv, id_column: int) -> VertexType:
    """In ascending order of ID, as DGL numbers them. Several graphs keep the order of the file."""
    if source.many_graphs:
        ids = np.concatenate([np.empty(0, object), *source.keys(id_column, as_text=True)])
        source.table.check_distinct(ids, id_column)
        order = np.arange(len(ids))
    else:
        ids = listed_ids(source.table, id_column)
        order = np.argsort(ids, kind="stable")
    vertices, class_names = np.argsort(order), None
    table, used, data = source.table, [id_column], {}
    if (column := table.find("label")) is not None and holds_words(table, column):
        names = table.whole_column(column, as_text=True)
        classes = np.unique(names[names != ""])
        data["label"] = ArrayRows(np.where(names == "", -1, np.searchsorted(classes, names))[order])
        used, class_names = [*used, column], tuple(classes.tolist())
    others = {name: in_vertex_order(rows, vertices) for name, rows in _data(source, used).items()}
    return VertexType(len(ids), {**data, **others}, as_original_ids(ids[order]), class_names)


def _data(source: _Csv, used: list[int]) -> dict[str, Rows]:
    table = source.table
    names = {c: name for c, name in enumerate(table.names or ()) if c not in (*used, source.graph_column)}
    unread = [c for c, name in names.items() if not name or "Unnamed" in name or holds_words(table, c)]
    report.left(table.path, "column", [table.describe([c]) for c in unread], "without a name, or not numbers")
    return {name: table_rows(table, [column]) for column, name in names.items() if column not in unread}


def _edges(
    source: _Csv,
    columns: list[int],
    relation: Relation,
    types: dict[str, VertexType],
    origins: dict[str, str],
) -> Iterator[Ends]:
    def vertices(column: int, name: str) -> Iterator[np.ndarray]:
        ids, done = types[name].original_ids, 0
        known = np.arange(types[name].count) if ids is None else ids
        find: Callable[[np.ndarray], np.ndarray] = position_finder(known)
        for keys in source.keys(column, as_text=known.dtype == object):
            if (found := find(keys)).min() < 0:
                row = int(found.argmin())
                cause = f"the vertex {keys[row : row + 1].tolist()[0]!r} is missing from {origins[name]}."
                raise source.table.error(done + row, f"{cause} Add it there, or remove the edge.", column)
            done += len(keys)
            yield found

    targets = InStep(vertices(columns[1], relation[2]))
    for src in vertices(columns[0], relation[0]):
        yield src, targets.take(len(src))
