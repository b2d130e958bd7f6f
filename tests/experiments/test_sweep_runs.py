"""Sweeps with real processes: results, failures, reruns and kills."""

import json
import signal
import subprocess
import sys
import time
from collections import defaultdict

import psutil
import pytest
from helpers.sweep_helpers import (
    needs_training,
    outside_program,
    read_results,
    run_sweep,
    write_ring,
    write_sweep,
)

import sigma_gnn
from sigma_gnn.experiments.report import page as report


@pytest.fixture(autouse=True)
def without_charts(monkeypatch):
    """They take longer than these cells do, and have tests of their own."""
    monkeypatch.setattr(report, "_write_charts", lambda *_: defaultdict(str))


def ring_sweep(folder, algorithms, **keys):
    write_ring(folder / "ring.txt")
    return write_sweep(
        folder, **{"datasets": "ring.txt", "systems": "distdgl", "algorithms": algorithms} | keys
    )


def results_by_algorithm(folder):
    return {row["algorithm"]: row for row in read_results(folder / "out")}


def records(folder):
    return {path: path.stat().st_mtime_ns for path in (folder / "out").glob("*/*/record.json")}


def test_results_equal_the_librarys_and_a_rerun_does_only_what_changed(tmp_path):
    ring = write_ring(tmp_path / "<b>=1+1.txt")
    keys = {"datasets": ring.name, "num_parts": 3, "seeds": 5, "jobs": 2}
    assert run_sweep(write_sweep(tmp_path, algorithms=["fennel", "dbh"], **keys)) == 0

    graph, rows = sigma_gnn.load_graph(ring), results_by_algorithm(tmp_path)
    for name, partition in (("fennel", sigma_gnn.partition_vertices), ("dbh", sigma_gnn.partition_edges)):
        metrics = partition(graph, 3, name, seed=5).metrics
        assert {key: float(rows[name][key]) for key in metrics} == pytest.approx(metrics)
        assert (rows[name]["dataset"], rows[name]["status"], rows[name]["mean_epoch_seconds"]) == (
            "<b>=1+1",
            "ok",
            "",
        )
        assert float(rows[name]["end_to_end_seconds"]) > float(rows[name]["partition_seconds"]) > 0
    (machine,) = json.loads((tmp_path / "out" / "environment.json").read_text())["machines"]
    assert machine["versions"]["sigma-gnn"] == sigma_gnn.__version__
    assert machine["hardware"]["memory_bytes"] == psutil.virtual_memory().total

    before = records(tmp_path)
    steeper = {"name": "fennel", "label": "fennel", "parameters": {"gamma": 3}}
    assert run_sweep(write_sweep(tmp_path, algorithms=[steeper, "dbh"], **keys)) == 0
    after = records(tmp_path)
    assert len(after) == 3 and before.items() < after.items()
    assert results_by_algorithm(tmp_path)["dbh"] == rows["dbh"]
    assert results_by_algorithm(tmp_path)["fennel"]["partition_folder"] != rows["fennel"]["partition_folder"]


def test_failures_are_recorded_and_retried_while_the_rest_go_on(tmp_path):
    mended = f"os.path.exists({str(tmp_path / 'mended')!r})"
    algorithms = [
        outside_program(tmp_path, "refuses", f"{mended} or sys.exit('no licence')"),
        outside_program(tmp_path, "killed", f"{mended} or os.kill(os.getppid(), 9)"),
        outside_program(tmp_path, "hungry", "held = b'x' * 600_000_000"),
        outside_program(tmp_path, "modest"),
    ]
    path = ring_sweep(tmp_path, algorithms)
    assert run_sweep(path) == 1
    rows = results_by_algorithm(tmp_path)
    assert [row["status"] for row in rows.values()] == ["failed", "failed", "ok", "ok"]
    assert "no licence" in rows["refuses"]["error"] and "SIGKILL" in rows["killed"]["error"]
    assert rows["refuses"]["edge_cut"] == rows["refuses"]["end_to_end_seconds"] == ""
    assert "no licence" in (tmp_path / "out" / "report.html").read_text()
    peaks = [int(rows[name]["partition_peak_rss_bytes"]) for name in ("modest", "hungry")]
    assert peaks[0] < 600_000_000 < peaks[1]

    (tmp_path / "mended").touch()
    assert run_sweep(path) == 0
    assert results_by_algorithm(tmp_path)["modest"] == rows["modest"]


