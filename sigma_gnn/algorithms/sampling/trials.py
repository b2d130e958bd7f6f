"""How often an epoch fetches each vertex, counted in trial batches that are drawn as DGL draws them.

Counts are noisy for one vertex, where the formulas of `chances` are smooth; but their sums have no bias.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.noise import new_salt, random_bits
from sigma_gnn.graph import Csr
from sigma_gnn.support.jit import as_int, kernel, subkernel

#: This many seeds bring the error of a sum to about 1%.
_TRIAL_SEEDS = 1 << 14
_FEWEST_BATCHES, _MOST_BATCHES = 2, 256


class Visits(NamedTuple):
    """For each vertex, the expected number of an epoch's batches that have it."""

    inputs: np.ndarray  # float32: among the first layer's inputs
    targets: np.ndarray  # float32: among that layer's targets too


class _Scratch(NamedTuple):
    reached: np.ndarray  # int32: the vertices of the batch so far
    is_reached: np.ndarray  # bool, by vertex
    picked_at: np.ndarray  # int64, by place in a row: the turn in which it was last picked


@subkernel
def _pick(csr: Csr, vertex: int, fanout: int, turn: int, scratch: _Scratch, count: int) -> int:
    """Add a vertex's picks, by Floyd's method, to the `count` reached so far. Returns the new count."""
    start, degree = csr.offsets[vertex], csr.offsets[vertex + 1] - csr.offsets[vertex]
    takes_all = fanout < 0 or degree <= fanout
    for last in range(0 if takes_all else degree - fanout, degree):
        place = last
        if not takes_all:
            drawn = random_bits(turn, last) * (last + 1) >> 31
            place = last if scratch.picked_at[drawn] == turn else drawn
            scratch.picked_at[place] = turn
        neighbour = csr.neighbours[start + place]
        if not scratch.is_reached[neighbour]:
            scratch.is_reached[neighbour] = True
            scratch.reached[count] = neighbour
            count += 1
    return count


@kernel
def _sample(csr: Csr, seeds: np.ndarray, hop_fanouts: np.ndarray, turn: int, scratch: _Scratch) -> tuple:
    """Fill `scratch.reached` with one batch. Returns how many are targets, and how many are inputs."""
    count = targets = as_int(len(seeds))
    for index in range(count):
        scratch.reached[index] = seeds[index]
        scratch.is_reached[seeds[index]] = True
    for fanout in hop_fanouts:
        targets = count
        for index in range(targets):
            turn += 1
            count = _pick(csr, as_int(scratch.reached[index]), fanout, turn, scratch, count)
    for index in range(count):
        scratch.is_reached[scratch.reached[index]] = False
    return targets, count


def epoch_batches(num_seeds: int, batch_size: int) -> Iterator[tuple[int, int]]:
    """The sizes of an epoch's batches, each with the number of batches that have it."""
    full, rest = divmod(num_seeds, batch_size)
    return ((size, count) for size, count in ((batch_size, full), (rest, 1)) if size and count)


def trial_visits(
    csr: Csr,
    seeds: np.ndarray,
    batches: Sequence[tuple[int, float]],
    fanouts: Sequence[int],
    rng: np.random.Generator,
) -> Visits:
    """The visits of one trainer.

    Args:
        csr: A row lists the vertices that its vertex samples from.
        seeds: The IDs of the trainer's training vertices.
        batches: The sizes and numbers of its batches, as `epoch_batches` gives them.
        fanouts: One for each layer, the input layer first. -1 takes all neighbours.
        rng: Draws the batches.
    """
    n, longest_row = len(csr.offsets) - 1, int(np.diff(csr.offsets).max(initial=0))
    visits = Visits(np.zeros(n, np.float32), np.zeros(n, np.float32))
    scratch = _Scratch(np.empty(n, np.int32), np.zeros(n, bool), np.zeros(longest_row, np.int64))
    hop_fanouts = np.array(fanouts[::-1], np.int64)
    for size, count in batches:
        trials = min(max(_TRIAL_SEEDS // size, _FEWEST_BATCHES), _MOST_BATCHES)
        for _ in range(trials):
            batch = rng.choice(seeds, min(size, len(seeds)), replace=False).astype(np.int64)
            targets, inputs = _sample(csr, batch, hop_fanouts, new_salt(rng), scratch)
            visits.inputs[scratch.reached[:inputs]] += count / trials
            visits.targets[scratch.reached[:targets]] += count / trials
    return visits
