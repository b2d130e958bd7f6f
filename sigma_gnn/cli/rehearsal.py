"""Running the named steps on a triangle in the current folder, so that their kernels get compiled."""

import gc
import sys
from pathlib import Path

import numpy as np

from sigma_gnn.algorithms.sigma_plus.covers.cover import new_cover, set_type
from sigma_gnn.algorithms.sigma_plus.covers.pruning import Pruner
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.restream import SerialRestreamer
from sigma_gnn.algorithms.sigma_plus.prices import new_ledger
from sigma_gnn.graph import Graph
from sigma_gnn.graph.csr import make_csr, read_only
from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.shards.write import write_shards


def rehearse(step: str) -> None:
    csr, rng = make_csr(np.array([0, 2, 4, 6]), np.array([1, 2, 0, 2, 0, 1])), np.random.default_rng(0)
    if step == "refinement":
        ledger = new_ledger(np.array([[3.0], [0.0]]), np.array([2.0]))
        SerialRestreamer(Level(csr, np.ones((3, 1))), np.zeros(3, np.int32), ledger, rng).anneal(0.0, 1)
    elif step == "eviction":
        cover = new_cover(csr, np.ones(3, set_type(csr, 2)), np.ones(2))
        Pruner(cover, rng).sweep(0.0, np.inf, 0.0, lambda share: None)
    else:
        mode, length = ("edge", 6) if step == "distgnn" else ("vertex", 3)
        parts = read_only(np.zeros(length), PART_DTYPE)
        write_shards(Graph(csr), parts, Path(step), system=step, mode=mode, num_parts=1, name="triangle")


if __name__ == "__main__":
    gc.disable()
    for name in sys.argv[1:]:
        rehearse(name)
