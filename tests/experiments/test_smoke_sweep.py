"""The shipped smoke sweep, as the README runs it."""

import json
import os
import subprocess
import sys

import pytest
from helpers.sweep_helpers import SHIPPED, needs_training, read_results

from sigma_gnn.algorithms.registry import find_algorithm
from sigma_gnn.algorithms.request import SYSTEM_MODES

pytestmark = pytest.mark.slow


@needs_training
def test_the_smoke_sweep_trains_both_systems_and_points_to_its_report(tmp_path):
    command = [sys.executable, "-m", "sigma_gnn.sweep", SHIPPED / "smoke.yaml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    out = tmp_path / "results" / "smoke"
    assert done.stdout.splitlines()[-1] == f"Report:  {out / 'report.html'}"

    rows = {(row["system"], row["algorithm"]): row for row in read_results(out)}
    for (system, algorithm), row in rows.items():
        assert find_algorithm(algorithm, SYSTEM_MODES[system]).requires is None
        summary = json.loads((out / row["run_folder"] / "run" / "summary.json").read_text())
        for key in ("mean_epoch_seconds", "peak_rss_bytes", "test_accuracy"):
            assert float(row[key]) == pytest.approx(summary[key])
        assert summary["test_accuracy"] > 0.9
        assert f"{summary['test_accuracy']:.1%}" in done.stdout
        assert row["peak_gpu_bytes"] == ""
        assert float(row["end_to_end_seconds"]) > summary["wall_seconds"]
    for system, traffic in (("distdgl", "remote_fetch_share"), ("distgnn", "bytes_sent_per_epoch")):
        assert float(rows[system, "sigma-plus"][traffic]) < 0.9 * float(rows[system, "random"][traffic])
        assert (out / "charts" / f"{system}-mean_epoch_seconds.png").exists()

    narrow = os.environ | {"FORCE_COLOR": "1", "COLUMNS": "80", "TERM": "xterm"}
    again = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=narrow)
    assert f"{len(rows)} done, 0 to run" in again.stderr
    assert again.stdout.count("replication") == done.stdout.count("replication")
    assert again.stdout.count("sigma-plus") > done.stdout.count("sigma-plus")
