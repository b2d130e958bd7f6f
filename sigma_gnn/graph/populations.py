"""Generated vertices about which nothing is stored, so that any number of them takes the same memory.

The vertices stand in a row, community after community, and within each from the lightest to the heaviest.
A keyed permutation turns a place in that row into an ID, and back.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

_SHUFFLE_ROUNDS = 3
_QUANTILE_STEPS = 1 << 16


class Shuffle:
    """A random-looking permutation of 0 to count - 1.

    Each step permutes the numbers of so many bits. One that lands past the count is permuted again.
    """

    def __init__(self, count: int, random: np.random.Generator) -> None:
        bits = max(2, (count - 1).bit_length())
        self._count, self._mask = count, np.uint32(2**bits - 1)
        # With a shift of half the bits or more, x ^= x >> shift undoes itself.
        self._shift = np.uint32((bits + 1) // 2)
        self._keys = (random.integers(2**32, size=(_SHUFFLE_ROUNDS, 2)) | [1, 0]).tolist()

    def forward(self, numbers: np.ndarray) -> np.ndarray:
        return self._walk(numbers, self._mix)

    def backward(self, numbers: np.ndarray) -> np.ndarray:
        return self._walk(numbers, self._unmix)

    def _walk(self, numbers: np.ndarray, step: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        moved = step(numbers.astype(np.uint32))
        outside = np.flatnonzero(moved >= self._count)
        while outside.size:
            moved[outside] = again = step(moved[outside])
            outside = outside[again >= self._count]
        return moved.view(np.int32)

    def _mix(self, numbers: np.ndarray) -> np.ndarray:
        for factor, offset in self._keys:
            numbers = (numbers * np.uint32(factor) + np.uint32(offset)) & self._mask
            numbers ^= numbers >> self._shift
        return numbers

    def _unmix(self, numbers: np.ndarray) -> np.ndarray:
        for factor, offset in reversed(self._keys):
            numbers ^= numbers >> self._shift
            numbers = (numbers - np.uint32(offset)) * np.uint32(pow(factor, -1, 2**32)) & self._mask
        return numbers


class Population:
    """Vertices in communities of the given shares."""

    def __init__(self, count: int, shares: np.ndarray, random: np.random.Generator) -> None:
        self.count, self.shares = count, shares
        self._bounds = np.rint(np.cumsum(np.append(0, shares)) * count).astype(np.int64)
        self._shuffle = Shuffle(count, random)

    def pick(self, communities: np.ndarray, sigma: float, random: np.random.Generator) -> np.ndarray:
        """A vertex of each of these communities, by weights that are log-normal with this sigma."""
        quantiles, slopes = _weighted_quantiles(sigma)
        draws = random.random(len(communities)) * _QUANTILE_STEPS
        steps = draws.astype(np.int64)
        within = quantiles.take(steps) + slopes.take(steps) * (draws - steps)
        places = self._bounds.take(communities) + within * np.diff(self._bounds).take(communities)
        return self._shuffle.forward(np.minimum(places, self.count - 1))

    def communities(self, start: int, stop: int) -> np.ndarray:
        """The community of each vertex from `start` to `stop`."""
        places = self._shuffle.backward(np.arange(start, stop))
        return np.searchsorted(self._bounds, places, "right") - 1


@cache
def _weighted_quantiles(sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """How far along its community a pick by weight falls. Its normal score has the mean sigma, not 0."""
    from scipy.special import ndtr, ndtri

    quantiles = ndtr(ndtri(np.linspace(0, 1, _QUANTILE_STEPS + 1)) + sigma)
    return quantiles, np.diff(quantiles)


def community_pairs(
    shares: np.ndarray, count: int, inside_share: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The communities at both ends of so many edges. An end that need not stay inside goes anywhere."""
    sources = np.repeat(np.arange(len(shares)), random.multinomial(count, shares))
    targets, free = sources.copy(), np.flatnonzero(random.random(count, np.float32) >= inside_share)
    targets[free] = random.choice(len(shares), len(free), p=shares)
    return sources, targets
