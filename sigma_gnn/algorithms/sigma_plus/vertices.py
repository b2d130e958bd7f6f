"""sigma-plus for vertices."""

import numpy as np

from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.algorithms.sigma_plus.capacities import Demands, demands_of, overload_warnings
from sigma_gnn.algorithms.sigma_plus.halo import HaloRestreamer
from sigma_gnn.algorithms.sigma_plus.levels.homes import with_homes
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.multilevel import partition_level
from sigma_gnn.algorithms.sigma_plus.levels.repair import fill_empty_parts, repair
from sigma_gnn.algorithms.sigma_plus.levels.restream import Restreamer, SerialRestreamer
from sigma_gnn.algorithms.sigma_plus.prices import new_ledger
from sigma_gnn.algorithms.sigma_plus.tuning import EFFORTS, REFINEMENT
from sigma_gnn.support import progress

#: Above this, halving the table of weights is worth compiling some kernels a second time.
_MANY_VERTICES = 1 << 20


def partition(problem: Problem, effort: str, objective: str) -> Outcome:
    graph, num_parts, shares = problem.graph, problem.num_parts, problem.shares
    if num_parts == 1:
        return Outcome(np.zeros(graph.num_vertices, np.int32))
    dimensions = problem.dimensions(graph.degrees)
    demands = demands_of(dimensions, shares, narrow=graph.num_vertices > _MANY_VERTICES)
    level, rng = Level(graph.csr, demands.weights), np.random.default_rng(problem.seed)

    upheaval = True
    if previous := problem.previous:
        burdens = np.ones(graph.num_vertices, np.float32)
        level, upheaval = with_homes(level, previous.parts, burdens, previous.move_price, demands.capacities)
    found = partition_level(level, demands.capacities, shares, EFFORTS[effort], rng, not upheaval)
    if objective == "halo":
        with progress.phase("lowering the halo"):
            # The prices so far were counted in edges, not in copies.
            ledger = new_ledger(found.ledger.loads, found.ledger.targets, shares)
            parts = found.parts.astype(np.int32)
            halo = HaloRestreamer(level, parts, ledger, rng)
            halo.anneal(REFINEMENT.halo_temperature, EFFORTS[effort].halo_passes)
            halo.settle(demands.capacities)
            found = SerialRestreamer(level, parts, ledger, rng)
    loads = found.ledger.loads
    if (loads <= demands.capacities).all() and loads[:, 0].all():
        parts = found.parts.astype(np.int32, copy=False)
        if demands.attainable.all():
            return Outcome(parts)
    else:
        parts = _repaired(found, demands)
    return Outcome(parts, tuple(overload_warnings(dimensions, parts, shares)))


def _repaired(found: Restreamer, demands: Demands) -> np.ndarray:
    num_parts = len(found.ledger.loads)
    with progress.phase("repairing balance"):
        order = np.argsort(found.placement.margins, kind="stable")
        parts = repair(found.level, found.parts.astype(np.int32), demands, order, num_parts, found.rng)
        fill_empty_parts(parts, order, num_parts)
    return parts
