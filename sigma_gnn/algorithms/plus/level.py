"""One graph of the multilevel hierarchy."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.plus.processor import prefetch
from sigma_gnn.graph import Csr
from sigma_gnn.jit import as_index, as_int, subkernel

_LOOKAHEAD = 4


class Level(NamedTuple):
    csr: Csr
    weights: np.ndarray  # float64, (vertices, dimensions)

    @property
    def num_vertices(self) -> int:
        return len(self.weights)

    @property
    def work(self) -> int:
        """The cost of a pass, in CSR entries. A vertex costs about as much as eight."""
        return len(self.csr.neighbours) + 8 * self.num_vertices


class Tally(NamedTuple):
    """Scratch for summing edge weight by label. `sums` is all zero between uses."""

    sums: np.ndarray  # float32, one a label
    labels: np.ndarray  # uint32: those with a sum, first met first


def new_tally(num_labels: int) -> Tally:
    # The spare room keeps two threads' small tallies off one cache line.
    return Tally(np.zeros(num_labels + 32, np.float32), np.zeros(num_labels + 32, np.uint32))


@subkernel
def tally_row(csr: Csr, labels: np.ndarray, vertex: int, tally: Tally, count: int) -> int:
    """Add a vertex's edges to a tally that holds `count` labels, and return the new count."""
    weighted = len(csr.weights) > 0
    found = np.uint64(count)
    for entry in range(np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1])):
        label = as_index(labels[as_index(csr.neighbours[entry])])
        before = tally.sums[label]
        tally.labels[found] = label
        found += np.uint64(before == 0)
        # Even an edge of weight 0 must mark its label as met.
        tally.sums[label] = before + (csr.weights[entry] + np.float32(1e-30) if weighted else np.float32(1))
    return as_int(found)


@subkernel
def prefetch_rows(csr: Csr, order: np.ndarray, index: int) -> None:
    """Start loading the rows that come a little later in an order, which the processor cannot foresee."""
    if index + 2 * _LOOKAHEAD < len(order):
        prefetch(csr.offsets, order[as_index(index + 2 * _LOOKAHEAD)])
        start = csr.offsets[as_index(order[as_index(index + _LOOKAHEAD)])]
        for entry in (start, start + 16):
            prefetch(csr.neighbours, entry)
            prefetch(csr.weights, entry if len(csr.weights) else 0)
