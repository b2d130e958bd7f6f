"""`sigma-gnn partition` as its users run it."""

import json
import shlex
import subprocess
import sys

import numpy as np
import pytest

from sigma_gnn.cli import COMMANDS, main


@pytest.fixture(autouse=True)
def ring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ring.txt").write_text("".join(f"{v} {(v + 1) % 60}\n" for v in range(60)) + "0 0\n")


def partition(words):
    return main(["partition", *shlex.split(words)])


def imported_by(arguments):
    code = (
        f"from sigma_gnn.cli import main\ntry: main({arguments!r})\nfinally: import sys; print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return set(run.stdout.splitlines()[-1].split())


@pytest.mark.parametrize(
    ("system", "parts", "measure"), [("distdgl", 2, "edge_cut"), ("distgnn", 4, "replication_factor")]
)
def test_json_is_all_that_standard_output_holds(system, parts, measure):
    command = [
        sys.executable,
        "-m",
        "sigma_gnn.partition",
        "--graph",
        "ring.txt",
        "--system",
        system,
        "--json",
    ]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    figures = json.loads(run.stdout)
    assert (figures["num_vertices"], figures["num_edges"], figures["num_parts"]) == (60, 60, parts)
    assert figures["algorithm"] == "sigma-plus"
    assert figures[measure] == pytest.approx(2 / 60 if system == "distdgl" else 64 / 60)
    assert figures["phase_seconds"]["measuring"] > 0 and figures["peak_rss_bytes"] > 1e7
    assert "60 reverse edges added, 1 self-loops dropped" in run.stderr
    assert main(["verify", figures["out"], "--graph", "ring.txt"]) == 0


def test_it_ends_with_the_quality_and_the_next_command(capsys):
    assert partition("--dataset demo --system distdgl --out 'my parts'") == 0
    lines = capsys.readouterr().out.splitlines()
    assert any(line.strip().startswith("training vertices balance") for line in lines)
    assert lines[-1] == "Next: sigma-gnn train --partitions 'my parts'"


def test_parameters_weights_and_types_reach_the_algorithm(capsys):
    np.save("weights.npy", np.arange(60.0))
    np.save("types.npy", np.arange(60) // 30)
    flags = "--vertex-weights weights.npy --vertex-types types.npy --effort best --objective halo --seed 3"
    assert partition(f"--graph ring.txt --system assignment {flags} --json") == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["settings"].items() >= {"effort": "best", "objective": "halo", "seed": 3}.items()
    balances = [value for name, value in figures.items() if name.startswith(("weight", "type"))]
    assert len(balances) == 3 and max(balances) <= 1.03


def test_a_capacity_that_cannot_hold_is_a_warning(tmp_path, capsys):
    (tmp_path / "star.txt").write_text("".join(f"0 {leaf}\n" for leaf in range(1, 40)))
    assert partition("--graph star.txt --system distdgl -k 4 --quiet") == 0
    assert capsys.readouterr().err.startswith("warning: The capacity for edge volume does not hold")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--system distdgl -k 61", "at most 60 parts"),
        ("--system distgnn -k 0", "num"),
        ("--system distgnn --algorithm fennel", "does not partition edges"),
        ("--system distgnn --objective halo", "objective"),
        ("--system distgnn --mode vertex", "Leave out --mode"),
        ("--system distgnn --trainers-per-machine 2", "distdgl"),
        ("--system distdgl --tau 1", "tau"),
        ("--system distdgl --rename colour=color", "colour"),
        ("--system distdgl --assignment ring.txt --effort best", "written as it is"),
    ],
)
def test_a_bad_request_is_an_error_and_writes_nothing(tmp_path, capsys, flags, message):
    assert partition(f"--graph ring.txt --quiet {flags}") == 1
    captured = capsys.readouterr()
    assert captured.err.startswith("error: ") and message in captured.err and not captured.out
    assert [path.name for path in tmp_path.iterdir()] == ["ring.txt"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_loads_nothing_slow(command):
    assert not imported_by([command, "--help"]) & {"numba", "torch", "pyarrow", "matplotlib", "scipy"}


@pytest.mark.parametrize("system", ["distdgl", "distgnn"])
def test_partitioning_needs_neither_torch_nor_dgl(tmp_path, system):
    modules = imported_by(["partition", "--dataset", "demo", "--system", system, "--out", "parts"])
    assert (tmp_path / "parts").is_dir() and not modules & {"torch", "dgl"}
