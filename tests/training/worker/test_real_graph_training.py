"""From a public graph's own files to a trained model, with the two commands and their defaults."""

import csv

import pytest
from helpers import oracle
from helpers.harness import ROOT

import sigma_gnn
from sigma_gnn.cli import partition

pytestmark = pytest.mark.slow


@pytest.fixture
def train_on(start, real_data, tmp_path):
    def partition_and_train(graph, system, *flags):
        shards = tmp_path / "shards"
        arguments = ["--graph", str(real_data / graph), "--system", system, "--out", str(shards), "--quiet"]
        assert partition.main(arguments) == 0
        return start(shards, *flags, command=[ROOT / "launch" / f"{system}.sh"]).succeed()

    return partition_and_train


@pytest.mark.parametrize(("system", "num_parts"), [("distdgl", 2), ("distgnn", 4)])
def test_amazon_computers_reaches_the_accuracy_of_one_process(train_on, real_data, system, num_parts):
    """DGL's own layers and sampler are that process. Its seeds differ widely, so ours must be among them."""
    summary = train_on("amazon-computers", system).summary
    assert (summary["num_parts"], summary["epochs"]) == (num_parts, 100)
    graph = sigma_gnn.load_graph(real_data / "amazon-computers")
    batch_size = 1024 * num_parts if system == "distdgl" else None
    alone = [oracle.train_alone(graph, 100, batch_size, seed) for seed in range(3)]
    assert summary["test_accuracy"] >= min(alone) - 0.02 > 0.5


@pytest.mark.parametrize(
    ("graph", "system", "size", "least"),
    [("planetoid-cora", "distdgl", 2708, 0.72), ("planetoid-citeseer", "distgnn", 3327, 0.60)],
)
def test_planetoid_files_train(train_on, graph, system, size, least):
    run = train_on(graph, system, "--predictions")
    assert run.summary["test_accuracy"] >= least
    with (run.out / "predictions.csv").open() as file:
        assert [int(row["id"]) for row in csv.DictReader(file)] == list(range(size))
