"""What each vertex would add to the load of one part: the rows of its batches, and the remote ones.

A vertex in a part spares it the fetches of its own row. If it is a training vertex, it also brings the
rows that its batches will need. That is the slope of the expected rows in its chance of being a seed,
and one pass back through the hops gives it for all vertices at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sampling.chances import SUREST_PICK, pick_shares
from sigma_gnn.algorithms.sampling.inclusion import Hop, hops, spread
from sigma_gnn.algorithms.sampling.trials import epoch_batches, trial_visits
from sigma_gnn.graph import Csr

#: The first of the two kinds of load. The second is all of a batch's inputs.
REMOTE = 0
#: Where one batch takes all of a part's seeds, slopes would be 0 / 0.
_SUREST_SEED = 0.99


class Marginals(NamedTuple):
    """Of one batch of one part, by kind of load."""

    loads: tuple[float, float]
    #: How much more load the part has with each vertex than without it.
    costs: tuple[np.ndarray, np.ndarray]


class Sampling:
    """Batches of the training vertices of an undirected graph, whose parts hold equally many."""

    def __init__(
        self, csr: Csr, is_training: np.ndarray, num_parts: int, batch_size: int, fanouts: Sequence[int]
    ) -> None:
        self.csr, self.is_training, self.batch_size, self.fanouts = csr, is_training, batch_size, fanouts
        self._per_part = -(-int(np.count_nonzero(is_training)) // num_parts)
        #: The chance that each vertex is a seed of a batch of its part.
        self._seeds = is_training * np.float32(min(_SUREST_SEED, batch_size / self._per_part))
        self._shares = [pick_shares(np.diff(csr.offsets), fanout) for fanout in reversed(fanouts)]

    def marginals(self, is_own: np.ndarray) -> Marginals:
        seeds = self._seeds * is_own
        steps = list(hops(self.csr, seeds, self.fanouts))
        reached = steps[-1].reached
        unpicked = (1 - reached) / (1 - seeds)
        remote = self._seeds * self._slopes(steps, seeds, ~is_own) - (1 - unpicked)
        inputs = self._seeds * (self._slopes(steps, seeds, np.True_) + unpicked)
        return Marginals(_loads(reached, is_own), (remote, inputs))

    def trial_loads(self, is_own: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
        """The loads of an epoch, without the bias of the formulas."""
        seeds = np.flatnonzero(is_own & self.is_training)
        batches = list(epoch_batches(self._per_part, self.batch_size))
        return _loads(trial_visits(self.csr, seeds, batches, self.fanouts, rng).inputs, is_own)

    def _slopes(self, steps: list[Hop], seeds: np.ndarray, counts: np.ndarray | np.bool_) -> np.ndarray:
        """Of the rows that count, in each vertex's chance of being a seed; without that vertex's own row."""
        by_seed, by_pick, by_reach = np.zeros_like(seeds), np.zeros_like(seeds), counts
        for hop, shares in zip(reversed(steps), reversed(self._shares), strict=True):
            at_stake = by_reach * (1 - hop.reached)
            if hop is not steps[-1]:
                by_seed += at_stake / (1 - seeds)
            by_pick += spread(self.csr, at_stake) / (1 - np.minimum(hop.picks, SUREST_PICK))
            by_reach = by_pick * shares
            by_pick -= by_reach
        return by_seed + by_reach


def _loads(visits: np.ndarray, is_own: np.ndarray) -> tuple[float, float]:
    return float((visits * ~is_own).sum(dtype=np.float64)), float(visits.sum(dtype=np.float64))
