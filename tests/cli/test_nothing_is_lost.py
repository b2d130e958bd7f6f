"""`sigma-gnn partition` deletes neither its input nor another graph's output."""

import csv
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers.shard_helpers import contents
from pyarrow import parquet

from sigma_gnn.cli import main


@pytest.fixture(autouse=True)
def months(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for month, size in (("jan", 8), ("feb", 9)):
        Path(month).mkdir()
        Path(month, "edges.csv").write_text("".join(f"{u},{(u + 1) % size}\n" for u in range(size)))


def partition(*flags, graph="jan/edges.csv", system="distdgl"):
    return main(["partition", "--graph", graph, "--system", system, "-k", "2", *flags])


@pytest.mark.parametrize("given", ["a", "a/assignment.csv", "link"])
def test_an_output_does_not_replace_the_input(given, capsys):
    assert partition("--out", "a", system="assignment") == 0
    Path("link").symlink_to("a")
    before = contents(Path("a"))
    assert partition("--assignment", given, "--out", "a") == 1
    assert f"would delete {given}" in capsys.readouterr().err
    assert contents(Path("a")) == before


def test_an_input_that_the_user_keeps_in_the_output_folder_is_no_obstacle():
    assert partition("--out", "a") == 0
    shutil.copy("feb/edges.csv", "a")
    assert partition("--out", "a", graph="a/edges.csv") == 0
    assert Path("a/edges.csv").exists()


def test_the_default_folder_is_replaced_only_by_the_same_input(capsys):
    out = Path("partitions/edges-distdgl-2")
    assert partition() == partition("--seed", "1") == 0
    before = contents(out)
    assert partition(graph="feb/edges.csv") == 1
    assert f"jan/edges.csv. Give --out another folder, or --out {out} to" in capsys.readouterr().err
    assert contents(out) == before
    assert partition("--out", str(out), graph="feb/edges.csv") == 0


@pytest.mark.parametrize("flags", [(), ("--out", "partitions/a")])
def test_the_space_that_a_killed_run_took_counts_as_free(monkeypatch, flags):
    (leftover := Path("partitions/.b.sigma-gnn-partial-abcd0123")).mkdir(parents=True)
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _: SimpleNamespace(free=0 if leftover.exists() else 1 << 40)
    )
    assert partition(*flags) == 0


@pytest.mark.parametrize(("mode", "system"), [("vertex", "distdgl"), ("edge", "distgnn")])
def test_ids_like_formulas_stay_text_and_are_read_back(mode, system, capsys):
    names = ["=1+1", "'=1+1", "@bo", "-5", "ann", "+x"]
    Path("e.csv").write_text("source,target\n" + "".join(f"{names[i - 1]},{names[i]}\n" for i in range(6)))
    assert partition("--mode", mode, "--out", "a", graph="e.csv", system="assignment") == 0
    assert "assignment.parquet has the exact values" in capsys.readouterr().err
    rows = list(csv.reader(Path("a/assignment.csv").read_text().splitlines()))[1:]
    assert {cell for row in rows for cell in row[:-1]} == {"'=1+1", "''=1+1", "'@bo", "-5", "ann", "'+x"}
    exact = parquet.read_table("a/assignment.parquet").drop(["block"]).to_pydict()
    assert {name for column in exact.values() for name in column} == set(names)
    assert partition("--out", "direct", graph="e.csv", system=system) == 0
    for given in ("a", "a/assignment.csv", "a/assignment.parquet"):
        assert partition("--assignment", given, "--out", "again", graph="e.csv", system=system) == 0
        again, direct = (next(Path(out).rglob("part1/graph.dgl")).read_bytes() for out in ("again", "direct"))
        assert again == direct
