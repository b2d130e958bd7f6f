"""The benchmarks' instruments read true, and their scripts still run. No time is judged here."""

import os
import re
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

from sigma_gnn import SigmaError

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks read /proc")


@pytest.fixture
def measure(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return lambda code: import_module("processes").measure([sys.executable, "-Sc", code], tmp_path)


def script(name, *arguments, folder):
    command = [sys.executable, BENCHMARKS / name, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | {"TMPDIR": str(folder)})


def test_anonymous_memory_counts_what_was_touched_and_not_what_was_reserved(measure):
    code = "import mmap, time; reserved = mmap.mmap(-1, 2**30); touched = b'x' * 10**8; time.sleep(1)"
    assert 1e8 < measure(code).peak_anonymous_bytes < 1.5e8


def test_a_failed_run_is_no_measurement(measure):
    with pytest.raises(SigmaError, match=r"status 1:\nno luck"):
        measure("raise SystemExit('no ' + 'luck')")


@pytest.mark.skipif(find_spec("dgl") is None, reason="dgl is not installed")
@pytest.mark.slow
def test_the_pipeline_benchmark_recounts_both_cuts_and_fails_on_the_worse(tmp_path):
    run = script("pipeline.py", "distdgl", "--scale", 0.002, "--algorithm", "random", folder=tmp_path)
    assert run.returncode == 1, run.stderr
    ours, theirs = map(float, re.findall(r"GB \| (0\.\d{3}) \|", run.stdout))
    assert theirs < 0.45 < ours < 0.55
    assert re.search(r"our cut over DGL's .* MISSED", run.stdout)
    assert not list(tmp_path.glob("sigma-gnn-*"))


@pytest.mark.slow
def test_the_baselines_benchmark_fails_on_a_weak_opponent(real_data, tmp_path):
    peers = tmp_path / "peers.csv"
    peers.write_text(
        "graph,k,algorithm,replication_factor,vertex_balance\nflickr,4,ne,1.4588,1.154\nflickr,4,hdrf,1.1,1\n"
    )
    run = script("baselines.py", real_data, peers, folder=tmp_path)
    assert run.returncode == 1, run.stderr
    assert dict(re.findall(r"\| (ne|hdrf) \| 1 .* (\w+) \|", run.stdout)) == {"ne": "met", "hdrf": "MISSED"}


@pytest.mark.slow
def test_the_quality_benchmark_judges_each_peer_and_takes_empty_cells(real_data, tmp_path):
    peers = tmp_path / "peers.csv"
    peers.write_text(
        "graph,k,algorithm,edge_cut,halo_factor\n"
        "flickr,2,metis-two-constraint,0.4,1.5\nflickr,2,mt-kahypar-two-constraint,0.1,\n"
    )
    run = script("quality.py", "--data", real_data, "--vertex-peers", peers, "--quick", folder=tmp_path)
    assert run.returncode == 1, run.stderr
    verdicts = dict(re.findall(r"over (\S+)-two-constraint's, geometric mean .* (\w+) \|", run.stdout))
    assert verdicts == {"metis": "met", "mt-kahypar": "MISSED"}


@pytest.mark.slow
def test_the_scale_benchmark_sets_the_cut_beside_the_planted_one(tmp_path):
    run = script("assignment_scale.py", "products-shaped:0.1", "-k", 4, folder=tmp_path)
    assert run.returncode == 0, run.stderr
    ours, planted = map(float, re.findall(r"\| (0\.\d{4}) \|", run.stdout))
    assert ours < 1.02 * planted


def test_the_recorded_peers_cover_every_reference_graph(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    common, quality = import_module("common"), import_module("quality")
    for study, path in ((quality.VERTICES, common.VERTEX_PEERS), (quality.EDGES, common.EDGE_PEERS)):
        rows = common.read_peers(path)
        recorded = {(graph, peer) for (graph, _, peer), row in rows.items() if study.measure in row}
        assert recorded >= {(graph, peer) for graph in common.REFERENCE_GRAPHS for peer in study.targets}


@pytest.mark.slow
def test_the_repartitioning_benchmark_fails_where_moves_are_free(real_data, tmp_path):
    flags = "tolokers", "--data", real_data, "--modes", "edge", "--steps", 0, "--move-price", 0
    run = script("repartitioning.py", *flags, folder=tmp_path)
    assert run.returncode == 1, run.stderr
    assert re.search(r"4 to 6 parts, most moved .* MISSED", run.stdout)


@pytest.mark.slow
def test_the_shapes_benchmark_sets_a_ring_beside_its_optimum(tmp_path):
    run = script("shapes.py", "cuts", "ring", "--sizes", "small", "--parts", 4, "--peers", folder=tmp_path)
    assert run.returncode == 0, run.stderr
    assert re.search(r"small ring, k=4, over the optimum \| 1\.\d+ .* met", run.stdout)
