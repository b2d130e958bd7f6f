"""From a sweep file and flags to cells. Nothing runs here."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers.sweep_helpers import SHIPPED, needs_training, outside_program, run_sweep, write_ring, write_sweep

from sigma_gnn.errors import SigmaError
from sigma_gnn.experiments.config import load_sweep
from sigma_gnn.experiments.grid import expand


def cells_of(path, **flags):
    return expand(load_sweep(path, flags))


def steps_of(path, **flags):
    return [cell.listing()[1:] for cell in cells_of(path, **flags)]


def test_the_grid_is_the_product_of_its_axes(tmp_path):
    write_ring(tmp_path / "ring.v2.txt")
    path = write_sweep(
        tmp_path,
        datasets=["demo", "ring.v2.txt"],
        algorithms=["sigma", "ldg", "dbh"],
        num_parts=[2, 3],
        seeds=[4, 5],
    )
    found = [(c.source.title, c.system, c.label, c.request.num_parts, c.request.seed) for c in cells_of(path)]
    pairs = [("distdgl", "sigma"), ("distdgl", "ldg"), ("distgnn", "sigma"), ("distgnn", "dbh")]
    assert sorted(found) == sorted(
        (name, *pair, k, seed)
        for name in ("demo", "ring.v2")
        for pair in pairs
        for k in (2, 3)
        for seed in (4, 5)
    )


def test_a_data_set_alone_is_a_sweep(tmp_path):
    found = {
        (c.system, c.label, c.request.num_parts) for c in cells_of(write_sweep(tmp_path, datasets="demo"))
    }
    assert found == {
        (system, name, k)
        for system, k in (("distdgl", 2), ("distgnn", 4))
        for name in ("sigma-plus", "sigma", "random")
    }


def test_a_systems_own_settings_win(tmp_path):
    systems = {"distdgl": {"num_parts": 8, "edge_imbalance": 0}, "distgnn": None}
    path = write_sweep(
        tmp_path, datasets="demo", algorithms="sigma", num_parts=3, edge_imbalance=0.2, systems=systems
    )
    assert [(c.request.num_parts, c.request.edge_imbalance) for c in cells_of(path)] == [(8, 0), (3, 0.2)]


def test_listed_parameters_make_variants(tmp_path):
    entry = {"name": "sigma", "label": "s", "parameters": {"tau": [0, 0.5], "gamma": 2}}
    cells = cells_of(write_sweep(tmp_path, datasets="demo", systems="distdgl", algorithms=[entry]))
    found = [(c.label, c.request.parameters["tau"], c.request.parameters["gamma"]) for c in cells]
    assert found == [("s (tau=0)", 0, 2), ("s (tau=0.5)", 0.5, 2)]


@needs_training
def test_training_settings_vary_on_one_partition(tmp_path):
    training = {"hidden": [8, 32], "fanouts": [5, 5]}
    path = write_sweep(
        tmp_path, datasets="demo", systems="distdgl", algorithms="ldg", seeds=7, training=training
    )
    cells = cells_of(path)
    assert [c.training.label for c in cells] == ["hidden=8", "hidden=32"]
    assert all(c.training_settings["fanouts"] == [5, 5] and c.training_settings["seed"] == 7 for c in cells)
    partitions, runs = zip(*steps_of(path), strict=True)
    assert (len(set(partitions)), len(set(runs))) == (1, 2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"seed": 1}, "line 2: unknown key 'seed'. Did you mean 'seeds'"),
        ({"datasets": ["flicker"]}, "Did you mean 'flickr'"),
        ({"datasets": ["missing.csv"]}, "missing.csv does not exist"),
        ({"datasets": ["demo", "demo"]}, "its own `label`"),
        ({"datasets": [{"dataset": "demo", "graph": "x"}]}, "either"),
        ({"datasets": [{"dataset": "demo", "options": {"lables": "x"}}]}, "Did you mean 'labels'"),
        ({"datasets": [{"dataset": "demo", "options": {"skip_lines": "x"}}]}, "skip_lines is 'x'"),
        ({"datasets": []}, "datasets"),
        ({"systems": ["distgl"]}, "Did you mean 'distdgl'"),
        ({"algorithms": ["fenel"]}, "Did you mean 'fennel'"),
        ({"algorithms": ["hdrf"], "systems": "distdgl"}, "does not partition vertices"),
        ({"algorithms": [{"name": "fennel", "parameters": {"gama": 2}}]}, "Did you mean 'gamma'"),
        ({"algorithms": [{"name": "fennel", "parameters": {"gamma": [2, 0]}}]}, "gamma .* is 0"),
        ({"algorithms": [{"name": "fennel", "parameters": {"gamma": []}}]}, "empty list"),
        ({"algorithms": [{"name": "command", "parameters": {"command": "/no/such {k}"}}]}, "missing"),
        ({"algorithms": []}, "algorithms"),
        ({"num_parts": [2, 0]}, "num_parts .* is 0"),
        ({"num_parts": [2, 2]}, "List it once"),
        ({"seeds": [-1]}, "seed .* is -1"),
        ({"seeds": list(range(400)), "num_parts": list(range(1, 400))}, "more than 100,000 cells"),
        ({"training": {"epoch": 3}}, "Did you mean 'epochs'"),
        ({"training": {"epochs": [3, 0]}}, "epochs"),
        ({"training": True, "cluster": "absent.yaml"}, "absent.yaml"),
        ({"seeds": [True]}, "not numbers"),
        ({"num_parts": 2.5}, "whole number"),
        ({"title": "two\nlines"}, "one line"),
        ({"time_limit": 0}, "time_limit"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(tmp_path, capsys, keys, message):
    assert run_sweep(write_sweep(tmp_path, **{"datasets": "demo"} | keys)) == 1
    error = capsys.readouterr().err
    assert error.startswith("error: ")
    assert re.search(message, error)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ("hosts: [a, b, c]", "cannot be shared equally"),
        ("{hosts: [a, b], trainers_per_host: 2, gpus_per_host: 1}", "2 trainers on 1 GPU"),
    ],
)
def test_a_cluster_must_fit_the_parts(tmp_path, cluster, message):
    (tmp_path / "cluster.yaml").write_text(cluster)
    path = write_sweep(tmp_path, datasets="demo", systems="distdgl", training=True, cluster="cluster.yaml")
    with pytest.raises(SigmaError, match=message):
        cells_of(path)


def test_flags_narrow_and_extend_the_file(tmp_path, monkeypatch):
    entry = {"name": "fennel", "label": "steep", "parameters": {"gamma": 3}}
    path = write_sweep(tmp_path, datasets=["demo", "cora"], algorithms=[entry, "sigma"], seeds=[0, 1])
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    write_ring(tmp_path / "elsewhere" / "ring")
    cells = cells_of(
        path,
        datasets=["cora", "ring"],
        data_dir=Path("data"),
        algorithms=["steep", "dbh"],
        seeds=[9],
        num_parts=[5],
    )
    assert [(c.source.title, c.system, c.label) for c in cells] == [
        (name, *pair) for name in ("cora", "ring") for pair in (("distdgl", "steep"), ("distgnn", "dbh"))
    ]
    assert {(c.request.seed, c.request.num_parts) for c in cells} == {(9, 5)}
    assert cells[0].request.parameters["gamma"] == 3
    assert cells[0].source.location["data_dir"] == str(Path.cwd() / "data")


def test_names_and_numbers_may_be_written_as_people_do(tmp_path):
    name = "Café\xa0👨\u200d🔬"
    path = write_sweep(tmp_path, datasets=[{"dataset": "demo", "label": name}], seeds="3", num_parts=2.0)
    assert {(c.source.title, c.request.seed, c.request.num_parts) for c in cells_of(path)} == {(name, 3, 2)}
    command = [sys.executable, "-m", "sigma_gnn.sweep", path, "--dry-run"]
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"Caf\xe9" in subprocess.check_output(command, env=ascii_only, cwd=tmp_path)


def test_epochs_need_a_sweep_that_trains(tmp_path):
    with pytest.raises(SigmaError, match="training: true"):
        cells_of(write_sweep(tmp_path, datasets="demo"), epochs=3)


@needs_training
def test_a_step_is_named_after_what_decides_it(tmp_path):
    ring = write_ring(tmp_path / "ring.txt")
    base = {"datasets": "ring.txt", "systems": "distdgl", "algorithms": "fennel", "training": {"epochs": 2}}

    def steps(**keys):
        return steps_of(write_sweep(tmp_path, **base | keys))[0]

    partition, run = first = steps()
    assert steps(title="other", time_limit=5, jobs=2, keep_shards=False) == first
    assert steps(datasets=[{"graph": "ring.txt", "label": "renamed"}]) == first
    assert steps(algorithms=[{"name": "fennel", "parameters": {"gamma": 1.5}}]) == first
    longer = steps(training={"epochs": 3})
    assert longer[0] == partition and longer[1] != run
    for keys in ({"vertex_imbalance": 0.2}, {"balance_training": False}, {"threads": 1}, {"seeds": 1}):
        assert set(steps(**keys)).isdisjoint(first)
    write_ring(ring)
    assert steps() == first
    write_ring(ring, 61)
    assert set(steps()).isdisjoint(first)


def test_an_edited_outside_program_is_a_change(tmp_path):
    path = write_sweep(
        tmp_path, datasets="demo", systems="distdgl", algorithms=[outside_program(tmp_path, "own")]
    )
    before = steps_of(path)
    outside_program(tmp_path, "own", "print('edited')")
    assert steps_of(path) != before


def test_a_dry_run_lists_the_cells_and_writes_nothing(tmp_path, capsys):
    path = write_sweep(
        tmp_path, datasets=[{"dataset": "demo", "label": "[red]x"}], algorithms="ldg", seeds=[0, 1]
    )
    assert run_sweep(path, "--dry-run") == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[2:4] == ["[red]x distdgl ldg 2 0 to run", "[red]x distdgl ldg 2 1 to run"]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("smoke", 5),
        ("ablation", 108),
        ("paper-quality", 2070),
        ("paper-distdgl", 180),
        ("paper-distgnn", 135),
    ],
)
def test_the_shipped_sweeps_are_valid(name, count):
    try:
        cells = cells_of(SHIPPED / f"{name}.yaml")
    except SigmaError as error:
        if "not installed" not in str(error):
            raise
        pytest.skip(str(error))
    assert len(cells) == count


@needs_training
def test_a_partition_for_fetches_takes_the_batches_of_its_training_run(tmp_path):
    algorithms = [
        {"name": "sigma-plus", "parameters": {"objective": ["cut", "fetches"]}},
        {"name": "sigma-plus", "label": "own", "parameters": {"objective": "fetches", "fanouts": [3, 4]}},
    ]
    training = {"batch_size": 64, "fanouts": [[5, 5], [10, -1]]}
    cells = cells_of(
        write_sweep(tmp_path, datasets="demo", systems="distdgl", algorithms=algorithms, training=training)
    )
    sampled = [[cell.request.parameters.get(key) for key in ("fanouts", "batch_size")] for cell in cells]
    assert sampled == [[None, None]] * 2 + [[[5, 5], 64], [[10, -1], 64]] + [[[3, 4], 64]] * 2
    assert len({cell.listing().partition for cell in cells}) == 4


def test_the_training_studies_fit_the_papers_cluster():
    cluster = SHIPPED.parent / "cluster" / "two-servers-4xl40s.yaml"
    for name, trainers in (("paper-distdgl", 2), ("paper-distgnn", 1)):
        cells = cells_of(SHIPPED / f"{name}.yaml", cluster=cluster, algorithms=["sigma-plus"])
        assert {cell.trainers_per_machine for cell in cells} == {trainers}


@pytest.mark.skipif(not find_spec("dgl"), reason="the paper's study runs on DGL, which is not installed")
def test_the_papers_algorithms_train_on_the_plain_system_without_our_help():
    cluster = SHIPPED.parent / "cluster" / "two-servers-4xl40s.yaml"
    cells = cells_of(SHIPPED / "paper-distdgl.yaml", cluster=cluster, algorithms=["sigma", "ldg", "cuttana"])
    assert {(cell.balance_training, cell.trainers_per_machine) for cell in cells} == {(False, 1)}
    (ours, *_) = cells_of(SHIPPED / "paper-distdgl.yaml", algorithms=["sigma-plus"])
    assert ours.balance_training
    for cell in (ours, *cells):
        assert [cell.training_settings[key] for key in ("fetch", "feature_cache", "prefetch")] == [
            "rows",
            0,
            0,
        ]


@pytest.mark.parametrize("name", ["paper-quality", "paper-distdgl", "paper-distgnn"])
def test_the_studies_list_all_the_papers_baselines(name):
    baselines = {
        "distdgl": {"random", "ldg", "fennel", "cuttana", "heistream", "buffcut", "metis", "kahip"},
        "distgnn": {"random", "dbh", "hdrf", "heistream-e", "2ps", "fsm", "hep"},
    }
    for system, axes in load_sweep(SHIPPED / f"{name}.yaml", {}).systems.items():
        assert {entry.name for entry in axes.algorithms} >= baselines[system]
