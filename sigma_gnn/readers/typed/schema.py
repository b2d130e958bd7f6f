"""A schema file, which names the tables and columns of each vertex type and each edge type."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.graph.rows import ArrayRows
from sigma_gnn.graph.schema import Relation, check_type_name, edge_type_name
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import refuse_flags, refuse_options
from sigma_gnn.readers.edges.edge_columns import choose_columns
from sigma_gnn.readers.edges.edge_data import spooled
from sigma_gnn.readers.edges.null_ends import with_whole_edges
from sigma_gnn.readers.edges.weights import WeightColumn, weight_data
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.part_files import table_files
from sigma_gnn.readers.questions import Doubt, reworded
from sigma_gnn.readers.tables.arrays import open_npy
from sigma_gnn.readers.tables.column_names import simplified
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_edge_table
from sigma_gnn.readers.tables.parts import JoinedTable
from sigma_gnn.readers.typed.building.assembly import (
    REVERSE_SUFFIX,
    cached,
    completed,
    relation_named,
)
from sigma_gnn.readers.typed.building.edge_tables import (
    ANY_RELATION,
    EdgeTable,
    TypeIds,
    files_of,
    read_edge_tables,
)
from sigma_gnn.readers.typed.building.ends import array_of_edges, parts_of
from sigma_gnn.readers.typed.schema_data import Folder, VertexEntry
from sigma_gnn.readers.typed.schema_file import VERSION, Edges, SchemaFile, as_keys, with_keys_for_flags
from sigma_gnn.readers.typed.triples import triple_columns, with_one_header
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES
from sigma_gnn.support.config import load_config
from sigma_gnn.support.yaml_files import read_document


def read(path: Path, options: ReadOptions) -> Graph:
    with report.recording() as record:
        graph = _read(path, options)
    report.opened(record.files)
    reading = record.after(graph.reading)
    return replace(graph, reading=replace(reading, left=tuple(map(with_keys_for_flags, reading.left))))


def _read(path: Path, options: ReadOptions) -> Graph:
    refuse_options(options, path)
    refuse_flags(options, path, "relation_column", "num_vertices", "id_column")
    document = read_document(path)
    if str(version := document.values.get("version", VERSION)) != str(VERSION):
        raise InputError(
            f"{path} has the version {version!r}, and this sigma-gnn reads version {VERSION}. "
            "Correct it, or upgrade sigma-gnn."
        )
    schema, folder = load_config(SchemaFile, path), Folder(path, options)

    def place(*keys: str) -> str:
        return f"{path}, line {document.line_of(keys)} ({keys[-1]})"

    vertices = {}
    for name, given in schema.vertices.items():
        with _in_entry(place("vertices", name)):
            check_type_name(name)
            vertices[name] = folder.vertices(given)
    edges: dict[Relation, _EdgeEntry] = {}
    for name, links in schema.edges.items():
        relation = relation_named(name, schema.vertices, place("edges", name))
        with _in_entry(place("edges", name)):
            edges[relation] = _EdgeEntry(relation, links, folder)

    tables = [table for found in edges.values() for table in found.tables]
    types = {name: found.ids for name, found in vertices.items()}
    own_tables = [found.table for found in vertices.values() if found.table is not None]
    files = files_of([*own_tables, *(table.table for table in tables)])
    files += [file for found in edges.values() for file in found.copied_files]
    report.opened(files)
    weighs = any(links.weight is not None for links in schema.edges.values())
    with _in_entry(path):
        graph = cached(
            partial(read_edge_tables, tables, types, weighs, options), path, files, "schema", options
        )

    vertex_types = {}
    for name, found in vertices.items():
        with _in_entry(place("vertices", name)):
            kind = graph.vertex_types[name]
            if not kind.count and found.ids.listed is None:
                raise InputError("No edge has a vertex of this type. Give it files or a count, or remove it.")
            ids = np.arange(kind.count) if kind.original_ids is None else kind.original_ids
            lone_last = bool(kind.count) and not graph.degrees[kind.span][-1]
            vertex_types[name] = folder.data(schema.vertices[name], found, ids, lone_last=lone_last)
    edge_data = {relation: found.lazy_data for relation, found in edges.items()}
    reverses = _reverses(graph, edges, schema.reverse or options.reverse_edges)
    graph = completed(graph, vertex_types, edge_data, path, replace(options, reverse_edges=False), reverses)
    in_folder = path.stem == "schema" and path.absolute().parent.name
    return replace(graph, name=schema.name or in_folder or path.stem)


@contextmanager
def _in_entry(place: object) -> Iterator[None]:
    """Errors and doubts say which entry they concern, and advise its keys."""

    def with_keys(doubt: Doubt) -> Doubt:
        return Doubt(
            f"{place}: {doubt.about}", {as_keys(flags): meaning for flags, meaning in doubt.readings.items()}
        )

    try:
        with reworded(with_keys):
            yield
    except InputError as error:
        raise InputError(f"{place}: {with_keys_for_flags(str(error))}") from None


class _EdgeEntry:
    """The tables of one entry under `edges`."""

    def __init__(self, relation: Relation, given: Edges, folder: Folder) -> None:
        self.given, self._relation = given, relation
        by_role = zip((None, *MASK_NAMES), (given.files, given.train, given.val, given.test), strict=True)
        options = folder.options_for(given, edges=True)
        opened = {mask: _open(folder.paths(files), options) for mask, files in by_role if files}
        opened = with_one_header(opened, options)
        first = next(iter(opened.values()))
        ends, kinds = self._columns(first, options)
        if options.null_ends == "skip":
            opened = {mask: with_whole_edges(table, ends, options) for mask, table in opened.items()}
            first = next(iter(opened.values()))

        parts = [part for table in opened.values() for part in parts_of(table)]
        whole = first if len(opened) == 1 else JoinedTable(first.path, parts, options.decimal)
        weights = None if given.weight is None else first.column(given.weight)
        count = whole.count_rows() if given.features or given.label or given.split or given.data else 0
        data = dict(
            folder.data(given, VertexEntry(TypeIds(), whole), np.arange(count), (*ends, kinds, weights)).data
        )
        if weights is None and "weight" in data:
            raise InputError(
                "Data cannot be called `weight`. Rename it, or name its column with the key weight."
            )
        # Data goes through the cache only where it must be divided among relations.
        self.lazy_data, self.copied_files = (
            (data, []) if kinds is None else ({}, folder.named_files(given, whole))
        )
        copied = _divided({} if kinds is None else data, list(opened.values()))
        self.tables = []
        for (mask, table), own in zip(opened.items(), copied, strict=True):
            own |= weight_data(table, None if weights is None else WeightColumn(weights))
            self.tables.append(EdgeTable(relation, table, ends, kinds, mask, own))
            report.read(table.path, f"{edge_type_name(relation)} from the columns {table.describe(ends)}")

    def _columns(self, table: Table, options: ReadOptions) -> tuple[tuple[int, int], int | None]:
        given = self.given
        chosen = replace(options, source_column=given.source, target_column=given.target)
        if self._relation[1] == ANY_RELATION:
            source, kinds, target = triple_columns(
                table, replace(chosen, relation_column=given.relation), True
            )
            return (source, target), kinds
        if given.relation is not None:
            any_name = edge_type_name((self._relation[0], ANY_RELATION, self._relation[2]))
            raise InputError(f"The column in `relation` names the relations. Call the entry {any_name!r}.")
        apart = self._relation[0] != self._relation[2]
        if apart and given.source is None and given.target is None:
            named = [_named_after(table, end) for end in self._relation[::2]]
            chosen = replace(chosen, source_column=named[0], target_column=named[1])
        return choose_columns(table, replace(chosen, weight_column=given.weight, bipartite=apart)).ends, None


def _named_after(table: Table, vertex_type: str) -> int | None:
    """The position of the only column that is called like `author` or `author_id`, if there is one."""
    pattern = re.escape(simplified(vertex_type)) + "s?(id|idx|index|key|name)?"
    found = table.named(lambda name: re.fullmatch(pattern, simplified(name)))
    return found[0] + 1 if len(found) == 1 else None


def _open(paths: tuple[Path, ...], options: ReadOptions) -> Table:
    files = [file for path in paths for file in table_files(path)]
    if not all(file.suffix == ".npy" and file.is_file() for file in files):
        return open_edge_table(paths, options)
    arrays = {file: open_npy(file) for file in files}
    # Two rows are sources and targets, as in PyG's edge_index.
    axis = int(all(array.shape[:1] == (2,) for array in arrays.values()))
    parts = [array_of_edges(file, array, axis) for file, array in arrays.items()]
    return parts[0] if len(parts) == 1 else JoinedTable(paths[0], parts)


def _divided(data: dict[str, Rows], tables: list[Table]) -> list[dict[str, Rows]]:
    """The data of several tables, by table."""
    if len(tables) == 1 or not data:
        return [dict(data) for _ in tables]
    bounds = [0, *accumulate(table.count_rows() for table in tables)]
    whole = {name: spooled(rows.chunks(), rows.dtype) for name, rows in data.items()}
    return [
        {name: ArrayRows(rows[start:stop]) for name, rows in whole.items()}
        for start, stop in pairwise(bounds)
    ]


def _reverses(graph: Graph, edges: dict[Relation, _EdgeEntry], by_default: bool) -> dict[str, str]:
    reverses = {}
    for name, kind in graph.edge_types.items():
        src, relation, dst = kind.relation
        wish = (edges.get(kind.relation) or edges[src, ANY_RELATION, dst]).given.reverse
        if isinstance(wish, str) and kind.relation in edges:
            reverses[name] = wish
        elif wish or (wish is None and by_default):
            reverses[name] = relation + REVERSE_SUFFIX
    return reverses
