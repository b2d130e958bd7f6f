"""Attaching the user's features, labels and split to a graph."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.ids.numbering import as_text, ids_of, positions_in
from sigma_gnn.readers.ids.vertex_sets import with_vertices
from sigma_gnn.readers.options import Place, ReadOptions
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.vertex_data.features import feature_columns, read_features
from sigma_gnn.readers.vertex_data.labels import read_labels, read_split
from sigma_gnn.readers.vertex_data.long_features import LongTable
from sigma_gnn.readers.vertex_data.split_lists import is_in_lists, read_split_lists
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES
from sigma_gnn.readers.vertex_data.vertex_tables import VertexTable

#: The vertex data that each option replaces.
_SUPPLIES = {"features": ("feat",), "labels": ("label",), "split": MASK_NAMES}
_SUM_ROW = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)


def attach_vertex_data(graph: Graph, options: ReadOptions) -> Graph:
    """The graph with the tables that the options name. IDs that only a table has become vertices."""
    places = {option: place for option in _SUPPLIES if (place := getattr(options, option)) is not None}
    replaced = [name for option in places for name in _SUPPLIES[option]]
    lists = places.pop("split") if "split" in places and is_in_lists(places["split"]) else None
    sources = {option: _open(place, option, graph, options) for option, place in places.items()}
    if lists is None:
        _check_id_column_exists(list(sources.values()), options)
    # Tables with IDs come first, since the others must be as long as the graph has then become.
    for option in sorted(sources, key=lambda option: sources[option].ids is None):
        sources[option] = sources[option].numbered(graph, options)
        graph = _with_vertices_of(sources[option], graph, replaced)

    data: dict[str, Rows] = {}
    class_names = graph.class_names
    used: dict[Path, set[int]] = defaultdict(set)
    if source := sources.get("labels"):
        data["label"], class_names, columns = read_labels(source, graph, options)
        used[source.table.path.resolve()].update(columns)
    if lists is not None:
        data |= read_split_lists(lists, graph, options)
    if source := sources.get("split"):
        masks, columns = read_split(source, graph, options)
        data |= masks
        used[source.table.path.resolve()].update(columns)
    if isinstance(source := sources.get("features"), LongTable):
        data["feat"] = source.features(graph)
        used[source.table.path.resolve()].update(source.columns)
    elif source:
        answers = used[source.table.path.resolve()]
        data["feat"] = read_features(source, graph, options, answers)
        answers.update(feature_columns(source, options, answers))
    for source in sources.values():
        source.report_left(used[source.table.path.resolve()])
    return replace(graph, vertex_data={**graph.vertex_data, **data}, class_names=class_names)


def _open(place: Place, option: str, graph: Graph, options: ReadOptions) -> VertexTable:
    table = open_table(place, options)
    if option == "features" and (long := LongTable.find(table, graph, options)):
        return long
    return VertexTable.of(table, graph, options, gaps=option != "features")


def _check_id_column_exists(sources: list[VertexTable], options: ReadOptions) -> None:
    """Tables may call their IDs differently, but one at least must have the column that the user named."""
    wanted = options.id_column
    if wanted is not None and sources and all(source.table.find(wanted) is None for source in sources):
        max((source.table for source in sources), key=lambda table: table.names is not None).column(wanted)


def _with_vertices_of(source: VertexTable, graph: Graph, replaced: list[str]) -> Graph:
    assert source.ids is not None
    known = ids_of(graph)
    added = source.ids[positions_in(known, source.ids) < 0]
    if not len(added):
        return graph
    if source.ids[-1] == added[-1] and _SUM_ROW.fullmatch(str(added[-1])):
        raise source.table.error(
            len(source.ids) - 1,
            f"{added[-1]!r} is in no edge, and looks like a row of totals. "
            "Remove it; or, if it is a vertex, move it up.",
        )
    which = f"{len(added):,} of its IDs, such as {', '.join(as_text(added[:3]))}, are not in the graph"
    if stranded := [name for name in graph.vertex_data if name not in replaced]:
        raise InputError(
            f"{source.table.path}: {which}, and would have no {stranded[0]!r}. "
            "Remove their rows, or check --id-column."
        )
    report.read(
        source.table.path, f"{len(added):,} IDs that are in no edge, such as {added[0]}, as further vertices"
    )
    return with_vertices(graph, np.sort(np.concatenate([known, added])))
