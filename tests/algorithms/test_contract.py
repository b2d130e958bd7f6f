"""What every row of the table owes its caller."""

import math
import shlex
import shutil
from importlib.util import find_spec

import numpy as np
import pytest
from helpers.small_graphs import SHAPES, communities, graph_of, graphs
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sigma_gnn import Graph, InputError, partition_edges, partition_vertices
from sigma_gnn.algorithms.registry import ALGORITHMS

pytestmark = pytest.mark.filterwarnings("ignore::sigma_gnn.BalanceWarning")
IMBALANCES = st.sampled_from([0.03, 0.1, 0, 0.5, 100])
DEAL_OUT = "BEGIN { for (i = 0; i < count; i++) print (i + seed) % k > output }"


def rows(keep=lambda algorithm: True):
    def marks(algorithm):
        missing = algorithm.requires and find_spec(algorithm.requires[0]) is None
        return pytest.mark.skipif(bool(missing), reason=f"{algorithm.name} is not installed")

    # Others' programs are not held to it: they may hang or abort on a tiny graph.
    held = [algorithm for algorithm in ALGORITHMS if keep(algorithm) and not algorithm.program]
    chosen = [pytest.param(a, id=f"{a.name}-{a.mode}", marks=marks(a)) for a in held]
    return pytest.mark.parametrize("algorithm", chosen)


def count_of(algorithm, graph):
    return graph.num_vertices if algorithm.mode == "vertex" else graph.num_edges


def run(algorithm, graph, k, **options):
    if algorithm.name == "command":
        if not shutil.which("awk"):
            pytest.skip("awk is not installed")
        count = "{num_vertices}" if algorithm.mode == "vertex" else "{num_edges}"
        variables = f"-v count={count} -v k={{k}} -v seed={{seed}} -v output={{output}}"
        options["command"] = f"awk {variables} {shlex.quote(DEAL_OUT)}"
    partition = partition_vertices if algorithm.mode == "vertex" else partition_edges
    return partition(graph, k, algorithm.name, **options)


def edge_parts_of(result):
    """The part of each (u, v) in both directions, straight from the stored assignment."""
    rows = np.repeat(np.arange(result.graph.num_vertices), result.graph.degrees).tolist()
    ends = zip(rows, result.graph.csr.neighbours.tolist(), strict=True)
    return dict(zip(ends, result.assignment.tolist(), strict=True))


def check_assigned_once(result):
    assert set(result.assignment.tolist()) <= set(range(result.num_parts))
    if result.mode == "vertex":
        assert result.parts.shape == (result.graph.num_vertices,)
    else:
        parts = edge_parts_of(result)
        assert all(parts[u, v] == parts[v, u] for u, v in parts)
        assert result.parts.shape == result.graph.given_edges.src.shape


def loads_and_imbalances(result, extra):
    """Each dimension's load by part, recounted, and its imbalance; by the name that warnings use."""
    k, vertex_imbalance = result.num_parts, result.settings["vertex_imbalance"]
    if result.mode == "edge":
        parts = edge_parts_of(result)
        edges = np.bincount(list(parts.values()), minlength=k) // 2
        replicas = np.bincount([p for _, p in {(u, p) for (u, _), p in parts.items()}], minlength=k)
        return {"edges": (edges, result.settings["edge_imbalance"]), "replicas": (replicas, vertex_imbalance)}
    volumes = result.graph.degrees + (result.algorithm == "sigma")
    loads = {"edge volume": (np.bincount(result.parts, volumes, k), result.settings["edge_imbalance"])}
    for name, weights in {"vertices": None, **extra}.items():
        loads[name] = (np.bincount(result.parts, weights, k), vertex_imbalance)
    return loads


def check_capacities(result, extra=None):
    for name, (loads, imbalance) in loads_and_imbalances(result, extra or {}).items():
        # The paper rounds capacities up. Otherwise only the mean is, since elements are whole.
        limit = max((1 + imbalance) * loads.mean() + 1e-9, math.ceil(loads.mean()))
        if loads.max() > (math.ceil(limit) if result.algorithm == "sigma" else limit):
            assert any(name in warning for warning in result.warnings), (name, loads, result.warnings)
    if result.algorithm == "sigma-plus":
        assert len(np.unique(result.assignment)) == result.num_parts


