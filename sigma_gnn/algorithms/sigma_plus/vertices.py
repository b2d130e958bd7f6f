"""sigma-plus for vertices."""

import numpy as np

from sigma_gnn.algorithms.problem import Dimension, Outcome, Problem
from sigma_gnn.algorithms.sigma_plus.annealing import anneal, settle
from sigma_gnn.algorithms.sigma_plus.capacities import Demands, demands_of, overload_warnings
from sigma_gnn.algorithms.sigma_plus.effort import EFFORTS
from sigma_gnn.algorithms.sigma_plus.halo import HaloRestreamer
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.multilevel import AnyRestreamer, partition_level
from sigma_gnn.algorithms.sigma_plus.levels.repair import fill_empty_blocks, repair
from sigma_gnn.algorithms.sigma_plus.levels.restream import Restreamer
from sigma_gnn.algorithms.sigma_plus.prices import new_ledger
from sigma_gnn.support import progress

_HALO_TEMPERATURE = 0.35
#: Above this, halving the table of weights is worth compiling some kernels a second time.
_MANY_VERTICES = 1 << 20


def partition(problem: Problem, effort: str, objective: str) -> Outcome:
    graph, num_parts = problem.graph, problem.num_parts
    if num_parts == 1:
        return Outcome(np.zeros(graph.num_vertices, np.int32))
    dimensions = [Dimension("vertices", np.ones(graph.num_vertices, bool), problem.vertex_imbalance)]
    if graph.num_edges:
        dimensions.append(Dimension("edge volume", graph.degrees, problem.edge_imbalance))
    dimensions += problem.extra_dimensions
    demands = demands_of(dimensions, num_parts, narrow=graph.num_vertices > _MANY_VERTICES)
    level, rng = Level(graph.csr, demands.weights), np.random.default_rng(problem.seed)

    found = partition_level(level, demands.capacities, num_parts, EFFORTS[effort], rng)
    if objective == "halo":
        with progress.phase("lowering the halo"):
            # The prices so far were counted in edges, not in copies.
            ledger = new_ledger(found.ledger.loads, found.ledger.targets)
            blocks = found.blocks.astype(np.int32)
            halo = HaloRestreamer(level, blocks, ledger, rng)
            anneal(halo, level.num_vertices, _HALO_TEMPERATURE, EFFORTS[effort].halo_passes)
            settle(halo, demands.capacities)
            found = Restreamer(level, blocks, ledger, rng)
    loads = found.ledger.loads
    if (loads <= demands.capacities).all() and loads[:, 0].all():
        blocks = found.blocks.astype(np.int32, copy=False)
        if demands.attainable.all():
            return Outcome(blocks)
    else:
        blocks = _repaired(found, demands)
    return Outcome(blocks, tuple(overload_warnings(dimensions, blocks, num_parts)))


def _repaired(found: AnyRestreamer, demands: Demands) -> np.ndarray:
    num_parts = len(found.ledger.loads)
    with progress.phase("repairing balance"):
        order = np.argsort(found.placement.margins, kind="stable")
        blocks = repair(found.level, found.blocks.astype(np.int32), demands, order, num_parts, found.rng)
        fill_empty_blocks(blocks, order, num_parts)
    return blocks
