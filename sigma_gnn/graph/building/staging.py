"""Edges on their way from a reader to the sort, held in bounded memory."""

import secrets
from typing import NamedTuple

import numpy as np

from sigma_gnn.graph.csr import EdgeList, read_only
from sigma_gnn.graph.scratch import Spool
from sigma_gnn.support.jit import kernel

CHUNK_EDGES = 1 << 20


class EdgeChunk(NamedTuple):
    src: np.ndarray  # int32
    dst: np.ndarray  # int32
    weights: np.ndarray  # float32; empty when the edges have none


@kernel
def _survey(edges: EdgeList, salt: np.uint64) -> tuple[bool, np.uint64]:
    """Whether the edges ascend strictly, without self-loops; and a sum of hashes where u->v cancels v->u."""
    src, dst = edges
    faults = 0
    for index in range(len(src) - 1):
        this, following = (
            np.int64(src[index]) << 32 | dst[index],
            np.int64(src[index + 1]) << 32 | dst[index + 1],
        )
        faults += this >= following
    total = np.uint64(0)
    for index in range(len(src)):
        u, v = np.int64(src[index]), np.int64(dst[index])
        faults += u == v
        mixed = np.uint64(u << 32 | v if u < v else v << 32 | u) + salt
        mixed = (mixed ^ mixed >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        mixed ^= mixed >> np.uint64(31)
        total += mixed * np.uint64(np.int64(u < v) - np.int64(u > v))
    return faults == 0, total


class StagedEdges:
    """Edges in the order given.

    Many files hold a finished CSR: ascending, simple and symmetric. While the edges ascend, their
    sources are kept as runs. If they prove symmetric too, the targets are the CSR as they stand.
    Symmetry alone still halves the sort.
    """

    def __init__(self) -> None:
        self.src, self.dst, self.weights = Spool(np.int32), Spool(np.int32), Spool(np.float32)
        self._runs: list[tuple[np.ndarray, np.ndarray]] = []  # vertices, and how often each repeats
        self._ascending = True
        self._last_edge = (-1, -1)
        # The salt is random, so any asymmetric graph passes for symmetric with a chance near 2^-64.
        self._salt = np.uint64(secrets.randbits(64))
        self._asymmetry = 0

    def __len__(self) -> int:
        return self.dst.length

    @property
    def symmetric(self) -> bool:
        """Whether each edge came as often as its reverse, and no weights can differ between the two."""
        return self._asymmetry % 2**64 == 0 and not self.weights.length

    def append(self, chunk: EdgeChunk) -> None:
        src, dst, weights = chunk
        ascending, total = _survey(EdgeList(read_only(src, np.int32), read_only(dst, np.int32)), self._salt)
        self._asymmetry += int(total)
        self._ascending &= ascending and not len(weights) and self._last_edge < (int(src[0]), int(dst[0]))
        self._last_edge = (int(src[-1]), int(dst[-1]))
        if self._ascending:
            starts = np.concatenate([[0], np.flatnonzero(src[1:] != src[:-1]) + 1])
            self._runs.append((src[starts], np.diff(starts, append=len(src)).astype(np.int32)))
        else:
            self.spell_out_sources()
            self.src.append(src)
        self.dst.append(dst)
        self.weights.append(weights)

    def offsets_if_finished(self, num_vertices: int) -> np.ndarray | None:
        """The CSR offsets that go with the targets, unless the edges need sorting or cleaning."""
        if not (self._ascending and self.symmetric):
            return None
        offsets = np.zeros(num_vertices + 1, np.int64)
        for vertices, repeats in self._runs:
            offsets[1:][vertices] += repeats
        return np.cumsum(offsets, out=offsets)

    def spell_out_sources(self) -> None:
        """Give `src` a value for each edge."""
        for vertices, repeats in self._runs:
            self.src.append(np.repeat(vertices, repeats))
        self._runs, self._ascending = [], False

    def chunk_starts(self) -> range:
        return range(0, len(self), CHUNK_EDGES)

    def chunk(self, start: int) -> EdgeChunk:
        stop = start + CHUNK_EDGES
        return EdgeChunk(
            self.src.read(start, stop), self.dst.read(start, stop), self.weights.read(start, stop)
        )

    def discard(self, start: int, stop: int) -> None:
        """Give back the disk space of edges that will not be read again."""
        for spool in (self.src, self.dst, self.weights):
            spool.discard(start, stop)

    def renumber(self, new_ids: np.ndarray) -> None:
        self.spell_out_sources()
        for start in self.chunk_starts():
            for ends in (self.src, self.dst):
                ends.write(start, new_ids.take(ends.read(start, start + CHUNK_EDGES)))

    def close(self) -> None:
        for spool in (self.src, self.dst, self.weights):
            spool.close()
