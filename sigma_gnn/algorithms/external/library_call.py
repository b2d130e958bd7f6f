"""What every call into another partitioner's library needs around it."""

import ctypes
import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sigma_gnn.algorithms.problem import Outcome, Problem
from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.support import progress

_INT32_MAX = 2**31 - 1


def signed_seed(problem: Problem) -> int:
    """The seed, for a library that takes a C int."""
    return problem.seed & _INT32_MAX


@contextmanager
def discarding(descriptor: int) -> Iterator[None]:
    """Discard what C code writes to standard output (1) or standard error (2)."""
    flush_c_streams = ctypes.CDLL(None).fflush
    flush_c_streams(None)
    saved = os.dup(descriptor)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), descriptor)
        yield
    finally:
        flush_c_streams(None)
        os.dup2(saved, descriptor)
        os.close(saved)


def run_library(name: str, call: Callable[[], ArrayLike], count: int, num_parts: int) -> np.ndarray:
    """Call a library, keeping it off standard output, and check the `count` parts that it returns."""
    with progress.phase(f"running {name}"), discarding(1), redirect_stdout(io.StringIO()):
        try:
            parts = np.asarray(call())
        except RuntimeError as error:
            raise SigmaError(f"{name} failed: {error}. Choose another algorithm.") from error
    if parts.shape != (count,) or parts.min() < 0 or parts.max() >= num_parts:
        raise SigmaError(f"{name} did not return a valid partition of this graph. Choose another algorithm.")
    return parts


def vertex_library(name: str) -> Callable[[Callable[..., ArrayLike]], Callable[..., Outcome]]:
    """Make an algorithm of a function that asks a library for a part for each vertex."""

    def decorate(function: Callable[..., ArrayLike]) -> Callable[..., Outcome]:
        @wraps(function)
        def partition(problem: Problem, **parameters: Any) -> Outcome:
            n, num_parts = problem.graph.num_vertices, problem.num_parts
            # The libraries refuse these two cases or crash on them, and neither leaves a choice to make.
            if num_parts == 1 or problem.graph.num_edges == 0:
                return Outcome(np.arange(n) % num_parts)
            if 2 * problem.graph.num_edges > _INT32_MAX:
                raise InputError(f"{name} is run on at most {_INT32_MAX // 2:,} edges. Use sigma-plus.")
            return Outcome(run_library(name, lambda: function(problem, **parameters), n, num_parts))

        return partition

    return decorate
