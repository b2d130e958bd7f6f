"""The tables that flags name, as the data of a plain graph's one type."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers.ids.numbering import ids_of
from sigma_gnn.readers.ids.vertex_sets import with_vertices
from sigma_gnn.readers.options import Place, ReadOptions
from sigma_gnn.readers.part_files import user_path
from sigma_gnn.readers.tables.text.spelling import present
from sigma_gnn.readers.tables.typed_tables import ArrayTable
from sigma_gnn.readers.typed.building.columns import Recast
from sigma_gnn.readers.vertex_data.loader import ids_by_row, load_data
from sigma_gnn.readers.vertex_data.splits import lists_in
from sigma_gnn.readers.vertex_data.vertex_arrays import has_signed_labels
from sigma_gnn.readers.vertex_data.vertex_tables import Source, VertexTable
from sigma_gnn.support.tasks import current_cluster


def attach_vertex_data(graph: Graph, options: ReadOptions) -> Graph:
    """The graph with the tables that the options name. IDs that only a table has become vertices."""
    sources, known, own = _described(options), ids_of(graph), None
    is_settled = "label" in sources or graph.class_names  # Named classes came through the loader already.
    if not is_settled and (options.reads_labels or has_signed_labels(graph)):
        if "label" not in graph.vertex_data:
            raise InputError(f"{graph.name} has no labels. Add --labels, or leave out the flags about them.")
        sources["label"], table = Source(options), ArrayTable(Path(graph.name), graph.vertex_data["label"])
        own = VertexTable(sources["label"], table, known, known)
    kind = load_data(sources, known, own, grows=own is None)
    kept = {name: rows for name, rows in graph.vertex_data.items() if name not in kind.data}
    if options.feature_dtype and "feat" in kept:
        kept["feat"] = Recast(kept["feat"], graph.name, options.feature_dtype)
    if kind.count > graph.num_vertices:
        ids = np.arange(kind.count) if kind.original_ids is None else kind.original_ids
        if kept:
            raise InputError(
                f"The tables have IDs that are not in the graph, such as {np.setdiff1d(ids, known)[0]}, and "
                f"would have no {next(iter(kept))!r}. Remove their rows, or check --id-column."
            )
        graph = with_vertices(graph, ids)
    class_names = kind.class_names if "label" in sources else graph.class_names
    feature_names = kind.feature_names if "feat" in sources else graph.feature_names
    return replace(
        graph, vertex_data={**kept, **kind.data}, class_names=class_names, feature_names=feature_names
    )


def _described(options: ReadOptions) -> dict[str, Source]:
    places = {"feat": options.features, "label": options.labels, "split": options.split}
    files = {name: _paths(place) for name, place in places.items() if place is not None}
    named = {"label": [options.label_column], "split": [options.split_column]}
    no_ids = "--by-row" if len(set(files.values())) == 1 else "--row-order ascending"
    sources = {}
    for name, paths in files.items():
        columns = [column for column in named.get(name, options.feature_columns or ()) if column is not None]
        dtype, width = (options.feature_dtype, options.feature_width) if name == "feat" else (None, None)
        lists = lists_in(paths) if name == "split" else {}
        sources[name] = Source(
            options, paths, columns, dtype, lists, current_cluster() is not None, no_ids, width
        )
    return sources


def _paths(place: Place) -> tuple[Path, ...]:
    if paths := tuple(map(user_path, [place] if isinstance(place, str | os.PathLike) else place)):
        return paths
    raise InputError("A table is given as an empty list. Name its files.")


def read_vertex_table(
    path: Place,
    graph: Graph,
    options: ReadOptions | None = None,
    kind: Literal["numbers", "categories"] = "numbers",
) -> np.ndarray:
    """For every vertex, in the graph's order: its numbers as float64, or its category's number or name."""
    options = replace(options or ReadOptions(), feature_columns=None, label_column=None, split_column=None)
    source = Source(options, _paths(path))
    found = VertexTable.of(source, source.open(), known := ids_of(graph))
    found.ids = ids_by_row(found, known, [], None) if found.ids is None else found.ids
    table, order = found.table, np.argsort(found.distinct_vertices(every=True))
    if kind == "numbers":
        values = np.concatenate(list(table.numbers(found.numeric_columns(), np.float64)))[order]
        return values[:, 0] if values.shape[1] == 1 else values
    if len(columns := found.value_columns()) != 1:
        raise InputError(f"{table.path} needs one column of values, besides any IDs (--id-column).")
    texts = np.concatenate(list(table.parsed(columns, present, object)))[order, 0]
    are_numbers = all(name.removeprefix("-").isdecimal() and len(name) < 19 for name in set(texts))
    return texts.astype(np.int64) if are_numbers else texts
