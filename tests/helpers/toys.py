"""Small generated graphs, and their shards under assignments that a test chooses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigma_gnn.graph import Graph
from sigma_gnn.graph.edge_parts import entries_from_edges
from sigma_gnn.shards import write


class Toy(NamedTuple):
    src: np.ndarray
    dst: np.ndarray
    size: int
    data: dict


def community_graph(size=240, isolated=6, seed=0):
    """Four classes that edges and 20 noisy features follow. The last vertices lack edges, one a label."""
    random = np.random.default_rng(seed)
    labels, linked = random.integers(0, 4, size), size - isolated
    same = labels[:linked, None] == labels[None, :linked]
    upper = np.triu(random.random((linked, linked)) < np.where(same, 0.2, 0.01), 1)
    src, dst = np.nonzero(upper | upper.T)
    features = (random.normal(size=(size, 20)) + 3 * np.eye(20)[labels]).astype(np.float32)
    split = random.choice(["train", "val", "test"], size, p=[0.6, 0.2, 0.2])
    labels[-1], split[-1] = -1, "none"
    masks = {f"{name}_mask": split == name for name in ("train", "val", "test")}
    return Toy(src, dst, size, {"feat": features, "label": labels, **masks})


def edge_parts(src, dst, num_parts):
    """Splits most vertices, but not all, and gives both directions of an edge one part."""
    return np.maximum(src, dst) // 7 % num_parts


def write_shards(toy, folder, system, num_parts, *, parts=None, trainers_per_machine=1, **graph_fields):
    """`parts` is a part for each vertex, or for DistGNN a function from edges' ends to parts."""
    graph = replace(Graph.from_edges(toy.src, toy.dst, toy.size, vertex_data=toy.data), **graph_fields)
    options = {}
    if system == "distgnn":
        src, dst, *_ = graph.edges()
        by_edge = parts(src, dst) if parts else edge_parts(src, dst, num_parts)
        assignment = entries_from_edges(graph.csr, by_edge.astype(np.int16))
    else:
        trainer_ids = np.arange(toy.size) % (num_parts * trainers_per_machine)
        assignment = (trainer_ids // trainers_per_machine if parts is None else parts).astype(np.int16)
        if trainers_per_machine > 1:
            options = {"trainer_ids": trainer_ids, "trainers_per_machine": trainers_per_machine}
    mode = "edge" if system == "distgnn" else "vertex"
    write.write_shards(
        graph, assignment, folder, system=system, mode=mode, num_parts=num_parts, name="toy", **options
    )
    return folder
