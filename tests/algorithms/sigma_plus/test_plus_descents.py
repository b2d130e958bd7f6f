"""A level is refined for as long as that pays, though its first passes may seem to gain nothing."""

import numpy as np
import pytest

from sigma_gnn.algorithms.sigma_plus.annealing import Refiner
from sigma_gnn.algorithms.sigma_plus.levels import communities
from sigma_gnn.algorithms.sigma_plus.levels.level import Level
from sigma_gnn.algorithms.sigma_plus.prices import new_ledger


class Replay(Refiner):
    """A refiner whose cut takes the given values, the first of them inherited from a coarser level."""

    cost = None

    def __init__(self, cuts):
        ledger = new_ledger(np.full((256, 1), 2 / 256), np.ones(1))
        super().__init__(Level(None, np.ones((10**4, 1))), None, ledger, None)
        self.cost, *self.left = cuts

    def sweep(self, temperature, probes):
        self.cost = self.left.pop(0)


@pytest.mark.parametrize(
    "run", [communities._descend, lambda refiner: refiner.descend(0.2)], ids=["communities", "parts"]
)
def test_a_sampled_levels_estimate_is_not_taken_for_a_loss(run):
    refiner = Replay([0.85, 0.87, 0.86, 0.7, 0.6, 0.6, 0.0])
    run(refiner)
    assert refiner.left == [0.0]


def test_communities_that_emerge_slowly_are_waited_for():
    refiner = Replay([0.9, 0.9, 0.899, 0.898, 0.896, 0.89, 0.8, 0.5, 0.499, 0.0])
    communities._descend(refiner)
    assert refiner.left == [0.0]
