import csv
import json
import signal

import numpy as np
import pytest
import torch
from helpers import oracle
from helpers.harness import ENDLESS, ROOT
from helpers.toys import Toy, community_graph, edge_parts, write_shards

# The weights stay as they began, and the gradients can be read from the optimiser's state.
ONE_STEP = {"epochs": 1, "dropout": 0, "learning_rate": 0, "weight_decay": 0}


def assert_equals_one_process(run, toy):
    logits, loss, gradients = oracle.evaluate(toy, run.out)
    assert run.summary["loss"] == pytest.approx(loss, abs=1e-5)
    torch.testing.assert_close(oracle.first_gradients(run.out), gradients, atol=1e-5, rtol=1e-4)
    for split in ("val", "test"):
        assert run.summary[f"{split}_accuracy"] == pytest.approx(oracle.accuracy(toy, logits, split))
    return logits


def leaf_replicas(toy, num_parts):
    ends, parts = np.concatenate([toy.src, toy.dst]), np.tile(edge_parts(toy.src, toy.dst, num_parts), 2)
    return len(set(zip(ends, parts, strict=True))) - len(set(ends))


@pytest.mark.parametrize("num_parts", [1, 2, 4])
def test_loss_and_gradients_equal_one_process_and_only_split_vertices_are_sent(
    start, toy, toy_shards, num_parts
):
    script = [ROOT / "launch" / "distgnn.sh"]
    run = start(toy_shards("distgnn", num_parts), config=ONE_STEP, command=script).succeed()
    assert_equals_one_process(run, toy)

    # Float32 rows of the hidden and the output width: to the root and back, forward and backward.
    summary = run.summary
    assert summary["bytes_sent_per_epoch"] == leaf_replicas(toy, num_parts) * (16 + 4) * 4 * 2 * 2
    assert len({worker["pid"] for worker in summary["workers"]}) == num_parts
    assert summary["peak_gpu_bytes"] is None
    assert summary["peak_rss_bytes"] == max(worker["peak_rss_bytes"] for worker in summary["workers"]) > 10**7
    for worker in summary["workers"]:
        parts = worker["mean_compute_seconds"] + worker["mean_communication_seconds"]
        assert worker["mean_epoch_seconds"] == pytest.approx(parts)


# To pass on one of DGL's warnings, pytest-xdist would run a plain `import dgl`, which fails.
@pytest.mark.filterwarnings("ignore:Recommend creating graphs")
@pytest.mark.slow
def test_trains_on_shards_of_dgls_own_libra(start, tmp_path):
    from dgl.distgnn.partition import partition_graph

    toy = community_graph(isolated=0)  # Libra would drop them
    partition_graph(3, oracle.as_dgl(toy), str(tmp_path / "Libra_toy"))
    assert_equals_one_process(start(tmp_path / "Libra_toy", config=ONE_STEP).succeed(), toy)


def test_an_awkward_graph_under_a_deeper_mean_model(start, toy, tmp_path):
    """Directed, with loops and repeats. Part 1 has no training vertex, and part 2 no edge."""
    random = np.random.default_rng(1)
    inside = random.integers(0, 100, (2, 400))
    src, dst = np.concatenate([inside, inside[:, :20], [[3, 7], [3, 7]], [[5, 101], [100, 100]]], axis=1)
    data = {**toy.data, "train_mask": toy.data["train_mask"] & (np.arange(toy.size) < 100)}
    data["train_mask"][5] = False
    awkward = Toy(src, dst, toy.size, data)
    names = [f'user "{number}", é' for number in range(toy.size)]
    naming = {"original_ids": np.array(names, dtype=object), "class_names": tuple("abcd")}
    shards = write_shards(
        awkward, tmp_path / "shards", "distgnn", 3, parts=lambda u, v: (u == 100) | (v == 100), **naming
    )

    config = ONE_STEP | {"aggregator": "mean", "layers": 3, "hidden": 32}
    run = start(shards, "--predictions", config=config).succeed()
    logits = assert_equals_one_process(run, awkward)
    with (run.out / "predictions.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["id"] for row in rows] == names
    assert ["abcd".index(row["prediction"]) for row in rows] == logits.argmax(dim=1).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("reuse", "widths"), [(True, 4), (False, 20 / 2 + 4)])
