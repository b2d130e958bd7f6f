"""Small generated graphs, and their shards under assignments that a test chooses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigma_gnn import partition_vertices
from sigma_gnn.graph import Graph, VertexType
from sigma_gnn.graph.building.typed_builder import build_typed_graph
from sigma_gnn.graph.edge_parts import entries_from_edges
from sigma_gnn.shards import write
from sigma_gnn.training.problem import Features, Labels, Problem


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


def with_tags(toy):
    """Three tags that follow the class. The last vertex has none."""
    labels = toy.data["label"]
    tags = np.stack([labels % 2, labels // 2, labels == 3], axis=1).astype(np.int8)
    return toy._replace(data=toy.data | {"label": np.where(labels[:, None] < 0, -1, tags).astype(np.int8)})


def with_numbers(toy):
    """A large target that follows the class and a feature, and features that float32 would make all equal."""
    labels, features = toy.data["label"], toy.data["feat"].astype(np.float64)
    targets = np.where(labels < 0, np.nan, 5e6 + 1000.5 * labels + 100 * features[:, 9])
    return toy._replace(data=toy.data | {"label": targets, "feat": features + 1e10})


def without(toy, *names):
    return toy._replace(data={name: rows for name, rows in toy.data.items() if name not in names})


def shop(seed=0, split_links=False):
    """Users with features and three classes, and items and tags without. Edges follow the classes."""
    random, sizes = np.random.default_rng(seed), {"item": 60, "tag": 6, "user": 90}
    labels, split = np.arange(90) % 3, random.choice(["train", "val", "test"], 90, p=[0.6, 0.2, 0.2])
    features = (random.normal(size=(90, 7)) + 2 * np.eye(7)[labels]).astype(np.float32)
    users = {
        "feat": features,
        "label": labels,
        **{f"{name}_mask": split == name for name in ("train", "val", "test")},
    }
    edges, data = {}, {}
    for relation, share in {
        ("user", "buys", "item"): 0.4,
        ("user", "knows", "user"): 0.1,
        ("item", "has", "tag"): 0.8,
    }.items():
        rows, columns = (np.arange(sizes[kind]) for kind in relation[::2])
        chances = np.where(rows[:, None] % 3 == columns % 3, share, 0.01) * (rows[:, None] != columns)
        edges[relation] = [np.nonzero(random.random(chances.shape) < chances)]
    # A reverse whose name does not tell, and which has no masks.
    edges["item", "sold_to", "user"] = [edges["user", "buys", "item"][0][::-1]]
    if split_links:
        roles = random.choice(
            ["train", "val", "test"], len(edges["user", "buys", "item"][0][0]), p=[0.8, 0.1, 0.1]
        )
        data["user", "buys", "item"] = {f"{name}_mask": roles == name for name in ("train", "val", "test")}
    types = {kind: VertexType(size, users if kind == "user" else {}) for kind, size in sizes.items()}
    return build_typed_graph(types, edges, edge_data=data), {
        ":".join(name): own[0] for name, own in edges.items()
    }


def write_typed(graph, folder, num_parts):
    return partition_vertices(graph, num_parts, algorithm="random").write(folder)


def plain_problem(features, classes):
    labels = Labels(vertex_type="_N", key="label", width=classes)
    return Problem(
        kind="classify", features={"_N": Features(key="feat", width=features)}, relations=(), labels=labels
    )
