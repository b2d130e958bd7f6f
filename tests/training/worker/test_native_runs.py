"""Real runs of the native engine, beside DGL's SAGEConv in one process."""

import csv

import numpy as np
import pytest
import torch
from helpers import oracle
from helpers.harness import EXACT
from helpers.stand_in_device import ON_STAND_IN
from helpers.toys import Toy, write_shards

from sigma_gnn.dgl_support.container import BFLOAT16

ACTIVITIES = ("sampling", "fetching", "compute", "communication")


def on_side(side):
    """As a fault: every layer takes this side, and evaluation takes many pieces."""
    return f"""
import os
if "RANK" in os.environ:
    from sigma_gnn.training.engine import sides, whole
    sides.Layer.cheapest, whole._EDGES_A_PIECE = lambda *_: {side!r}, 300
"""


def assert_equals_one_process(run, toy):
    logits, loss, gradients = oracle.evaluate(toy, run.out)
    assert (run.summary["engine"], run.summary["loss"]) == ("native", pytest.approx(loss, abs=1e-5))
    torch.testing.assert_close(oracle.first_gradients(run.out), gradients, atol=1e-5, rtol=1e-4)
    for split in ("val", "test"):
        assert run.summary[f"{split}_accuracy"] == pytest.approx(oracle.accuracy(toy, logits, split))
    return logits


@pytest.mark.parametrize(
    ("side", "aggregator", "device"),
    [
        ("before", "gcn", ""),
        ("between", "mean", ""),
        ("after", "gcn", ""),
        pytest.param("before", "mean", ON_STAND_IN, marks=pytest.mark.slow, id="before-mean-device"),
        pytest.param("between", "gcn", ON_STAND_IN, marks=pytest.mark.slow, id="between-gcn-device"),
        pytest.param("after", "mean", ON_STAND_IN, marks=pytest.mark.slow, id="after-mean-device"),
    ],
)
def test_every_side_has_the_loss_and_gradients_of_sageconv(start, toy, toy_shards, side, aggregator, device):
    run = start(
        toy_shards("distdgl", 2), config=EXACT | {"aggregator": aggregator}, fault=on_side(side) + device
    )
    assert_equals_one_process(run.succeed(), toy)
    assert run.summary["sides"] == [side, side]
    assert not device or "on the stand-in device" in (run.out / "logs" / "trainer1.log").read_text()
    assert [worker["role"] for worker in run.summary["workers"]] == ["trainer"] * 2
    assert 0.4 < run.summary["remote_fetch_share"] < 0.6
    for trainer in run.trainers:
        times = [trainer[f"mean_{name}_seconds"] for name in ACTIVITIES]
        assert min(times) >= 0 and trainer["mean_epoch_seconds"] == pytest.approx(sum(times))


def test_an_awkward_graph_under_a_deeper_mean_model(start, toy, tmp_path):
    """Directed, with loops and repeats. Part 1 has no training vertex, and part 2 no edge."""
    inside = np.random.default_rng(1).integers(0, 100, (2, 400))
    src, dst = np.concatenate([inside, inside[:, :20], [[3, 7], [3, 7]]], axis=1)
    parts = np.digitize(np.arange(toy.size), [60, 100])
    awkward = Toy(src, dst, toy.size, {**toy.data, "train_mask": toy.data["train_mask"] & (parts != 1)})
    names = [f'user "{number}", é' for number in range(toy.size)]
    shards = write_shards(
        awkward, tmp_path / "s", "distdgl", 3, parts=parts, original_ids=np.array(names, dtype=object)
    )

    config = EXACT | {"aggregator": "mean", "layers": 3, "fanouts": [-1] * 3, "hidden": 40, "prefetch": 0}
    logits = assert_equals_one_process(
        run := start(shards, "--predictions", config=config).succeed(), awkward
    )
    with (run.out / "predictions.csv").open(encoding="utf-8") as file:
        rows = [(row["id"], int(row["prediction"])) for row in csv.DictReader(file)]
    assert rows == list(zip(names, logits.argmax(dim=1).tolist(), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["metis", "random"])
def test_dgls_own_shards_with_two_trainers_a_part(start, toy, tmp_path, method):
    options = {"num_trainers_per_machine": 2} if method == "metis" else {"num_hops": 2}
    oracle.dgl.distributed.partition_graph(
        oracle.as_dgl(toy), "toy", 2, tmp_path / "s", part_method=method, **options
    )
    run = start(tmp_path / "s", "--trainers-per-machine", 2, config=EXACT).succeed()
    assert_equals_one_process(run, toy)
    assert len(run.trainers) == 4


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float16, np.float64, BFLOAT16], ids=["float16", "float64", "bfloat16"])
def test_features_of_other_types_and_shapes(start, toy, tmp_path, dtype):
    exact = torch.tensor(toy.data["feat"]).mul(8).round().div(8)
    stored = (
        exact.bfloat16().view(torch.int16).numpy().view(dtype)
        if dtype is BFLOAT16
        else exact.numpy().astype(dtype)
    )
    shards = write_shards(
        toy._replace(data=toy.data | {"feat": stored.reshape(-1, 4, 5)}), tmp_path / "s", "distdgl", 2
    )
    assert_equals_one_process(
        start(shards, config=EXACT).succeed(), toy._replace(data=toy.data | {"feat": exact.numpy()})
    )
