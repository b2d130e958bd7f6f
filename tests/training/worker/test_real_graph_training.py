"""From a public graph's own files to a trained model, with the two commands and their defaults."""

import csv

import pytest
import torch
from helpers import oracle
from helpers.harness import ROOT
from helpers.toys import plain_problem
from helpers.typed_inputs import write_acm_schema

import sigma_gnn
from sigma_gnn.cli import partition
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.keys import seed_for
from sigma_gnn.training.models.network import Network

pytestmark = pytest.mark.slow


@pytest.fixture
def train_on(start, real_data, tmp_path):
    def partition_and_train(graph, system, *flags):
        shards = tmp_path / "shards"
        arguments = ["--graph", str(real_data / graph), "--system", system, "--out", str(shards), "--quiet"]
        assert partition.main(arguments) == 0
        return start(shards, *flags).succeed()

    return partition_and_train


@pytest.mark.parametrize(
    ("system", "engine", "num_parts", "least"),
    [("distdgl", "native", 2, 0.80), ("distdgl", "dgl", 2, 0.80), ("distgnn", "auto", 4, 0.60)],
)
def test_amazon_computers_reaches_the_accuracy_of_one_process(
    train_on, real_data, system, engine, num_parts, least
):
    """That process has DGL's layers and sampler. It starts from the run's weights, as much hangs on them."""
    summary = train_on("amazon-computers", system, "--engine", engine).summary
    assert (summary["num_parts"], summary["epochs"]) == (num_parts, 100)
    torch.manual_seed(seed_for(0))
    weights = Network(TrainingConfig(), plain_problem(767, 10)).state_dict()
    graph = sigma_gnn.load_graph(real_data / "amazon-computers")
    alone = oracle.train_alone(graph, weights, 100, 1024 * num_parts if system == "distdgl" else None)
    print(f"test accuracy: {summary['test_accuracy']:.3f}, and {alone:.3f} in one process")
    assert summary["test_accuracy"] >= max(least, alone - 0.02)


@pytest.mark.parametrize(
    ("graph", "system", "size", "least"),
    [("planetoid-cora", "distdgl", 2708, 0.72), ("planetoid-citeseer", "distgnn", 3327, 0.60)],
)
def test_planetoid_files_train(train_on, graph, system, size, least):
    run = train_on(graph, system, "--predictions")
    assert run.summary["test_accuracy"] >= least
    with (run.out / "predictions.csv").open() as file:
        assert [int(row["id"]) for row in csv.DictReader(file)] == list(range(size))


@pytest.mark.parametrize(
    ("graph", "config", "metric", "least"),
    [("acm", "typed", "accuracy", 0.87), ("planetoid-cora", "links", "roc_auc", 0.91)],
)
def test_the_quick_shipped_configs_reach_their_scores(
    train_on, real_data, tmp_path, graph, config, metric, least
):
    source = write_acm_schema(real_data, tmp_path) if graph == "acm" else graph
    run = train_on(source, "distdgl", "--config", ROOT / "configs" / f"{config}.yaml")
    assert run.summary["test_metrics"][metric] >= least
