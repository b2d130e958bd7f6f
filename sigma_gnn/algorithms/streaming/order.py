"""The order in which vertices arrive, each with its row of edges."""

from collections.abc import Iterator

import numpy as np

from sigma_gnn.algorithms.problem import Problem
from sigma_gnn.graph import Csr
from sigma_gnn.support import progress

UNASSIGNED = -1
_ENTRIES_PER_BATCH = 1 << 22


def vertex_order(problem: Problem, stream_order: str) -> np.ndarray:
    """The vertices by ID (`natural`), or shuffled by the seed (`random`)."""
    order = np.arange(problem.graph.num_vertices, dtype=np.int32)
    if stream_order == "random":
        np.random.default_rng(problem.seed).shuffle(order)
    return order


def batches(csr: Csr, vertices: np.ndarray, phase: progress.Phase | None = None) -> Iterator[np.ndarray]:
    """The vertices in runs short enough for progress to show, and for Ctrl-C to be heard, between them."""
    for batch in np.array_split(vertices, 1 + len(csr.neighbours) // _ENTRIES_PER_BATCH):
        yield batch
        if phase:
            phase.advance(len(batch))
