"""`sigma_gnn.partition_graph` in the place of DGL's."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers.shard_helpers import contents, find_problems, sample_graph, to_dgl, typed_dgl_graph

from sigma_gnn import InputError, SigmaError, partition_graph
from sigma_gnn.shards.distdgl.topology import Topology
from sigma_gnn.shards.layout import find_layout

torch = pytest.importorskip("torch")
LACKS_A_TYPE = "a type with features"


@pytest.fixture
def graph(dgl):
    return to_dgl(dgl, sample_graph())


def parts_of(dgl, folder):
    config = str(folder / "g.json")
    return [dgl.distributed.load_partition(config, part) for part in range(find_layout(folder).num_parts)]


def assert_holds_graph(dgl, graph, folder, node_ids, edge_ids):
    """Every edge and feature that DGL loads leads back, through the mappings, to the graph's own."""
    if graph.is_homogeneous:
        node_ids, edge_ids = {graph.ntypes[0]: node_ids}, {graph.canonical_etypes[0]: edge_ids}
    assert (list(node_ids), list(edge_ids)) == (graph.ntypes, graph.canonical_etypes)
    parts = parts_of(dgl, folder)
    for kinds, view, index, count in (
        (node_ids, graph.nodes, 1, graph.num_nodes),
        (edge_ids, graph.edges, 2, graph.num_edges),
    ):
        for kind, ids in kinds.items():
            assert ids.dtype == torch.int64 and sorted(ids.tolist()) == list(range(count(kind)))
            for name in view[kind].data:
                key = f"{kind if index == 1 else ':'.join(kind)}/{name}"
                stored, expected = torch.cat([part[index][key] for part in parts]), view[kind].data[name][ids]
                assert torch.equal(stored, expected.byte() if expected.dtype == torch.bool else expected)
    for part, _, _, book, *_ in parts:
        types, typed_ids = book.map_to_per_etype(part.edata[dgl.EID])
        _, typed_vertices = book.map_to_per_ntype(part.ndata[dgl.NID])
        for number, kind in enumerate(graph.canonical_etypes):
            chosen = types == number
            for side, ends, expected in zip(kind[::2], part.edges(), graph.edges(etype=kind), strict=True):
                found = node_ids[side][typed_vertices[ends[chosen]]]
                assert torch.equal(found, expected[edge_ids[kind][typed_ids[chosen]]].long())
    assert find_problems(find_layout(folder)) == []


def test_the_signature_is_dgls(dgl):
    def listed(function):
        return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]

    assert listed(partition_graph) == listed(dgl.distributed.partition_graph)


@pytest.mark.parametrize(
    "num_parts, options",
    [
        (1, {}),
        (4, {"num_hops": 2, "part_method": "random", "graph_formats": "csc"}),
        (3, {"objtype": "vol", "balance_edges": True, "graph_formats": ["csr", "coo"], "reshuffle": True}),
    ],
)
@pytest.mark.filterwarnings("ignore::sigma_gnn.BalanceWarning")
@pytest.mark.parametrize("heterogeneous", [False, True])
def test_dgl_loads_the_graph_as_given(dgl, graph, tmp_path, monkeypatch, heterogeneous, num_parts, options):
    monkeypatch.setenv("DGL_DIST_DEBUG", "1")
    graph = typed_dgl_graph(dgl) if heterogeneous else graph
    mappings = partition_graph(graph, "g", num_parts, tmp_path, return_mapping=True, **options)
    assert_holds_graph(dgl, graph, tmp_path, *mappings)
    formats = np.atleast_1d(options.get("graph_formats", "coo"))
    assert sorted(parts_of(dgl, tmp_path)[0][0].formats()["created"]) == sorted(formats)


def test_any_tensor_comes_through(dgl, tmp_path):
    graph = dgl.heterograph({("page", "links", "page"): ([0, 1, 2, 5], [1, 2, 0, 5])}, idtype=torch.int32)
    graph.ndata["half"] = torch.rand(6, 2, 3).bfloat16()
    graph.ndata["learnt"] = torch.rand(3, 6, requires_grad=True).T
    graph.edata["flag"] = torch.tensor([True, False, True, True])
    mappings = partition_graph(graph.formats("csc"), "g", 1, str(tmp_path), return_mapping=True)
    assert_holds_graph(dgl, graph, tmp_path, *mappings)


