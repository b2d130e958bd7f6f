"""The front door for graphs in files."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph
from sigma_gnn.graph.cache import cached_graph
from sigma_gnn.readers.formats.registry import find_source, plain_name
from sigma_gnn.readers.formats.table import FORMATS, load
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES, random_split
from sigma_gnn.support import progress


def load_graph(path: str | os.PathLike[str], **options: Any) -> Graph:
    """Read a graph from a file, a folder or a zip archive, and make it simple and undirected.

    The format is detected. A large graph is cached until its file changes. Features stay in their file
    until shards are written, so it must stay in place.

    Args:
        path: Where the graph is.
        **options: The command's reading flags as keywords, such as `format`, `keep_edges`, `features`,
            `labels` and `split`.
    """
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"{path!r:.60} is not a path. For edges in memory, use Graph.from_edges.")
    chosen = ReadOptions.from_keywords(**options)
    place = Path(os.path.expanduser(path))
    name = place.resolve().name.removesuffix(".parquet") if place.is_dir() else plain_name(place).stem
    return finished(read_graph(place, chosen), name, chosen)


def read_graph(path: Path, options: ReadOptions) -> Graph:
    """The graph at a path, with the vertex data that its own format holds."""
    source = find_source(path, options)
    known = FORMATS[source.format]
    recipe = {**options.structure(), "format": source.format, "file": source.path.name}
    build = partial(load(known.read_graph), source.path, options)
    graph = cached_graph(source.files(), recipe, build) if known.cached else build()
    if known.read_vertex_data is None:
        return graph
    return replace(graph, vertex_data=load(known.read_vertex_data)(source.path, graph.num_vertices))


def finished(graph: Graph, name: str, options: ReadOptions) -> Graph:
    """The graph with its name, the user's vertex data, and a split for labels that have none."""
    graph = replace(graph, name=name or graph.name)
    has_tables = any(table is not None for table in (options.features, options.labels, options.split))
    if graph.is_typed:
        if has_tables:
            raise InputError(
                f"{graph.name} has types, and --features, --labels and --split do not say whose data they "
                "are. Name each type's tables in a schema file, and give that as --graph."
            )
        return graph
    if has_tables:
        from sigma_gnn.readers.vertex_data.attach import attach_vertex_data

        graph = attach_vertex_data(graph, options)
    data = dict(graph.vertex_data)
    if data.keys() & MASK_NAMES:
        for missing in (name for name in MASK_NAMES if name not in data):
            data[missing] = ArrayRows(np.zeros(graph.num_vertices, bool))
    elif "label" in data:
        data |= random_split(np.asarray(data["label"]), options.seed)
        progress.note(f"The labels have no split, and get a random 60/20/20 one (seed {options.seed}).")
    return replace(graph, vertex_data=data)
