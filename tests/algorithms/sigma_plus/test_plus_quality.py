"""sigma-plus finds good partitions, and holds its capacities without having to warn."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.small_graphs import clique, communities, disjoint, graph_of, path, star

from sigma_gnn import BalanceWarning, load_graph, partition_edges, partition_vertices
from sigma_gnn.algorithms.sigma_plus.levels import level
from sigma_gnn.algorithms.sigma_plus.tuning import COARSENING
from sigma_gnn.graph import scratch
from sigma_gnn.metrics import balance

pytestmark = pytest.mark.filterwarnings("error::sigma_gnn.BalanceWarning")
BOTH_MODES = pytest.mark.parametrize("partition", [partition_vertices, partition_edges])


@pytest.fixture(scope="module")
def skewed():
    return graph_of(communities(6000, 12, 40000), 6000)


def grid(side):
    ids = np.arange(side * side).reshape(side, side)
    pairs = [np.stack([a.ravel(), b.ravel()], 1) for a, b in ((ids[1:], ids[:-1]), (ids[:, 1:], ids[:, :-1]))]
    return graph_of(np.concatenate(pairs), side * side)


def test_separate_cliques_are_not_split():
    graph = graph_of(disjoint(clique, 10, 60), 600)
    assert partition_vertices(graph, 6).metrics["edge_cut"] == 0
    assert partition_edges(graph, 6).metrics["replication_factor"] == 1


def test_a_grid_is_cut_nearly_as_well_as_by_straight_lines():
    graph = grid(100)
    assert partition_vertices(graph, 4).metrics["edge_cut"] * graph.num_edges < 1.5 * 200


def test_a_star_replicates_only_its_hub():
    assert partition_edges(graph_of(star(401), 401), 8).metrics["replication_factor"] == 408 / 401


@BOTH_MODES
@pytest.mark.parametrize("k", [2, 7, 70])
@pytest.mark.parametrize("imbalance", [0.01, 0.1])
def test_both_balances_hold(skewed, partition, k, imbalance):
    metrics = partition(skewed, k, vertex_imbalance=imbalance, edge_imbalance=imbalance).metrics
    rounding = k / skewed.num_vertices
    assert metrics["vertex_balance"] <= 1 + max(imbalance, rounding)
    assert metrics["edge_balance"] <= 1 + imbalance


def test_edges_can_be_split_exactly(skewed):
    parts = partition_edges(skewed, 5, edge_imbalance=0).assignment
    assert np.bincount(parts).max() == 2 * -(-skewed.num_edges // 5)


def test_replicas_hold_where_one_part_of_the_graph_is_much_denser():
    graph = graph_of(clique(60) + [(u + 59, v + 59) for u, v in path(1800)], 1859)
    metrics = partition_edges(graph, 4).metrics
    assert max(metrics["vertex_balance"], metrics["edge_balance"]) <= 1.1


def test_weights_and_types_that_follow_the_communities_are_balanced(skewed):
    unaware = partition_vertices(skewed, 4).parts
    types = np.minimum(unaware, 2)
    costs = np.where(types == 0, 5.5, 0.25)
    aware = partition_vertices(skewed, 4, vertex_weights=costs, vertex_types=types).parts
    for weights in (costs, types == 1, types == 2):
        assert balance(np.bincount(aware, weights)) <= 1.03 + 1e-9 < balance(np.bincount(unaware, weights))


def test_a_hub_heavier_than_a_part_is_named_and_spoils_no_other_dimension():
    with pytest.warns(BalanceWarning, match="edge volume .* One vertex alone brings 399") as caught:
        result = partition_vertices(graph_of(star(400), 400), 8)
    assert len(caught) == 1
    assert result.metrics["vertex_balance"] <= 1.03


def test_heavy_edges_are_not_cut():
    edges = np.array(clique(40))
    weights = np.where(edges[:, 0] % 2 == edges[:, 1] % 2, 5.0, 0.5)
    parts = partition_vertices(graph_of(edges, 40, weights=weights), 2).parts
    assert len(set(parts[::2])) == len(set(parts[1::2])) == 1


def test_the_halo_objective_lowers_the_halo(skewed):
    cut, halo = (partition_vertices(skewed, 8, objective=name).metrics for name in ("cut", "halo"))
    assert halo["halo_factor"] < 0.98 * cut["halo_factor"]


@pytest.mark.parametrize(
    ("partition", "measure"), [(partition_vertices, "edge_cut"), (partition_edges, "replication_factor")]
)
def test_effort_buys_quality(skewed, partition, measure):
    fast, best = (partition(skewed, 16, effort=name).metrics[measure] for name in ("fast", "best"))
    assert best < fast


@BOTH_MODES
@pytest.mark.parametrize("k", [5, 70])
def test_the_paths_of_large_graphs_do_not_depend_on_threads_or_memory(skewed, partition, k, monkeypatch):
    monkeypatch.setattr(level, "COARSENING", COARSENING._replace(large_input=0, large_level=0))
    in_memory = partition(skewed, k, threads=1).assignment
    monkeypatch.setattr(scratch, "MEMORY_BUDGET_BYTES", 4096)
    assert np.array_equal(partition(skewed, k, threads=3).assignment, in_memory)


def test_a_graph_that_outgrows_the_cache_is_split_as_well():
    side = int(level._CACHED_VERTICES**0.5) + 2
    graph = grid(side)
    # Four quarters cut two rows of edges, and copy as many vertices.
    assert partition_vertices(graph, 4).metrics["edge_cut"] * graph.num_edges < 3 * 2 * side
    assert (partition_edges(graph, 4).metrics["replication_factor"] - 1) * side * side < 3 * 2 * side


@pytest.mark.slow
@pytest.mark.parametrize(
    ("partition", "imbalance", "measure", "peer", "most"),
    [
        (partition_vertices, 0.03, "edge_cut", "metis-two-constraint", 0.92),
        (partition_edges, 0.10, "replication_factor", "ne", 0.885),
    ],
    ids=["metis", "ne"],
)
def test_amazon_computers_beats_metis_and_ne(real_data, dgl, partition, imbalance, measure, peer, most):
    """The ratios are 0.89 and 0.87. DGL's METIS takes no seed, and its cut varies by 2%."""
    graph = replace(load_graph(real_data / "amazon-computers"), vertex_data={})
    limits = {"vertex_imbalance": imbalance, "edge_imbalance": imbalance}
    ours, theirs = (
        [partition(graph, 32, algorithm, seed=seed, **limits).metrics for seed in range(3)]
        for algorithm in ("sigma-plus", peer)
    )
    assert max(max(run["vertex_balance"], run["edge_balance"]) for run in ours) <= 1 + imbalance
    assert sum(run[measure] for run in ours) < most * sum(run[measure] for run in theirs)
