import numpy as np
import pytest
from helpers import sigma_formulas as formulas
from helpers.small_graphs import communities, edge_lists, graph_of, path, star
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sigma_gnn import BalanceWarning, load_dataset, partition_edges, partition_vertices
from sigma_gnn.algorithms.streaming import order
from sigma_gnn.graph.edge_parts import edges_from_entries

pytestmark = pytest.mark.filterwarnings("ignore::sigma_gnn.BalanceWarning")
IMBALANCES = st.sampled_from([0, 0.03, 0.1, 0.5])


@st.composite
def maybe_weighted_graphs(draw):
    edges, n = draw(edge_lists())
    weights = np.random.default_rng(len(edges)).integers(0, 6, len(edges)) if draw(st.booleans()) else None
    return graph_of(edges, n, weights=weights)


def check_vertex_mode(graph, k, imbalances=(0.03, 0.1), training=None, gamma=2.5, tau=0.5, clustering=True):
    parts = partition_vertices(
        graph,
        k,
        "sigma",
        vertex_imbalance=imbalances[0],
        edge_imbalance=imbalances[1],
        vertex_weights=training,
        gamma=gamma,
        tau=tau,
        clustering=clustering,
    ).parts.tolist()
    instance = formulas.Instance(graph, k, *imbalances, training)
    assert parts == formulas.vertex_mode(instance, parts, gamma, tau, clustering)


def check_edge_mode(graph, k, imbalances=(0.1, 0.1), lambda_=1, epsilon=1, clustering=True):
    result = partition_edges(
        graph,
        k,
        "sigma",
        vertex_imbalance=imbalances[0],
        edge_imbalance=imbalances[1],
        lambda_=lambda_,
        epsilon=epsilon,
        clustering=clustering,
    )
    parts = edges_from_entries(graph.csr, result.assignment).tolist()
    instance = formulas.Instance(graph, k, *imbalances)
    assert parts == formulas.edge_mode(instance, parts, lambda_, epsilon, clustering)


@settings(max_examples=200)
@given(maybe_weighted_graphs(), st.data())
def test_vertex_mode_follows_the_formulas(graph, data):
    n = graph.num_vertices
    check_vertex_mode(
        graph,
        data.draw(st.integers(1, min(n, 7))),
        data.draw(st.tuples(IMBALANCES, IMBALANCES)),
        training=data.draw(st.none() | st.lists(st.booleans(), min_size=n, max_size=n)),
        gamma=data.draw(st.sampled_from([2.5, 1.5, 4])),
        tau=data.draw(st.sampled_from([0.5, 0, 5])),
        clustering=data.draw(st.booleans()),
    )


@settings(max_examples=200)
@given(maybe_weighted_graphs(), st.data())
def test_edge_mode_follows_the_formulas(graph, data):
    assume(graph.num_edges)
    check_edge_mode(
        graph,
        data.draw(st.integers(1, min(graph.num_edges, 7))),
        data.draw(st.tuples(IMBALANCES, IMBALANCES)),
        lambda_=data.draw(st.sampled_from([1, 0.1, 8])),
        epsilon=data.draw(st.sampled_from([1, 0.01, 5])),
        clustering=data.draw(st.booleans()),
    )


@pytest.mark.parametrize("k", [3, 64, 70, 130])
@pytest.mark.parametrize("check", [check_vertex_mode, check_edge_mode])
def test_formulas_hold_across_words_of_parts_and_batches_of_vertices(check, k, monkeypatch):
    monkeypatch.setattr(order, "_ENTRIES_PER_BATCH", 300)
    check(graph_of(communities(400, 5, 1500), 400), k)


def test_formulas_hold_for_a_vertex_with_more_neighbours_in_a_part_than_a_byte_counts():
    # The hub comes last. Its 280 neighbours in one part would count as 24, against 100 in the other.
    edges = [*path(280), *((u + 280, v + 280) for u, v in path(100)), *((v, 380) for v in range(380))]
    check_vertex_mode(graph_of(edges, 381), 2, imbalances=(1, 1), gamma=50, tau=20, clustering=False)


def test_an_exceeded_capacity_is_reported_with_its_size():
    # 100 vertices have a volume of 298, so a part may hold 82. The hub alone brings 100.
    with pytest.warns(BalanceWarning) as caught:
        result = partition_vertices(graph_of(star(100), 100), 4, "sigma")
    (message,) = [str(warning.message) for warning in caught if "edge volume" in str(warning.message)]
    fullest = int(np.bincount(result.parts, result.graph.degrees + 1).max())
    assert f"holds {fullest} against 82" in message


def test_an_edge_heavier_than_a_part_is_reported():
    result = partition_edges(graph_of(path(5), 5, weights=[1, 1, 1, 97]), 2, "sigma")
    assert len(result.warnings) == 1
    assert "capacity for edges" in result.warnings[0]


def test_training_vertices_are_balanced_where_there_is_a_split():
    training = np.arange(2000) % 4 == 0  # exactly one community
    graph = graph_of(communities(2000, 4, 12000), 2000, vertex_data={"train_mask": training})

    def fullest(**options):
        return np.bincount(partition_vertices(graph, 4, "sigma", **options).parts[training]).max()

    # The mean is 125 and the capacity 129, which the fallback may pass by a little.
    assert fullest() < 1.2 * 125 < 2 * 125 < fullest(balance_training=False)


@pytest.mark.parametrize("partition", [partition_vertices, partition_edges])
def test_the_seed_acts_through_the_stream_order(partition):
    graph = graph_of(communities(300, 4, 1500), 300)

    def parts(**options):
        return partition(graph, 4, "sigma", **options).parts.tolist()

    assert parts(seed=1) == parts(seed=2)
    assert parts(seed=1, stream_order="random") != parts(seed=2, stream_order="random")


def test_weights_far_below_one_are_still_balanced():
    graph = graph_of(path(401), 401, weights=np.full(400, 2.0**-12))
    assert partition_edges(graph, 4, "sigma").metrics["edge_balance"] <= 1.1


@pytest.mark.parametrize(
    ("name", "partition", "measure", "most"),
    [
        ("amazon-computers", partition_edges, "replication_factor", 3.1),
        ("amazon-computers", partition_vertices, "edge_cut", 0.74),
        ("flickr", partition_vertices, "edge_cut", 0.675),
    ],
)
def test_quality_is_near_the_papers(real_data, name, partition, measure, most):
    assert partition(load_dataset(name, data_dir=real_data), 32, "sigma").metrics[measure] <= most
