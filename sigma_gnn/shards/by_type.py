"""What each part holds of each type, measured from an assignment or from shards."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sigma_gnn.algorithms.dimensions import first_split
from sigma_gnn.dgl_support.container_reader import Tensors
from sigma_gnn.graph import EdgeList, Graph, Rows
from sigma_gnn.graph.csr import read_only
from sigma_gnn.graph.scratch import in_passing
from sigma_gnn.metrics import balance
from sigma_gnn.shards.parts import IdRanges, Part
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.threads import parallel_map

#: Under `vertex_types` and `edge_types`, the figures of each type by its name.
TypeFigures = dict[str, dict[str, dict[str, Any]]]


@kernel
def _count_edges(edges: EdgeList, parts: np.ndarray, owned: np.ndarray) -> int:
    """Count the edges that each part owns, and return how many are cut."""
    cut = 0
    for index in range(len(edges.src)):
        owner = parts[np.uint32(edges.dst[index])]
        owned[np.uint16(owner)] += 1
        cut += parts[np.uint32(edges.src[index])] != owner
    return cut


def measure_types(
    graph: Graph, assignment: np.ndarray, num_parts: int, shares: np.ndarray | float = 1.0
) -> TypeFigures:
    """The figures of a typed graph's partition of vertices."""
    parts = read_only(assignment, np.int16)

    def training(data: Mapping[str, Rows], owners: np.ndarray) -> np.ndarray | None:
        if "train_mask" not in data:
            return None
        counts, start = np.zeros(num_parts, np.int64), 0
        for chunk in data["train_mask"].chunks():
            chosen = owners[start : start + len(chunk)][first_split(chunk)]
            counts += np.bincount(parts[chosen], minlength=num_parts)
            start += len(chunk)
        return counts

    def measure_relation(name: str) -> dict[str, Any]:
        edges = EdgeList(*(read_only(ends, np.int32) for ends in graph.edges_of(name)))
        owned = np.zeros(num_parts, np.int64)
        stretches = zip(*map(in_passing, edges), strict=True)
        cut = sum(_count_edges(EdgeList(*ends), parts, owned) for ends in stretches)
        return _figures(owned, training(graph.edge_types[name].data, edges.dst), cut, shares)

    vertex_types = {
        name: _figures(
            np.bincount(parts[kind.span], minlength=num_parts),
            training(kind.data, np.arange(kind.first, kind.first + kind.count, dtype=np.int32)),
            shares=shares,
        )
        for name, kind in graph.vertex_types.items()
    }
    edge_types = dict(
        zip(graph.edge_types, parallel_map(measure_relation, list(graph.edge_types)), strict=True)
    )
    return {"vertex_types": vertex_types, "edge_types": edge_types}


def measure_stored_types(vertices: IdRanges, edges: IdRanges, parts: list[Part]) -> TypeFigures:
    """The same figures, from DistDGL shards."""
    cut = np.zeros(len(edges.types), np.int64)
    for part in parts:
        is_halo = part.vertex_field("inner_node") == 0
        for chunk in part.edge_chunks():
            ids = chunk.read(part.edge_field("_ID"))[chunk.owned & is_halo[chunk.src]]
            cut += np.bincount(edges.locate(ids)[1], minlength=len(cut))
    vertex_tables, edge_tables = [part.vertex_data for part in parts], [part.edge_data for part in parts]
    return {
        "vertex_types": {
            name: _figures(vertices.counts[:, number], stored_training(vertex_tables, vertices, name))
            for number, name in enumerate(vertices.types)
        },
        "edge_types": {
            name: _figures(edges.counts[:, number], stored_training(edge_tables, edges, name), cut[number])
            for number, name in enumerate(edges.types)
        },
    }


def stored_training(tables: list[Tensors], ranges: IdRanges, kind: str) -> np.ndarray | None:
    """How many of a type each part trains on; None where the type has no mask."""
    key = ranges.table_name(kind, "train_mask")
    if not all(key in data for data in tables):
        return None
    return np.array([sum(int(first_split(rows).sum()) for rows in data[key].chunks()) for data in tables])


def _figures(
    owned: np.ndarray, training: np.ndarray | None, cut: int | None = None, shares: np.ndarray | float = 1.0
) -> dict[str, Any]:
    count = int(owned.sum())
    figures = {"count": count, "by_part": owned.tolist(), "balance": balance(owned, shares)}
    if cut is not None:
        figures["cut"] = int(cut) / max(1, count)
    if training is not None:
        figures |= {"training_by_part": training.tolist(), "training_balance": balance(training, shares)}
    return figures
