"""Types as a schema over one ID space."""

from dataclasses import replace

import numpy as np
import pytest

from sigma_gnn.dgl_support.container import BFLOAT16
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, VertexType, cache, scratch
from sigma_gnn.graph.building.typed_builder import TypedGraphBuilder, build_typed_graph, with_reverse

BUYS, KNOWS = ("user", "buys", "item"), ("user", "knows", "user")


def shop():
    users = VertexType(2, {"label": [1, 0]}, np.array(["ann", "bo"], object), ("new", "old"))
    items = VertexType(
        3, {"feat": np.arange(6, dtype="<u2").view(BFLOAT16).reshape(3, 2)}, np.array([7, 9, 8])
    )
    edges = {BUYS: [([0, 1], [2, 2]), ([1], [0])], KNOWS: [([0], [1])]}
    graph = build_typed_graph({"user": users, "item": items}, edges, {BUYS: {"price": np.float16([1, 2, 3])}})
    return with_reverse(graph, "user:buys:item", "sold-to")


def pairs(edges):
    return list(zip(edges.src.tolist(), edges.dst.tolist(), strict=True))


def test_types_share_one_id_space():
    graph = shop()
    assert (graph.num_vertices, graph.num_edges, graph.vertex_types["item"].span) == (5, 4, slice(2, 5))
    assert pairs(graph.edges_of("user:buys:item")) == [(0, 4), (1, 4), (1, 2)]
    assert pairs(graph.edges_of("item:sold-to:user")) == [(4, 0), (4, 1), (2, 1)]
    assert pairs(graph.edges_of("user:knows:user")) == [(0, 1)]


def test_a_plain_graph_has_one_type_of_each():
    built = build_typed_graph({"_N": VertexType(3, {"x": [1, 2, 3]})}, {("_N", "_E", "_N"): [([0], [2])]})
    for graph in (built, Graph.from_edges([0], [2], vertex_data={"x": [1, 2, 3]})):
        assert not graph.is_typed
        assert list(graph.vertex_types["_N"].data) == list(graph.vertex_data) == ["x"]
        assert pairs(graph.edges_of(*graph.edge_types)) == [(0, 2)]


@pytest.mark.parametrize("budget", [scratch.MEMORY_BUDGET_BYTES, 64])
def test_mixed_pieces_keep_their_order_and_data(budget, monkeypatch):
    monkeypatch.setattr(scratch, "MEMORY_BUDGET_BYTES", budget)
    random = np.random.default_rng(0)
    users, expected = random.permutation(20), {BUYS: [], KNOWS: []}
    with TypedGraphBuilder() as builder:
        for _ in range(30):
            relation, size = (BUYS, KNOWS)[random.integers(2)], random.integers(6)
            src, dst, values = *random.integers(20, size=(2, size)), random.random((size, 2))
            builder.add(relation, src, dst, {"x": values, "odd": src % 2 == 1})
            ends = users[src], users[dst] if relation == KNOWS else dst + 20
            expected[relation].append(np.column_stack([*ends, values, src % 2]))
        graph = builder.finish({"user": VertexType(20), "item": VertexType(20)}, renumber={"user": users})
    for name, kind in graph.edge_types.items():
        found = np.column_stack([*graph.edges_of(name), *map(np.asarray, kind.data.values())])
        assert np.array_equal(found, np.concatenate(expected[kind.relation]))


@pytest.mark.parametrize(
    ("types", "edges", "message"),
    [
        ({"user": VertexType(2)}, {BUYS: []}, "unknown type 'item'"),
        ({"user": VertexType(2), "item": VertexType(9)}, {BUYS: [([2], [0])]}, "'user' 2, but"),
        ({"user": VertexType(2, {"x": [1]})}, {KNOWS: []}, "2 vertices of type 'user'"),
        ({"a/b": VertexType(2)}, {}, "colon or a slash"),
        ({"..": VertexType(2)}, {}, "cannot name a type"),
    ],
)
def test_faults_are_named(types, edges, message):
    with pytest.raises(InputError, match=message):
        build_typed_graph(types, edges)


def test_data_without_a_type_is_refused():
    with pytest.raises(InputError, match="belong to a type"):
        replace(shop(), original_ids=np.arange(5))


def test_the_cache_keeps_types(tmp_path, monkeypatch):
    monkeypatch.setenv("SIGMA_GNN_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "LEAST_CACHED_EDGES", 0)
    built = cache.cached_graph([], {}, shop)
    loaded = cache.cached_graph([], {}, pytest.fail)
    assert [pairs(loaded.edges_of(name)) for name in loaded.edge_types] == [
        pairs(built.edges_of(name)) for name in built.edge_types
    ]
    user, item = loaded.vertex_types.values()
    assert (user.original_ids.tolist(), user.class_names) == (["ann", "bo"], ("new", "old"))
    assert (item.original_ids.tolist(), item.span, item.data["feat"].dtype) == (
        [7, 9, 8],
        slice(2, 5),
        BFLOAT16,
    )
    assert loaded.edge_types["user:buys:item"].data["price"].dtype == np.float16
