"""The steps that large graphs take, run on small ones."""

import os
import subprocess
import sys

import numpy as np
import pytest
from helpers.small_graphs import SHAPES, clique, communities, graph_of, graphs
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sigma_gnn import load_dataset, partition_edges, partition_vertices
from sigma_gnn.algorithms.problem import Dimension
from sigma_gnn.algorithms.sigma_plus import covers
from sigma_gnn.algorithms.sigma_plus.capacities import demands_of
from sigma_gnn.algorithms.sigma_plus.covers.cover import new_cover, place_edges, set_type
from sigma_gnn.algorithms.sigma_plus.covers.ownership import Ownership
from sigma_gnn.algorithms.sigma_plus.covers.pruning import Pruner
from sigma_gnn.algorithms.sigma_plus.levels import contraction, hierarchy, level
from sigma_gnn.algorithms.sigma_plus.levels.communities import find_communities
from sigma_gnn.algorithms.sigma_plus.levels.leaders import follow_leaders
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.packing import packed_communities
from sigma_gnn.algorithms.sigma_plus.levels.parallel_restream import ParallelRestreamer
from sigma_gnn.algorithms.sigma_plus.levels.restream import SerialRestreamer
from sigma_gnn.algorithms.sigma_plus.prices import new_ledger, part_loads, reprice, total_loads
from sigma_gnn.algorithms.sigma_plus.tuning import COARSENING
from sigma_gnn.graph import scratch
from sigma_gnn.graph.csr import make_csr
from sigma_gnn.metrics import balance, edge_loads

SEEDS = st.integers(0, 1000)


def as_if_large(monkeypatch, **coarsening):
    small = {"large_input": 0, "large_level": 0, "many_vertices": 0, "unsampled_entries": 1000}
    tuning = COARSENING._replace(**small, **coarsening)
    for module, name, value in (
        (level, "COARSENING", tuning),
        (hierarchy, "COARSENING", tuning),
        (contraction, "_ENTRIES_IN_MEMORY", 0),
        (contraction, "_ENTRIES_PER_TASK", 4000),
        (covers.cover, "_MANY_ENTRIES", 0),
    ):
        monkeypatch.setattr(module, name, value)


@pytest.fixture(scope="module")
def skewed():
    return graph_of(communities(6000, 12, 60000), 6000)


def rows_of(csr):
    return np.repeat(np.arange(len(csr.offsets) - 1), np.diff(csr.offsets))


def level_of(graph):
    return Level(graph.csr, np.stack([np.ones(graph.num_vertices), graph.degrees + 0.5], axis=1))


@pytest.mark.filterwarnings("error::sigma_gnn.BalanceWarning")
@pytest.mark.parametrize("k", [3, 12])
@pytest.mark.parametrize(
    ("partition", "measure"), [(partition_vertices, "edge_cut"), (partition_edges, "replication_factor")]
)
def test_they_are_as_good_and_depend_on_neither_threads_nor_memory(
    skewed, partition, measure, k, monkeypatch
):
    usual = partition(skewed, k).metrics[measure]
    as_if_large(monkeypatch)
    first = partition(skewed, k, threads=1)
    assert first.metrics[measure] < 1.03 * usual
    assert max(first.metrics["vertex_balance"], first.metrics["edge_balance"]) <= 1.1
    monkeypatch.setattr(scratch, "MEMORY_BUDGET_BYTES", 4096)
    assert np.array_equal(partition(skewed, k, threads=3).assignment, first.assignment)


@pytest.mark.filterwarnings("ignore::sigma_gnn.BalanceWarning")
@pytest.mark.parametrize("shape", SHAPES)
def test_awkward_shapes_fill_every_part(shape, monkeypatch):
    as_if_large(monkeypatch, fewest_clusters=1, clusters_per_part=2)
    graph = graph_of(*SHAPES[shape])
    for partition, count in ((partition_vertices, graph.num_vertices), (partition_edges, graph.num_edges)):
        if count >= 3:
            assert set(partition(graph, 3).assignment.tolist()) == {0, 1, 2}


@pytest.mark.filterwarnings("error::sigma_gnn.BalanceWarning")
@pytest.mark.parametrize("options", [{"effort": "best"}, {"objective": "halo"}, {"vertex_imbalance": 0}])
def test_other_settings_hold_the_balance(skewed, options, monkeypatch):
    as_if_large(monkeypatch)
    metrics = partition_vertices(skewed, 6, **options).metrics
    assert metrics["vertex_balance"] <= 1 + options.get("vertex_imbalance", 0.03)
    assert metrics["edge_cut"] < 0.25


def test_heavy_edges_outlast_the_sampling(monkeypatch):
    as_if_large(monkeypatch)
    pairs = np.random.default_rng(0).integers(1000, size=(60000, 2))
    weights = np.where((pairs[:, 0] - pairs[:, 1]) % 20 == 0, 100.0, 0.1)
    parts = partition_vertices(graph_of(pairs, 1000, weights=weights), 4).parts
    assert np.array_equal(*parts[pairs[weights > 1]].T)


