import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from sigma_gnn import Graph, load_graph
from sigma_gnn.graph import cache as graph_cache
from sigma_gnn.graph import scratch, store
from sigma_gnn.graph.cache import cached_graph
from sigma_gnn.support import progress

KILLED_WHILE_SAVING = """
import os, sys
from sigma_gnn import load_graph
from sigma_gnn.graph import cache
cache.LEAST_CACHED_EDGES, save = 1, cache._save
cache._save = lambda *arguments: (save(*arguments), os.kill(os.getpid(), 9))
load_graph(sys.argv[1])
"""
HOLDING = """
import sys
from sigma_gnn import load_graph
from sigma_gnn.graph import cache
cache.LEAST_CACHED_EDGES = 1
graph = load_graph(sys.argv[1])
print(graph.num_vertices, flush=True)
sys.stdin.read()
"""


def save_ring(path, step=1):
    ring = np.arange(40)
    np.savez(path, src=ring, dst=(ring + step) % 40, num_nodes=40)
    return path


@pytest.fixture
def source(tmp_path):
    return save_ring(tmp_path / "ring.npz")


def load(path, **options):
    """The neighbours of vertex 0, and whether they came from the cache."""
    with progress.recording_phases() as phases:
        graph = load_graph(path, **options)
    return graph.csr.neighbours[:2].tolist(), "loading the cached graph" in phases


def folders(cache):
    return sorted(path for path in cache.glob("graphs/*") if path.is_dir())


def test_reused_until_the_source_changes(cache, source):
    assert [load(source), load(source)] == [([1, 39], False), ([1, 39], True)]
    before, old_entries = source.stat(), folders(cache)
    time.sleep(0.02)  # File times move in ticks.
    save_ring(source, step=2)
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert source.stat().st_size == before.st_size
    assert [load(source), load(source)] == [([2, 38], False), ([2, 38], True)]
    assert len(folders(cache)) == 1 and folders(cache) != old_entries


def test_only_options_that_shape_the_edges_count(cache, source):
    load(source)
    assert [load(source, seed=3)[1], load(source, keep_edges=True)[1]] == [True, False]
    assert not load(source, table_header=True)[1], "a schema file's vertices depend on it"


def test_small_graphs_are_not_cached(cache, source, monkeypatch):
    monkeypatch.setattr(graph_cache, "LEAST_CACHED_EDGES", 41)
    load(source)
    assert folders(cache) == []


@pytest.mark.parametrize("ids", [None, np.array([5, 2**62, 2**62 + 1]), np.array(["a\n", "é", ""], object)])
@pytest.mark.parametrize("budget", [4, 1 << 20])
def test_everything_comes_back(cache, source, monkeypatch, ids, budget):
    monkeypatch.setattr(scratch, "MEMORY_BUDGET_BYTES", budget)
    made = Graph.from_edges(
        [0, 2, 2], [1, 1, 2], weights=[2, 3, 4], vertex_data={"../x": np.eye(3)}, edge_data={"t": [7, 8, 9]}
    )
    made = replace(made, original_ids=ids, class_names=("cat", "dog"))
    cached_graph([source], {}, lambda: made)
    found = cached_graph([source], {}, pytest.fail)
    for ours, theirs in zip(found.csr + found.given_edges, made.csr + made.given_edges, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
    np.testing.assert_array_equal(found.original_ids, ids, strict=True)
    np.testing.assert_array_equal(found.vertex_data["../x"], np.eye(3))
    assert np.asarray(found.edge_data["t"]).tolist() == [7, 8, 9]
    assert (found.cleaning, found.class_names) == (made.cleaning, made.class_names)


@pytest.mark.parametrize("name", ["csr-0.bin", "csr-1.bin", store.MANIFEST])
@pytest.mark.parametrize("damage", [lambda data: data[:-8], lambda data: bytes(len(data)), None])
def test_a_damaged_entry_is_built_again(cache, source, name, damage):
    load(source)
    file = folders(cache)[0] / name
    file.write_bytes(damage(file.read_bytes())) if damage else file.unlink()
    assert [load(source), load(source)] == [([1, 39], False), ([1, 39], True)]


def test_another_version_has_entries_of_its_own(cache, source, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(store, "FORMAT_VERSION", store.FORMAT_VERSION + 1)
        load(source)
    assert load(source) == ([1, 39], False)
    versions = {
        json.loads((folder / store.MANIFEST).read_text())["format_version"] for folder in folders(cache)
    }
    assert versions == {store.FORMAT_VERSION, store.FORMAT_VERSION + 1}


def test_other_code_has_entries_of_its_own(cache, source, monkeypatch):
    load(source)
    monkeypatch.setattr(store, "code_version", lambda: "edited")
    assert [load(source), load(source)] == [([1, 39], False), ([1, 39], True)]


def test_a_kill_leaves_nothing_that_is_trusted_or_kept(cache, source):
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_SAVING, source]).returncode == -signal.SIGKILL
    (draft,) = folders(cache)
    assert load(source) == ([1, 39], False)
    assert not draft.exists() and not list(cache.glob("graphs/*.lock"))


