"""Partitioning from Python: check the request, run the algorithm, measure the result."""

import os
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sigma_gnn.algorithms.dimensions import balanced_types, extra_dimensions, metric_name
from sigma_gnn.algorithms.problem import Dimension, Previous, Problem
from sigma_gnn.algorithms.registry import DEFAULT_ALGORITHM
from sigma_gnn.algorithms.request import Earlier, Request, check_request, continued, with_shares
from sigma_gnn.algorithms.spec import Mode
from sigma_gnn.api.result import Partition
from sigma_gnn.errors import BalanceWarning, InputError
from sigma_gnn.graph import Graph
from sigma_gnn.graph.csr import read_only
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.graph.soundness import checked
from sigma_gnn.metrics import balance, edge_metrics, vertex_metrics
from sigma_gnn.shards.movement import edge_movement, vertex_movement
from sigma_gnn.support import progress
from sigma_gnn.support.threads import using_threads


def partition_vertices(
    graph: Any,
    num_parts: int,
    algorithm: str = DEFAULT_ALGORITHM,
    *,
    vertex_imbalance: float = 0.03,
    edge_imbalance: float = 0.10,
    seed: int = 0,
    balance_training: bool = True,
    vertex_weights: ArrayLike | Mapping[str, ArrayLike] | None = None,
    vertex_types: ArrayLike | None = None,
    shares: Sequence[float] | None = None,
    previous: Partition | str | os.PathLike[str] | None = None,
    move_price: float | None = None,
    threads: int | None = None,
    **parameters: Any,
) -> Partition:
    """Give each vertex a part, cutting few edges. This is the partition that DistDGL trains on.

    Args:
        graph: A `Graph`, DGLGraph, PyG Data or HeteroData, SciPy matrix, NetworkX graph or edge array.
        num_parts: The number of parts.
        algorithm: `sigma-plus`, `sigma` or a baseline.
        vertex_imbalance: How far a part may exceed the mean in vertices, and in each added dimension.
        edge_imbalance: How far a part may exceed the mean in summed degree.
        seed: The same seed gives the same result.
        balance_training: Balance the vertices and edges of each `train_mask` too.
        vertex_weights: More to balance: a weight for each vertex, an (n, d) array, or columns by name.
        vertex_types: A class for each vertex. Each is balanced, as a typed graph's own types are.
        shares: Each part's size, in any unit. By default they are equal, or those of `previous`.
        previous: An earlier partition, or its output's folder, to start from and move little of.
        move_price: By how many percent moving 1% must lower the cut; by default, 1.
        threads: How many threads to use; by default, one a core.
        **parameters: The algorithm's own, such as `effort` or `objective`.

    A capacity that cannot be held gives a `BalanceWarning`.

    Example:
        >>> import sigma_gnn
        >>> partition = sigma_gnn.partition_vertices(sigma_gnn.load_dataset("demo"), 4)
        >>> partition.metrics["vertex_balance"] <= 1.03
        True
    """
    request = check_request(
        "vertex", algorithm, num_parts, vertex_imbalance, edge_imbalance, seed, parameters
    )
    request = continued(with_shares(request, shares), earlier := _as_earlier(previous), move_price)
    with using_threads(threads):
        result = solve(
            _as_graph(graph),
            request,
            earlier,
            balance_training=balance_training,
            vertex_weights=vertex_weights,
            vertex_types=vertex_types,
        )
    return _with_warnings_raised(result)


def partition_edges(
    graph: Any,
    num_parts: int,
    algorithm: str = DEFAULT_ALGORITHM,
    *,
    vertex_imbalance: float = 0.10,
    edge_imbalance: float = 0.10,
    seed: int = 0,
    shares: Sequence[float] | None = None,
    previous: Partition | str | os.PathLike[str] | None = None,
    move_price: float | None = None,
    threads: int | None = None,
    **parameters: Any,
) -> Partition:
    """Give each edge a part, replicating few vertices. This is the partition that DistGNN trains on.

    Args:
        graph: As for `partition_vertices`. Shards need a typed one to be `flattened` first.
        num_parts: The number of parts.
        algorithm: `sigma-plus`, `sigma` or a baseline.
        vertex_imbalance: How far a part may exceed the mean in replicas.
        edge_imbalance: How far a part may exceed the mean in edges.
        seed: The same seed gives the same result.
        shares: Each part's size, in any unit. By default they are equal, or those of `previous`.
        previous: An earlier partition, or its output's folder, to start from and move little of.
        move_price: By how many percent moving 1% must lower the copies; by default, 1.
        threads: How many threads to use; by default, one a core.
        **parameters: The algorithm's own, such as `effort`.

    Example:
        >>> import sigma_gnn
        >>> partition = sigma_gnn.partition_edges(sigma_gnn.load_dataset("demo"), 4)
        >>> partition.metrics["edge_balance"] <= 1.10
        True
    """
    request = check_request("edge", algorithm, num_parts, vertex_imbalance, edge_imbalance, seed, parameters)
    request = continued(with_shares(request, shares), earlier := _as_earlier(previous), move_price)
    with using_threads(threads):
        return _with_warnings_raised(solve(_as_graph(graph), request, earlier))


