"""Sparsifying a level while it is contracted.

An edge at or over a threshold is kept. A lighter one is kept with a chance of its weight over the threshold,
and then weighs the threshold, so every cut keeps its expected weight. The draw is a hash of both ends: they
agree without a word, and a dropped edge costs no look at its far end.
"""

from typing import NamedTuple

import numpy as np

from sigma_gnn.algorithms.sigma_plus.levels.level import Tally, mean_weight
from sigma_gnn.graph import Csr
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_index, as_int, subkernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOOKAHEAD = 4
_HEAD_ENTRIES = 128


class EdgeSampling(NamedTuple):
    threshold: float
    salt: int


def sampling_of(csr: Csr, share: float, salt: int) -> EdgeSampling | None:
    """The sampling that keeps about this share of the entries, or fewer. None keeps all."""
    return None if share >= 1 else EdgeSampling(mean_weight(csr) / share, salt)


@subkernel
def _draw(
    csr: Csr,
    vertex: int,
    entries: tuple,
    sampling: EdgeSampling,
    kept: np.ndarray,
    weights: np.ndarray,
    held: int,
) -> int:
    """Add the chosen ones of a range of entries to the `held` that are kept, and return the new count."""
    # The hash is the product of a linear function of each end, which is one multiplication an entry.
    shift = np.uint64(sampling.salt) * _GOLDEN
    own = np.uint64(vertex) * _GOLDEN + shift
    slope, base, filled = own * _GOLDEN, own * shift, np.uint64(held)
    if len(csr.weights):
        threshold = np.float32(sampling.threshold)
        scale = threshold * np.float32(2.0**-24)
        for entry in range(np.uint64(entries[0]), np.uint64(entries[1])):
            other, weight = csr.neighbours[entry], csr.weights[entry]
            kept[filled], weights[filled] = other, max(weight, threshold)
            drawn = as_int(np.uint64(other) * slope + base >> np.uint64(40))
            filled += np.uint64(np.float32(drawn) * scale < weight)
    else:
        limit = np.uint64(2.0**62 / sampling.threshold) * np.uint64(4)
        for entry in range(np.uint64(entries[0]), np.uint64(entries[1])):
            kept[filled] = other = csr.neighbours[entry]
            filled += np.uint64(np.uint64(other) * slope + base < limit)
    return as_int(filled)


@subkernel
def _tally_kept(
    labels: np.ndarray, kept: np.ndarray, weights: np.ndarray, held: int, tally: Tally, count: int
) -> int:
    for index in range(held):
        kept[index] = labels[as_index(kept[index])]
        prefetch(tally.sums, kept[index])
    for index in range(held):
        label = as_index(kept[index])
        before = tally.sums[label]
        tally.labels[as_index(count)] = label
        count += before == 0
        tally.sums[label] = before + weights[index]
    return count


@subkernel
def _prefetch_row(csr: Csr, vertices: np.ndarray, index: int) -> None:
    prefetch(csr.offsets, vertices[min(index + 2 * _LOOKAHEAD, len(vertices) - 1)])
    vertex = vertices[min(index + _LOOKAHEAD, len(vertices) - 1)]
    start = csr.offsets[vertex]
    for entry in range(start, min(csr.offsets[vertex + 1], start + _HEAD_ENTRIES) + 15, 16):
        prefetch(csr.neighbours, entry)
        prefetch(csr.weights, entry if len(csr.weights) else 0)


@subkernel
def tally_sample(
    csr: Csr,
    labels: np.ndarray,
    vertices: np.ndarray,
    span: tuple,
    sampling: EdgeSampling,
    tally: Tally,
    kept: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Tally the sampled edges of a span of `vertices` by label, and return the count of labels.

    `kept` and `weights` are scratch, of one length.
    """
    count, held, room = 0, 0, len(kept) // 2
    for index in range(span[0], span[1]):
        _prefetch_row(csr, vertices, index)
        vertex = as_int(vertices[index])
        for start in range(csr.offsets[vertex], csr.offsets[vertex + 1], room):
            before, entries = held, (start, min(start + room, csr.offsets[vertex + 1]))
            held = _draw(csr, vertex, entries, sampling, kept, weights, held)
            for place in range(before, held):
                prefetch(labels, kept[place])
                if not len(csr.weights):
                    weights[place] = sampling.threshold
            if held >= room:
                count, held = _tally_kept(labels, kept, weights, held, tally, count), 0
    return _tally_kept(labels, kept, weights, held, tally, count)