@rows()
@pytest.mark.parametrize("shape", SHAPES)
def test_awkward_shapes(algorithm, shape):
    graph = graph_of(*SHAPES[shape])
    count = count_of(algorithm, graph)
    for k in {k for k in (1, 2, 5, count) if 1 <= k <= count}:
        result = run(algorithm, graph, k)
        check_assigned_once(result)
        if algorithm.promises_capacities:
            check_capacities(result)
    with pytest.raises(InputError, match=r"more parts|no edges"):
        run(algorithm, graph, count + 1)


@rows()
@settings(max_examples=25)
@given(graph=graphs(), data=st.data())
def test_each_element_is_assigned_once(algorithm, graph, data):
    assume(count_of(algorithm, graph))
    result = run(
        algorithm,
        graph,
        data.draw(st.integers(1, count_of(algorithm, graph))),
        vertex_imbalance=data.draw(IMBALANCES),
        edge_imbalance=data.draw(IMBALANCES),
        seed=data.draw(st.integers(0, 2**32 - 1)),
    )
    check_assigned_once(result)


@rows(lambda algorithm: algorithm.promises_capacities)
@settings(max_examples=100)
@given(graph=graphs(), data=st.data())
def test_capacities_hold_or_are_warned_about(algorithm, graph, data):
    n, count = graph.num_vertices, count_of(algorithm, graph)
    assume(count)
    options = {"vertex_imbalance": data.draw(IMBALANCES), "edge_imbalance": data.draw(IMBALANCES)}
    for parameter in algorithm.parameters:
        if parameter.choices:
            options[parameter.name] = data.draw(st.sampled_from(parameter.choices))
    extra = {}
    if algorithm.mode == "vertex" and data.draw(st.booleans()):
        training, costs, types = (
            np.array(data.draw(st.lists(st.integers(0, most), min_size=n, max_size=n))) for most in (1, 9, 2)
        )
        graph = Graph.from_edges(*graph.given_edges, n, vertex_data={"train_mask": training > 0})
        options |= {"vertex_weights": {"cost": costs}, "vertex_types": types}
        extra = {"training vertices": training, "weight cost": costs}
        extra |= {f"type {kind}": types == kind for kind in range(3)}
    result = run(
        algorithm, graph, data.draw(st.integers(1, min(count, 8)) | st.integers(1, count)), **options
    )
    check_assigned_once(result)
    check_capacities(result, extra)


@rows()
def test_the_same_seed_gives_the_same_result_on_any_number_of_threads(algorithm):
    if algorithm.name == "metis-two-constraint":
        pytest.skip("DGL's METIS takes no seed, and its runs do not always repeat")
    graph = graph_of(communities(3000, 6, 20000), 3000)
    first, *others = (run(algorithm, graph, 5, seed=7, threads=threads) for threads in (1, 2, 3))
    for other in others:
        assert np.array_equal(first.assignment, other.assignment)


@rows(lambda algorithm: algorithm.name not in ("random", "command"))
def test_it_beats_chance_and_leaves_standard_output_alone(algorithm, capfd):
    graph = graph_of(communities(1500, 6, 9000), 1500)
    # These IDs fall with the degree, an order in which Libra never opens a second part.
    result = run(algorithm, graph, 6, **({"stream_order": "random"} if algorithm.name == "libra" else {}))
    partition = partition_vertices if algorithm.mode == "vertex" else partition_edges
    measure = "edge_cut" if algorithm.mode == "vertex" else "replication_factor"
    assert result.metrics[measure] < 0.9 * partition(graph, 6, "random").metrics[measure]
    assert result.metrics["vertex_balance" if algorithm.mode == "vertex" else "edge_balance"] < 1.25
    assert capfd.readouterr().out == ""


@rows(lambda algorithm: not algorithm.requires)
def test_1024_parts_of_a_weighted_graph(algorithm):
    edges = communities(4000, 6, 12000)
    weights = np.random.default_rng(0).random(len(edges)) * 3
    check_assigned_once(run(algorithm, graph_of(edges, 4000, weights=weights), 1024))


def test_a_parameter_has_one_type_since_it_has_one_flag():
    kinds = {(p.name, type(p.default)) for algorithm in ALGORITHMS for p in algorithm.parameters}
    assert len(kinds) == len({name for name, _ in kinds})
