"""One-pass vertex partitioners: LDG (Stanton and Kliot 2012) and Fennel (Tsourakakis et al. 2014).

Both score a part by the neighbours in it and by its size, so each is two tables over the sizes.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.algorithms.streaming.capacity import capacity
from sigma_gnn.algorithms.streaming.order import UNASSIGNED, batches, vertex_order
from sigma_gnn.graph import Csr
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel


class _Score(NamedTuple):
    """A part scores neighbours * factor[size] - penalty[size]. One whose size has no entry is full."""

    factor: np.ndarray
    penalty: np.ndarray


@kernel
def _stream(
    csr: Csr, vertices: np.ndarray, score: _Score, part_of: np.ndarray, sizes: np.ndarray, links: np.ndarray
) -> None:
    """Give each vertex the open part with the best score, and at a tie the smallest."""
    for v in vertices:
        for entry in range(csr.offsets[v], csr.offsets[v + 1]):
            links[part_of[csr.neighbours[entry]]] += 1  # UNASSIGNED lands in a spare last slot
        best, best_value = 0, -np.inf
        for part in range(len(sizes)):
            size = sizes[part]
            if size < len(score.factor):
                value = links[part] * score.factor[size] - score.penalty[size]
                if value > best_value or (value == best_value and size < sizes[best]):
                    best, best_value = part, value
            links[part] = 0
        part_of[v] = best
        sizes[best] += 1


def _open_sizes(problem: Problem) -> np.ndarray:
    limit = capacity(problem.graph.num_vertices, problem.vertex_imbalance, problem.num_parts)
    return np.arange(limit, dtype=np.float64)


def _partition(problem: Problem, score: _Score, stream_order: str) -> Outcome:
    csr, order = problem.graph.csr, vertex_order(problem, stream_order)
    part_of = np.full(len(order), UNASSIGNED, PART_DTYPE)
    sizes, links = np.zeros(problem.num_parts, np.int64), np.zeros(problem.num_parts + 1, np.int64)
    with progress.phase("streaming", len(order)) as phase:
        for batch in batches(csr, order, phase):
            _stream(csr, batch, score, part_of, sizes, links)
    return Outcome(part_of)


def ldg(problem: Problem, *, stream_order: str) -> Outcome:
    sizes = _open_sizes(problem)
    return _partition(problem, _Score(1 - sizes / len(sizes), np.zeros_like(sizes)), stream_order)


def fennel(problem: Problem, *, gamma: float, stream_order: str) -> Outcome:
    sizes, n = _open_sizes(problem), problem.graph.num_vertices
    # alpha gamma size^(gamma - 1) with alpha = m k^(gamma - 1) / n^gamma, in a form that cannot overflow.
    penalty = gamma * problem.graph.num_edges / n * (sizes * problem.num_parts / n) ** (gamma - 1)
    return _partition(problem, _Score(np.ones_like(sizes), penalty), stream_order)
