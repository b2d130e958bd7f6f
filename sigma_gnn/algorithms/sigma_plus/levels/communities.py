"""Finding a large level's communities, which its clusters are then not to straddle.

Hasty clusters mix communities, and more so on each level, until the coarsest shows none of them. Refining
sorts them out again. So the level is first partitioned into many groups of any size, under the cost that
makes the objective modularity: each group pays for the square of its share of the edge weight.
"""

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.hierarchy import NO_FENCES, coarsen
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.levels.parallel_restream import AnyRestreamer, project
from sigma_gnn.algorithms.sigma_plus.levels.restream import Restreamer
from sigma_gnn.algorithms.sigma_plus.prices import block_loads, new_ledger
from sigma_gnn.graph import Csr
from sigma_gnn.support import progress
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.threads import map_slices

_GROUPS = 256
_RESOLUTION = 2.0
_TEMPERATURE = 0.25
_MOST_PASSES, _LEAST_GAIN = 30, 0.005
#: The level is coarsened as if for so many parts. Groups then start as patches of about this number.
_PATCHES = 1024
_ROWS_PER_TASK = 1 << 12


@kernel
def _weigh_rows(csr: Csr, first: int, last: int, weights: np.ndarray) -> None:
    for vertex in range(first, last):
        start, stop = csr.offsets[vertex], csr.offsets[vertex + 1]
        total = 1e-30 if len(csr.weights) else 1e-30 + (stop - start)
        for entry in range(start, stop if len(csr.weights) else start):
            total += csr.weights[entry]
        weights[vertex, 0] = total


def find_communities(level: Level, finest: Level, rng: np.random.Generator) -> np.ndarray:
    """A number for each vertex. `finest` is the input, of which `level` is a coarser form."""
    csr, weights = level.csr, np.empty((level.num_vertices, 1))
    map_slices(lambda rows: _weigh_rows(csr, rows.start, rows.stop, weights), len(weights), _ROWS_PER_TASK)
    levels, clusters, _ = coarsen(Level(csr, weights), _PATCHES, NO_FENCES, 1, rng, finest=finest)
    with progress.phase("finding communities", sum(level.work for level in levels)) as phase:
        coarsest = levels.pop()
        groups = (rng.permutation(coarsest.num_vertices) % _GROUPS).astype(np.int32)
        ledger = new_ledger(block_loads(coarsest.weights, groups, _GROUPS), np.zeros(1))
        ledger.stiffness[:] = _RESOLUTION / ledger.loads.sum()
        found: AnyRestreamer = Restreamer(coarsest, groups, ledger, rng)
        found = project(found, coarsest, np.arange(len(groups), dtype=np.int32), finest)
        while True:
            _descend(found)
            phase.advance(found.level.work)
            if not levels:
                return found.blocks.astype(np.int32)
            found = project(found, levels.pop(), clusters.pop(), finest)


def _modularity(found: AnyRestreamer) -> float:
    shares = found.ledger.loads / found.ledger.loads.sum()
    return float(1 - 2 * found.cost / found.ledger.loads.sum() - _RESOLUTION * np.square(shares).sum())


def _descend(found: AnyRestreamer) -> None:
    """Communities emerge slowly at first, so a gain is held against what has been found, not what is left."""
    # Before the first pass, the cost is that of a coarser level's sample.
    found.sweep(_TEMPERATURE, 1)
    for _ in range(_MOST_PASSES):
        before = _modularity(found)
        found.sweep(_TEMPERATURE, 1)
        if _modularity(found) - before <= _LEAST_GAIN * abs(before):
            return
