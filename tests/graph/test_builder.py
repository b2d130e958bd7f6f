import os
import shutil
import tempfile
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigma_gnn import Graph, InputError, SigmaError
from sigma_gnn.graph import Cleaning, scratch
from sigma_gnn.graph.building import collector, sorting, staging
from sigma_gnn.graph.building.builder import GraphBuilder
from sigma_gnn.graph.scratch import Spool
from sigma_gnn.support.storage.space import cache_folder
from sigma_gnn.support.threads import using_threads

vertices = st.integers(0, 11)
edge_lists = st.lists(st.tuples(vertices, vertices), max_size=60)


@contextmanager
def tiny_budgets(chunk=7, bucket=9, memory=64):
    """Make a small graph take the way of a large one: many chunks and buckets, all on disk."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(staging, "CHUNK_EDGES", chunk)
        patch.setattr(sorting, "BUCKET_KEYS", (bucket, bucket))
        patch.setattr(sorting, "_LEAST_REGION_KEYS", 2 * bucket)
        patch.setattr(sorting, "_MOST_BANDS", 4)
        patch.setattr(sorting, "_CHUNKS_PER_DISCARD", 2)
        patch.setattr(scratch, "MEMORY_BUDGET_BYTES", memory)
        yield


def build(edges, num_vertices=None, weights=None, renumber=None):
    src, dst = np.array(edges, np.int64).reshape(-1, 2).T
    half = len(src) // 2
    with GraphBuilder(keep_edges=True) as maker:
        for part in (slice(half), slice(half, None)):
            maker.add(src[part], dst[part], None if weights is None else weights[part])
        return maker.finish(num_vertices, renumber)


def entries(graph):
    rows = np.repeat(np.arange(graph.num_vertices), graph.degrees)
    return list(zip(rows.tolist(), graph.csr.neighbours.tolist(), strict=True))


def symmetric(edges):
    return sorted({pair for u, v in edges if u != v for pair in ((u, v), (v, u))})


def check(graph, edges):
    proper = [(u, v) for u, v in edges if u != v]
    expected = symmetric(edges)
    assert entries(graph) == expected
    assert list(zip(*graph.given_edges, strict=True)) == edges
    assert graph.cleaning == Cleaning(
        len(edges), len(edges) - len(proper), len(proper) - len(set(proper)), len(expected) - len(set(proper))
    )


@given(edge_lists, st.sampled_from([1, 3]))
def test_any_edges_give_the_simple_undirected_graph(edges, threads):
    check(build(edges, 14), edges)
    with tiny_budgets(), using_threads(threads):
        check(build(edges, 14), edges)


@given(edge_lists, st.data())
def test_a_finished_csr_with_one_flaw_is_still_cleaned(edges, data):
    edges = symmetric([*edges, (0, 1)])
    place = data.draw(st.integers(0, len(edges) - 1))
    for flawed in (
        edges[:place] + edges[place + 1 :],
        edges[: place + 1] + edges[place:],
        edges[place:] + edges[:place],
        sorted([*edges, (3, 3)]),
    ):
        with tiny_budgets():
            check(build(flawed), flawed)


@given(edge_lists, st.randoms())
def test_symmetric_edges_in_any_order_with_repeats_and_loops(edges, random):
    edges = [*edges, *((v, u) for u, v in edges), (4, 4)]
    random.shuffle(edges)
    with tiny_budgets():
        check(build(edges), edges)


def test_a_directed_cycle_does_not_pass_for_symmetric():
    check(build([(0, 1), (1, 2), (2, 0)]), [(0, 1), (1, 2), (2, 0)])


def test_a_finished_csr_is_not_sorted_again(monkeypatch):
    monkeypatch.delattr(collector, "sort_edges")
    edges = symmetric(np.random.default_rng(0).integers(0, 20, (100, 2)).tolist())
    with tiny_budgets():
        check(build(edges, 25), edges)


@given(st.lists(st.tuples(vertices, vertices, st.integers(0, 9)), min_size=1, max_size=60))
def test_both_directions_get_the_largest_weight(triples):
    with tiny_budgets():
        graph = build([triple[:2] for triple in triples], weights=[triple[2] for triple in triples])
    expected = [max(w for u, v, w in triples if {u, v} == set(pair)) for pair in entries(graph)]
    assert graph.csr.weights.tolist() == expected


@settings(max_examples=30)
@given(edge_lists, st.permutations(range(12)), st.booleans())
def test_renumbering(edges, new_ids, finished):
    edges = symmetric(edges) if finished else edges
    with tiny_budgets():
        graph = build(edges, renumber=np.array(new_ids))
    assert graph.num_vertices == 12
    check(graph, [(new_ids[u], new_ids[v]) for u, v in edges])


@pytest.mark.slow
def test_memory_does_not_follow_the_edges():
    Graph.from_edges([1], [0])  # Kernels are loaded outside the measurement.
    random, count = np.random.default_rng(0), 2_000_000
    with tiny_budgets(1 << 13, 1 << 14, 1 << 18), using_threads(2), GraphBuilder() as maker:
        tracemalloc.start()
        for _ in range(200):
            maker.add(*random.integers(0, 5000, (2, count // 200)))
        graph = maker.finish()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < graph.csr.neighbours.nbytes / 4


@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.int64, np.uint64, np.float64, ">i4"])
def test_from_edges_takes_any_whole_numbers(dtype):
    graph = Graph.from_edges(np.array([2, 0], dtype), np.array([1, 2], dtype), np.int64(4))
    assert (graph.num_vertices, entries(graph)) == (4, [(0, 2), (1, 2), (2, 0), (2, 1)])


def test_from_edges_copies_its_input():
    src, dst = np.array([0, 1], np.int32), np.array([1, 0], np.int32)
    graph = Graph.from_edges(src, dst)
    src[:] = dst[:] = 7
    check(graph, [(0, 1), (1, 0)])


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (([0, 1], [1]), {}, "src has 2 values and dst has 1"),
        (([0, -1], [1, 0]), {}, "-1 is negative"),
        (([0], [2**32 + 1]), {}, "4294967297 is too large"),
        (([0.5], [1]), {}, "0.5 is not a whole number"),
        (([np.nan], [1]), {}, "nan is not a whole number"),
        ((["a"], ["b"]), {}, "such as 'a'"),
        (([[0, 1]], [[1, 2]]), {}, "1-D"),
        (([[0], [1, 2]], [1, 2]), {}, "not an array"),
        (([0], [3], 3), {}, "only 3 vertices"),
        (([0], [1], -2), {}, "0 or more"),
        (([0], [1], 2.5), {}, "whole number"),
        (([0], [1], 2**31), {}, "the limit is"),
        (([0], [1]), {"weights": [1, 2]}, "weights has 2"),
        (([0], [1]), {"weights": [-1]}, "weight -1"),
        (([0], [1]), {"weights": [np.nan]}, "weight nan"),
        (([0], [1]), {"weights": [1e300]}, "finite"),
        (([0], [1]), {"vertex_data": {"feat": np.zeros((3, 2))}}, "2 vertices"),
        (([0], [1]), {"edge_data": {"time": 5}}, "1 edges"),
    ],
)
def test_from_edges_refuses(arguments, keywords, message):
    with pytest.raises(InputError, match=message):
        Graph.from_edges(*arguments, **keywords)


def test_weights_are_for_all_edges_or_none():
    with GraphBuilder() as maker:
        maker.add([0], [1])
        with pytest.raises(InputError, match="Only some"):
            maker.add([1], [2], [1.0])


def test_more_vertices_than_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 4096)
    with pytest.raises(InputError, match="do not fit"):
        Graph.from_edges([0], [10**7])


def test_free_disk_is_checked_before_sorting(monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=10)
    monkeypatch.setattr("shutil.disk_usage", lambda path: usage)
    with tiny_budgets(), pytest.raises(SigmaError, match=r"disk space.*SIGMA_GNN_CACHE"):
        build([(1, 0)] * 50)


def test_a_disk_that_fills_is_named(monkeypatch):
    monkeypatch.setattr(scratch, "nameless_file", lambda folder: open("/dev/full", "r+b", buffering=0))  # noqa: SIM115
    with tiny_budgets(), pytest.raises(SigmaError, match=f"no disk space left in {cache_folder()}"):
        build([(1, 0)] * 50)


def test_the_sort_gives_its_disk_space_back_as_it_goes(monkeypatch):
    files, used, write = [], [], Spool.write

    def watched_file(folder):
        files.append(tempfile.TemporaryFile(dir=folder))  # noqa: SIM115
        return files[-1]

    def watched_write(*arguments):
        write(*arguments)
        used.append(sum(512 * os.fstat(file.fileno()).st_blocks for file in files if not file.closed))

    monkeypatch.setattr(scratch, "nameless_file", watched_file)
    monkeypatch.setattr(Spool, "write", watched_write)
    src, dst = np.random.default_rng(0).integers(0, 100_000, (2, 1_000_000))
    with tiny_budgets(chunk=1 << 15, bucket=1 << 16), GraphBuilder() as maker:
        monkeypatch.setattr(sorting, "_MOST_BANDS", 1 << 10)
        maker.add(src, dst)
        graph = maker.finish()
        monkeypatch.undo()
    assert graph.num_edges == len(np.unique((np.minimum(src, dst) << 32 | np.maximum(src, dst))[src != dst]))
    assert 1 < max(used) / graph.csr.neighbours.nbytes < 1.8
