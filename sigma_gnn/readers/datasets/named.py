"""Graphs by name: published data sets, and generated ones."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from sigma_gnn.graph import Graph
from sigma_gnn.graph.cache import cached_graph
from sigma_gnn.graph.generator import generate_edges, generate_vertex_data
from sigma_gnn.graph.shapes import SHAPES, Shape, TypedShape
from sigma_gnn.readers.datasets.catalog import DATASETS, check_dataset_name, data_folder, find_dataset
from sigma_gnn.readers.datasets.download import download
from sigma_gnn.readers.load import finished, read_graph
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import asking


def load_dataset(name: str, data_dir: str | os.PathLike[str] | None = None, **options: Any) -> Graph:
    """Read a named data set, downloading it the first time; or generate `demo` or a `-shaped` graph.

    Args:
        name: Such as `cora`, `ogbn-arxiv`, `demo`, or `reddit-shaped:0.1` for a tenth of the size.
        data_dir: Where data sets are kept. By default $SIGMA_GNN_DATA, else `datasets` in the cache folder.
        **options: Those of `load_graph`.

    Example:
        >>> from sigma_gnn import load_dataset
        >>> load_dataset("demo").num_vertices
        6000
        >>> list(load_dataset("mag-shaped:0.001").vertex_types)
        ['author', 'field_of_study', 'institution', 'paper']
    """
    chosen = ReadOptions.from_keywords(**options)
    name, shape = check_dataset_name(name)
    if shape is not None:
        with asking():
            return finished(_generated(name, shape, chosen), name, chosen)
    if (path := find_dataset(name, data_dir)) is None:
        download(name, DATASETS[name], data_folder(data_dir) / name)
        path = data_folder(data_dir) / name / DATASETS[name].files[0]
    with asking():
        graph = read_graph(path, chosen)
        # Reddit and Flickr are stored in double precision, and defined by loaders that round them.
        if (
            "feat" in graph.vertex_data
            and graph.vertex_data["feat"].dtype == "float64"
            and not chosen.features
        ):
            chosen = replace(chosen, feature_dtype=chosen.feature_dtype or "float32")
        return finished(graph, name, chosen)


def _generated(name: str, shape: Shape, options: ReadOptions) -> Graph:
    recipe = asdict(shape.with_features(SHAPES[name].num_features))  # The edges do not depend on them.
    if not isinstance(shape, TypedShape):
        graph = cached_graph([], recipe, lambda: generate_edges(shape))
        return replace(graph, vertex_data=generate_vertex_data(shape))
    from sigma_gnn.readers.typed.building.assembly import completed
    from sigma_gnn.readers.typed.generated import GeneratedTypes

    types = GeneratedTypes(shape)
    return completed(cached_graph([], recipe, types.structure), types.vertex_types(), {}, Path(name), options)
