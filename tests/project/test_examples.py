"""The scripts in examples/, run as a user runs them."""

import csv
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from sigma_gnn.shards.layout import find_layout

EXAMPLES = Path(__file__).parents[2] / "examples"
needs_dgl = pytest.mark.skipif(
    not (find_spec("torch") and find_spec("dgl")), reason="the train extra is not installed"
)


def run(script, folder):
    return subprocess.run([sys.executable, EXAMPLES / script, folder], capture_output=True, text=True)


@needs_dgl
@pytest.mark.slow
def test_csv_files_become_predictions_for_unlabelled_vertices(tmp_path):
    done = run("csv_to_predictions.py", tmp_path)
    assert done.returncode == 0, done.stderr
    with open(tmp_path / "run" / "predictions.csv", newline="") as file:
        predicted = {row["id"]: row["prediction"] for row in csv.DictReader(file)}
    assert predicted.keys() == {f"paper-{paper}" for paper in range(600)}
    topics = ["algebra", "biology", "chemistry"]
    right = [predicted[f"paper-{paper}"] == topics[paper % 3] for paper in range(0, 600, 4)]
    assert sum(right) > 0.8 * len(right)  # At random it would be a third.


def test_the_csv_example_keeps_a_users_file_and_passes_on_the_error(tmp_path):
    (tmp_path / "edges.csv").write_text("source,target\n1,2\n")
    done = run("csv_to_predictions.py", tmp_path)
    assert done.returncode == 1 and "vertices.csv does not exist" in done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "edges.csv").read_text() == "source,target\n1,2\n"


@needs_dgl
@pytest.mark.slow
def test_the_drop_in_cuts_few_edges(tmp_path):
    done = run("drop_in.py", tmp_path)
    assert done.returncode == 0, done.stderr
    assert find_layout(tmp_path).record()["edge_cut"] < 0.15  # At random it would be 0.75.


def test_an_outside_partitioners_blocks_become_shards(tmp_path):
    done = run("outside_partitioner.py", tmp_path)
    assert done.returncode == 0, done.stderr
    record = find_layout(tmp_path / "shards").record()
    assert record["algorithm"] == "custom" and record["edge_cut"] < 0.4  # At random it would be 0.5.


@needs_dgl
@pytest.mark.slow
def test_each_models_weights_give_the_same_in_dgl_and_in_pyg(tmp_path):
    pytest.importorskip("torch_geometric")
    done = run("weights_in_dgl_and_pyg.py", tmp_path)
    differences = [float(line.split()[-3]) for line in done.stdout.splitlines()]
    assert len(differences) == 6 and max(differences) < 2e-4, done.stderr
