"""Typed graphs on their way to shards, and back through `inspect` and `verify`."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from helpers.shard_helpers import find_problems, random_assignment, sample_graph, write
from helpers.typed_graphs import any_typed_graphs, assert_dgl_rebuilds, shop
from hypothesis import given, settings
from pyarrow import parquet

from sigma_gnn import InputError, partition_edges, partition_vertices
from sigma_gnn.dgl_support.container_reader import read_tensors
from sigma_gnn.graph import ArrayRows, EdgeList, VertexType
from sigma_gnn.graph.building.typed_builder import build_typed_graph
from sigma_gnn.graph.reading import Reading
from sigma_gnn.shards.by_type import measure_types
from sigma_gnn.shards.checks.verification import examine
from sigma_gnn.shards.layout import find_layout
from sigma_gnn.shards.original_ids import user_ids
from sigma_gnn.shards.quality import measure_shards


def changed(graph, group, name, **fields):
    types = getattr(graph, group)
    return replace(
        graph, schema=replace(graph.schema, **{group: {**types, name: replace(types[name], **fields)}})
    )


def with_other_row(graph, group, name, key):
    data = getattr(graph, group)[name].data
    values = np.array(data[key])
    values[3] = values[4]
    return changed(graph, group, name, data={**data, key: ArrayRows(values)})


def test_dgl_rebuilds_every_type(dgl, tmp_path, small_chunks):
    assert_dgl_rebuilds(dgl, shop(), write(shop(), tmp_path, "distdgl"))


@settings(max_examples=25)
@given(graph=any_typed_graphs())
def test_any_typed_graph_verifies_and_measures_as_it_was_split(graph, tmp_path_factory):
    assignment = random_assignment(graph, "vertex", 3)
    layout = find_layout(write(graph, tmp_path_factory.mktemp("out"), "distdgl", assignment=assignment))
    assert find_problems(layout, lambda: graph) == []
    assert measure_shards(layout).items() >= measure_types(graph, assignment, 3).items()
    flat = write(graph.flattened(keep_edges=True), tmp_path_factory.mktemp("flat"), "distdgl")
    assert find_problems(find_layout(flat), lambda: graph) == []


def test_figures_by_type():
    graph = shop()
    parts = random_assignment(graph, "vertex", 3)
    src, dst = graph.edges_of("user:buys:item")
    training = np.bincount(parts[dst][np.asarray(graph.edge_types["user:buys:item"].data["train_mask"])])
    figures = measure_types(graph, parts, 3)
    assert figures["edge_types"]["user:buys:item"] == {
        "count": 600,
        "by_part": np.bincount(parts[dst]).tolist(),
        "balance": pytest.approx(np.bincount(parts[dst]).max() / 200),
        "cut": np.mean(parts[src] != parts[dst]),
        "training_by_part": training.tolist(),
        "training_balance": pytest.approx(training.max() / training.mean()),
    }
    assert figures["vertex_types"]["item"]["by_part"] == np.bincount(parts[150:]).tolist()
    assert figures["vertex_types"]["user"]["training_by_part"] == np.bincount(parts[:37]).tolist()


def with_other_edge(graph):
    dst = graph.given_edges.dst.copy()
    dst[-1] = (dst[-1] + 1) % 150
    return replace(graph, given_edges=EdgeList(graph.given_edges.src, dst))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda g: with_other_row(g, "vertex_types", "item", "picture"), "'item/picture' has other values"),
        (lambda g: with_other_row(g, "vertex_types", "user", "feat"), "that of vertex user u,3"),
        (
            lambda g: with_other_row(g, "edge_types", "user:buys:item", "price"),
            "'user:buys:item/price' has other",
        ),
        (lambda g: changed(g, "vertex_types", "item", original_ids=np.arange(90)), "same for type 'item'"),
        (
            lambda g: changed(g, "vertex_types", "user", class_names=("old", "new")),
            "classes have other names",
        ),
        (
            lambda g: changed(g, "edge_types", "user:knows:user", count=299),
            "300 edges of type 'user:knows:user'",
        ),
        (with_other_edge, "an edge of type 'user:knows:user' from user u,"),
        (lambda g: g.flattened(), "they have no vertices of type '_N'"),
    ],
)
def test_verify_names_the_type_that_differs(tmp_path, change, message):
    (problem,) = find_problems(find_layout(write(shop(), tmp_path, "distdgl")), lambda: change(shop()))
    assert message in problem


def test_verify_claims_only_what_it_compared(tmp_path):
    graph = sample_graph()
    layout = find_layout(write(graph, tmp_path, "distdgl"))
    assert "edge data cost" in examine(layout, lambda: graph).coverage.compared
    bare = replace(graph, edge_data={}, reading=Reading(left=("edges.csv: the column time",)))
    coverage = examine(layout, lambda: bare).coverage
    assert "edge data cost" not in coverage.compared
    assert coverage.not_compared == [
        "edges.csv: the column time (left unread)",
        "edge data cost (the graph was read without it)",
    ]


@pytest.mark.parametrize("graph", [shop(), sample_graph(ids=np.arange(120) * 3 + 1)], ids=["typed", "plain"])
def test_graphstorms_mappings_lead_to_the_users_ids(tmp_path, graph):
    torch = pytest.importorskip("torch")
    layout = find_layout(write(graph, tmp_path, "distdgl"))
    mapping = torch.load(tmp_path / "node_mapping.pt", weights_only=True)
    assert list(mapping) == list(graph.vertex_types)

    def stored(file, key):
        return np.concatenate(
            [read_tensors(tmp_path / f"part{part}" / file)[key].read() for part in range(3)]
        )

    for name, kind in graph.vertex_types.items():
        numbers = mapping[name].numpy()
        assert np.array_equal(stored("node_feat.dgl", f"{name}/feat"), np.asarray(kind.data["feat"])[numbers])
        table = parquet.read_table(tmp_path / "raw_id_mappings" / name).to_pydict()
        assert table == {"orig": kind.original_ids.tolist(), "new": list(range(kind.count))}
        assert np.array_equal(
            user_ids(layout, stored("orig_nids.dgl", name), name), kind.original_ids[numbers]
        )


def test_an_assignment_has_a_file_for_each_type(tmp_path):
    result = partition_vertices(shop(), 3, "random")
    result.write(tmp_path, "assignment")
    with (tmp_path / "assignment.csv").open() as file:
        rows = [(row["type"], row["id"], int(row["block"])) for row in csv.DictReader(file)]
    expected = []
    for name, kind in result.graph.vertex_types.items():
        assert np.array_equal(np.loadtxt(tmp_path / f"{name}.txt"), result.parts_of(name))
        expected += [
            (name, str(id), part) for id, part in zip(kind.original_ids, result.parts_of(name), strict=True)
        ]
    assert rows == expected
    assert np.array_equal(np.loadtxt(tmp_path / "graph.part.3"), result.parts)


def test_distgnn_refuses_types_and_takes_them_flattened(tmp_path):
    graph = shop()
    with pytest.raises(InputError, match=r"no types.*--flatten"):
        partition_edges(graph, 2, "random").write(tmp_path / "refused")
    assert not list(tmp_path.iterdir())
    layout = find_layout(partition_edges(graph.flattened(), 2, "random").write(tmp_path))
    verdict = examine(layout, lambda: graph)
    assert verdict.problems == [] and "flattening" in verdict.coverage.not_compared[0]


def test_flattening_pads_what_a_type_lacks():
    graph = shop()
    flat, (user, item) = graph.flattened(keep_edges=True), graph.vertex_types.values()
    data = {name: np.asarray(rows) for name, rows in flat.vertex_data.items()}
    assert np.array_equal(data["feat"][:150], np.pad(user.data["feat"], ((0, 0), (0, 2))))
    assert np.array_equal(data["feat"][150:], item.data["feat"])
    assert data["label"].tolist() == [*np.asarray(user.data["label"]), *[-1] * 90]
    assert (data["train_mask"].sum(), data["type"].tolist()) == (37, [0] * 150 + [1] * 90)
    assert (flat.original_ids[[0, 150]].tolist(), flat.class_names) == (
        ["user:u,0", f"item:{item.original_ids[0]}"],
        ("new", "old"),
    )
    assert np.bincount(np.asarray(flat.edge_data["type"])).tolist() == [600, 300, 600]
    assert np.array_equal(flat.given_edges.src[900:], flat.given_edges.dst[:600])
    sections = flat.vertex_data["feat"].sections()
    assert np.array_equal(np.concatenate(list(map(np.asarray, sections))), data["feat"])


def test_flattening_merges_classes_by_name():
    types = {
        "a": VertexType(3, {"label": [0, 1, -1]}, class_names=("x", "z")),
        "b": VertexType(2, {"label": [0, 1]}, class_names=("y", "z")),
    }
    flat = build_typed_graph(types, {("a", "to", "b"): [([0], [0])]}).flattened()
    assert (flat.class_names, np.asarray(flat.vertex_data["label"]).tolist()) == (
        ("x", "y", "z"),
        [0, 2, -1, 1, 2],
    )
