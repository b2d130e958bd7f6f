"""Each column's mean and deviation, over rows that come a few at a time."""

import numpy as np


class Moments:
    """NaN is left out. Sums are taken about a column's first value, so a large offset costs no digits."""

    def __init__(self, width: int) -> None:
        self._origins = np.full(width, np.nan)
        self._counts, self._sums, self._squares = np.zeros((3, width))

    def add(self, rows: np.ndarray) -> None:
        if not len(rows):
            return
        is_known = ~np.isnan(rows)
        firsts = rows[is_known.argmax(axis=0), np.arange(rows.shape[1])]
        self._origins = np.where(np.isnan(self._origins), firsts, self._origins)
        with np.errstate(over="ignore", invalid="ignore"):
            offsets = np.where(is_known, rows - self._origins, 0)
            self._counts += is_known.sum(axis=0)
            self._sums += offsets.sum(axis=0)
            self._squares += np.einsum("ij,ij->j", offsets, offsets)

    def result(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """A column that never varies gets a deviation of 1."""
        counts = self._counts.clip(min=1)
        with np.errstate(over="ignore", invalid="ignore"):
            shifts = self._sums / counts
            deviations = np.sqrt((self._squares / counts - shifts**2).clip(min=0))
        means = np.nan_to_num(self._origins) + shifts
        return tuple(means.tolist()), tuple(np.where(deviations == 0, 1, deviations).tolist())
