"""Stored data keeps opening: what each release wrote still verifies, trains, resumes and reports."""

import csv
import hashlib
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

import sigma_gnn
from sigma_gnn.cli import main
from sigma_gnn.graph.store import file_state
from sigma_gnn.support import progress

ARCHIVES = sorted(Path(__file__).parent.glob("*/stored.tar.xz"))
INPUT = ["--graph", "edges.csv", "--features", "features.csv", "--labels", "labels.csv"]
each_system = pytest.mark.parametrize("system", ["distdgl", "distgnn"])


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.parent.name)
def stored(request, tmp_path, monkeypatch):
    """A fresh copy of all that a release wrote, as the working folder."""
    folder = tmp_path / "stored"
    with tarfile.open(request.param) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Debian 12's Python has none
        archive.extractall(folder)
    monkeypatch.chdir(folder)
    return folder


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_each_release_has_samples():
    records = sorted(Path(__file__).parent.glob("*/interface.txt"))
    assert [path.parent for path in ARCHIVES] == [path.parent for path in records] != []


@each_system
def test_shards_verify_against_their_input(stored, system):
    assert main(["verify", f"{system}-shards", *INPUT]) == 0
    with (stored / "edges.csv").open("a") as edges:
        edges.write("v0,v1\nv1,v2\nv2,v3\n")
    assert main(["verify", f"{system}-shards", *INPUT]) == 1


@each_system
def test_shards_are_inspected(stored, system, capsys):
    assert main(["inspect", f"{system}-shards", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["num_parts"] == 2


@each_system
def test_shards_can_be_replaced(stored, system):
    assert main(["partition", *INPUT, "--system", system, "-k", "3", "--out", f"{system}-shards"]) == 0
    assert main(["verify", f"{system}-shards", *INPUT]) == 0


@each_system
def test_a_run_resumes_on_its_shards(stored, system, start, dgl):
    out = stored / f"{system}-run"
    before = json.loads((out / "summary.json").read_text())["history"]
    run = start(stored / f"{system}-shards", "--resume", "--epochs", 12, "--predictions", out=out).succeed()
    history = run.summary["history"]
    assert [epoch["epoch"] for epoch in history] == list(range(1, 13))
    assert [epoch["loss"] for epoch in history[: len(before)]] == [epoch["loss"] for epoch in before]
    assert history[-1]["loss"] < before[0]["loss"]
    predicted = {next(iter(row.values())) for row in table(out / "predictions.csv")}
    assert predicted == {row["id"] for row in table(stored / "labels.csv")}


def test_a_sweep_reports_the_same_figures(stored):
    before = table(stored / "sweep" / "results.csv")
    (stored / "sweep" / "results.csv").unlink()
    assert main(["sweep", "sweep.yaml", "--out", "sweep", "--report-only"]) == 0
    after = table(stored / "sweep" / "results.csv")
    assert [{key: new[key] for key in old} for old, new in zip(before, after, strict=True)] == before
    assert "sigma-plus" in (stored / "sweep" / "report.html").read_text()


def test_a_finished_sweep_runs_nothing_again(stored, dgl):
    def records():
        return {path: path.read_bytes() for path in stored.glob("sweep/*/*/record.json")}

    before = records()
    assert main(["sweep", "sweep.yaml", "--out", "sweep"]) == 0
    assert records() == before


def test_a_cached_graph_is_used(stored, monkeypatch):
    built = sigma_gnn.load_graph("edges.csv", features="features.csv", labels="labels.csv")
    # An entry is named after its source's place and inode, which unpacking has changed.
    (manifest,) = stored.glob("cache/graphs/*/manifest.json")
    identity = json.loads(manifest.read_text())
    contents = identity.pop("contents")
    identity["sources"] = {str((stored / "edges.csv").resolve()): file_state("edges.csv")}
    manifest.write_text(json.dumps({**identity, "contents": contents}))
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    entry = manifest.parent.rename(manifest.parent.with_name(digest[:32]))

    monkeypatch.setenv("SIGMA_GNN_CACHE", str(stored / "cache"))
    with progress.recording_phases() as phases:
        cached = sigma_gnn.load_graph("edges.csv", features="features.csv", labels="labels.csv")
    assert "loading the cached graph" in phases
    assert entry.exists(), "it was taken for damaged"
    assert all(map(np.array_equal, cached.csr, built.csr))
    assert cached.original_ids.tolist() == built.original_ids.tolist()
    assert cached.cleaning == built.cleaning
