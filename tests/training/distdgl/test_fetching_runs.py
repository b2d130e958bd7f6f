"""`fetch`, `feature_cache` and `prefetch` in real runs: they change the traffic, and nothing else."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import oracle
from helpers.harness import ENDLESS, EXACT, ON_DGL, Run
from helpers.stand_in_device import ON_STAND_IN
from helpers.toys import write_shards

from sigma_gnn.algorithms.sampling.chances import seed_chances
from sigma_gnn.algorithms.sampling.inclusion import inclusion_probabilities
from sigma_gnn.graph import Graph

pytestmark = pytest.mark.slow

ACTIVITIES = ("sampling", "fetching", "compute", "communication")


@pytest.fixture(scope="module")
def four_trainers(toy, tmp_path_factory):
    """Two parts of 120 vertices, with two trainers each. Of the 73 seeds, one is alone in the last step."""
    folder = tmp_path_factory.mktemp("ways")
    training = np.isin(np.arange(toy.size), 3 * np.arange(73))
    toy = toy._replace(data=toy.data | {"train_mask": training, "feat": toy.data["feat"].reshape(-1, 4, 5)})
    parts = np.arange(toy.size) // 120  # in order, so that the shards keep the toy's IDs
    shards = write_shards(toy, folder / "shards", "distdgl", 2, parts=parts)
    script = ["--script", Path(__file__).with_name("trainers_script.py"), "--", "{part_config}", folder]
    run = Run(folder / "run", shards, "--trainers-per-machine", 2, *script)
    try:
        run.succeed()
    finally:
        run.end()
    return [json.loads((folder / f"rank{rank}.json").read_text()) for rank in range(4)]


def test_every_combination_has_the_plain_paths_loss_and_gradients(four_trainers):
    assert [len(trainer["models"][0]["inputs"][1]) > 0 for trainer in four_trainers].count(False) == 3
    for model in (model for trainer in four_trainers for model in trainer["models"]):
        plain, *others = model["ways"]
        assert plain["way"] == {"fetch": "rows", "feature_cache": 0, "prefetch": 0} and len(others) == 11
        assert np.abs(plain["gradients"]).max() > 0.05
        for other in others:
            for key in ("losses", "gradients"):
                np.testing.assert_allclose(other[key], plain[key], 0, 1e-5, err_msg=str(other["way"]))


def test_traffic_is_counted_and_auto_takes_the_fewer_bytes(four_trainers):
    def total(model, key, **way):
        ways = [each for trainer in four_trainers for each in trainer["models"][model]["ways"]]
        return sum(each[key] for each in ways if each["way"] == {"prefetch": 2, "feature_cache": 0} | way)

    remote = sum(
        vertex // 120 != rank // 2
        for rank, trainer in enumerate(four_trainers)
        for step in trainer["models"][0]["inputs"]
        for vertex in step
    )
    assert total(0, "remote_fetch_bytes", fetch="rows") == remote * 20 * 4
    assert total(0, "remote_fetch_bytes", fetch="projected") == remote * 2 * 6 * 4
    cached = {key: total(0, key, fetch="rows", feature_cache=0.25) for key in ("remote_rows", "cached_rows")}
    assert sum(cached.values()) == remote and cached["cached_rows"] > 0.25 * remote
    for model in range(4):
        sent = [total(model, "remote_fetch_bytes", fetch=fetch) for fetch in ("auto", "rows", "projected")]
        assert sent[0] == min(sent[1:]) < max(sent[1:])


def test_a_row_that_several_trainers_want_is_projected_once(four_trainers):
    models = [trainer["models"][0] for trainer in four_trainers]
    steps = list(zip(*(model["inputs"] for model in models), strict=True))
    distinct = sum(len(set().union(*wanted)) for wanted in steps)
    uncached = {"fetch": "projected", "feature_cache": 0, "prefetch": 2}
    projected = sum(
        way["projected_rows"] for model in models for way in model["ways"] if way["way"] == uncached
    )
    assert projected == distinct < 0.7 * sum(len(ids) for wanted in steps for ids in wanted)


def test_the_times_add_up_and_hold_the_wait(four_trainers):
    for way in four_trainers[0]["models"][0]["ways"]:
        times = {name: way[f"{name}_seconds"] for name in ACTIVITIES}
        assert min(times.values()) >= 0 and sum(times.values()) == pytest.approx(way["seconds"])
        assert 0 < way["batch_wait_seconds"] < way["seconds"] - times["compute"]


def test_a_part_caches_the_remote_rows_that_its_trainers_are_likeliest_to_sample(four_trainers, toy):
    csr = Graph.from_edges(toy.src, toy.dst, toy.size).csr
    for part in (0, 1):
        trainers, total = four_trainers[2 * part : 2 * part + 2], np.zeros(toy.size)
        for trainer in trainers:
            seeds = seed_chances(np.isin(np.arange(toy.size), trainer["seeds"]), 18)
            chances = inclusion_probabilities(csr, seeds, [12, 10])
            np.testing.assert_allclose(trainer["chances"], chances, atol=1e-4)
            total += chances * -(-len(trainer["seeds"]) // 18)
        total[120 * part : 120 * (part + 1)] = 0
        assert trainers[0]["cached"] == trainers[1]["cached"] and len(trainers[0]["cached"]) == 30
        assert total[trainers[0]["cached"]].min() >= np.sort(total)[-30] - 1e-3


@pytest.mark.parametrize(
    ("system", "config", "cluster"),
    [
        ("distdgl", ON_DGL | {"aggregator": "mean"}, {"samplers_per_trainer": 1}),
        ("distdgl", {"aggregator": "mean"}, None),
        ("distdgl", {"hidden": 2}, {"trainers_per_host": 4}),
        ("distgnn", {}, None),
    ],
)
def test_no_tensor_of_the_host_meets_one_of_the_device(start, toy, toy_shards, system, config, cluster):
    run = start(
        toy_shards(system, 2), "--predictions", config=EXACT | config, cluster=cluster, fault=ON_STAND_IN
    ).succeed()
    assert "on the stand-in device" in (run.out / "logs" / "trainer1.log").read_text()
    logits, loss, gradients = oracle.evaluate(toy, run.out)
    assert run.summary["loss"] == pytest.approx(loss, abs=1e-5)
    assert run.summary["test_accuracy"] == pytest.approx(oracle.accuracy(toy, logits, "test"))
    torch.testing.assert_close(oracle.first_gradients(run.out), gradients, atol=1e-5, rtol=1e-4)


IN_THE_BACKGROUND = """
import os, threading
if os.environ.get("RANK") == "1":
    from sigma_gnn.training.distdgl.blocks import Block
    calls, sort = [], Block.sorted
    def sort_or_fail(block, *arguments):
        calls.append(threading.current_thread() is not threading.main_thread())
        if sum(calls) == 9:
            raise ValueError('a bad sample')
        return sort(block, *arguments)
    Block.sorted = sort_or_fail
"""


def test_an_error_in_the_background_ends_the_run(start, toy_shards):
    run = start(toy_shards("distdgl", 2), config=ENDLESS | ON_DGL, fault=IN_THE_BACKGROUND)
    assert "trainer rank 1 on host localhost failed: ValueError: a bad sample" in run.fail()
    assert run.summary["epochs"] == 4
    assert "Traceback" not in run.output
