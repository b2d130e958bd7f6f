"""`sigma-gnn inspect`, on our shards and on DGL's own."""

import json
import subprocess
import sys

import numpy as np
import pytest
from helpers.shard_helpers import (
    MODES,
    directed_edges,
    random_assignment,
    run_libra,
    sample_graph,
    to_dgl,
    typed_dgl_graph,
    write,
)

from sigma_gnn import Graph
from sigma_gnn.cli import main
from sigma_gnn.metrics import edge_metrics, vertex_metrics


@pytest.fixture
def inspect(capsys):
    def figures(folder):
        capsys.readouterr()
        assert main(["inspect", str(folder), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return figures


def column(figures, key):
    return [part[key] for part in figures["parts"]]


@pytest.mark.parametrize("keep_edges", [False, True])
@pytest.mark.parametrize("system", MODES)
def test_our_shards_measure_as_their_assignment_did(tmp_path, inspect, system, keep_edges):
    graph = sample_graph(keep_edges=keep_edges)
    blocks = random_assignment(graph, MODES[system], 5)
    write(graph, tmp_path, system, 5, blocks)
    figures = inspect(tmp_path)
    expected = (vertex_metrics if system == "distdgl" else edge_metrics)(graph, blocks, 5)
    assert {name: figures[name] for name in expected} == pytest.approx(expected)
    assert (figures["num_vertices"], figures["num_edges"], figures["system"]) == (
        120,
        graph.num_edges,
        system,
    )
    assert sum(column(figures, "edges")) == figures["num_stored_edges"] == len(directed_edges(graph))
    assert sum(column(figures, "training_vertices")) == np.asarray(graph.vertex_data["train_mask"]).sum()
    assert figures["vertex_data"]["feat"] == {"dtype": "float32", "shape": [5]}


@pytest.mark.parametrize("heterogeneous, formats", [(False, None), (False, ["csc"]), (True, None)])
def test_dgls_own_distdgl_shards(dgl, tmp_path, inspect, monkeypatch, heterogeneous, formats):
    import torch

    graph = typed_dgl_graph(dgl) if heterogeneous else to_dgl(dgl, sample_graph())
    blocks = np.random.default_rng(0).integers(3, size=graph.num_nodes())
    monkeypatch.setattr(dgl.distributed.partition, "random_choice", lambda *_: torch.tensor(blocks))
    dgl.distributed.partition_graph(graph, "g", 3, str(tmp_path), 2, "random", graph_formats=formats)
    figures = inspect(tmp_path)
    src, dst = (ends.numpy() for ends in dgl.to_homogeneous(graph).edges())
    expected = vertex_metrics(Graph.from_edges(src, dst, len(blocks)), blocks, 3)
    assert {name: figures[name] for name in expected} == pytest.approx(expected)
    assert column(figures, "vertices") == np.bincount(blocks).tolist()
    assert column(figures, "edges") == np.bincount(blocks[dst]).tolist()
    part = dgl.load_graphs(str(tmp_path / "part1" / "graph.dgl"))[0][0]
    assert column(figures, "halo_vertices")[1] == (part.ndata["inner_node"] == 0).sum()
    assert main(["verify", str(tmp_path)]) == 0


def test_libras_own_shards(dgl, tmp_path, inspect):
    graph = sample_graph(keep_edges=False)
    folder = run_libra(dgl, graph, tmp_path, 4).rename(tmp_path / "moved")
    figures = inspect(folder)
    lists = [np.loadtxt(folder / f"4Communities/community{n}.txt", delimiter=",")[:, :2] for n in range(4)]
    replicas = [len(np.unique(edges)) for edges in lists]
    assert (figures["algorithm"], figures["num_vertices"], figures["num_edges"]) == (
        "Libra",
        120,
        graph.num_edges,
    )
    assert (column(figures, "vertices"), column(figures, "edges")) == (replicas, list(map(len, lists)))
    assert figures["replication_factor"] == pytest.approx(sum(replicas) / 115)


def test_the_table_has_a_row_for_each_part(tmp_path, capsys):
    write(Graph.from_edges([0, 1, 2], [1, 2, 3]), tmp_path, "distdgl", 2, np.array([0, 0, 0, 1]))
    assert main(["inspect", str(tmp_path / "g.json")]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["edge", "cut", "0.3333"] in lines
    assert [line[:5] for line in lines[-2:]] == [["0", "3", "1", "2", "1"], ["1", "1", "1", "1", "0"]]


@pytest.mark.parametrize("command", ["inspect", "verify"])
def test_a_folder_without_shards_says_what_it_holds(tmp_path, capsys, command):
    write(sample_graph(), tmp_path / "alone", "assignment", mode="vertex")
    for name, message in (
        ("nothing", "does not exist"),
        ("", "holds no DistDGL"),
        ("alone", "an assignment"),
    ):
        assert main([command, str(tmp_path / name)]) == 1
        assert message in capsys.readouterr().err


def test_reading_shards_imports_neither_torch_nor_dgl(tmp_path):
    write(sample_graph(), tmp_path, "distgnn")
    script = (
        "import sys; from sigma_gnn.cli import main; "
        "assert main(['inspect', sys.argv[1]]) == main(['verify', sys.argv[1]]) == 0; "
        "assert not {'torch', 'dgl'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
