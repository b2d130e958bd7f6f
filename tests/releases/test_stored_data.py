"""Stored data keeps opening: what each release wrote still verifies, trains, resumes and reports."""

import csv
import json

import numpy as np
import pytest
from helpers.releases import RELEASES, unpack_samples

import sigma_gnn
from sigma_gnn.cli import main
from sigma_gnn.graph import cache

INPUT = ["--graph", "edges.csv", "--features", "features.csv", "--labels", "labels.csv"]
each_system = pytest.mark.parametrize("system", ["distdgl", "distgnn"])


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    """A fresh copy of all that a release wrote, as the working folder."""
    folder = unpack_samples(request.param, tmp_path)
    monkeypatch.chdir(folder)
    return folder


with_types = pytest.mark.parametrize(
    "stored", [each for each in RELEASES if each.name != "0ad44e1"], ids=lambda path: path.name, indirect=True
)  # 0ad44e1 had no typed graphs


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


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
def test_shards_are_a_start_for_repartitioning(stored, system, capsys):
    flags = ["--system", system, "--previous", f"{system}-shards", "--move-price", "100", "--out", "again"]
    assert main(["partition", *INPUT, *flags, "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["new"], figures["moved"]) == (0, 0)


@with_types
def test_typed_shards_verify_against_their_schema_file(stored, capsys):
    assert main(["inspect", "typed-shards", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["vertex_types"].keys() == {"user", "item"}
    assert main(["verify", "typed-shards", "--graph", "schema.yaml"]) == 0
    with (stored / "buys.csv").open("a") as buys:
        buys.write("v0,1,5\n")
    assert main(["verify", "typed-shards", "--graph", "schema.yaml"]) == 1


@pytest.mark.slow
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


@pytest.mark.slow
@each_system
def test_a_stored_run_predicts_on_the_other_systems_shards(stored, system):
    """Resumed for no further epoch, the run itself predicts with the same weights."""
    other, run = {"distdgl": "distgnn", "distgnn": "distdgl"}[system], f"{system}-run"
    assert main(["predict", "--run", run, "--partitions", f"{other}-shards", "--out", "new"]) == 0
    epochs = json.loads((stored / run / "summary.json").read_text())["epochs"]
    sigma_gnn.run_training(f"{system}-shards", run, resume=True, epochs=epochs, predictions=True)
    before, after = (table(stored / name / "predictions.csv") for name in (run, "new"))
    assert [(row["id"], row["prediction"]) for row in after] == [
        (row["id"], row["prediction"]) for row in before
    ]


def test_a_sweep_reports_the_same_figures(stored):
    before = table(stored / "sweep" / "results.csv")
    (stored / "sweep" / "results.csv").unlink()
    assert main(["sweep", "sweep.yaml", "--out", "sweep", "--report-only"]) == 0
    after = table(stored / "sweep" / "results.csv")
    assert [{key: new[key] for key in old} for old, new in zip(before, after, strict=True)] == before
    assert "sigma-plus" in (stored / "sweep" / "report.html").read_text()


@pytest.mark.slow
def test_a_sweep_goes_on_in_its_folder_and_keeps_its_records(stored, dgl):
    """Another version repeats the cells, beside the stored ones."""
    before = {path: path.read_bytes() for path in stored.glob("sweep/*/*/record.json")}
    assert (
        main(["sweep", "sweep.yaml", "--out", "sweep", "--systems", "distgnn", "--algorithms", "random"]) == 0
    )
    assert [row["status"] for row in table(stored / "sweep" / "results.csv")] == ["ok"]
    assert before and {path: path.read_bytes() for path in before} == before


def assert_the_cache_holds(stored, built):
    """Opens the entry where it lies. Its name is a digest of the release and of its source's inode."""
    entries = [
        cache._load(path.parent, json.loads(path.read_text())["contents"])
        for path in stored.glob("cache/graphs/*/manifest.json")
    ]
    (cached,) = (graph for graph in entries if graph.is_typed == built.is_typed)
    assert all(map(np.array_equal, cached.csr, built.csr))
    assert cached.cleaning == built.cleaning
    assert list(cached.vertex_types) == list(built.vertex_types)
    for name, kind in built.vertex_types.items():
        assert np.array_equal(cached.vertex_types[name].original_ids, kind.original_ids)
    return cached


def test_a_cached_graph_opens(stored):
    assert assert_the_cache_holds(stored, sigma_gnn.load_graph("edges.csv")).num_vertices == 120


@with_types
def test_a_cached_typed_graph_opens(stored):
    built = sigma_gnn.load_graph("schema.yaml")
    cached = assert_the_cache_holds(stored, built)
    assert cached.edge_types["user:buys:item"].count == len(table(stored / "buys.csv"))
    assert all(map(np.array_equal, cached.given_edges, built.given_edges))
