"""Writing a generated graph, as `sigma-gnn generate` does."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows
from sigma_gnn.graph.generator import generate_graph
from sigma_gnn.graph.shapes import SHAPES, Shape, TypedShape
from sigma_gnn.readers.datasets.reddit import stored_bytes, write_reddit_layout
from sigma_gnn.readers.typed.generated import GeneratedTypes, write_chunked
from sigma_gnn.support.files import check_output_folder, output_folder, require_free_disk

_FOLDER_KIND = "a graph"


def write_generated(
    name: str, scale: float = 1.0, seed: int = 0, out: Path | None = None, num_features: int | None = None
) -> tuple[Path, str]:
    """Write the graph of that shape: in Reddit's layout, or in DGL's chunked format if it has types.

    Returns its folder, and what it holds in words.
    """
    if seed < 0:
        raise InputError(f"--seed is {seed}. Give a whole number, 0 or more.")
    name = name if name in SHAPES else f"{name}-shaped"
    shape = SHAPES[name].scaled(scale).with_features(num_features)
    out = out or Path("graphs", f"{name}-{scale:g}")
    check_output_folder(out, _FOLDER_KIND)
    require_free_disk(out, stored_bytes(shape.num_vertices, shape.num_draws, shape.num_features))
    with output_folder(out, _FOLDER_KIND) as folder:
        size = (
            _write_typed(shape, seed, name, folder)
            if isinstance(shape, TypedShape)
            else _write(shape, seed, folder)
        )
    return out, f"{size}, {shape.num_features} features and {shape.num_classes} classes"


def _write(shape: Shape, seed: int, folder: Path) -> str:
    graph = generate_graph(shape, seed)
    no_features = ArrayRows(np.empty((graph.num_vertices, 0), np.float32))
    write_reddit_layout(replace(graph, vertex_data={"feat": no_features, **graph.vertex_data}), folder)
    return f"{graph.num_vertices:,} vertices, {graph.num_edges:,} undirected edges"


def _write_typed(shape: TypedShape, seed: int, name: str, folder: Path) -> str:
    edges, counts = write_chunked(GeneratedTypes(shape, seed), name, folder), shape.counts()
    return f"{sum(counts.values()):,} vertices of {len(counts)} types, {edges:,} directed edges"