def test_a_cell_ends_at_its_time_limit(tmp_path):
    assert (
        run_sweep(
            ring_sweep(tmp_path, [outside_program(tmp_path, "slow", "time.sleep(500)")], time_limit=0.5)
        )
        == 1
    )
    assert "time limit of 0.5 s" in results_by_algorithm(tmp_path)["slow"]["error"]


def test_a_broken_graph_fails_only_its_own_cells(tmp_path):
    (tmp_path / "broken.txt").write_text("0 1\n1 2\n2\n2 3\n")
    assert run_sweep(ring_sweep(tmp_path, "random", datasets=["broken.txt", "ring.txt"])) == 1
    broken, ring = read_results(tmp_path / "out")
    assert (broken["status"], ring["status"]) == ("failed", "ok")
    assert "line 3" in broken["error"]


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM], ids=lambda number: number.name)
@pytest.mark.slow
def test_a_killed_sweep_leaves_no_process_and_resumes(tmp_path, capsys, number):
    started = tmp_path / "started"
    hang_once = f"if not os.path.exists({str(started)!r}): open({str(started)!r}, 'w'); time.sleep(500)"
    path = ring_sweep(tmp_path, ["random", outside_program(tmp_path, "hangs", hang_once)])
    command = [sys.executable, "-m", "sigma_gnn.sweep", path, "--out", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as first:
        try:
            wait_until(lambda: started.exists() or first.poll() is not None)
            wait_until(lambda: results_by_algorithm(tmp_path)["random"]["status"] == "ok")
            descendants = psutil.Process(first.pid).children(recursive=True)
            assert run_sweep(path) == 1
            assert "Another sweep is writing" in capsys.readouterr().err
        finally:
            first.send_signal(number)
        assert "Traceback" not in first.communicate()[1]
    assert len(descendants) == 3
    wait_until(lambda: all(map(has_ended, descendants)))
    assert results_by_algorithm(tmp_path)["hangs"]["status"] == "pending"

    before = records(tmp_path)
    assert run_sweep(path) == 0
    assert len(before) == 1 and before.items() < records(tmp_path).items()


def test_compiling_stays_out_of_the_time():
    import numba

    from sigma_gnn.api.sweep_step import _timed

    fresh = numba.njit(lambda x: x + 1)
    started = time.perf_counter()
    with _timed() as timing:
        fresh.compile("int64(int64)")
    assert timing.seconds < (time.perf_counter() - started) / 2


def test_a_folder_of_someone_elses_is_left_alone(tmp_path, capsys):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "results.csv").write_text("mine")
    assert run_sweep(ring_sweep(tmp_path, "random")) == 1
    assert "Choose another folder" in capsys.readouterr().err
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["mine"]


@needs_training
def test_a_graph_without_labels_keeps_its_quality_and_says_why_it_cannot_train(tmp_path):
    assert run_sweep(ring_sweep(tmp_path, "random", training=True)) == 1
    row = results_by_algorithm(tmp_path)["random"]
    assert "no labels" in row["error"]
    assert float(row["edge_cut"]) > 0 and row["mean_epoch_seconds"] == ""


@needs_training
@pytest.mark.slow
def test_runs_share_a_partition_whose_shards_go_afterwards(tmp_path):
    training = {"epochs": 2, "hidden": [4, 8]}
    keys = {"systems": "distgnn", "algorithms": "dbh", "num_parts": 2, "keep_shards": False}
    assert run_sweep(write_sweep(tmp_path, datasets="demo", training=training, **keys)) == 0
    narrow, wide = read_results(tmp_path / "out")
    assert (narrow["partition_folder"], narrow["partition_seconds"]) == (
        wide["partition_folder"],
        wide["partition_seconds"],
    )
    assert float(narrow["bytes_sent_per_epoch"]) < float(wide["bytes_sent_per_epoch"])
    assert not list((tmp_path / "out").rglob("*.dgl"))


@needs_training
@pytest.mark.slow
def test_a_cluster_file_decides_the_trainers(tmp_path):
    (tmp_path / "cluster.yaml").write_text("hosts: [127.0.0.1]\ntrainers_per_host: 2\n")
    keys = {"systems": "distdgl", "algorithms": "random", "num_parts": 1, "training": {"epochs": 1}}
    assert (
        run_sweep(write_sweep(tmp_path, datasets="demo", **keys), "--cluster", tmp_path / "cluster.yaml") == 0
    )
    (row,) = read_results(tmp_path / "out")
    assert row["num_trainers"] == "2"
    assert "Trained on 127.0.0.1" in (tmp_path / "out" / "report.html").read_text()
