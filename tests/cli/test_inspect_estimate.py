"""What `inspect` says that an epoch will fetch."""

import json

import numpy as np
import pytest
from helpers.shard_helpers import sample_graph, write
from helpers.sweep_helpers import needs_training

from sigma_gnn import Graph, load_dataset, partition_vertices, run_training
from sigma_gnn.api.examining import estimate_epoch
from sigma_gnn.cli import main

ROW_BYTES = 100 * 4


def write_directed(folder, train_mask):
    """The parts are {0, 1, 2, 3} and {4, 5, 6, 7}. Vertices 0 and 1 sample 4; 1 samples 5; 4 samples 6."""
    data = {
        "feat": np.zeros((8, 100), np.float32),
        "label": np.arange(8) % 3,
        "train_mask": np.array(train_mask),
    }
    graph = Graph.from_edges([4, 4, 5, 6], [0, 1, 1, 4], 8, vertex_data=data)
    write(graph, folder, "distdgl", 2, np.arange(8) // 4)


def by_part(epoch, key):
    return [part[key] for part in epoch["parts"]]


def test_it_follows_the_edges_as_stored_and_caches_the_likeliest_row(tmp_path):
    write_directed(tmp_path, [1, 1, 0, 0, 1, 0, 0, 1])
    config = {"layers": 1, "batch_size": 1, "fetch": "rows", "feature_cache": 0.25}
    epoch = estimate_epoch(tmp_path, config)
    assert by_part(epoch, "remote_rows") == [3, 0]
    assert by_part(epoch, "uncached_rows") == [1, 0]
    assert epoch["bytes"] == pytest.approx(ROW_BYTES, rel=0.2)
    assert epoch["caches"][-1]["remote_rows"] == 0


def test_projections_cost_their_width_both_ways(tmp_path):
    write_directed(tmp_path, [1, 1, 0, 0, 1, 0, 0, 1])
    epoch = estimate_epoch(tmp_path, {"engine": "dgl", "hidden": 8, "aggregator": "mean", "feature_cache": 0})
    # Rows 4, 5 and 6 are inputs, and the first two are targets as well.
    assert (epoch["fetch"], epoch["plain_bytes"], epoch["bytes"]) == (
        "projected",
        3 * ROW_BYTES,
        5 * 2 * 8 * 4,
    )


def test_seeds_that_dgl_hands_to_another_part_are_remote(tmp_path):
    write_directed(tmp_path, [0, 0, 1, 1, 0, 0, 0, 0])
    assert by_part(estimate_epoch(tmp_path, {"engine": "dgl"}), "remote_rows") == [0, 1]
    assert by_part(estimate_epoch(tmp_path), "remote_rows") == [0, 0]


def test_the_native_engine_sends_one_sum_for_a_target(tmp_path, capsys):
    write_directed(tmp_path, [0, 1, 0, 0, 0, 0, 1, 0])
    epoch = estimate_epoch(tmp_path, {"layers": 1})
    assert (epoch["engine"], by_part(epoch, "remote_edges"), by_part(epoch, "remote_rows")) == (
        "native",
        [2, 0],
        [1, 0],
    )
    assert (epoch["bytes"], epoch["bytes_sent"]) == (2 * 3 * 4, 2 * 3 * 4 + 2 * 4)
    assert main(["inspect", str(tmp_path)]) == 0
    assert ["all", "5", "4", "2"] in [line.split()[:4] for line in capsys.readouterr().out.splitlines()]


def test_the_command_prints_it_unless_told_not_to(tmp_path, capsys):
    write_directed(tmp_path / "shards", [1, 1, 0, 0, 1, 0, 0, 1])
    (tmp_path / "run.yaml").write_text("fetch: rows\nfeature_cache: 1kB\n")
    assert main(["inspect", str(tmp_path / "shards"), "--config", str(tmp_path / "run.yaml")]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["all", "8", "3", "1.2", "kB", "1", "400", "bytes"] in lines
    assert any(line[:1] == ["1kB"] and "67%" in line for line in lines)
    assert main(["inspect", str(tmp_path / "shards"), "--no-estimate", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["epoch"] is None


def test_shards_that_cannot_train_are_an_error_only_when_the_estimate_is_asked_for(tmp_path, capsys):
    write(Graph.from_edges([0, 1], [1, 2]), tmp_path / "bare", "distdgl", 2, np.array([0, 0, 1]))
    write(sample_graph(), tmp_path / "full", "distgnn")
    assert main(["inspect", str(tmp_path / "bare")]) == 0
    assert "No estimate of an epoch: the shards" in capsys.readouterr().err
    for folder, trainers, cause in (
        ("bare", 2, "no labels"),
        ("full", 2, "DistGNN"),
        ("bare", 0, "from 1"),
    ):
        assert main(["inspect", str(tmp_path / folder), "--trainers-per-machine", str(trainers)]) == 1
        assert cause in capsys.readouterr().err


@needs_training
@pytest.mark.parametrize(
    ("settings", "trainers", "error"),
    [
        ({"engine": "dgl", "feature_cache": 0.25, "epochs": 3}, 1, 0.08),
        ({}, 2, 0),
        ({"batch_size": 16}, 1, 0.08),
    ],
)
def test_it_is_near_what_training_counts(tmp_path, settings, trainers, error):
    shards = partition_vertices(load_dataset("demo"), 2).write(tmp_path / "shards")
    config = {"epochs": 1, "batch_size": 128, "fanouts": [5, 3], "aggregator": "mean"} | settings
    summary = run_training(shards, out=tmp_path / "run", config=config, trainers_per_machine=trainers)
    epoch = estimate_epoch(shards, config, trainers)
    assert epoch["bytes"] == pytest.approx(summary["remote_fetch_bytes_per_epoch"], rel=error)
    assert (epoch["engine"], epoch["fetch"]) == (summary["engine"], summary["fetch"])
