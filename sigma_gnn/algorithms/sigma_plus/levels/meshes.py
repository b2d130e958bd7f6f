"""Telling chains, trees and meshes from other graphs, and a first partition that follows their lines."""

import numpy as np

from sigma_gnn.algorithms.sigma_plus.tuning import BORDERS
from sigma_gnn.graph import Csr
from sigma_gnn.support.jit import kernel

#: A walk comes back to a hub once for each of its edges, and so compares only this many.
_CHOICES = 16


def is_mesh(csr: Csr) -> bool:
    """Whether it has few more edges than a tree, or few vertices lie within some hops of a typical edge."""
    samples = csr.neighbours[:: max(1, len(csr.neighbours) // BORDERS.samples)]
    return _is_like_tree(csr) or 2 * sum(_has_few_near(csr, start) for start in samples) > len(samples)


def _is_like_tree(csr: Csr) -> bool:
    least_vertices = len(csr.neighbours) / BORDERS.tree_degree
    return len(csr.offsets) > least_vertices and bool(
        np.count_nonzero(np.diff(csr.offsets)) >= least_vertices
    )


def _has_few_near(csr: Csr, start: int) -> bool:
    seen = frontier = {int(start)}
    for _ in range(BORDERS.hops):
        rows = [csr.neighbours[csr.offsets[vertex] : csr.offsets[vertex + 1]] for vertex in frontier]
        if len(seen) + sum(map(len, rows)) > BORDERS.most_near:
            return False
        frontier = {vertex for row in rows for vertex in row.tolist()} - seen
        seen = seen | frontier
    return True


@kernel
def _walk(
    csr: Csr,
    roots: np.ndarray,
    is_seen: np.ndarray,
    stack: np.ndarray,
    cursors: np.ndarray,
    order: np.ndarray,
) -> None:
    """Depth first, along the heaviest edges. A vertex is listed when all below it are."""
    count = 0
    for root in roots:
        depth, stack[0], is_seen[root] = int(not is_seen[root]), root, True
        while depth:
            vertex, best, heaviest = stack[depth - 1], -1, -1.0
            end = csr.offsets[vertex + 1]
            while cursors[vertex] < end and is_seen[csr.neighbours[cursors[vertex]]]:
                cursors[vertex] += 1
            for entry in range(cursors[vertex], min(end, cursors[vertex] + _CHOICES)):
                weight = csr.weights[entry] if len(csr.weights) else 1.0
                if not is_seen[csr.neighbours[entry]] and weight > heaviest:
                    best, heaviest = csr.neighbours[entry], weight
            if best < 0:
                order[count] = vertex
                count, depth = count + 1, depth - 1
            else:
                stack[depth], is_seen[best] = best, True
                depth += 1


def depth_first_order(csr: Csr, rng: np.random.Generator) -> np.ndarray:
    """Its stretches hang together. It starts where an earlier walk got stuck, as at the end of a path."""
    order = rng.permutation(size := len(csr.offsets) - 1)
    for _ in range(2):
        _walk(csr, order.copy(), np.zeros(size, bool), np.empty(size, np.int64), csr.offsets.copy(), order)
    return order