@pytest.mark.slow
@pytest.mark.parametrize("wide_ids", [True, False])
def test_a_distgraph_serves_types_that_some_parts_lack(dgl, tmp_path, monkeypatch, wide_ids):
    monkeypatch.setattr("sigma_gnn.api.dropin.Topology", lambda *_, **__: Topology(wide_ids=wide_ids))
    graph = typed_dgl_graph(dgl, rare=True)
    with pytest.warns(UserWarning, match=LACKS_A_TYPE):
        mappings = partition_graph(graph, "g", 2, tmp_path / "shards", return_mapping=True)
    mappings = [{kind: ids.long() for kind, ids in by_type.items()} for by_type in mappings]
    assert parts_of(dgl, tmp_path / "shards")[0][0].idtype == (torch.int64 if wide_ids else torch.int32)
    assert_holds_graph(dgl, graph, tmp_path / "shards", *mappings)
    dgl.save_graphs(str(tmp_path / "graph.bin"), [graph])
    torch.save(mappings, tmp_path / "mappings.pt")
    command = [sys.executable, "-m", "sigma_gnn", "train", "--partitions", tmp_path / "shards"]
    command += ["--out", tmp_path / "run", "--script", Path(__file__).with_name("serve_and_check.py")]
    subprocess.run([*command, "--", "{graph_name}", "{part_config}", "{ip_config}", tmp_path], check=True)
    training = [(tmp_path / f"training{rank}.txt").read_text().split() for rank in range(2)]
    assert sorted(map(int, training[0] + training[1])) == list(range(40))


def test_classes_and_edges_are_balanced_on_request(dgl, tmp_path):
    # Two communities of one size. One has most of the edges, and all of the class.
    rng = np.random.default_rng(0)
    edges = np.concatenate(
        [rng.integers(200, size=(2, 4000)), rng.integers(200, 400, size=(2, 1000))], axis=1
    )
    graph = dgl.to_bidirected(dgl.graph(tuple(torch.tensor(edges))))
    graph.ndata["class"] = torch.arange(400) < 100

    def shares(**options):
        assert partition_graph(graph, "g", 2, tmp_path, **options) is None
        parts = parts_of(dgl, tmp_path)
        most_edges = max(int(part.edata["inner_edge"].sum()) for part, *_ in parts)
        return max(int(data["_N/class"].sum()) for _, data, *_ in parts) / 100, most_edges / graph.num_edges()

    assert min(shares()) > 0.7
    assert shares(balance_ntypes=graph.ndata["class"])[0] <= 0.52
    assert shares(balance_edges=True)[1] <= 0.52


def test_each_type_and_its_classes_are_balanced(dgl, tmp_path):
    graph = typed_dgl_graph(dgl)
    partition_graph(graph, "g", 2, tmp_path, balance_ntypes={"user": graph.nodes["user"].data["train_mask"]})
    for _, data, *_ in parts_of(dgl, tmp_path):
        assert (
            len(data["item/feat"]) <= 47
            and len(data["user/feat"]) <= 78
            and data["user/train_mask"].sum() <= 21
        )


@pytest.mark.parametrize("classes", [None, np.arange(400) % 2])
def test_training_edges_are_balanced_by_default(dgl, tmp_path, classes):
    rng = np.random.default_rng(0)
    src, dst = torch.tensor(rng.integers(100, size=(2, 4000)) + 100 * rng.integers(4, size=4000))
    graph = dgl.graph((src, dst))
    graph.edata["train_mask"] = dst < 100
    partition_graph(graph, "g", 4, tmp_path, balance_ntypes=classes)
    held = [int(data["_N:_E:_N/train_mask"].sum()) for _, _, data, *_ in parts_of(dgl, tmp_path)]
    assert max(held) <= 1.03 * int((dst < 100).sum()) / 4


