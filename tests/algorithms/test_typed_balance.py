"""Balance by type, of training vertices and of training edges; and rare types in every part."""

import numpy as np
import pytest

from sigma_gnn import BalanceWarning, Graph, partition_vertices
from sigma_gnn.algorithms import dimensions
from sigma_gnn.algorithms.dimensions import extra_dimensions
from sigma_gnn.algorithms.presence import spread_rare_types
from sigma_gnn.algorithms.problem import Problem
from sigma_gnn.graph import VertexType
from sigma_gnn.graph.building.typed_builder import build_typed_graph

SIZE = 500


def communities(rng, count=8000):
    """Edges inside four communities of consecutive vertices."""
    return rng.integers(SIZE, size=(2, count)) + SIZE * rng.integers(4, size=count)


def with_rare_types(seed, relations=30):
    """Every rare type lies in the first community, where a small cut would leave it."""
    rng = np.random.default_rng(seed)
    types = {
        "page": VertexType(4 * SIZE, {"train_mask": np.arange(4 * SIZE) < 200}),
        "site": VertexType(5, {"feat": np.ones((5, 2))}),
    }
    edges = {("page", "links", "page"): [communities(rng)]}
    edges["page", "on", "site"] = [(np.arange(300, 350), np.arange(50) % 5)]
    for number in range(relations):
        edges["page", f"rare{number}", "page"] = [
            (rng.integers(SIZE, size=6), rng.choice(SIZE, 6, replace=False))
        ]
    data = {key: {"x": np.ones(6)} for key in edges if key[1].startswith("rare")}
    return build_typed_graph(types, edges, data)


def test_training_edges_of_one_community_are_spread():
    src, dst = communities(np.random.default_rng(0))
    graph = Graph.from_edges(src, dst, edge_data={"train_mask": dst < SIZE})

    def shares(**options):
        return np.bincount(partition_vertices(graph, 4, **options).parts[dst[dst < SIZE]], minlength=4)

    assert shares(balance_training=False).max() == np.count_nonzero(dst < SIZE)
    assert shares().max() <= 1.03 * np.count_nonzero(dst < SIZE) / 4


def test_each_type_and_its_training_vertices_are_balanced():
    rng = np.random.default_rng(1)
    types = {
        "a": VertexType(4 * SIZE, {"train_mask": np.arange(4 * SIZE) < 200}),
        "b": VertexType(400, {"train_mask": np.arange(400) >= 300}),
    }
    edges = {
        ("a", "knows", "a"): [communities(rng)],
        ("b", "likes", "a"): [rng.integers(400, size=(2, 1500))],
    }
    result = partition_vertices(build_typed_graph(types, edges), 4)
    for name, kind in types.items():
        for chosen in (np.ones(kind.count, bool), kind.data["train_mask"]):
            assert np.bincount(result.parts_of(name)[chosen]).max() <= 1.03 * chosen.sum() / 4


def test_the_training_edges_of_each_large_relation_are_balanced():
    src, dst = communities(np.random.default_rng(2))
    edges = {("a", f"r{n}", "a"): [(src[dst // SIZE == n], dst[dst // SIZE == n])] for n in range(4)}
    masks = {key: {"train_mask": np.ones(len(chunks[0][0]), bool)} for key, chunks in edges.items()}
    result = partition_vertices(build_typed_graph({"a": VertexType(4 * SIZE)}, edges, masks), 2)
    assert max(figures["training_balance"] for figures in result.by_type["edge_types"].values()) <= 1.03


def test_hundreds_of_relations_make_one_dimension():
    edges = {("a", f"r{number}", "a"): [([0, 1], [number % 3, 2])] for number in range(300)}
    graph = build_typed_graph({"a": VertexType(3)}, edges, {key: {"train_mask": [1, 0]} for key in edges})
    ((name, weights, _),) = extra_dimensions(graph, 0.03, True, None, None)
    assert (name, weights.tolist()) == ("training edges", [100, 100, 100])


@pytest.mark.parametrize("seed", range(3))
def test_rare_types_reach_every_part_within_the_capacities(seed):
    result = partition_vertices(with_rare_types(seed), 4, seed=seed)
    rare = [figures for name, figures in result.by_type["edge_types"].items() if "rare" in name]
    assert all(min(figures["by_part"]) for figures in (result.by_type["vertex_types"]["site"], *rare))
    assert max(result.metrics[f"{name}_balance"] for name in ("vertex", "training_page_vertices")) <= 1.03
    assert result.metrics["edge_balance"] <= 1.10


def test_room_is_made_in_a_full_part():
    graph = with_rare_types(0, relations=3)
    planted = np.append(np.arange(4 * SIZE) // SIZE, [0] * 5)
    parts = spread_rare_types(Problem(graph, 4, 0.0, 1.0, 0), planted)
    assert np.bincount(parts[-5:], minlength=4).all()
    assert (np.bincount(parts) <= [505, 502, 502, 502]).all()
    assert 12 < np.count_nonzero(parts != planted) <= 24


def test_types_past_the_limit_are_named_as_unbalanced(monkeypatch):
    monkeypatch.setattr(dimensions, "MAX_BALANCED_TYPES", 2)
    types = {name: VertexType(count) for name, count in zip("abc", (8, 2, 6), strict=True)}
    graph = build_typed_graph(types, {("a", "to", "c"): [([0, 1], [0, 1])]})
    with pytest.warns(BalanceWarning, match="only the 2 largest"):
        metrics = partition_vertices(graph, 2).metrics
    assert [name for name in metrics if name.startswith("type")] == ["type_a_balance", "type_c_balance"]
