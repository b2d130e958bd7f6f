"""On the native engine a seed gives one result, however the graph is split. No process here has DGL."""

import json
import signal

import numpy as np
import pytest
import torch
from helpers.harness import ENDLESS
from helpers.toys import write_shards

WITHOUT_DGL = "import sys; sys.modules['dgl'] = None"
SAMPLED = {"epochs": 12, "fanouts": [3, 4], "learning_rate": 0.02, "aggregator": "mean"}
JOINT_BATCH = 48


def losses(run):
    return [epoch["loss"] for epoch in run.summary["history"]]


def weights(run):
    return torch.load(run.out / "model.pt")


def test_any_partition_any_k_and_any_threads_give_the_same_losses(start, toy, tmp_path):
    def train(num_parts, trainers, threads, **settings):
        parts = np.random.default_rng(num_parts).integers(0, num_parts, toy.size)
        shards = write_shards(toy, tmp_path / f"{num_parts}-{trainers}", "distdgl", num_parts, parts=parts)
        config = SAMPLED | {"batch_size": JOINT_BATCH // (num_parts * trainers)} | settings
        flags, cluster = ("--trainers-per-machine", trainers), {"threads_per_trainer": threads}
        return start(shards, *flags, config=config, cluster=cluster, fault=WITHOUT_DGL).succeed()

    alone = train(1, 1, 2)
    assert losses(alone)[-1] < 0.3 * losses(alone)[0] and alone.summary["test_accuracy"] > 0.8
    for other in (train(2, 1, 1), train(3, 1, 1, prefetch=0), train(1, 2, 1)):
        assert losses(other) == pytest.approx(losses(alone), abs=1e-4)
        torch.testing.assert_close(weights(other), weights(alone), atol=1e-3, rtol=0)
    assert losses(train(1, 1, 1, seed=1)) != pytest.approx(losses(alone), abs=1e-2)


@pytest.mark.slow
def test_a_killed_and_resumed_run_ends_with_the_weights_of_an_unbroken_one(start, toy_shards):
    shards, config = toy_shards("distdgl", 2), SAMPLED | ENDLESS | {"batch_size": 24, "checkpoint_every": 7}
    broken = start(shards, config=config, fault=WITHOUT_DGL)
    index = broken.out / "checkpoint" / "checkpoint.json"
    broken.wait_for(index.exists, "a checkpoint").worker("trainer1").send_signal(signal.SIGKILL)
    assert "trainer rank 1 on host localhost was killed by SIGKILL" in broken.fail(30)

    epochs = json.loads(index.read_text())["epochs"] + 10
    resumed = start(shards, "--resume", "--epochs", epochs, config=config, out=broken.out).succeed()
    unbroken = start(shards, "--epochs", epochs, config=config).succeed()
    torch.testing.assert_close(weights(resumed), weights(unbroken), atol=0, rtol=0)
    assert losses(resumed) == losses(unbroken)
