"""The Python interface, the measures that it reports, and the split among trainers."""

import numpy as np
import pytest
from helpers.small_graphs import communities, graph_of, graphs, path
from hypothesis import assume, given
from hypothesis import strategies as st

from sigma_gnn import Graph, InputError, partition_edges, partition_vertices
from sigma_gnn.algorithms.trainers import assign_trainers


def largest_over_mean(parts, k, weights=None):
    loads = np.bincount(parts, weights, k)
    return loads.max() / loads.mean()


@given(graphs(), st.integers(1, 6))
def test_vertex_measures_follow_their_definitions(graph, k):
    assume(graph.num_edges and k <= graph.num_vertices)
    result, (u, v) = partition_vertices(graph, k, "random"), graph.edges()
    parts, n = result.parts, graph.num_vertices
    stored = {*enumerate(parts), *zip(u, parts[v], strict=True), *zip(v, parts[u], strict=True)}
    assert result.metrics == pytest.approx(
        {
            "edge_cut": np.mean(parts[u] != parts[v]),
            "vertex_balance": largest_over_mean(parts, k),
            "edge_balance": largest_over_mean(parts[np.concatenate([u, v])], k),
            "halo_factor": len(stored) / n,
        }
    )


@given(graphs(), st.integers(1, 6))
def test_edge_measures_follow_their_definitions(graph, k):
    assume(k <= graph.num_edges)
    result = partition_edges(graph, k, "random")
    given_edges = zip(*graph.given_edges, result.parts, strict=True)
    edges = {(min(u, v), max(u, v), part) for u, v, part in given_edges if u != v}
    assert len(edges) == graph.num_edges
    replicas = {(end, part) for *ends, part in edges for end in ends}
    assert result.metrics == pytest.approx(
        {
            "replication_factor": len(replicas) / len({end for end, _ in replicas}),
            "vertex_balance": largest_over_mean([part for _, part in replicas], k),
            "edge_balance": largest_over_mean([part for *_, part in edges], k),
        }
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_parts": 0}, "num.parts"),
        ({"num_parts": 2.5}, "num.parts"),
        ({"num_parts": 11}, r"more parts \(11\) than vertices \(10\)"),
        ({"algorithm": "sigmaplus"}, "sigma-plus"),
        ({"algorithm": "hdrf"}, "does not partition vertices"),
        ({"vertex_imbalance": -0.1}, "vertex.imbalance"),
        ({"edge_imbalance": float("nan")}, "edge.imbalance"),
        ({"efort": "best"}, "effort"),
        ({"effort": "most"}, "best"),
        ({"threads": 0}, "threads"),
        ({"vertex_weights": [1, 2]}, "each of the 10 vertices"),
        ({"vertex_weights": [-1] * 10}, "0 or more"),
    ],
)
def test_a_bad_request_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        partition_vertices(graph_of(path(10), 10), **{"num_parts": 2, **options})


def test_trainers_get_equal_shares_of_their_own_part():
    training = np.arange(3000) % 6 < 2
    graph = Graph.from_edges(*communities(3000, 6, 20000).T, 3000, vertex_data={"train_mask": training})
    result = partition_vertices(graph, 2)
    trainers = assign_trainers(graph, result.assignment, 2, 3, seed=0)
    assert result.metrics["training_vertices_balance"] <= 1.03
    assert np.array_equal(trainers // 3, result.parts)
    assert largest_over_mean(trainers[training], 6) <= 1.03**2
