"""Partitioners that never look at earlier decisions: random, and degree-based hashing (Xie et al. 2014)."""

import numpy as np

from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.graph import Csr
from sigma_gnn.graph.edge_parts import PART_DTYPE, entries_from_edges
from sigma_gnn.graph.scratch import scratch_array
from sigma_gnn.support.jit import kernel


def _dealt_at_random(count: int, problem: Problem) -> np.ndarray:
    """A part for each of `count` elements, all parts equally large."""
    parts = scratch_array(count, PART_DTYPE)
    rounds, left = divmod(count, problem.num_parts)
    parts[: count - left].reshape(rounds, problem.num_parts)[:] = np.arange(problem.num_parts)
    parts[count - left :] = np.arange(left)
    np.random.default_rng(problem.seed).shuffle(parts)
    return parts


def random_vertices(problem: Problem) -> Outcome:
    return Outcome(_dealt_at_random(problem.graph.num_vertices, problem))


def random_edges(problem: Problem) -> Outcome:
    return Outcome(entries_from_edges(problem.graph.csr, _dealt_at_random(problem.graph.num_edges, problem)))


@kernel
def _follow_lower_degree(csr: Csr, degrees: np.ndarray, hashes: np.ndarray, by_entry: np.ndarray) -> None:
    """Give each entry the hash of its edge's end with the lower degree, or at a tie the lower ID."""
    for u in range(len(degrees)):
        for entry in range(csr.offsets[u], csr.offsets[u + 1]):
            v = csr.neighbours[entry]
            follows_u = degrees[u] < degrees[v] or (degrees[u] == degrees[v] and u < v)
            by_entry[entry] = hashes[u] if follows_u else hashes[v]


def dbh(problem: Problem) -> Outcome:
    graph = problem.graph
    by_entry = scratch_array(2 * graph.num_edges, PART_DTYPE)
    _follow_lower_degree(graph.csr, graph.degrees, _dealt_at_random(graph.num_vertices, problem), by_entry)
    return Outcome(by_entry)
