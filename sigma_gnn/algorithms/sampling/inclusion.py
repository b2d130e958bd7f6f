"""How often a trainer's batches hold each vertex, found by a pass over the CSR for each hop."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sampling.chances import log_misses, picks_after, reached_after
from sigma_gnn.graph import Csr
from sigma_gnn.support.jit import as_index, kernel


class Hop(NamedTuple):
    """The chances of each vertex after a hop."""

    picks: np.ndarray
    reached: np.ndarray


@kernel
def spread(csr: Csr, values: np.ndarray) -> np.ndarray:
    """For each vertex, the sum of the values of the rows that list it. Rows of value 0 are not read."""
    sums = np.zeros(len(values), np.float32)
    for vertex in range(len(values)):
        value = values[vertex]
        if value != 0:
            for entry in range(np.uint64(csr.offsets[vertex]), np.uint64(csr.offsets[vertex + 1])):
                sums[as_index(csr.neighbours[entry])] += value
    return sums


def hops(csr: Csr, seeds: np.ndarray, fanouts: Sequence[int]) -> Iterator[Hop]:
    """The chances after each hop. The arguments are those of `inclusion_probabilities`."""
    degrees, hop = np.diff(csr.offsets), Hop(np.zeros_like(seeds), seeds)
    for fanout in reversed(fanouts):
        picks = picks_after(hop.picks, hop.reached, degrees, fanout)
        hop = Hop(picks, reached_after(seeds, spread(csr, log_misses(picks))))
        yield hop


def inclusion_probabilities(csr: Csr, seeds: np.ndarray, fanouts: Sequence[int]) -> np.ndarray:
    """The chance that each vertex's features are an input of one batch.

    Args:
        csr: A row lists the vertices that its vertex samples from: in a directed graph, its sources.
        seeds: The chance that each vertex is a seed of the batch, from `seed_chances`.
        fanouts: One for each layer, the input layer first. -1 takes all neighbours.
    """
    reached = seeds
    for hop in hops(csr, seeds, fanouts):
        reached = hop.reached
    return reached
