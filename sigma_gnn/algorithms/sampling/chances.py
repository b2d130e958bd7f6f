"""The chance that neighbour sampling reaches a vertex, as formulas on arrays. It imports only NumPy.

A batch starts from its seeds. In each hop, every vertex reached so far picks some of its neighbours, and
a vertex is reached unless all that could pick it miss it. The formulas take those misses as independent,
so they run a few percent high where neighbourhoods overlap. Over the hops, from the last fan-out back:

    picks = picks_after(picks, reached, degrees, fanout)
    sums = for each vertex, the sum of log_misses(picks) over the vertices that can pick it
    reached = reached_after(seeds, sums)

At the start `picks` is 0 and `reached` is `seeds`.
"""

import numpy as np

#: A pick is never quite certain, which keeps its logarithm finite.
SUREST_PICK = np.float32(1 - 1e-4)


def seed_chances(is_seed: np.ndarray, batch_size: float) -> np.ndarray:
    """The chance that each vertex is in one batch that is drawn from these."""
    return is_seed * np.float32(min(1, batch_size / max(1, int(is_seed.sum()))))


def pick_shares(degrees: np.ndarray, fanout: int) -> np.ndarray:
    """The share of its neighbours that each vertex picks in one hop. A fan-out of -1 takes them all."""
    if fanout < 0:
        return np.ones(len(degrees), np.float32)
    return np.float32(fanout) / np.maximum(degrees, fanout).astype(np.float32)


def picks_after(picks: np.ndarray, reached: np.ndarray, degrees: np.ndarray, fanout: int) -> np.ndarray:
    """The chance that each vertex has picked a given neighbour, after one more hop."""
    return picks + (reached - picks) * pick_shares(degrees, fanout)


def log_misses(picks: np.ndarray) -> np.ndarray:
    """The logarithm of the chance that each vertex has not picked a given neighbour."""
    return np.log1p(-np.minimum(picks, SUREST_PICK))


def reached_after(seeds: np.ndarray, summed_log_misses: np.ndarray) -> np.ndarray:
    """The chance that each vertex is a seed, or has been picked."""
    return seeds - (1 - seeds) * np.expm1(summed_log_misses)
