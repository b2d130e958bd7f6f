"""Chains, trees, meshes and stars, with shuffled IDs."""

import numpy as np
import pytest
from helpers.shapes import shaped

from sigma_gnn import BalanceWarning, partition_edges, partition_vertices
from sigma_gnn.algorithms.sigma_plus.levels import level
from sigma_gnn.algorithms.sigma_plus.levels.meshes import is_mesh
from sigma_gnn.algorithms.sigma_plus.tuning import COARSENING

pytestmark = pytest.mark.filterwarnings("error::sigma_gnn.BalanceWarning")


def cut_of(graph, k, **options):
    return round(partition_vertices(graph, k, **options).metrics["edge_cut"] * graph.num_edges)


@pytest.mark.parametrize("k", [2, 16, 100])
@pytest.mark.parametrize("name", ["path", "ring"])
def test_chains_are_cut_at_most_twice_the_optimum_at_any_size(name, k, monkeypatch):
    monkeypatch.setattr(level, "COARSENING", COARSENING._replace(large_input=0, large_level=1000))
    assert cut_of(shaped(name, 60_000), k) <= 2 * (k - (name == "path"))


def test_a_road_is_cut_as_well_as_by_straight_lines():
    assert cut_of(shaped("road", 20 * 2 * 40**2), 4) <= 1.1 * 2 * 40


def test_a_tree_and_small_components_are_hardly_cut():
    assert cut_of(shaped("tree", 60_000), 4) < 30
    assert cut_of(shaped("components", 60_000), 16) == 0


def test_meshes_are_told_from_graphs_with_short_paths():
    meshes = [
        name for name in ("road", "grid", "tree", "rmat", "attachment") if is_mesh(shaped(name, 60_000).csr)
    ]
    assert meshes == ["road", "grid", "tree"]


def test_stars_keep_the_balance_that_can_be_held():
    graph = shaped("stars", 60_000)
    with pytest.warns(BalanceWarning, match="edge volume"):
        assert partition_vertices(graph, 16).metrics["vertex_balance"] <= 1.03
    assert partition_edges(graph, 100).metrics["replication_factor"] <= 1 + 3 * 99 / graph.num_vertices


def test_the_threads_do_not_change_a_meshs_parts():
    one, three = (partition_vertices(shaped("road", 40_000), 5, threads=count) for count in (1, 3))
    assert np.array_equal(one.parts, three.parts)