@pytest.mark.filterwarnings("error::sigma_gnn.BalanceWarning")
def test_a_hundred_types_are_balanced(skewed):
    types = np.arange(6000) // 60
    parts = partition_vertices(skewed, 4, vertex_types=types, vertex_imbalance=0.1).parts
    assert max(balance(np.bincount(parts[types == kind], minlength=4)) for kind in range(100)) <= 1.1


@given(graphs(), st.floats(1, 9), st.integers(1, 3), SEEDS)
def test_stars_keep_to_the_cap_and_the_fences(graph, cap, sides, seed):
    rng, n = np.random.default_rng(seed), graph.num_vertices
    fences = rng.integers(sides, size=n, dtype=np.int32)
    cluster_of, count = follow_leaders(level_of(graph), np.ones(n, np.float32), cap, fences, rng)
    assert set(cluster_of.tolist()) == set(range(count))
    assert np.bincount(cluster_of).max() <= cap
    assert len(set(zip(cluster_of.tolist(), fences.tolist(), strict=True))) == count


@pytest.mark.parametrize("weighted", [False, True])
def test_a_sampled_level_is_symmetric_and_small_and_keeps_its_cuts(weighted):
    rng, pairs = np.random.default_rng(0), communities(6000, 12, 200000)
    graph = graph_of(pairs, 6000, weights=rng.exponential(size=len(pairs)) if weighted else None)
    cluster_of = np.arange(6000, dtype=np.int32) % 3000
    whole, sampled = (
        contraction.contract(level_of(graph), cluster_of, 3000, most, 5).csr for most in (np.inf, 40000)
    )
    assert 30000 < len(sampled.neighbours) < 50000
    matrix = np.zeros((3000, 3000), np.float32)
    matrix[rows_of(sampled), sampled.neighbours] = sampled.weights
    assert np.allclose(matrix, matrix.T, rtol=1e-5)
    exact, estimate = (csr.weights[rows_of(csr) % 2 != csr.neighbours % 2].sum() for csr in (whole, sampled))
    assert estimate == pytest.approx(exact, rel=0.1)


@given(graphs(), st.sampled_from([2, 3, 130]), SEEDS)
def test_rounds_track_the_loads_and_recount_the_cut(graph, k, seed):
    rng, fine = np.random.default_rng(seed), level_of(graph)
    parts = rng.integers(k, size=graph.num_vertices, dtype=np.int32)
    ledger = new_ledger(part_loads(fine.weights, parts, k), fine.weights.sum(axis=0) / k)
    reprice(ledger, 1.0, 0.0)
    found = ParallelRestreamer(fine, parts.astype(np.uint8), ledger, rng, graph.num_edges, 1.0)
    for temperature in (1.0, 0.3, 0.0):
        found.sweep(temperature, 1)
        assert np.allclose(ledger.loads, part_loads(fine.weights, found.parts, k))
    found.recount()
    assert found.cost == pytest.approx(SerialRestreamer(fine, found.parts.astype(np.int32), ledger, rng).cost)


def check_cover(graph, k, seed):
    rng, csr = np.random.default_rng(seed), graph.csr
    homes = rng.integers(k, size=graph.num_vertices, dtype=np.int32)
    cover = new_cover(csr, Ownership(graph, rng).vertex_sets(homes, set_type(csr, k)), np.ones(k))
    pruner = Pruner(cover, rng)
    for temperature in (1.0, 0.5, 0.0):
        pruner.sweep(temperature, np.inf, 0.0, lambda share: reprice(cover.replica_ledger, 1e-3, 0.0))
        assert (cover.sets[rows_of(csr)] & cover.sets[csr.neighbours]).all()
        held = [np.count_nonzero(cover.sets >> part & 1) for part in range(k)]
        assert cover.replica_ledger.loads[:, 0].tolist() == held
    by_entry = place_edges(cover, seed)
    assert (cover.sets[rows_of(csr)] >> by_entry.astype(np.uint8) & 1).all()
    assert np.array_equal(by_entry[np.lexsort((rows_of(csr), csr.neighbours))], by_entry)
    replicas, placed = edge_loads(graph, by_entry, k)
    assert np.array_equal(cover.replica_ledger.loads[:, 0], replicas)
    assert np.array_equal(cover.edge_ledger.loads[:, 0], placed)


@settings(max_examples=30)
@given(graphs(), st.sampled_from([2, 8, 32]), SEEDS)
def test_a_cover_stays_one(graph, k, seed):
    assume(graph.num_edges)
    check_cover(graph, k, seed)


def test_a_cover_stays_one_where_neighbours_share_a_round(skewed):
    check_cover(skewed, 32, 0)


