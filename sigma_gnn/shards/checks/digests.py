"""A 64-bit digest of each row of a table, so that tables in different orders compare in little memory."""

from collections.abc import Iterable

import numpy as np

from sigma_gnn.dgl_support.container import as_numbers
from sigma_gnn.graph.csr import read_only
from sigma_gnn.support.jit import kernel

_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _absorb(words: np.ndarray, digests: np.ndarray) -> None:
    """Each step can be undone, so rows that differ in one word never share a digest."""
    for row in range(len(words)):
        digest = digests[row]
        for column in range(words.shape[1]):
            digest = (digest ^ digest >> np.uint64(29)) * _ODD_MULTIPLIER
            digest = (digest ^ digest >> np.uint64(32)) * _ODD_MULTIPLIER + words[row, column]
        digests[row] = digest


def absorb(digests: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Fold each row's bytes into its digest, in place."""
    if rows.size:
        raw = np.ascontiguousarray(rows).reshape(len(rows), -1).view(np.uint8)
        if padding := -raw.shape[1] % 8:
            raw = np.pad(raw, ((0, 0), (0, padding)))
        _absorb(read_only(np.require(raw.view(np.uint64), requirements="A"), np.uint64), digests)
    return digests


def row_digests(chunks: Iterable[np.ndarray], dtype: np.dtype | None = None) -> np.ndarray:
    """A digest for each row, of its values as this type."""
    pieces = [absorb(np.ones(len(rows), np.uint64), np.asarray(as_numbers(rows), dtype)) for rows in chunks]
    return np.concatenate([np.empty(0, np.uint64), *pieces])
