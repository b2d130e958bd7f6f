"""Products of chosen rows of a float32 table with a narrow matrix, which read each row once, where it lies.

Gathering the rows for BLAS takes as long as such a product itself. Needs no torch.
"""

import numpy as np

from sigma_gnn.support.intrinsics import TILE_COLUMNS, TILE_ROWS, add_tile, prefetch
from sigma_gnn.support.jit import as_index, kernel
from sigma_gnn.support.threads import map_slices

_ROWS_A_SLICE = 4096
#: So many rows are read side by side for a weight's gradient. The processor follows no more streams.
_ROWS_AT_ONCE = 16


def project(table: np.ndarray, rows: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """`table[rows] @ weight.T`."""
    right, columns = _widened(weight.T), np.arange(width := table.shape[1])
    starts = _lengthened(rows.astype(np.int64) * width)
    out = np.zeros((len(starts), right.shape[1]), np.float32)
    map_slices(
        lambda own: _add(out[own], table, starts[own], columns, right, width), len(starts), _ROWS_A_SLICE
    )
    return np.ascontiguousarray(out[: len(rows), : len(weight)])


def weight_gradient(table: np.ndarray, rows: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """`gradients.T @ table[rows]`."""
    right, columns = _widened(gradients), _lengthened(np.arange(width := table.shape[1]))
    starts, total = rows.astype(np.int64) * width, np.zeros((len(columns), right.shape[1]), np.float32)

    def share_of(own: slice) -> np.ndarray:
        _add(share := np.zeros_like(total), table, columns, starts[own], right[own], _ROWS_AT_ONCE)
        return share

    for share in map_slices(share_of, len(starts), _ROWS_A_SLICE):
        total += share
    return np.ascontiguousarray(total[:width, : gradients.shape[1]].T)


def _widened(matrix: np.ndarray) -> np.ndarray:
    """With columns of zeros, to a whole number of tiles."""
    wide = np.zeros((len(matrix), matrix.shape[1] + -matrix.shape[1] % TILE_COLUMNS), np.float32)
    wide[:, : matrix.shape[1]] = matrix
    return wide


def _lengthened(offsets: np.ndarray) -> np.ndarray:
    return np.concatenate([offsets, np.zeros(-len(offsets) % TILE_ROWS, np.int64)])


@kernel
def _add(
    out: np.ndarray, left: np.ndarray, outer: np.ndarray, inner: np.ndarray, right: np.ndarray, depth: int
) -> None:
    for start in range(0, len(inner), depth):
        offsets, factors = inner[start : start + depth], right[start : start + depth]
        for row in range(0, len(outer), TILE_ROWS):
            # Two tiles share a cache line, so each asks for half of the next rows.
            for later in range(start + depth + row // TILE_ROWS % 2, min(start + 2 * depth, len(inner)), 2):
                prefetch(left, inner[as_index(later)] + outer[row])
            for column in range(0, out.shape[1], TILE_COLUMNS):
                add_tile(out[row:], left, outer[row:], offsets, factors, column)