def test_rows_past_two_to_the_31_are_read(tmp_path):
    """A graph whose rows start that far into a file with a hole gives what the graph alone gives."""
    graph, hole = graph_of(communities(600, 4, 6000), 600), 2**32 + 5
    neighbours = np.memmap(tmp_path / "rows", np.int32, "w+", shape=hole + len(graph.csr.neighbours))
    neighbours[hole:] = graph.csr.neighbours

    def steps(csr):
        rng, fine = np.random.default_rng(0), level_of(graph)._replace(csr=csr)
        cluster_of, count = follow_leaders(fine, np.ones(600, np.float32), 8.0, np.zeros(0, np.int32), rng)
        coarse = [contraction.contract(fine, cluster_of, count, most, 1).csr for most in (np.inf, 2000)]
        return [cluster_of, *coarse[0], *coarse[1]]

    far = make_csr(graph.csr.offsets + hole, neighbours)
    assert all(map(np.array_equal, steps(far), steps(graph.csr)))
    parts = np.arange(600, dtype=np.int32) % 3
    fine = level_of(graph)._replace(csr=far)
    ledger = new_ledger(part_loads(fine.weights, parts, 3), fine.weights.sum(axis=0))
    reprice(ledger, 1.0, 0.0)
    found = ParallelRestreamer(
        fine, parts.astype(np.uint8), ledger, np.random.default_rng(0), graph.num_edges, 1.0
    )
    found.recount()
    cut = np.count_nonzero(parts[rows_of(graph.csr)] != parts[graph.csr.neighbours]) / 2
    assert found.cost - SerialRestreamer(fine, 0 * parts, ledger, found.rng).cost == pytest.approx(cut)
    found.sweep(0.0, 1)
    after = np.count_nonzero(found.parts[rows_of(graph.csr)] != found.parts[graph.csr.neighbours]) / 2
    assert after < 0.8 * cut


def printed_by(program, **variables):
    variables = os.environ | variables | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", program], env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.skipif(np.__version__.startswith("1."), reason="numpy 1 makes floats of mixed integers")
@pytest.mark.slow
def test_they_run_without_the_compiler():
    program = f"""
import pytest, runpy, sigma_gnn
tests = runpy.run_path({__file__!r})
tests["as_if_large"](pytest.MonkeyPatch())
graph = tests["graph_of"](tests["communities"](130, 2, 400), 130)
for partition in (sigma_gnn.partition_vertices, sigma_gnn.partition_edges):
    print(len(set(partition(graph, 2, effort="fast").assignment)))
"""
    assert printed_by(program, NUMBA_DISABLE_JIT="1") == ["2", "2"]


@pytest.mark.parametrize(("heaviest", "kind"), [(2**24, np.float32), (2**24 + 1, np.float64)])
def test_weights_are_narrow_only_where_that_is_exact(heaviest, kind):
    weights = np.array([heaviest, 3] * 4)
    demands = demands_of([Dimension("costs", weights, 0.0)], np.ones(2), narrow=True)
    assert demands.weights.dtype == kind
    assert demands.weights[:, 0].tolist() == weights.tolist()
    assert total_loads(demands.weights).tolist() == [weights.sum()]


def test_communities_are_found_without_being_told_their_number(monkeypatch):
    as_if_large(monkeypatch)
    graph = load_dataset("products-shaped:0.02")
    fine, planted = level_of(graph), np.asarray(graph.vertex_data["label"])
    found = find_communities(fine, fine, np.random.default_rng(0))
    shared = np.zeros((found.max() + 1, planted.max() + 1))
    np.add.at(shared, (found, planted), 1)
    # Few groups mix communities, and few communities are split.
    assert min(shared.max(axis=1).sum(), shared.max(axis=0).sum()) > 0.95 * graph.num_vertices


@pytest.mark.slow
def test_a_later_run_imports_none_of_numbas_array_maths():
    """A kernel that sums or searches by NumPy would, and scipy.linalg with it: a third of a second."""
    program = f"""
import pytest, runpy, sys, sigma_gnn
tests = runpy.run_path({__file__!r})
tests["as_if_large"](pytest.MonkeyPatch())
graph = tests["graph_of"](tests["communities"](6000, 12, 60000), 6000)
sigma_gnn.partition_vertices(graph, 3), sigma_gnn.partition_edges(graph, 3)
print("numba.np.arraymath" in sys.modules)
"""
    assert ["False"] in (printed_by(program) for _ in range(2))


def test_communities_are_packed_whole_and_evenly():
    # The largest first into the lightest part would give 33, 24 and 24.
    sizes = [15, 15, 12, 12, 9, 9, 9]
    starts = np.cumsum([0, *sizes])
    pairs = [
        (u + start, v + start) for size, start in zip(sizes, starts, strict=False) for u, v in clique(size)
    ]
    bridges = [(start, start - 1) for start in starts[1:-1]]
    graph = graph_of(pairs + bridges, 81, weights=[1.0] * len(pairs) + [0.1] * len(bridges))
    parts = packed_communities(Level(graph.csr, np.ones((81, 1))), np.array([27.0]), 3)
    assert np.bincount(parts).tolist() == [27, 27, 27]
    assert np.array_equal(*parts[np.array(pairs).T])
