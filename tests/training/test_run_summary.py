"""What belongs to training's figures, and what is recorded apart from them."""

import threading
from types import SimpleNamespace

import pytest
import torch

from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.launcher.display import result_lines
from sigma_gnn.training.launcher.summary import summarise
from sigma_gnn.training.worker import loop
from sigma_gnn.training.worker.trainer import Inference, last_epoch_before_pause

CPU = torch.device("cpu")


def summary_of(rows):
    return summarise([{"name": "trainer0"}], [[{"worker": "trainer0", **row}] for row in rows])


def test_the_means_leave_out_the_first_epoch_of_each_start():
    """Epoch 1 is as the first release wrote it, without the mark. The run was resumed after epoch 2."""
    seconds = {1: 30, 2: 1, 3: 20, 4: 3}
    rows = [{"epoch": epoch, "seconds": time, "compute_seconds": time} for epoch, time in seconds.items()]
    rows[2]["first"] = True
    summary = summary_of(rows)
    for figures in (summary, summary["workers"][0]):
        assert (figures["first_epoch_seconds"], figures["mean_epoch_seconds"]) == (30, 2)
        assert (figures["mean_compute_seconds"], figures["mean_batch_wait_seconds"]) == (2, None)
    assert [epoch["seconds"] for epoch in summary["history"]] == [30, 1, 20, 3]
    assert summary_of(rows[:1])["mean_epoch_seconds"] == 30
    assert summary_of([])["first_epoch_seconds"] is None


def test_evaluation_has_a_gpu_peak_of_its_own(monkeypatch, tmp_path):
    """With a stand-in for CUDA's counters. Each epoch needs more than the last, and evaluation far more."""
    peak, rows = [0], []
    for name in ("max_memory_allocated", "max_memory_reserved"):
        monkeypatch.setattr(torch.cuda, name, lambda device: max(peak))
    for name in ("synchronize", "empty_cache"):
        monkeypatch.setattr(torch.cuda, name, lambda *device: None)
    monkeypatch.setattr(torch.cuda, "reset_peak_memory_stats", lambda device: peak.clear() or peak.append(0))
    monkeypatch.setattr(loop, "distributed", SimpleNamespace(get_rank=lambda: 1, barrier=lambda: None))
    monkeypatch.setattr(
        loop, "report", lambda kind, epoch, figures={}: rows.append({"epoch": epoch, **figures})
    )
    monkeypatch.setattr(loop.results, "send_model", lambda *_: None)
    nothing = Inference(torch.zeros(0, 2), torch.zeros(0, 2))
    trainer = SimpleNamespace(
        model=torch.nn.Linear(1, 1),
        config=TrainingConfig(epochs=3, eval_every=1),
        job=SimpleNamespace(resumed_epochs=0),
        meter=Meter(torch.device("cuda", 0)),
        choices={},
        learned={},
        task=SimpleNamespace(evaluate=lambda outputs: {}),
        own_state=dict,
        train_epoch=lambda epoch: peak.append(10 + epoch) or (1.0, 1),
        infer=lambda: peak.append(500) or nothing,
    )
    loop.run_epochs(trainer, tmp_path)
    summary = summary_of(rows[:3])
    assert (summary["peak_gpu_bytes"], summary["peak_gpu_reserved_bytes"]) == (13, 13)
    assert (summary["evaluation_peak_gpu_bytes"], summary["evaluation_peak_gpu_reserved_bytes"]) == (500, 500)


def test_a_wait_is_charged_to_what_the_awaited_thread_did_meanwhile(monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr("sigma_gnn.training.engine.meters.perf_counter", lambda: clock.now)
    trainer, preparer, shown = Meter(CPU), Meter(CPU), []

    def prepare(activity, seconds):
        with preparer.doing(activity):
            clock.now += seconds
            shown.append(trainer.activity)

    def in_background(*arguments):
        thread = threading.Thread(target=prepare, args=arguments)
        thread.start()
        thread.join()

    trainer.restart("compute")
    in_background("sampling", 100)
    with trainer.waiting_for(preparer, ("fetching", "sampling")):
        in_background("sampling", 3)
        in_background("fetching", 2)
        clock.now += 1
    times = {"seconds": 106, "compute_seconds": 100, "sampling_seconds": 3, "fetching_seconds": 3}
    assert trainer.figures() == times
    assert shown == ["compute", "sampling", "fetching"]


@pytest.mark.parametrize(
    ("epoch", "eval_every", "checkpoint_every", "last"),
    [(1, 10, 4, 4), (9, 10, 4, 10), (10, 10, 0, 10), (3, 0, 0, 25)],
)
def test_prefetching_stops_where_no_epochs_clock_runs(epoch, eval_every, checkpoint_every, last):
    config = TrainingConfig(epochs=25, eval_every=eval_every, checkpoint_every=checkpoint_every)
    assert last_epoch_before_pause(epoch, config) == last


def test_a_mean_of_few_bytes_is_shown_whole(tmp_path):
    run = {
        "system": "distgnn",
        "graph_name": "g",
        "num_parts": 2,
        "epochs": 3,
        "bytes_sent_per_epoch": 1000 / 3,
    }
    assert list(result_lines(run, tmp_path))[1].split()[-2:] == ["333", "bytes"]
