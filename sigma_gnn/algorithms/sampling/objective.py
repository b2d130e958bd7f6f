"""sigma-plus with `--objective fetches`: a cut weighted by sampling, then moves by the fetches themselves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sigma_gnn.algorithms.dimensions import first_split
from sigma_gnn.algorithms.problem import Dimension, Outcome, Problem
from sigma_gnn.algorithms.sampling.chances import log_misses, seed_chances
from sigma_gnn.algorithms.sampling.inclusion import hops, spread
from sigma_gnn.algorithms.sampling.marginals import Sampling
from sigma_gnn.algorithms.sampling.refinement import refine
from sigma_gnn.algorithms.sigma_plus import vertices
from sigma_gnn.algorithms.sigma_plus.capacities import overload_warnings
from sigma_gnn.algorithms.sigma_plus.tuning import EFFORTS
from sigma_gnn.graph import Csr, Graph
from sigma_gnn.graph.csr import make_csr, row_ranges
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.threads import parallel_map

#: The start is this even in training vertices. Refinement does the rest.
_START_IMBALANCE = 0.01
#: Over the mean weight. An edge that is never sampled is still crossed when the model is evaluated.
_LEAST_WEIGHT = 0.05
_ENTRIES_PER_TASK = 1 << 20


def partition(
    problem: Problem, effort: str, objective: str, fanouts: Sequence[int] = (), batch_size: int = 0
) -> Outcome:
    """sigma-plus for vertices, under any of its objectives. Only `fetches` takes the last two arguments."""
    graph, num_parts = problem.graph, problem.num_parts
    if objective != "fetches":
        return vertices.partition(problem, effort, objective)
    if num_parts == 1 or not graph.num_edges:
        return vertices.partition(problem, effort, "cut")
    is_training = training_vertices(graph)
    if not is_training.any():
        progress.note("No vertex is in a train_mask, so the fetches are those of training on every vertex.")
        is_training = ~is_training
    sampling = Sampling(graph.csr, is_training, num_parts, batch_size, fanouts)
    dimensions = problem.dimensions(graph.degrees)
    parts = refine(
        sampling, _start(problem, sampling, effort), dimensions, EFFORTS[effort].fetch_rounds, problem.seed
    )
    return Outcome(parts, tuple(overload_warnings(dimensions, parts, problem.shares)))


def training_vertices(graph: Graph) -> np.ndarray:
    """Whether each vertex, of any type, is trained on."""
    is_training = np.zeros(graph.num_vertices, bool)
    for kind in graph.vertex_types.values():
        if "train_mask" in kind.data:
            is_training[kind.span] = first_split(kind.data["train_mask"])
    return is_training


def _start(problem: Problem, sampling: Sampling, effort: str) -> np.ndarray:
    """DGL gives all trainers equally many seeds, so a part with too few trains on another part's."""
    even = Dimension("seeds", sampling.is_training, min(_START_IMBALANCE, problem.vertex_imbalance))
    others = (each for each in problem.extra_dimensions if not np.array_equal(each.weights, even.weights))
    weighted = replace(problem, graph=Graph(_weighted(sampling)), extra_dimensions=(even, *others))
    return vertices.partition(weighted, effort, "cut").parts


def _weighted(sampling: Sampling) -> Csr:
    """Each vertex's chance of being fetched, shared out among the edges along which it is picked."""
    csr, seeds = sampling.csr, seed_chances(sampling.is_training, sampling.batch_size)
    with progress.phase("weighing edges"):
        *_, last = hops(csr, seeds, sampling.fanouts)
        pulls = -log_misses(last.picks)
        pulled = spread(csr, pulls) + np.float32(1e-20)
        fetched = -np.expm1(-pulled)
        mean = max(2 * float(fetched.sum(dtype=np.float64)) / len(csr.neighbours), 1e-12)
        worths, weights = fetched / pulled / np.float32(mean), scratch_array(len(csr.neighbours), np.float32)
        ranges = row_ranges(csr.offsets, _ENTRIES_PER_TASK)
        parallel_map(lambda rows: _weigh(csr, pulls, worths, rows, weights), ranges)
    return make_csr(csr.offsets, csr.neighbours, weights)


@kernel
def _weigh(csr: Csr, pulls: np.ndarray, worths: np.ndarray, rows: tuple, weights: np.ndarray) -> None:
    for vertex in range(rows[0], rows[1]):
        for entry in range(csr.offsets[vertex], csr.offsets[vertex + 1]):
            other = csr.neighbours[entry]
            weights[entry] = pulls[vertex] * worths[other] + pulls[other] * worths[vertex] + _LEAST_WEIGHT
