"""What sigma-plus keeps up to date move by move equals a recount."""

from collections import Counter

import numpy as np
import pytest
from helpers.small_graphs import graphs
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sigma_gnn.algorithms.sigma_plus.capacities import EdgeCapacities
from sigma_gnn.algorithms.sigma_plus.covers.schedule import Schedule
from sigma_gnn.algorithms.sigma_plus.covers.windows import WindowPruner
from sigma_gnn.algorithms.sigma_plus.edge_repair import fill_empty_parts, repair_edges
from sigma_gnn.algorithms.sigma_plus.halo import HaloRestreamer
from sigma_gnn.algorithms.sigma_plus.levels.borders import straightened
from sigma_gnn.algorithms.sigma_plus.levels.contraction import contract
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.parallel_restream import cost_of
from sigma_gnn.algorithms.sigma_plus.levels.restream import SerialRestreamer
from sigma_gnn.algorithms.sigma_plus.prices import new_ledger, part_loads, reprice
from sigma_gnn.graph.edge_parts import edges_from_entries, entries_from_edges
from sigma_gnn.metrics import edge_loads

PARTS = st.sampled_from([2, 3, 64, 130])
SEEDS = st.integers(0, 1000)


def entries(csr):
    rows = np.repeat(np.arange(len(csr.offsets) - 1), np.diff(csr.offsets))
    return list(zip(rows.tolist(), csr.neighbours.tolist(), strict=True))


def random_start(graph, k, rng):
    level = Level(graph.csr, np.stack([np.ones(graph.num_vertices), graph.degrees + 0.5], axis=1))
    parts = rng.integers(k, size=graph.num_vertices, dtype=np.int32)
    ledger = new_ledger(part_loads(level.weights, parts, k), level.weights.sum(axis=0) / k)
    reprice(ledger, 1.0, 0.0)
    return level, parts, ledger


@given(graphs(), PARTS, SEEDS)
def test_restreaming_tracks_the_cut_and_the_loads(graph, k, seed):
    def cut():
        return sum(parts[u] != parts[v] for u, v in entries(graph.csr)) / 2

    rng = np.random.default_rng(seed)
    level, parts, ledger = random_start(graph, k, rng)
    restreamer = SerialRestreamer(level, parts, ledger, rng)
    offset = restreamer.cost - cut()
    for temperature in (1.0, 0.3, 0.0):
        restreamer.sweep(temperature, 1)
        assert np.isclose(restreamer.cost - offset, cut())
        assert np.allclose(ledger.loads, part_loads(level.weights, parts, k))


@given(graphs(), PARTS, SEEDS)
def test_restreaming_for_the_halo_tracks_the_copies(graph, k, seed):
    rng = np.random.default_rng(seed)
    level, parts, ledger = random_start(graph, k, rng)
    restreamer = HaloRestreamer(level, parts, ledger, rng)
    for temperature in (1.0, 0.0):
        restreamer.sweep(temperature, 1)
        halo = {(v, parts[u]) for u, v in entries(graph.csr) if parts[u] != parts[v]}
        assert restreamer.cost == len(halo) + 1


def is_symmetric(graph, by_entry):
    return np.array_equal(entries_from_edges(graph.csr, edges_from_entries(graph.csr, by_entry)), by_entry)


@settings(max_examples=20)
@given(graphs(), st.sampled_from([65, 130]), SEEDS)
def test_eviction_in_windows_tracks_the_replicas_and_the_edges(graph, k, seed):
    assume(graph.num_edges)
    rng = np.random.default_rng(seed)
    by_entry = entries_from_edges(graph.csr, rng.integers(k, size=graph.num_edges))
    schedule = Schedule(graph, EdgeCapacities(np.full(k, graph.num_edges), 0.1, np.ones(k)), 2)
    pruner = WindowPruner(graph, by_entry, schedule, rng)
    for step in schedule.steps:
        pruner.run([step])
        assert is_symmetric(graph, by_entry)
        assert np.array_equal((pruner.replicas, pruner.edges), edge_loads(graph, by_entry, k))


@given(graphs(), st.sampled_from([2, 3, 7]), SEEDS)
def test_repair_fills_every_part_and_holds_the_edges(graph, k, seed):
    assume(graph.num_edges >= k)
    capacities = EdgeCapacities(np.full(k, -(-graph.num_edges // k)), 0.1, np.ones(k))
    in_one_part = np.zeros(2 * graph.num_edges, np.int16)
    loads = edge_loads(graph, in_one_part, k)
    fill_empty_parts(graph.csr, in_one_part, *loads)
    assert np.array_equal(loads, edge_loads(graph, in_one_part, k))
    by_entry = repair_edges(graph, in_one_part, k, capacities, np.random.default_rng(seed))
    _, edges = edge_loads(graph, by_entry, k)
    assert is_symmetric(graph, by_entry)
    assert 1 <= edges.min() <= edges.max() <= capacities.edges[0]


@given(graphs(), st.integers(1, 9), SEEDS)
def test_contraction_sums_edges_and_weights(graph, most, seed):
    level, drawn, _ = random_start(graph, most, np.random.default_rng(seed))
    names, cluster_of = np.unique(drawn, return_inverse=True)
    coarse = contract(level, cluster_of.astype(np.int32), len(names), np.inf, 0)
    between = Counter((cluster_of[u], cluster_of[v]) for u, v in entries(graph.csr))
    found = list(zip(entries(coarse.csr), coarse.csr.weights.tolist(), strict=True))
    assert sorted(found) == sorted((pair, count) for pair, count in between.items() if pair[0] != pair[1])
    assert np.allclose(coarse.weights, part_loads(level.weights, cluster_of, len(names)))


@given(graphs(), st.integers(2, 5), SEEDS)
def test_with_homes_the_cost_is_the_cut_and_the_pulls_on_those_away(graph, k, seed):
    level, parts, ledger = random_start(graph, k, rng := np.random.default_rng(seed))
    homes, pulls = rng.integers(k, size=len(parts), dtype=np.int32), rng.integers(3, size=len(parts)) / 2
    level, (src, dst) = level._replace(homes=homes, pulls=pulls.astype(np.float32)), graph.edges()

    def cost():
        return np.count_nonzero(parts[src] != parts[dst]) + pulls[parts != homes].sum()

    found = SerialRestreamer(level, parts, ledger, rng)
    least = found.cost - cost()
    found.anneal(0.5, 4)
    assert found.cost - least == pytest.approx(cost(), abs=1e-3)
    before, ledger.targets[:] = cost(), 1e9
    found = straightened(found, np.full((k, 2), 1e9))
    assert found.cost - least == pytest.approx(cost(), abs=1e-3)
    assert cost_of(level, parts) == pytest.approx(cost())
    assert cost() <= before
    assert np.allclose(ledger.loads, part_loads(level.weights, parts, k))