def test_graphstorm_may_name_no_method_for_one_part_and_keeps_its_own_mapping(dgl, tmp_path):
    graph = typed_dgl_graph(dgl)
    (tmp_path / "node_mapping.pt").write_text("theirs")
    vertices, _ = partition_graph(graph, "g", 1, tmp_path, part_method="None", return_mapping=True)
    assert vertices["user"].tolist() == list(range(150))
    assert (tmp_path / "node_mapping.pt").read_text() == "theirs"
    with pytest.raises(InputError, match="None"):
        partition_graph(graph, "g", 2, tmp_path, part_method="None")


def test_trainers_get_their_machines_vertices(dgl, tmp_path):
    graph = typed_dgl_graph(dgl)
    partition_graph(graph, "g", 2, tmp_path, num_trainers_per_machine=2)
    for number, (_, vertex_data, edge_data, *_) in enumerate(parts_of(dgl, tmp_path)):
        tables = [
            values for name, values in (vertex_data | edge_data).items() if name.endswith("/trainer_id")
        ]
        assert len(tables) == 5 and set(torch.cat(tables).tolist()) == {2 * number, 2 * number + 1}
        training = vertex_data["user/trainer_id"][vertex_data["user/train_mask"] == 1]
        assert training.bincount().max() <= 11
    assert "trainer_id" not in graph.nodes["user"].data


def test_our_own_keywords_reach_the_algorithm(graph, tmp_path):
    partition_graph(graph, "g", 2, tmp_path, objtype="vol", seed=3, effort="fast", edge_imbalance=0.2)
    record = find_layout(tmp_path).record()
    expected = {"seed": 3, "effort": "fast", "objective": "halo", "edge_imbalance": 0.2}
    assert record["algorithm"] == "sigma-plus" and expected.items() <= record["settings"].items()


def test_graphbolt_converts_or_says_why_not(graph, tmp_path):
    from sigma_gnn.dgl_support.importing import graphbolt_problem

    if graphbolt_problem():
        with pytest.raises(SigmaError, match="needs DGL's GraphBolt, but"):
            partition_graph(graph, "g", 2, tmp_path / "out", use_graphbolt=True)
        assert not list(tmp_path.iterdir())
    else:
        partition_graph(graph, "g", 2, tmp_path, use_graphbolt=True, store_eids=True)
        assert (
            tmp_path / json.loads((tmp_path / "g.json").read_text())["part-1"]["part_graph_graphbolt"]
        ).exists()


def test_it_writes_beside_other_files_but_never_over_them(dgl, graph, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for num_parts in (3, 2):
        partition_graph(graph, "g", num_parts, tmp_path, part_method="random")
    assert (tmp_path / "notes.txt").exists() and not (tmp_path / "part2").exists()
    dgl.distributed.partition_graph(graph, "g", 2, str(tmp_path / "theirs"), part_method="random")
    theirs = contents(tmp_path / "theirs")
    with pytest.raises(InputError, match="was not written by sigma-gnn"):
        partition_graph(graph, "g", 2, tmp_path / "theirs")
    assert contents(tmp_path / "theirs") == theirs


@pytest.mark.parametrize(
    "options, message",
    [
        ({"g": np.eye(2)}, "takes a DGLGraph"),
        ({"num_parts": 121}, "more parts"),
        ({"num_hops": 0}, "num_hops is 0"),
        ({"part_method": "sigma+"}, "Did you mean"),
        ({"objtype": "volume"}, "'cut' or 'vol'"),
        ({"graph_formats": ["dense"]}, "coo, csr, csc"),
        ({"num_trainers_per_machine": 0}, "1 or more"),
        ({"balance_ntypes": np.ones(3)}, "3 values for the 120 vertices"),
        ({"efort": "best"}, "Did you mean 'effort'"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(graph, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        partition_graph(
            **{"g": graph, "graph_name": "g", "num_parts": 2, "out_path": tmp_path / "o"} | options
        )
    assert not list(tmp_path.iterdir())
