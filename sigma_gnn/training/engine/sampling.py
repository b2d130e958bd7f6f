"""Uniform neighbour sampling without replacement, straight into CSR. Needs no torch.

A vertex's draws follow from a salt and its key alone. So they are the same on any rank and thread.
"""

from typing import Any, NamedTuple

import numpy as np

from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_index, kernel, subkernel
from sigma_gnn.support.threads import map_slices
from sigma_gnn.training.engine.keys import GOLDEN, MIXERS, salt_for
from sigma_gnn.training.engine.shard import InEdges

_RUNS_A_SLICE = 2048
_LOOKAHEAD = 24
_SHUFFLING_ROUNDS = 6


class Sample(NamedTuple):
    """The picked edges of each run of some targets, by relation. Without types, the runs are the targets."""

    offsets: np.ndarray
    #: As in `InEdges`.
    sources: np.ndarray
    #: For each run: the position of its target, and its number in `InEdges`.
    targets: np.ndarray
    runs: np.ndarray
    #: For each edge, its place in `InEdges`.
    entries: np.ndarray

    def without(self, is_hidden: np.ndarray) -> "Sample":
        offsets = self.offsets - np.searchsorted(np.flatnonzero(is_hidden), self.offsets)
        return self._replace(
            offsets=offsets, sources=self.sources[~is_hidden], entries=self.entries[~is_hidden]
        )


@subkernel
def _mix(bits: Any) -> np.uint64:
    """SplitMix64's finaliser."""
    bits = (bits ^ bits >> np.uint64(30)) * MIXERS[0]
    bits = (bits ^ bits >> np.uint64(27)) * MIXERS[1]
    return bits ^ bits >> np.uint64(31)


def salts_for(seed: int, epoch: int, step: int, layers: int) -> list[np.uint64]:
    return [salt_for(seed, epoch, step, layer + 1) for layer in range(layers)]


def sample(
    edges: InEdges, keys: np.ndarray, rows: np.ndarray, fanout: int | np.ndarray, salt: np.uint64
) -> Sample:
    """Up to `fanout` edges, or its own number, of each relation into each of these rows; with -1, all."""
    targets, runs, draws = np.arange(len(rows)), rows.astype(np.int64), keys[rows]
    if len(edges.runs):
        counts = edges.runs[runs + 1] - edges.runs[runs]
        targets = np.repeat(targets, counts)
        runs = (edges.runs[runs] - (counts.cumsum() - counts))[targets] + np.arange(len(targets))
        order = np.argsort(edges.relations[runs], kind="stable")
        targets, runs = targets[order], runs[order]
        draws = draws[targets] * np.int64(GOLDEN >> np.uint64(1) | np.uint64(1)) + edges.relations[runs]
        fanout = fanout[edges.relations[runs]] if isinstance(fanout, np.ndarray) else fanout
    starts = edges.offsets[runs]
    degrees, offsets = edges.offsets[runs + 1] - starts, np.zeros(len(runs) + 1, np.int64)
    np.cumsum(np.where(fanout < 0, degrees, np.minimum(degrees, fanout)), out=offsets[1:])
    sources, entries = np.empty(offsets[-1], np.int32), np.empty(offsets[-1], np.int64)

    def pick(span: slice) -> None:
        bounds, taken = offsets[span.start : span.stop + 1], np.zeros(degrees[span].max(), np.bool_)
        _pick(starts[span], degrees[span], draws[span], salt, bounds, taken, entries)
        _read(edges.sources, entries[bounds[0] : bounds[-1]], sources[bounds[0] : bounds[-1]])

    map_slices(pick, len(runs), _RUNS_A_SLICE)
    return Sample(offsets, sources, targets, runs, entries)


@kernel
def _pick(
    starts: np.ndarray,
    degrees: np.ndarray,
    keys: np.ndarray,
    salt: np.uint64,
    offsets: np.ndarray,
    taken: np.ndarray,
    entries: np.ndarray,
) -> None:
    """Floyd's method, which draws once for each pick."""
    for run in range(len(starts)):
        start, degree, out = starts[run], degrees[run], np.uint64(offsets[run])
        count = np.uint64(offsets[run + 1]) - out
        if np.int64(count) == degree:
            for index in range(count):
                entries[out + index] = start + np.int64(index)
            continue
        state = _mix(_mix(np.uint64(keys[run]) + GOLDEN) ^ salt)
        for index in range(count):
            state += GOLDEN
            last = np.uint64(degree) - count + index
            drawn = (_mix(state) >> np.uint64(32)) * (last + np.uint64(1)) >> np.uint64(32)
            place = last if taken[drawn] else drawn
            taken[place] = True
            entries[out + index] = start + np.int64(place)
        for index in range(count):
            taken[np.uint64(entries[out + index] - start)] = False


@kernel
def _read(stored: np.ndarray, entries: np.ndarray, sources: np.ndarray) -> None:
    """A loop of its own, in which the cache misses overlap."""
    for index in range(len(entries)):
        prefetch(stored, entries[as_index(min(index + _LOOKAHEAD, len(entries) - 1))])
        sources[index] = stored[np.uint64(entries[index])]


class JointBatches:
    """A rank's share of batches that all ranks draw together, without a word to each other.

    Args:
        rows: This rank's seeds.
        keys: Theirs.
        all_keys: Those of all ranks' seeds, in any order.
    """

    def __init__(
        self, rows: np.ndarray, keys: np.ndarray, all_keys: np.ndarray, batch_size: int, seed: int
    ) -> None:
        self._rows, self._total, self._batch_size, self._seed = rows, len(all_keys), batch_size, seed
        self._ordinals = np.searchsorted(np.sort(all_keys), keys)
        #: The seeds of all ranks together, in each step.
        self.sizes = [min(batch_size, self._total - done) for done in range(0, self._total, batch_size)]

    def shuffled(self, epoch: int) -> list[np.ndarray]:
        """The rows of each step."""
        places, salt = self._ordinals.copy(), salt_for(self._seed, epoch)
        _permute(places, self._total, (max(2, self._total - 1).bit_length() + 1) // 2, salt)
        order = np.argsort(steps := places // self._batch_size, kind="stable")
        return np.split(self._rows[order], np.searchsorted(steps[order], np.arange(1, len(self.sizes))))


@kernel
def _permute(places: np.ndarray, total: int, half_bits: int, salt: np.uint64) -> None:
    """A Feistel network, applied again for as long as its result lies past `total`."""
    half, mask = np.uint64(half_bits), np.uint64((1 << half_bits) - 1)
    for index in range(len(places)):
        while True:
            left, right = np.uint64(places[index]) >> half, np.uint64(places[index]) & mask
            for turn in range(1, _SHUFFLING_ROUNDS + 1):
                left, right = right, (left + _mix(_mix(salt + np.uint64(turn) * GOLDEN) + right)) & mask
            places[index] = left << half | right
            if places[index] < total:
                break