def test_features_narrower_than_their_layer_cross_only_once(start, toy, toy_shards, reuse, widths):
    """Without `reuse_sums` they cross in every epoch, but need no gradient."""
    run = start(toy_shards("distgnn", 2), config=ONE_STEP | {"hidden": 32, "reuse_sums": reuse}).succeed()
    assert_equals_one_process(run, toy)
    assert run.summary["bytes_sent_per_epoch"] == leaf_replicas(toy, 2) * widths * 4 * 2 * 2


@pytest.mark.slow
def test_the_partition_does_not_change_what_is_learned_even_with_dropout(start, toy_shards):
    runs = [start(toy_shards("distgnn", num_parts), "--epochs", 60) for num_parts in (1, 2)]
    one, two = (torch.load(run.succeed().out / "model.pt") for run in runs)
    torch.testing.assert_close(one, two, atol=1e-4, rtol=1e-4)
    assert runs[1].summary["test_accuracy"] > 0.8
    assert [epoch["epoch"] for epoch in runs[1].summary["history"]] == list(range(1, 61))


@pytest.mark.slow
def test_0c_sends_nothing_and_cd_r_is_exact_once_its_aggregates_have_arrived(start, toy, toy_shards):
    still = ONE_STEP | {"epochs": 7, "delay": 2}
    alone, delayed = (start(toy_shards("distgnn", 2), config=still | {"scheme": s}) for s in ("0c", "cd-r"))
    local_loss = alone.succeed().summary["loss"]
    logits, exact_loss, _ = oracle.evaluate(toy, delayed.succeed().out)
    assert alone.summary["bytes_sent_per_epoch"] == 0
    assert alone.summary["test_accuracy"] == pytest.approx(oracle.accuracy(toy, logits, "test"))

    # Nothing arrives for two epochs. After two more, the second layer gets what an exact first layer sent.
    losses = [epoch["loss"] for epoch in delayed.summary["history"]]
    assert losses[:2] == pytest.approx([local_loss] * 2, abs=1e-5)
    assert all(abs(loss - exact_loss) > 1e-4 for loss in losses[:4])
    assert losses[4:] == pytest.approx([exact_loss] * 3, abs=1e-5)


@pytest.mark.parametrize("scheme", ["cd-0", "cd-r"])
@pytest.mark.slow
def test_a_killed_and_resumed_run_ends_with_the_weights_of_an_unbroken_one(start, toy_shards, scheme):
    shards, config = toy_shards("distgnn", 2), ENDLESS | {"scheme": scheme, "delay": 3, "checkpoint_every": 7}
    broken = start(shards, config=config)
    index = broken.out / "checkpoint" / "checkpoint.json"
    broken.wait_for(index.exists, "a checkpoint").worker("trainer1").send_signal(signal.SIGKILL)
    assert "trainer rank 1 on host localhost was killed by SIGKILL" in broken.fail(30)
    saved = json.loads(index.read_text())["epochs"]
    assert broken.summary["epochs"] >= saved

    epochs = saved + 30
    resumed = start(shards, "--resume", "--epochs", epochs, config=config, out=broken.out)
    unbroken = start(shards, "--epochs", epochs, config=config)
    weights = [torch.load(run.succeed().out / "model.pt") for run in (resumed, unbroken)]
    torch.testing.assert_close(*weights, atol=0, rtol=0)
    assert f"resuming after epoch {saved}" in resumed.output
    losses = [[epoch["loss"] for epoch in run.summary["history"]] for run in (resumed, unbroken)]
    assert losses[0] == losses[1]
    assert losses[0][-1] < losses[0][0]

    changed = start(shards, "--resume", config=config | {"hidden": 8}, out=broken.out)
    assert changed.process.wait() == 1
    assert "hidden was 16 and is 8" in changed.output
    assert resumed.summary["status"] == "completed"
