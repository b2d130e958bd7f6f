"""Working arrays that move to disk when they outgrow a fixed budget."""

import math
import os
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

MEMORY_BUDGET_BYTES = 64 << 20


def cache_folder() -> Path:
    """Where graph caches and scratch files live: $SIGMA_GNN_CACHE, else the user's cache folder."""
    if chosen := os.environ.get("SIGMA_GNN_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sigma_gnn"


def scratch_array(shape: int | tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """A zeroed array: in memory when small, else mapped from a file that vanishes with it."""
    size = math.prod(np.atleast_1d(shape).tolist()) * np.dtype(dtype).itemsize
    if size <= MEMORY_BUDGET_BYTES:
        return np.zeros(shape, dtype)
    cache_folder().mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=cache_folder()) as file:
        # Reserved now, since a full disk under a mapping would kill the process.
        os.posix_fallocate(file.fileno(), 0, size)
        return np.memmap(file, dtype, "r+", shape=shape).view(np.ndarray)
