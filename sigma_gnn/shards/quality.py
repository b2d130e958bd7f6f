"""The quality and the part sizes of shards, measured from their files alone."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sigma_gnn.algorithms.dimensions import first_split
from sigma_gnn.graph import Graph
from sigma_gnn.graph.building.builder import GraphBuilder
from sigma_gnn.metrics import balance, vertex_metrics
from sigma_gnn.shards.by_type import measure_stored_types, stored_training
from sigma_gnn.shards.distdgl.graphbolt import with_dgl_graphs
from sigma_gnn.shards.layout import EDGE_TYPE, VERTEX_TYPE, Layout
from sigma_gnn.shards.parts import IdRanges, Part, open_part, owned_edges
from sigma_gnn.support import progress


def measure_shards(layout: Layout) -> dict[str, Any]:
    """The figures that `sigma-gnn partition --json` gives, and a row for each part."""
    with with_dgl_graphs(layout) as readable:
        figures = _measure(readable)
    for index, row in enumerate(figures["parts"]):
        row["bytes"] = sum(path.stat().st_size for path in layout.part(index).all() if path.is_file())
    return figures


def _measure(layout: Layout) -> dict[str, Any]:
    vertices = IdRanges.of(layout, "node")
    parts = [open_part(layout, vertices, index) for index in range(layout.num_parts)]
    measure = _measure_distgnn if layout.system == "distgnn" else _measure_distdgl
    with progress.phase("reading shards", sum(part.edges.num_edges for part in parts)) as phase:
        figures, rows = measure(layout, vertices, parts, phase)
    for part, row in zip(parts, rows, strict=True):
        row["training_vertices"] = _training_vertices(part, vertices.total)
    if training := [row["training_vertices"] for row in rows if row["training_vertices"] is not None]:
        figures["training_vertices_balance"] = balance(np.array(training))
    return {
        "name": layout.name,
        "system": layout.system,
        "algorithm": layout.config.get("part_method"),
        "num_parts": layout.num_parts,
        "num_vertices": layout.config["num_nodes"],
        "num_stored_edges": layout.config["num_edges"],
        **figures,
        "vertex_data": _shapes(parts[0].vertex_data),
        "edge_data": _shapes(parts[0].edge_data),
        "parts": rows,
    }


def _measure_distdgl(
    layout: Layout, vertices: IdRanges, parts: list[Part], phase: progress.Phase
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    edge_ranges = IdRanges.of(layout, "edge")
    graph = _simple_graph(owned_edges(parts, vertices.total, phase), vertices.total)
    owners = np.repeat(np.arange(len(parts)), vertices.counts.sum(axis=1))
    rows = [
        {
            "vertices": len(part.id_range),
            "halo_vertices": part.num_vertices - len(part.id_range),
            "edges": len(edge_ranges.of_part(part.index)),
            "halo_edges": part.edges.num_edges - len(edge_ranges.of_part(part.index)),
        }
        for part in parts
    ]
    figures: dict[str, Any] = {"num_edges": graph.num_edges, **vertex_metrics(graph, owners, len(parts))}
    tables = [part.edge_data for part in parts]
    by_relation = [stored_training(tables, edge_ranges, kind) for kind in edge_ranges.types]
    if masked := [counts for counts in by_relation if counts is not None]:
        training = np.sum(masked, axis=0)
        figures["training_edges_balance"] = balance(training)
        for row, count in zip(rows, training.tolist(), strict=True):
            row["training_edges"] = count
    if (vertices.types, edge_ranges.types) != ([VERTEX_TYPE], [EDGE_TYPE]):
        figures |= measure_stored_types(vertices, edge_ranges, parts)
    return figures, rows


def _measure_distgnn(
    layout: Layout, vertices: IdRanges, parts: list[Part], phase: progress.Phase
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    has_edge = np.zeros(vertices.total, bool)
    replicas, edges = np.zeros((2, len(parts)), np.int64)
    rows = []
    for part in parts:
        graph = _simple_graph(part.edges.edge_chunks(), part.num_vertices)
        has_edge[part.global_ids(vertices.total)[graph.degrees > 0]] = True
        replicas[part.index], edges[part.index] = np.count_nonzero(graph.degrees), graph.num_edges
        split = int(np.count_nonzero(part.vertex_field("lf") >= 0))
        rows.append({"vertices": part.num_vertices, "split_vertices": split, "edges": part.edges.num_edges})
        phase.advance(part.edges.num_edges)
    num_edges = int(edges.sum())
    if not layout.own:  # Libra may put an edge and its reverse in different parts.
        num_edges = _simple_graph(owned_edges(parts, vertices.total, phase), vertices.total).num_edges
    return {
        "num_edges": num_edges,
        "replication_factor": int(replicas.sum()) / int(has_edge.sum()) if has_edge.any() else 1.0,
        "vertex_balance": balance(replicas),
        "edge_balance": balance(edges),
    }, rows


def _simple_graph(chunks: Iterable[tuple[np.ndarray, np.ndarray]], num_vertices: int) -> Graph:
    with GraphBuilder() as builder, progress.hiding_phases():
        for src, dst in chunks:
            builder.add(src, dst)
        return builder.finish(num_vertices)


def _training_vertices(part: Part, total: int) -> int | None:
    """Over all vertex types. A split vertex counts where its root is, as it does in the loss."""
    masks = [array for name, array in part.vertex_data.items() if name.rpartition("/")[2] == "train_mask"]
    count = 0
    for mask in (mask for mask in masks if len(mask) * mask.row_bytes):
        training = first_split(mask.read())
        if part.is_vertex_cut and len(mask) == part.num_vertices:
            training &= part.global_ids(total) == np.arange(part.id_range.start, part.id_range.stop)
        count += int(training.sum())
    return count if masks else None


def _shapes(data: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The element type of each table, and the shape of one row."""
    return {
        name: {"dtype": (array.dtype.names or [array.dtype.name])[0], "shape": list(array.shape[1:])}
        for name, array in data.items()
    }
