"""Real runs: the epoch that is kept, stopping early, the logs, and going on after a fault."""

import json

import pytest
import torch
from helpers import toys
from helpers.harness import at_step
from pyarrow import parquet

from sigma_gnn.training.config import TrainingConfig

NOISY = {"learning_rate": 0.3, "eval_every": 1, "epochs": 200, "patience": 6, "predictions": True}


def weights(run):
    return torch.load(run.out / "model.pt")


def test_all_that_a_run_gives_is_of_its_best_epoch_and_it_stops_when_patience_ends(start, toy, tmp_path):
    shards = toys.write_shards(toys.with_numbers(toy), tmp_path / "s", "distgnn", 2)
    run = start(shards, config=NOISY | {"standardize": True}).succeed()
    summary = run.summary
    errors, best = [epoch["val_metrics"]["rmse"] for epoch in summary["history"]], summary["best_epoch"]
    assert (summary["task"], best, summary["epochs"]) == ("regress", 1 + errors.index(min(errors)), best + 6)
    assert all(
        summary[key] == summary["history"][best - 1][key] for key in ("val_metrics", "test_metrics", "loss")
    )
    assert (
        summary["test_metrics"]["rmse"] < 0.6 * summary["test_baseline"]["rmse"]
        and "no better" not in run.output
    )

    errors = (
        parquet.read_table(run.out / "predictions.parquet")["prediction"]
        - toys.with_numbers(toy).data["label"]
    )
    assert (errors[toy.data["test_mask"]] ** 2).mean() ** 0.5 == pytest.approx(
        summary["test_metrics"]["rmse"]
    )
    last = start(shards, config=NOISY | {"standardize": True, "keep": "last", "epochs": best})
    again = start(shards, "--resume", config=NOISY | {"standardize": True}, out=run.out).succeed()
    torch.testing.assert_close(weights(last.succeed()), weights(again), atol=0, rtol=0)
    assert (again.summary["best_epoch"], again.summary["epochs"]) == (best, best + 6)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"engine": "dgl"}], ids=["native", "dgl"])
def test_tags_are_learned_and_logged_for_tensorboard(start, toy, tmp_path, settings):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    shards = toys.write_shards(
        toys.with_tags(toy), tmp_path / "s", "distdgl", 2, class_names=("odd", "high", "=3,")
    )
    config = {
        "epochs": 40,
        "learning_rate": 0.05,
        "schedule": "cosine",
        "tensorboard": True,
        "predictions": True,
    }
    summary = (run := start(shards, config=config | settings).succeed()).summary
    assert summary["test_metrics"]["micro_f1"] > 0.9 > 0.7 > summary["test_baseline"]["micro_f1"]
    table = parquet.read_table(run.out / "predictions.parquet").to_pydict()
    assert {*table["prediction"]} >= {"", "odd", "high", "odd;high;=3,"}
    assert (
        (run.out / "predictions.csv")
        .read_text()
        .startswith('id,prediction,probability_odd,probability_high,"probability_=3,"\n')
    )
    logged = events.EventAccumulator(str(run.out / "tensorboard")).Reload()
    assert [each.value for each in logged.Scalars("train/loss")] == pytest.approx(
        [each["loss"] for each in summary["history"]]
    )
    assert [each.step for each in logged.Scalars("val/micro_f1")] == [10, 20, 30, 40]


@pytest.mark.parametrize(
    ("schedule", "torchs"), [("cosine", "CosineAnnealingLR"), ("linear", "PolynomialLR")]
)
def test_schedules_are_torchs(schedule, torchs):
    config, optimizer = TrainingConfig(schedule=schedule, epochs=7), torch.optim.SGD([torch.zeros(1)], 0.003)
    scheduler = getattr(torch.optim.lr_scheduler, torchs)(optimizer, 7)
    for epoch in range(1, 8):
        assert config.learning_rates(epoch)[0] == pytest.approx(scheduler.get_last_lr()[0])
        optimizer.step()
        scheduler.step()


CASES = {
    "typed links": ("typed", {"task": "link", "model": "gat"}),
    "typed classes": ("typed", {"model": "gcn", "bases": 2, "schedule": "cosine"}),
    "links": ("distdgl", {"task": "link", "model": "gcn"}),
    "numbers": ("distdgl", {"aggregator": "mean", "norm": "layer"}),
    "tags": ("distgnn", {"model": "gat", "scheme": "cd-r", "delay": 2, "residual": True}),
}
FAULTS = {
    "os.kill(os.getpid(), 9)": "killed by SIGKILL",
    "raise ValueError('bad')": "ValueError: bad",
    "time.sleep(99)": "stuck on",
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "fault"), list(zip(CASES, [*FAULTS, *FAULTS], strict=False)))
def test_a_run_with_learned_rows_survives_a_fault_and_ends_as_an_unbroken_one(
    start, toy, tmp_path, name, fault
):
    system, config = CASES[name]
    config = config | {
        "epochs": 12,
        "eval_every": 2,
        "checkpoint_every": 2,
        "learning_rate": 0.1,
        "predictions": True,
    }
    if system == "typed":
        shards = toys.write_typed(toys.shop()[0], tmp_path / "s", 2)
    else:
        graph = {"numbers": toys.with_numbers(toy), "tags": toys.with_tags(toy)}.get(name, toy)
        shards = toys.write_shards(toys.without(graph, "feat"), tmp_path / "s", system, 2)
    unbroken = start(shards, config=config).succeed()
    stall = {"timeouts": {"stall": 6}} if "sleep" in fault else None
    broken = start(shards, config=config, fault=at_step(38 if "links" in name else 10, fault), cluster=stall)
    assert FAULTS[fault] in (error := broken.fail()) and "trainer rank 1" in error
    assert json.loads((broken.out / "checkpoint" / "checkpoint.json").read_text())["epochs"] == 8
    resumed = start(shards, "--resume", config=config, out=broken.out).succeed()
    torch.testing.assert_close(weights(resumed), weights(unbroken), atol=0, rtol=0)
    for file in ("learned_rows.parquet", "predictions.parquet"):
        assert parquet.read_table(resumed.out / file) == parquet.read_table(unbroken.out / file)
    assert all(
        resumed.summary[key] == unbroken.summary[key] for key in ("best_epoch", "test_metrics", "loss")
    )
