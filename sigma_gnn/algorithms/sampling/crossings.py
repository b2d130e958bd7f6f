"""What each vertex would add, in one part, to the rows that the native engine sends.

There all parts share one batch. A sampled edge between two parts crosses in its source's row, or in a sum for
its target, and either serves many edges. So a vertex costs at most one row for each other part as a target,
and one as a source. An edge counts the less, the more others there are that serve it at its far end.
"""

from collections.abc import Sequence

import numpy as np

from sigma_gnn.algorithms.sampling.chances import pick_shares
from sigma_gnn.algorithms.sampling.inclusion import hops, spread
from sigma_gnn.graph import Csr
from sigma_gnn.support.jit import as_index, kernel


class Crossings:
    """`seeds` is the chance that each vertex is in the joint batch."""

    def __init__(self, csr: Csr, seeds: np.ndarray, fanouts: Sequence[int], num_parts: int) -> None:
        self._csr, self._num_parts = csr, num_parts
        targets = [seeds, *(hop.reached for hop in hops(csr, seeds, fanouts[1:]))]
        shares = (pick_shares(np.diff(csr.offsets), fanout) for fanout in reversed(fanouts))
        self._layers = list(zip(targets, shares, strict=True))

    def costs(self, vertices: np.ndarray, parts: np.ndarray, part: int, ties: np.ndarray) -> np.ndarray:
        """`ties` is the number of each vertex's neighbours in the part."""
        costs, sums = np.zeros(len(vertices), np.float32), np.zeros((self._num_parts, 2), np.float32)
        for targets, shares in self._layers:
            picks = targets * shares
            far_ends = np.stack([spread(self._csr, picks * (parts == part)), ties, shares, picks], axis=1)
            _add_costs(self._csr, vertices, parts, part, targets, far_ends, sums, costs)
        return costs


@kernel
def _add_costs(
    csr: Csr,
    vertices: np.ndarray,
    parts: np.ndarray,
    part: int,
    targets: np.ndarray,
    far_ends: np.ndarray,
    sums: np.ndarray,
    costs: np.ndarray,
) -> None:
    one = np.float32(1)
    for index in range(len(vertices)):
        vertex = as_index(vertices[index])
        share, pick, is_own = far_ends[vertex, 2], far_ends[vertex, 3], np.float32(parts[vertex] == part)
        first, end = np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + np.uint64(1)])
        for entry in range(first, end):
            other = as_index(csr.neighbours[entry])
            if parts[other] != part:
                pickers, ties = far_ends[other, 0] - pick * is_own, far_ends[other, 1] - is_own
                sums[as_index(parts[other]), 0] += share / (one + pickers)
                sums[as_index(parts[other]), 1] += far_ends[other, 3] / (one + far_ends[other, 2] * ties)
        # Whichever is shorter: all parts, or the neighbours'.
        is_hub = np.int64(end - first) >= len(sums)
        for place in range(np.uint64(len(sums)) if is_hub else end - first):
            far = place if is_hub else np.uint64(parts[as_index(csr.neighbours[first + place])])
            coming, going = sums[far, 0], sums[far, 1]
            if coming > 0:
                costs[index] += targets[vertex] * coming / np.sqrt(one + coming * coming)
                costs[index] += going / np.sqrt(one + going * going)
                sums[far, 0] = sums[far, 1] = 0
