"""Lowering both engines' expected remote rows, and evening out DistDGL's, within every capacity.

Each round finds what every vertex would cost in every part, and lets some of the vertices move. Prices
hold the capacities, as in sigma-plus, and further prices press the busiest parts' loads towards the mean.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sigma_gnn.algorithms.problem import Dimension
from sigma_gnn.algorithms.sampling.chances import seed_chances
from sigma_gnn.algorithms.sampling.crossings import Crossings
from sigma_gnn.algorithms.sampling.inclusion import spread
from sigma_gnn.algorithms.sampling.marginals import REMOTE, Sampling
from sigma_gnn.algorithms.sampling.moves import Market, Offers, add_offers, no_offers, take_offers
from sigma_gnn.algorithms.sigma_plus.capacities import demands_of
from sigma_gnn.algorithms.sigma_plus.noise import new_salt
from sigma_gnn.algorithms.sigma_plus.prices import new_ledger, part_loads, reprice
from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_stream, thread_count, using_threads

#: How far over the mean a part's remote rows, and all its rows, go before they are charged for.
_LOAD_TARGETS = np.array([1.02, 1.05])
#: The share of the allowed imbalance that is kept free, so that loads which hover at the target fit.
_RESERVE = 0.1
#: Costs are those of single moves, so not all vertices may move at once; and fewer in the last rounds.
_MOVING, _MOVING_LAST, _LAST_ROUNDS = 0.5, 0.2, 4
#: The cut counts for this share of the objective. It keeps rarely sampled vertices with their neighbours.
_CUT_SHARE = 0.05
#: Counted in a part's remote rows.
_ROOM_STIFFNESS, _LOAD_STIFFNESS, _LAST_STIFFENING = 30.0, 4.0, 4.0
_PRICE_STEP, _SWEEPS, _SETTLING_SWEEPS = 0.5, 3, 12
_ROUNDS_PER_TRIAL = 3
#: Working on one part takes this much memory for each vertex. Threads together stay within the limit.
_BYTES_PER_VERTEX, _THREADS_BYTES = 100, 2 << 30

#: Of one part: its loads; its cut edges and its chosen vertices' crossings; and its offers.
_Survey = tuple[tuple[float, float], tuple[float, float], np.ndarray]


def refine(
    sampling: Sampling, parts: np.ndarray, dimensions: Sequence[Dimension], rounds: int, seed: int
) -> np.ndarray:
    """A better part for each vertex. No capacity is exceeded by more than it was in `parts`.

    `dimensions` start with the vertices. The training vertices are evened out besides.
    """
    refiner, best = _Refiner(sampling, parts, dimensions, seed), parts
    threads = min(thread_count(), max(1, _THREADS_BYTES // (_BYTES_PER_VERTEX * len(parts))))
    with progress.phase("lowering the fetches", rounds) as phase, using_threads(threads):
        for left in reversed(range(rounds)):
            offers = refiner.survey(_MOVING if left >= _LAST_ROUNDS else _MOVING_LAST)
            if refiner.fetches_nothing:
                break
            refiner.move(offers, 1.0 if left >= _LAST_ROUNDS else _LAST_STIFFENING)
            if left < _LAST_ROUNDS:
                refiner.settle(offers)
            if refiner.fits:
                best = refiner.parts.copy()
            phase.advance()
    return best


class _Refiner:
    def __init__(
        self, sampling: Sampling, parts: np.ndarray, dimensions: Sequence[Dimension], seed: int
    ) -> None:
        self._sampling, self._rng = sampling, np.random.default_rng([seed, 1])
        self.parts, self._num_parts = parts.astype(np.int32), int(parts.max()) + 1
        even = Dimension("seeds", sampling.is_training, 0.0)
        demands = demands_of([*dimensions, even], np.ones(self._num_parts))
        loads = part_loads(demands.weights, self.parts, self._num_parts)
        capacities = demands.capacities[0]
        self._capacities = np.maximum(capacities, loads.max(axis=0))[:-1]
        targets = capacities - _RESERVE * (capacities - loads.mean(axis=0))
        load = new_ledger(np.zeros((self._num_parts, 2)), np.ones(2))
        self._market = Market(demands.weights, new_ledger(loads, targets), load)
        #: By part and kind of load: what trial batches count, over what the formulas give.
        self._corrections = np.ones((self._num_parts, 2))
        self._cut_cost, self._native_cost, self._round, self._step = 0.0, 0.0, 0, 0.0
        joint = seed_chances(sampling.is_training, sampling.batch_size * self._num_parts)
        self._crossings = Crossings(sampling.csr, joint, sampling.fanouts, self._num_parts)

    @property
    def fits(self) -> bool:
        return bool((self._market.room.loads[:, :-1] <= self._capacities).all())

    @property
    def fetches_nothing(self) -> bool:
        return not self._market.load.targets[REMOTE] > 0

    def survey(self, share: float) -> Offers:
        """Find each part's load, and its offers to a random share of the vertices."""
        chosen = np.flatnonzero(self._rng.random(len(self.parts), np.float32) < share)
        offers, salt = no_offers(chosen, self.parts, self._num_parts), new_salt(self._rng)
        loads, totals = np.zeros((self._num_parts, 2)), np.zeros(2)
        for part, (own_loads, own_totals, values) in enumerate(self._surveys(chosen)):
            loads[part], totals = own_loads, totals + own_totals
            add_offers(offers, self._market, part, values, salt)
        # Both ends of an edge have counted it. A share of either engine's rows is worth the same.
        rows, (cut, crossings) = loads[:, REMOTE].sum(), np.maximum(totals / [2, 2 * share], 1)
        self._cut_cost, self._native_cost = _CUT_SHARE * rows / cut, rows / crossings
        # Only the differences between the parts' corrections matter. Costs stay in the formulas' units.
        corrected = loads * self._corrections
        self._market.load.loads[:] = corrected * loads.sum(axis=0) / np.maximum(corrected.sum(axis=0), 1e-30)
        self._market.load.targets[:] = loads.mean(axis=0) * _LOAD_TARGETS
        self._round += 1
        return offers

    def _surveys(self, chosen: np.ndarray) -> Iterator[_Survey]:
        rngs = self._rng.spawn(self._num_parts)

        def survey_part(part: int) -> _Survey:
            is_own = self.parts == part
            loads, (remote, inputs) = self._sampling.marginals(is_own)
            if self._round % _ROUNDS_PER_TRIAL == 0 and min(loads) > 0:
                self._corrections[part] = np.divide(self._sampling.trial_loads(is_own, rngs[part]), loads)
            ties = spread(self._sampling.csr, is_own.astype(np.float32))
            crossings = self._crossings.costs(chosen, self.parts, part, ties)
            objective = remote[chosen] - np.float32(self._cut_cost) * ties[chosen]
            objective += np.float32(self._native_cost) * crossings
            totals = (ties * ~is_own).sum(dtype=np.float64), crossings[is_own[chosen]].sum(dtype=np.float64)
            return loads, totals, np.stack([remote[chosen], inputs[chosen], objective], axis=1)

        return parallel_stream(survey_part, range(self._num_parts))

    def move(self, offers: Offers, stiffening: float) -> None:
        for _ in range(_SWEEPS):
            self._sweep(offers, stiffening, stiffening)

    def settle(self, offers: Offers) -> None:
        """Make overloads ever dearer until none is left, or until that is plainly not enough."""
        prices = self._market.room.prices.copy()
        for sweep in range(1, _SETTLING_SWEEPS):
            if self.fits:
                break
            self._sweep(offers, _LAST_STIFFENING * 3**sweep, _LAST_STIFFENING)
        # Prices from so stiff a market would throw the next round far off.
        self._market.room.prices[:], self._step = prices, 0.0

    def _sweep(self, offers: Offers, room_stiffening: float, load_stiffening: float) -> None:
        rows = self._market.load.targets[REMOTE]
        room_stiffness = min(len(self.parts) / self._num_parts, _ROOM_STIFFNESS)
        reprice(self._market.room, room_stiffness * room_stiffening * rows, self._step)
        reprice(self._market.load, _LOAD_STIFFNESS * load_stiffening * rows, self._step)
        self._step = _PRICE_STEP
        take_offers(offers, self._market, self.parts)