def _as_earlier(previous: object) -> Earlier | None:
    if previous is None:
        return None
    from sigma_gnn.api.repartitioning import as_earlier

    return as_earlier(previous)


def solve(
    graph: Graph,
    request: Request,
    earlier: Earlier | None = None,
    *,
    balance_training: bool = True,
    vertex_weights: ArrayLike | Mapping[str, ArrayLike] | None = None,
    vertex_types: ArrayLike | None = None,
    balance_training_edges: bool | None = None,
) -> Partition:
    """Run a checked request. Warnings are left in the result."""
    algorithm, num_parts = request.algorithm, request.num_parts
    _check_enough_to_split(graph, request)
    extra: tuple[Dimension, ...] = ()
    if algorithm.mode == "vertex":
        extra = extra_dimensions(
            graph,
            request.vertex_imbalance,
            balance_training,
            vertex_weights,
            vertex_types,
            balance_training_edges,
        )
    previous = None
    if earlier:
        from sigma_gnn.readers.previous import earlier_parts

        previous = Previous(earlier_parts(earlier, graph), request.move_price or 0.0)
    imbalances = request.vertex_imbalance, request.edge_imbalance
    problem = Problem(graph, num_parts, *imbalances, request.seed, extra, request.shares, previous)

    function = algorithm.load()
    started = time.perf_counter() - progress.compile_seconds()
    outcome = function(problem, **request.parameters)
    if algorithm.mode == "vertex" and algorithm.promises_capacities and graph.is_typed:
        from sigma_gnn.algorithms.presence import spread_rare_types

        outcome = outcome._replace(parts=spread_rare_types(problem, outcome.parts))
    seconds = time.perf_counter() - progress.compile_seconds() - started

    notes = outcome.warnings
    if not algorithm.promises_capacities and not (vertex_weights is None and vertex_types is None):
        notes += (f"{algorithm.name} does not promise to balance vertex weights or types. sigma-plus does.",)
    if algorithm.mode == "vertex" and (balanced := len(balanced_types(graph))) < len(graph.vertex_types):
        notes += (
            f"Of the {len(graph.vertex_types)} vertex types, only the {balanced} largest are balanced each "
            "by itself. Merge rare types to balance all.",
        )
    result = measure_assignment(
        graph, algorithm.mode, num_parts, algorithm.name, outcome.parts, extra, problem.shares
    )
    if previous:
        measure = vertex_movement if algorithm.mode == "vertex" else edge_movement
        moves = measure(graph, previous.parts, result.assignment)
        result = replace(
            result, metrics={**result.metrics, "moved_share": moves.moved_share}, movement=moves._asdict()
        )
    return replace(result, settings=request.settings, warnings=notes, seconds=seconds)


def measure_assignment(
    graph: Graph,
    mode: Mode,
    num_parts: int,
    algorithm: str,
    parts: np.ndarray,
    extra: Sequence[Dimension] = (),
    shares: np.ndarray | float = 1.0,
) -> Partition:
    """An assignment in its stored form, with its quality."""
    assignment = read_only(parts, PART_DTYPE)
    with progress.phase("measuring"):
        metrics = (vertex_metrics if mode == "vertex" else edge_metrics)(graph, assignment, num_parts, shares)
        for dimension in extra:
            loads = np.bincount(assignment, dimension.weights, num_parts)
            metrics[metric_name(dimension.name)] = balance(loads, shares)
    return Partition(graph, mode, num_parts, algorithm, assignment, metrics)


def _check_enough_to_split(graph: Graph, request: Request) -> None:
    by_vertex = request.algorithm.mode == "vertex"
    count, elements = (graph.num_vertices, "vertices") if by_vertex else (graph.num_edges, "edges")
    if count == 0:
        remedy = "Check the input." if by_vertex else "Check the input, or partition its vertices (DistDGL)."
        raise InputError(f"The graph has no {elements} to partition. {remedy}")
    if request.num_parts > count:
        raise InputError(
            f"There are more parts ({request.num_parts}) than {elements} ({count}). "
            f"Ask for at most {count} parts."
        )


def _as_graph(graph: Any) -> Graph:
    if isinstance(graph, Graph):
        return checked(graph)
    from sigma_gnn.readers.objects import graph_from_object

    return checked(graph_from_object(graph))


def _with_warnings_raised(result: Partition) -> Partition:
    for message in result.warnings:
        warnings.warn(message, BalanceWarning, stacklevel=3)
    return result
