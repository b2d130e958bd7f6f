"""The space that a run needs is known before the graph is split."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.shard_helpers import MODES, sample_graph, write

from sigma_gnn import SigmaError
from sigma_gnn.api import pipeline
from sigma_gnn.cli import main
from sigma_gnn.graph import scratch
from sigma_gnn.shards import room
from sigma_gnn.support import progress


def set_free(monkeypatch, size):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=size))


@pytest.mark.parametrize("system", MODES)
@pytest.mark.parametrize("num_parts", [1, 5])
@pytest.mark.parametrize("keep_edges", [False, True])
def test_the_bounds_hold_and_are_close(tmp_path, system, num_parts, keep_edges):
    graph = sample_graph(3000, 40_000, keep_edges=keep_edges)
    write(graph, tmp_path, system, num_parts)
    written = sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    least, most = room.output_sizes(graph, system, MODES[system], num_parts)
    assert written / (1.4 if num_parts == 1 else 2.5) < least <= written <= most < 1.3 * written


def test_a_run_that_may_not_fit_is_warned(tmp_path, monkeypatch, capsys):
    graph = sample_graph()
    least, most = room.output_sizes(graph, "distdgl", "vertex", 3)
    for free, warned in ((least, True), (most, False)):
        set_free(monkeypatch, free)
        with progress.showing_progress():
            room.check_room(graph, "distdgl", "vertex", 3, tmp_path / "out")
        assert ("depending on the partition" in capsys.readouterr().err) == warned


def test_scratch_space_is_checked(tmp_path, monkeypatch):
    graph = sample_graph()
    monkeypatch.setattr(scratch, "MEMORY_BUDGET_BYTES", 0)
    set_free(monkeypatch, 100)
    with pytest.raises(SigmaError, match="SIGMA_GNN_CACHE"):
        room.check_room(graph, "distgnn", "edge", 3, tmp_path)


def test_the_command_is_refused_before_it_splits(tmp_path, monkeypatch, capsys):
    np.save(tmp_path / "edges.npy", np.stack(sample_graph().given_edges))
    monkeypatch.delattr(pipeline.PartitionJob, "_solve")
    set_free(monkeypatch, 1000)
    monkeypatch.chdir(tmp_path)
    assert main(["partition", "--graph", "edges.npy", "--system", "distdgl"]) == 1
    assert "it needs at least" in capsys.readouterr().err
