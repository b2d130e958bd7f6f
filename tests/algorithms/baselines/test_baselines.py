import math
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from helpers.sigma_formulas import adjacency, pick, upper_bound
from helpers.small_graphs import clique, communities, disjoint, graph_of, graphs, path, star
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sigma_gnn import BalanceWarning, SigmaError, load_dataset, partition_edges, partition_vertices
from sigma_gnn.algorithms.registry import ALGORITHMS
from sigma_gnn.graph.edge_parts import edges_from_entries


def by_edge(graph, k, algorithm, **options):
    return edges_from_entries(graph.csr, partition_edges(graph, k, algorithm, **options).assignment)


@pytest.mark.parametrize("algorithm", ["ldg", "fennel"])
@settings(max_examples=50)
@given(graph=graphs(), k=st.integers(1, 6))
def test_greedy_vertex_partitioners_follow_their_formulas(algorithm, graph, k):
    n, m = graph.num_vertices, graph.num_edges
    assume(k <= n)
    limit, alpha = upper_bound(n, 0.03, k), math.sqrt(k) * m / n**1.5

    def score(links, size):
        return links * (1 - size / limit) if algorithm == "ldg" else links - alpha * 1.5 * math.sqrt(size)

    chosen, parts = partition_vertices(graph, k, algorithm).parts, [set() for _ in range(k)]
    for v, row in enumerate(adjacency(graph)):
        scores = {p: score(len(b & row.keys()), len(b)) for p, b in enumerate(parts) if len(b) < limit}
        assert pick(scores, chosen[v]) == chosen[v]
        parts[chosen[v]].add(v)


@settings(max_examples=50)
@given(graph=graphs(), k=st.integers(1, 6), lambda_=st.sampled_from([1.1, 0.2, 6]))
def test_hdrf_follows_its_formula(graph, k, lambda_):
    assume(k <= graph.num_edges)
    d, limit = graph.degrees, upper_bound(graph.num_edges, 0.1, k)
    replicas, loads = [set() for _ in range(k)], [0] * k
    for u, v, chosen in zip(*graph.edges(), by_edge(graph, k, "hdrf", lambda_=lambda_), strict=True):
        scores = {
            p: sum(2 - d[x] / (d[u] + d[v]) for x in (u, v) if x in replicas[p])
            + lambda_ * (max(loads) - loads[p]) / (1 + max(loads) - min(loads))
            for p in range(k)
            if loads[p] < limit
        }
        assert pick(scores, chosen) == chosen
        replicas[chosen].update((u, v))
        loads[chosen] += 1


def test_dbh_splits_only_the_end_of_higher_degree():
    graph = graph_of([(hub, leaf) for hub in range(3) for leaf in range(3, 60)], 60)
    parts = by_edge(graph, 4, "dbh").reshape(3, -1)
    assert (parts == parts[0]).all()
    assert set(parts[0]) == {0, 1, 2, 3}


@pytest.mark.parametrize("algorithm", ["ne", "hep", "fsm", "2ps"])
def test_components_that_fit_are_not_split(algorithm):
    graph = graph_of(disjoint(clique, 6, 8), 48)
    assert partition_edges(graph, 4, algorithm).metrics["replication_factor"] == 1


@settings(max_examples=50)
@given(graph=graphs(), k=st.integers(1, 9), hub_factor=st.sampled_from([0, 0.5, 1, 2, 100]))
def test_expansion_gives_no_part_more_than_its_share_of_edges(graph, k, hub_factor):
    assume(k <= graph.num_edges)
    for parts in (by_edge(graph, k, "ne"), by_edge(graph, k, "hep", hub_factor=hub_factor)):
        assert np.bincount(parts).max() == math.ceil(graph.num_edges / k)


def test_hep_moves_from_hdrf_to_ne_as_hubs_get_fewer():
    graph = graph_of(communities(1500, 6, 9000), 1500)
    assert np.array_equal(by_edge(graph, 6, "hep", hub_factor=1e9), by_edge(graph, 6, "ne"))
    assert np.array_equal(by_edge(graph, 6, "hep", hub_factor=0), by_edge(graph, 6, "hdrf", edge_imbalance=0))


def test_fsm_evens_out_the_replicas_that_ne_leaves_uneven():
    graph = graph_of([*clique(40), *((u + 40, v + 40) for u, v in path(781))], 821)
    ne, fsm = (partition_edges(graph, 2, name).metrics["vertex_balance"] for name in ("ne", "fsm"))
    assert fsm < 1.1 < 1.5 < ne


@pytest.mark.skipif(find_spec("dgl") is None, reason="dgl is not installed")
def test_libra_warns_when_the_order_of_the_edges_leaves_it_one_part():
    graph = graph_of(path(2001), 2001)
    with pytest.warns(BalanceWarning, match="100% of the edges.*--stream-order random"):
        partition_edges(graph, 4, "libra")
    assert partition_edges(graph, 4, "libra", stream_order="random").metrics["edge_balance"] < 1.1


@pytest.mark.parametrize(
    ("algorithm", "authors"),
    [("ne", 2.4186), ("hep", 2.4107), ("fsm", 2.5679), ("2ps", 3.0527), ("hdrf", 3.248)],
)
def test_replication_on_flickr_is_near_that_of_the_authors_programs(real_data, algorithm, authors):
    result = partition_edges(load_dataset("flickr", data_dir=real_data), 32, algorithm)
    assert result.metrics["replication_factor"] == pytest.approx(authors, rel=0.1)


@pytest.mark.parametrize("algorithm", [row for row in ALGORITHMS if row.requires], ids=lambda row: row.name)
def test_a_missing_package_gives_its_install_command(algorithm, monkeypatch):
    monkeypatch.setitem(sys.modules, algorithm.requires[0], None)
    partition = partition_vertices if algorithm.mode == "vertex" else partition_edges
    with pytest.raises(SigmaError, match=r"pip install '\.\["):
        partition(graph_of(star(5), 5), 2, algorithm.name)
