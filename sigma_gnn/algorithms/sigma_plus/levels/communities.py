"""Finding a large level's communities, which its clusters are then not to straddle.

Hasty clusters mix communities, and more so on each level, until the coarsest shows none of them. Refining
sorts them out again. So the level is first partitioned into many groups of any size, under the cost that
makes the objective modularity: each group pays for the square of its share of the edge weight.
"""

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.hierarchy import NO_FENCES, coarsen
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.parallel_restream import project
from sigma_gnn.algorithms.sigma_plus.levels.restream import Restreamer, SerialRestreamer
from sigma_gnn.algorithms.sigma_plus.prices import new_ledger, part_loads
from sigma_gnn.algorithms.sigma_plus.tuning import COMMUNITIES
from sigma_gnn.algorithms.streaming.weights import weighted_degrees
from sigma_gnn.support import progress


def find_communities(level: Level, finest: Level, rng: np.random.Generator) -> np.ndarray:
    """A number for each vertex. `finest` is the input, of which `level` is a coarser form."""
    # A vertex without edges must still have a size.
    csr, weights = level.csr, weighted_degrees(level.csr)[:, None] + 1e-30
    levels, clusters, _ = coarsen(Level(csr, weights), COMMUNITIES.patches, NO_FENCES, 1, rng, finest)
    with progress.phase("finding communities", sum(level.work for level in levels)) as phase:
        coarsest = levels.pop()
        groups = (rng.permutation(coarsest.num_vertices) % COMMUNITIES.groups).astype(np.int32)
        ledger = new_ledger(part_loads(coarsest.weights, groups, COMMUNITIES.groups), np.zeros(1))
        ledger.stiffness[:] = COMMUNITIES.resolution / ledger.loads.sum()
        found: Restreamer = SerialRestreamer(coarsest, groups, ledger, rng)
        found = project(found, coarsest, np.arange(len(groups), dtype=np.int32), finest)
        while True:
            _descend(found)
            phase.advance(found.level.work)
            if not levels:
                return found.parts.astype(np.int32)
            found = project(found, levels.pop(), clusters.pop(), finest)


def _modularity(found: Restreamer) -> float:
    shares = found.ledger.loads / found.ledger.loads.sum()
    return float(
        1 - 2 * found.cost / found.ledger.loads.sum() - COMMUNITIES.resolution * np.square(shares).sum()
    )


def _descend(found: Restreamer) -> None:
    """Communities emerge slowly at first, so a gain is held against what has been found, not what is left."""
    # Before the first pass, the cost is that of a coarser level's sample.
    found.sweep(COMMUNITIES.temperature, 1)
    for _ in range(COMMUNITIES.most_passes):
        before = _modularity(found)
        found.sweep(COMMUNITIES.temperature, 1)
        if _modularity(found) - before <= COMMUNITIES.least_gain * abs(before):
            return
