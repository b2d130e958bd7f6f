"""Sweeps on typed graphs, on graphs in several files, and into folders of the first release."""

from collections import defaultdict

import pytest
from helpers.sweep_helpers import needs_training, read_results, run_sweep, write_ring, write_sweep

from sigma_gnn import InputError
from sigma_gnn.experiments.config import load_sweep
from sigma_gnn.experiments.grid import expand
from sigma_gnn.experiments.report import page as report

SCHEMA = """
vertices:
  user: {files: ../users.csv, id: id, features: [age], label: kind, split: role}
  item: {}
edges:
  user:buys:item: ../buys.csv
"""


@pytest.fixture
def shop(tmp_path, monkeypatch):
    """A schema whose tables lie outside its folder."""
    monkeypatch.setattr(report, "_write_charts", lambda *_: defaultdict(str))
    users = "".join(f"u{v},{v},{v % 2},{'train' if v % 4 else 'test'}\n" for v in range(40))
    (tmp_path / "users.csv").write_text("id,age,kind,role\n" + users)
    buys = "".join(f"u{v},i{(v // 2 + step) % 20}\n" for v in range(40) for step in (0, 1))
    (tmp_path / "buys.csv").write_text("source,target\n" + buys)
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop" / "schema.yaml").write_text(SCHEMA)
    return "shop/schema.yaml"


def partition_steps(path):
    return [cell.listing().partition for cell in expand(load_sweep(path, {}))]


def test_a_typed_graph_is_balanced_and_measured_by_type(tmp_path, shop):
    assert run_sweep(write_sweep(tmp_path, datasets=shop, algorithms="sigma-plus", num_parts=2)) == 0
    vertices, edges = read_results(tmp_path / "out")
    assert (vertices["dataset"], vertices["num_vertices"]) == ("shop", "60")
    assert [float(vertices[f"{name}_balance"]) for name in ("type_item", "training_user_vertices")] == [1, 1]
    assert 1 < float(edges["replication_factor"]) < 1.2


@needs_training
def test_a_typed_graph_trains_under_distgnn_only_when_flattened(tmp_path, shop):
    datasets = [shop, {"graph": shop, "label": "flat", "flatten": True}]
    keys = {"systems": "distgnn", "algorithms": "dbh", "num_parts": 1, "training": {"epochs": 1}}
    assert run_sweep(write_sweep(tmp_path, datasets=datasets, **keys)) == 1
    typed, flat = read_results(tmp_path / "out")
    assert "`flatten: true`" in typed["error"] and typed["replication_factor"] == "1"
    assert flat["status"] == "ok" and float(flat["wall_seconds"]) > 0


def test_a_change_to_a_table_of_a_schema_repeats_its_cells(tmp_path, shop):
    path = write_sweep(tmp_path, datasets=shop)
    before = partition_steps(path)
    with (tmp_path / "buys.csv").open("a") as file:
        file.write("u0,i9\n")
    assert set(partition_steps(path)).isdisjoint(before)


@pytest.mark.parametrize("changed", ["edges-1.txt", "labels-1.txt", "extra.txt"])
def test_patterns_and_lists_of_files_are_followed(tmp_path, changed):
    for name in ("edges-0.txt", "labels-0.txt", "extra.txt"):
        write_ring(tmp_path / name)
    entry = {"graph": "edges-*.txt", "options": {"labels": ["labels-*.txt", "extra.txt"]}}
    path = write_sweep(tmp_path, datasets=[entry])
    before = partition_steps(path)
    write_ring(tmp_path / changed, 70)
    assert set(partition_steps(path)).isdisjoint(before)
    with pytest.raises(InputError, match="No file matches"):
        partition_steps(write_sweep(tmp_path, datasets=[{"graph": "nothing-*.txt"}]))
