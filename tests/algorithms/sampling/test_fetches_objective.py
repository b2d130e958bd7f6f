"""`--objective fetches`: what it lowers, what it holds, and how it is asked for."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers.small_graphs import graphs
from hypothesis import given, settings
from hypothesis import strategies as st

from sigma_gnn import Graph, InputError, load_dataset, load_graph, partition_graph, partition_vertices
from sigma_gnn.algorithms.sampling.crossings import Crossings
from sigma_gnn.algorithms.sampling.inclusion import spread
from sigma_gnn.algorithms.sampling.marginals import Sampling
from sigma_gnn.algorithms.sampling.objective import training_vertices
from sigma_gnn.algorithms.sampling.trials import epoch_batches, trial_visits
from sigma_gnn.api.examining import estimate_epoch
from sigma_gnn.cli import main
from sigma_gnn.graph.rows import as_rows

SAMPLING = {"fanouts": [5, 5], "batch_size": 32}


def remote_rows(result, fanouts, batch_size):
    """By part, with the training vertices dealt out evenly in the order of their parts, as DGL does."""
    seeds = np.flatnonzero(training_vertices(result.graph))
    shares = np.array_split(seeds[np.argsort(result.parts[seeds], kind="stable")], result.num_parts)
    rng, rows = np.random.default_rng(0), []
    for part, share in enumerate(shares):
        visits = trial_visits(
            result.graph.csr, share, list(epoch_batches(len(share), batch_size)), fanouts, rng
        )
        rows.append(visits.inputs[result.parts != part].sum())
    return np.array(rows)


def assert_fewer_and_even(graph, num_parts, sampling, share):
    ours = partition_vertices(graph, num_parts, objective="fetches", **sampling)
    rows = remote_rows(ours, **sampling)
    assert rows.sum() < share * remote_rows(partition_vertices(graph, num_parts), **sampling).sum()
    assert rows.max() < 1.08 * rows.mean()
    assert ours.metrics["training_vertices_balance"] < 1.01
    assert not ours.warnings


def test_it_fetches_less_than_the_cut_does_and_evenly():
    # The planted communities are nearly the best parts under either objective.
    assert_fewer_and_even(load_dataset("demo"), 4, SAMPLING, 1.0)


def test_it_fetches_far_less_on_a_real_graph(real_data):
    graph = load_dataset("amazon-computers", real_data)
    assert_fewer_and_even(graph, 2, {"fanouts": [25, 25], "batch_size": 1024}, 0.9)


@pytest.mark.parametrize(("num_parts", "share"), [(2, 0.85), (8, 1.0)])
def test_the_native_engine_sends_less_too(real_data, tmp_path, num_parts, share):
    graph = load_dataset("amazon-computers", real_data)
    cut, fetches = (
        estimate_epoch(partition_vertices(graph, num_parts, objective=name).write(tmp_path / name))["bytes"]
        for name in ("cut", "fetches")
    )
    assert fetches < share * cut


def test_a_vertex_costs_a_row_each_way_for_each_other_part_however_many_edges_lead_there():
    """The centre of a star, whose leaves lie in the parts 1 and 2."""
    leaves = np.arange(1, 201)
    csr = Graph.from_edges([*leaves, *0 * leaves], [*0 * leaves, *leaves]).csr
    parts, crossings = (
        np.append(0, 1 + leaves % 2).astype(np.int32),
        Crossings(csr, np.ones(201, np.float32), [-1], 3),
    )
    costs = [
        crossings.costs(np.array([0]), parts, part, spread(csr, (parts == part).astype(np.float32)))[0]
        for part in range(3)
    ]
    assert costs == pytest.approx([4, 2, 2], abs=0.01)


@pytest.mark.parametrize("fanouts", [[3], [3, 2], [2, 2, 2]])
def test_marginal_costs_are_what_a_move_changes(fanouts):
    graph, rng = load_dataset("demo"), np.random.default_rng(0)
    sampling = Sampling(graph.csr, training_vertices(graph), 2, 16, fanouts)
    is_own = rng.random(graph.num_vertices) < 0.5
    before, moved = sampling.marginals(is_own), rng.choice(np.flatnonzero(~is_own), 30, replace=False)
    is_own[moved] = True
    changes = np.subtract(sampling.marginals(is_own).loads, before.loads)
    scale = float(np.abs(before.costs[0][moved]).sum())
    assert [float(costs[moved].sum()) for costs in before.costs] == pytest.approx(
        changes, rel=0.25, abs=0.25 * scale
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(graphs(), st.data())
def test_capacities_hold_or_are_warned_about(graph, data):
    n = graph.num_vertices
    num_parts = data.draw(st.integers(1, min(n, 6)))
    mask = np.array(data.draw(st.lists(st.booleans(), min_size=n, max_size=n)))
    fanouts = data.draw(st.lists(st.sampled_from([-1, 1, 3]), min_size=1, max_size=3))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        result = partition_vertices(
            replace(graph, vertex_data={"train_mask": as_rows(mask)}),
            num_parts,
            objective="fetches",
            fanouts=fanouts,
            batch_size=data.draw(st.sampled_from([1, 4, 1000])),
            effort="fast",
        )
    sizes = np.bincount(result.parts, minlength=num_parts)
    assert len(sizes) == num_parts and sizes.all()
    holds = sizes.max() <= max(1.03 * n / num_parts, -(-n // num_parts))
    assert holds != any("capacity for vertices" in message for message in result.warnings)


def test_the_users_weights_hold_and_threads_change_nothing():
    graph = load_dataset("demo")
    weights = np.random.default_rng(0).random(graph.num_vertices) * (np.arange(graph.num_vertices) < 900)
    one, three = (
        partition_vertices(graph, 6, objective="fetches", vertex_weights=weights, threads=threads, **SAMPLING)
        for threads in (1, 3)
    )
    assert (one.parts == three.parts).all()
    assert max(one.metrics["weight_balance"], one.metrics["vertex_balance"]) <= 1.03 + 1e-9


def test_the_command_records_the_sampling_and_says_when_nothing_is_trained_on(tmp_path, capsys):
    (tmp_path / "ring.txt").write_text("".join(f"{v} {(v + 1) % 40}\n" for v in range(40)))
    flags = ["--system", "assignment", "--objective", "fetches", "--fanouts", "10,-1", "--batch-size", "4"]
    source = ["--graph", str(tmp_path / "ring.txt"), "--out", str(tmp_path / "out")]
    assert main(["partition", *source, *flags, "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["settings"].items() >= {"fanouts": [10, -1], "batch_size": 4}.items()
    assert "training on every vertex" in printed.err
    assert "fanouts" not in partition_vertices(load_graph(tmp_path / "ring.txt"), 2).settings


def test_the_drop_in_takes_it(dgl, tmp_path):
    import torch

    graph = load_dataset("demo")
    given = dgl.to_bidirected(dgl.graph(tuple(map(torch.from_numpy, graph.edges())), idtype=torch.int64))
    given.ndata["train_mask"] = torch.from_numpy(training_vertices(graph))
    options = {"objective": "fetches", "edge_imbalance": 0.1, **SAMPLING}
    order, _ = partition_graph(given, "g", 2, tmp_path, return_mapping=True, **options)
    assert (np.diff(partition_vertices(graph, 2, **options).parts[order]) >= 0).all()


@pytest.mark.parametrize("fanouts", ["", "5;5", [], [0], [5, -2], [2.5], [True], [[5]], [2**40], None])
def test_bad_fanouts_are_refused(fanouts):
    with pytest.raises(InputError, match=r"fanouts \(--fanouts\) is .* such as 25,25"):
        partition_vertices(Graph.from_edges([0], [1]), 2, objective="fetches", fanouts=fanouts)


def test_fanouts_are_not_ignored_under_another_objective():
    with pytest.raises(InputError, match="applies only with --objective fetches"):
        partition_vertices(Graph.from_edges([0], [1]), 2, fanouts=[5, 5])
