"""Cuttana and HeiStreamE: where their programs are found, and where they are not."""

import os
import sys

import numpy as np
import pytest
from helpers.sweep_helpers import read_results, run_sweep, write_ring, write_sweep

from sigma_gnn import Graph, SigmaError, load_dataset, partition_edges, partition_vertices
from sigma_gnn.algorithms.registry import find_algorithm

# It takes Cuttana's flags and writes where Cuttana does, but deals the vertices out in turn.
STAND_IN = """
import sys
flags = dict(zip(sys.argv[1::2], sys.argv[2::2]))
n, k = int(open(flags["-d"]).readline().split()[0]), int(flags["-p"])
with open(f"partitioned_files/lookup_{flags['-d']}{k}_{flags['-subp']}.txt", "w") as file:
    file.writelines(f"{v + 1},{v % k}\\n" for v in range(n))
"""


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """An empty folder that is the whole PATH, by a relative name."""
    (tmp_path / "bin").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", "bin")
    return tmp_path / "bin"


def install_stand_in(programs):
    (programs / "ogpart").write_text(f"#!{sys.executable} -S\n{STAND_IN}")
    (programs / "ogpart").chmod(0o755)


def test_a_missing_program_is_an_error_that_says_where_to_get_it(programs):
    with pytest.raises(SigmaError, match=r"needs the program heistream_edge.*KaHIP/HeiStream.*PATH"):
        partition_edges(Graph.from_edges([0, 1], [1, 2]), 2, "heistream-e")


def test_cuttana_runs_in_a_folder_of_its_own_without_the_isolated_vertices(programs):
    install_stand_in(programs)
    result = partition_vertices(Graph.from_edges([1, 2], [2, 3], 4), 2, "cuttana", sub_parts=4)
    assert result.parts.tolist() == [1, 0, 1, 0]
    assert os.listdir() == ["bin"]


def test_a_sweep_shows_it_as_absent_until_it_is_found(programs, tmp_path, capsys):
    graph = str(write_ring(tmp_path / "ring.txt"))
    path = write_sweep(tmp_path, datasets=[graph], systems="distdgl", algorithms=["random", "cuttana"])
    assert run_sweep(path) == 0
    assert [row["status"] for row in read_results(tmp_path / "out")] == ["ok", "absent"]
    assert "Absent: cuttana needs the program ogpart" in capsys.readouterr().out
    assert "Absent: cuttana needs the program ogpart" in (tmp_path / "out" / "report.html").read_text()
    assert run_sweep(path, "--dry-run") == 0
    assert "1 done, 0 to run, 1 absent" in capsys.readouterr().out

    install_stand_in(programs)
    assert run_sweep(path, "--dry-run") == 0
    assert "(1 done, 1 to run)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "mode", "partition", "measure"),
    [
        ("cuttana", "vertex", partition_vertices, "edge_cut"),
        ("heistream-e", "edge", partition_edges, "replication_factor"),
    ],
)
def test_the_real_program_beats_chance(name, mode, partition, measure):
    if absence := find_algorithm(name, mode).absence():
        pytest.skip(absence)
    graph = load_dataset("demo")
    result = partition(graph, 4, name)
    assert np.bincount(result.parts, minlength=4).all()
    assert result.metrics[measure] < 0.8 * partition(graph, 4, "random").metrics[measure]
