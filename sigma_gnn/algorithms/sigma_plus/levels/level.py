"""One graph of the multilevel hierarchy."""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.rounds import VERTEX_WORK
from sigma_gnn.algorithms.sigma_plus.tuning import COARSENING
from sigma_gnn.graph import Csr
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_index, as_int, subkernel

_LOOKAHEAD = 5
#: Up to here, arrays by vertex stay in the processor's cache, and loading from them early gains nothing.
_CACHED_VERTICES = 1 << 19
_HEAD_ENTRIES = 64
_WEIGHTS_FOR_MEAN = 1 << 12


class Level(NamedTuple):
    csr: Csr
    weights: np.ndarray  # (vertices, dimensions); float64, or float32 for a large input
    #: When repartitioning, each vertex has an edge of the weight `pulls` to the part `homes`. Else empty.
    homes: np.ndarray = np.zeros(0, np.int32)
    pulls: np.ndarray = np.zeros(0, np.float32)
    #: Of the input: whether its borders will be short, so that most of it sleeps while one thread refines.
    is_mesh: bool = False

    @property
    def num_vertices(self) -> int:
        return len(self.weights)

    @property
    def work(self) -> int:
        """The cost of a pass, in CSR entries."""
        return len(self.csr.neighbours) + VERTEX_WORK * self.num_vertices


def mean_weight(csr: Csr) -> float:
    """Of an edge, judged by a sample."""
    sample = csr.weights[:: 1 + len(csr.weights) // _WEIGHTS_FOR_MEAN]
    return float(sample.mean(dtype=np.float64)) if len(sample) else 1.0


def is_large(level: Level, finest: Level) -> bool:
    """Whether threads work on a level together, which needs a little more work for as good a cut."""
    return finest.work > COARSENING.large_input and level.work > COARSENING.large_level and not finest.is_mesh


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
def pull_on(level: Level, vertex: int) -> np.float32:
    return level.pulls[as_index(vertex)] if len(level.pulls) else np.float32(0)


@subkernel
def tally_pull(level: Level, vertex: int, tally: Tally, count: int) -> int:
    """As `tally_row`, for the vertex's edge to its home."""
    if pull_on(level, vertex) > 0:
        home = tally.labels[count] = as_index(level.homes[vertex])
        count += tally.sums[home] == 0
        tally.sums[home] += level.pulls[vertex]
    return count


@subkernel
def pull_away(level: Level, vertex: int, part: int) -> np.float32:
    """What it costs that the vertex is in this part."""
    return pull_on(level, vertex) if len(level.homes) and level.homes[vertex] != part else np.float32(0)


@subkernel
def prefetch_rows(csr: Csr, labels: np.ndarray, tally: Tally, order: np.ndarray, index: int) -> None:
    """Start loading what `tally_row` needs for the vertices that come a little later in an order.

    Each load gives the address of the next, so each is started for a vertex that is a little nearer.
    """
    if index + 2 * _LOOKAHEAD >= len(order):
        return
    prefetch(csr.offsets, order[as_index(index + 2 * _LOOKAHEAD)])
    start = csr.offsets[as_index(order[as_index(index + _LOOKAHEAD)])]
    for entry in range(start, start + _HEAD_ENTRIES, 16):
        prefetch(csr.neighbours, entry)
        prefetch(csr.weights, entry if len(csr.weights) else 0)
    if len(labels) > _CACHED_VERTICES:
        for entry in _row_head(csr, order[as_index(index + 2)]):
            prefetch(labels, csr.neighbours[entry])
    if len(tally.sums) > _CACHED_VERTICES:
        for entry in _row_head(csr, order[as_index(index + 1)]):
            prefetch(tally.sums, labels[as_index(csr.neighbours[entry])])


@subkernel
def _row_head(csr: Csr, vertex: int) -> range:
    """A row's first entries. In a long row, the processor overlaps the later loads by itself."""
    start = csr.offsets[as_index(vertex)]
    return range(np.uint64(start), np.uint64(min(csr.offsets[as_index(vertex + 1)], start + _HEAD_ENTRIES)))
