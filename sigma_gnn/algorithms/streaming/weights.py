"""Edge weights, where a graph has them."""

import numpy as np

from sigma_gnn.graph import Csr
from sigma_gnn.graph.csr import make_csr
from sigma_gnn.support.jit import kernel, subkernel


@subkernel
def entry_weight(csr: Csr, entry: int) -> float:
    """The weight of an entry's edge."""
    return float(csr.weights[np.uint64(entry)]) if len(csr.weights) else 1.0


@kernel
def _sum_rows(csr: Csr, sums: np.ndarray) -> None:
    """Add up the weights of each row."""
    for v in range(len(sums)):
        for entry in range(csr.offsets[v], csr.offsets[v + 1]):
            sums[v] += csr.weights[entry]


def weighted_degrees(csr: Csr) -> np.ndarray:
    if not len(csr.weights):
        return np.diff(csr.offsets).astype(np.float64)
    sums = np.zeros(len(csr.offsets) - 1)
    _sum_rows(csr, sums)
    return sums


def without_weights(csr: Csr) -> Csr:
    return make_csr(csr.offsets, csr.neighbours)
