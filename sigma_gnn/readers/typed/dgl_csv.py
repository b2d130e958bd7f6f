"""A folder of DGL's `CSVDataset`: meta.yaml, and a CSV file for each type."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, VertexType
from sigma_gnn.graph.schema import Relation
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.typed.building.assembly import (
    PLAIN_RELATION,
    Contents,
    Edges,
    assemble,
    relation_named,
)
from sigma_gnn.readers.typed.building.columns import holds_words, table_rows
from sigma_gnn.readers.typed.building.edge_tables import EdgeTable, TypeIds, listed_ids, read_edge_tables
from sigma_gnn.readers.typed.building.manifests import named_file
from sigma_gnn.readers.vertex_data.loader import load_data
from sigma_gnn.readers.vertex_data.vertex_tables import Source, VertexTable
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
    edge_data: list[_Edges] = Field(min_length=1)
    graph_data: _File | None = None


def read(path: Path, options: ReadOptions) -> Graph:
    document = read_document(path)
    meta = validate(_Meta, document.values, str(path))
    entries: list[_Nodes | _Edges] = [*meta.node_data, *meta.edge_data]
    files = [named_file(entry.file_name, path) for entry in entries]
    tables = [_open(file, meta.separator, options) for file in files]
    found = [(table, table.find(entry.graph_id_field)) for table, entry in zip(tables, entries, strict=True)]
    graphs = {name for table, c in found if c is not None for name in table.whole_column(c, as_text=True)}
    if many := len(graphs) > 1:
        report.read(path, f"{len(graphs):,} graphs side by side, with IDs such as GRAPH:ID")
    if meta.graph_data:
        report.left(path, "file", [meta.graph_data.file_name], "it describes whole graphs")
    is_plain = len(entries) == 2 and meta.edge_data[0].etype in ([name, "_E", name] for name in ("_V", "_N"))

    types, ids, edges, described = dict[str, VertexType](), {}, dict[Relation, Edges](), list[EdgeTable]()
    for entry, (table, graph) in zip(entries, found, strict=True):
        graph = table.column(entry.graph_id_field) if many else graph
        if isinstance(entry, _Nodes):
            name = PLAIN_RELATION[0] if is_plain else entry.ntype
            types[name] = kind = _vertices(table, table.column(entry.node_id_field), graph, many, options)
            listed = np.arange(kind.count) if kind.original_ids is None else kind.original_ids
            ids[name] = TypeIds(listed, entry.file_name)
            continue
        place = f"{path}, line {document.line_of(['edge_data', len(described), 'etype'])}"
        relation = PLAIN_RELATION if is_plain else relation_named(entry.etype, types, place)
        ends = table.column(entry.src_id_field), table.column(entry.dst_id_field)
        columns = _data(table, [*ends, graph])
        unread = sorted(set(range(table.width)) - {*ends, graph, *columns.values()})
        report.left(table.path, "column", (table.describe([column]) for column in unread), "not numbers")
        edges[relation] = Edges((), data := {name: table_rows(table, [c]) for name, c in columns.items()})
        weights = {"weight": data[str(options.weight_column)]} if options.weight_column in data else {}
        described.append(EdgeTable(relation, table, ends, data=weights, graph_column=graph if many else None))
    if len(types) + len(edges) < len(entries):
        raise InputError(f"{path} gives one type two files. Keep one.")
    weighs = options.weight_column is not None
    build = partial(read_edge_tables, described, ids, weighs, replace(options, bipartite=False))
    return assemble(Contents(types, edges, files, meta.dataset_name, build=build), path, options)


def _open(file: Path, separator: str, options: ReadOptions) -> Table:
    table = open_table(file, replace(options, table_delimiter=separator), header=True)
    if table.names and table.width == 1 and (other := re.search(r"[,;\t|]", table.names[0])):
        cause = f"{other[0]!r} between its columns, and the separator in meta.yaml is {separator!r}"
        raise InputError(f"{file} has {cause}. Correct it there.")
    return table


def _vertices(table: Table, column: int, graph: int | None, many: bool, options: ReadOptions) -> VertexType:
    """In ascending order of ID, as DGL numbers them. Several graphs keep the order of the file."""
    if many and graph is not None:
        ids = table.whole_column(graph, as_text=True) + ":" + table.whole_column(column, as_text=True)
        table.check_distinct(ids, column)
    else:
        ids = listed_ids(table, column)
    data = {name: Source(options, columns=[c + 1]) for name, c in _data(table, [column, graph]).items()}
    labels = {name: Source(options, columns=[name]) for name in {"label"} & {*(table.names or ())} - {*data}}
    own = VertexTable(Source(options), table, ids if many else np.sort(ids), ids, column, {graph})
    return load_data(labels, own.known, own, others=data)


def _data(table: Table, used: list[int | None]) -> dict[str, int]:
    """The other columns that have a name, and hold numbers."""
    named = ((name, c) for c, name in enumerate(table.names or ()) if name and "Unnamed" not in name)
    return {name: column for name, column in named if column not in used and not holds_words(table, column)}