def fail_after_saving(monkeypatch, error):
    def save(*arguments, real=graph_cache._save):
        real(*arguments)
        raise error

    monkeypatch.setattr(graph_cache, "_save", save)


def test_ctrl_c_leaves_nothing(cache, source, monkeypatch):
    fail_after_saving(monkeypatch, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        load(source)
    assert folders(cache) == []


def test_a_full_disk_costs_only_the_cache(cache, source, monkeypatch, capsys):
    fail_after_saving(monkeypatch, OSError(errno.ENOSPC, "No space left on device"))
    with progress.showing_progress():
        assert load(source) == ([1, 39], False)
    assert folders(cache) == []
    assert "not cached" in capsys.readouterr().err


def test_a_cache_folder_that_cannot_be_made(cache, source, monkeypatch):
    monkeypatch.setenv("SIGMA_GNN_CACHE", str(source / "below a file"))
    monkeypatch.setattr(scratch, "MEMORY_BUDGET_BYTES", 4)
    assert [load(source), load(source)] == [([1, 39], False)] * 2
    assert not scratch.scratch_array(100, np.int16).any()


def test_a_source_that_changes_while_it_is_read_is_not_cached(cache, source):
    def build():
        source.write_bytes(b"other")
        return Graph.from_edges([0], [1])

    cached_graph([source], {}, build)
    assert folders(cache) == []


def test_two_runs_at_once_leave_one_entry(cache, source, monkeypatch):
    both_saved = threading.Barrier(2, timeout=60)

    def save(*arguments, real=graph_cache._save):
        contents = real(*arguments)
        store.Entry("graphs", [source], {}).remove_stale()
        both_saved.wait()
        return contents

    monkeypatch.setattr(graph_cache, "_save", save)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(load, [source] * 2)) == [([1, 39], False)] * 2
    assert len(folders(cache)) == 1
    assert load(source) == ([1, 39], True)


def test_unused_entries_go_and_those_of_unseen_sources_stay(cache, source, tmp_path):
    load(source)
    os.utime(unused := folders(cache)[0], (0, 0))
    (others := cache / "graphs" / "somebody's").mkdir()
    os.utime(others, (0, 0))
    load(elsewhere := save_ring(tmp_path / "on_another_host.npz"))
    before = folders(cache)
    assert others in before and unused not in before
    elsewhere.unlink()
    load(save_ring(tmp_path / "third.npz"))
    assert set(before) < set(folders(cache))


@pytest.mark.parametrize("was_cached", [False, True])
def test_an_entry_stays_while_another_process_has_it(cache, source, was_cached):
    if was_cached:
        load(source)
    command = [sys.executable, "-c", HOLDING, source]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline() == b"40\n"
        (held,) = folders(cache)
        os.utime(held, (0, 0))
        load(save_ring(source, step=2))
        assert (held / store.MANIFEST).exists()
    load(save_ring(source, step=3))
    assert not held.exists()
