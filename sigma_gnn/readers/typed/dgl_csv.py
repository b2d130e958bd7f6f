"""A folder of DGL's `CSVDataset`: meta.yaml, and a CSV file for each type."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows, VertexType
from sigma_gnn.graph.schema import Relation
from sigma_gnn.readers import report
from sigma_gnn.readers.ids.numbering import as_original_ids
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.typed.building.assembly import Contents, Edges, assemble, relation_named
from sigma_gnn.readers.typed.building.columns import holds_words, in_vertex_order, table_rows
from sigma_gnn.readers.typed.building.edge_tables import EdgeTable, TypeIds, listed_ids, read_edge_tables
from sigma_gnn.readers.typed.building.manifests import named_file
from sigma_gnn.support.config import validate
from sigma_gnn.support.yaml_files import read_document


class _File(BaseModel):
    file_name: str
    graph_id_field: str = "graph_id"


class _Nodes(_File):
    ntype: str = "_N"
    node_id_field: str = "node_id"


class _Edges(_File):
    etype: list[str] = ["_N", "_E", "_N"]
    src_id_field: str = "src_id"
    dst_id_field: str = "dst_id"


class _Meta(BaseModel, coerce_numbers_to_str=True):
    version: Literal["1.0.0"] = "1.0.0"
    dataset_name: str = "graph"
    separator: str = ","
    node_data: list[_Nodes] = Field(min_length=1)
    edge_data: list[_Edges] = Field(min_length=1)
    graph_data: _File | None = None


def read(path: Path, options: ReadOptions) -> Graph:
    document = read_document(path)
    meta = validate(_Meta, document.values, str(path))
    opened = {id(entry): _open(entry, meta, path, options) for entry in (*meta.node_data, *meta.edge_data)}
    graphs = {
        name for table, c in opened.values() if c is not None for name in table.whole_column(c, as_text=True)
    }
    if many := len(graphs) > 1:
        report.read(path, f"{len(graphs):,} graphs side by side, with IDs such as GRAPH:ID")
    report.left(
        path, "file", [meta.graph_data.file_name] if meta.graph_data else [], "it describes whole graphs"
    )

    types, ids, edges, tables = {}, {}, dict[Relation, Edges](), []
    for nodes in meta.node_data:
        (table, graph), name = opened[id(nodes)], _type_named(nodes.ntype)
        graph = table.column(nodes.graph_id_field) if many else graph
        listed, types[name] = _vertices(table, table.column(nodes.node_id_field), graph, many)
        ids[name] = TypeIds(listed, nodes.file_name)
    for index, entry in enumerate(meta.edge_data):
        place, (table, graph) = (
            f"{path}, line {document.line_of(['edge_data', index, 'etype'])}",
            opened[id(entry)],
        )
        relation = relation_named(list(map(_type_named, entry.etype)), types, place)
        ends = table.column(entry.src_id_field), table.column(entry.dst_id_field)
        edges[relation] = Edges((), data := _data(table, [*ends, graph]))
        weights = {"weight": data[str(options.weight_column)]} if options.weight_column in data else {}
        graph = table.column(entry.graph_id_field) if many else None
        tables.append(EdgeTable(relation, table, ends, data=weights, graph_column=graph))
    if len(types) + len(edges) < len(opened):
        raise InputError(f"{path} gives one type two files. Keep one.")
    loading = replace(options, bipartite=False)
    build = partial(
        read_edge_tables, tables, dict(sorted(ids.items())), options.weight_column is not None, loading
    )
    files = [table.path for table, _ in opened.values()]
    return assemble(Contents(types, edges, files, meta.dataset_name, build=build), path, options)


def _type_named(name: str) -> str:
    """This format's name for the vertices of a plain graph is _V."""
    return "_N" if name == "_V" else name


def _open(entry: _File, meta: _Meta, path: Path, options: ReadOptions) -> tuple[Table, int | None]:
    """The table, and its column that says which graph a row is in."""
    table = open_table(
        named_file(entry.file_name, path), replace(options, table_delimiter=meta.separator), True
    )
    if table.names and table.width == 1 and (other := re.search(r"[,;\t|]", table.names[0])):
        raise InputError(
            f"{table.path} has {other[0]!r} between its columns, and the separator in {path.name} is "
            f"{meta.separator!r}. Correct it there."
        )
    return table, table.find(entry.graph_id_field)


def _vertices(table: Table, column: int, graph: int | None, many: bool) -> tuple[np.ndarray, VertexType]:
    """In ascending order of ID, as DGL numbers them. Several graphs keep the order of the file."""
    if many and graph is not None:
        ids = table.whole_column(graph, as_text=True) + ":" + table.whole_column(column, as_text=True)
        table.check_distinct(ids, column)
    else:
        ids = listed_ids(table, column)
    order = np.arange(len(ids)) if many else np.argsort(ids, kind="stable")
    used, data, class_names = [column, graph], dict[str, Rows](), None
    if (labels := table.find("label")) is not None and holds_words(table, labels):
        names = table.whole_column(labels, as_text=True)
        classes = np.unique(names[names != ""])
        data["label"] = ArrayRows(np.where(names == "", -1, np.searchsorted(classes, names))[order])
        used, class_names = [*used, labels], tuple(classes.tolist())
    data |= {name: in_vertex_order(rows, np.argsort(order)) for name, rows in _data(table, used).items()}
    return ids[order], VertexType(len(ids), data, as_original_ids(ids[order]), class_names)


def _data(table: Table, used: list[int | None]) -> dict[str, Rows]:
    names = {column: name for column, name in enumerate(table.names or ()) if column not in used}
    unread = [c for c, name in names.items() if not name or "Unnamed" in name or holds_words(table, c)]
    report.left(table.path, "column", [table.describe([c]) for c in unread], "without a name, or not numbers")
    return {name: table_rows(table, [column]) for column, name in names.items() if column not in unread}
