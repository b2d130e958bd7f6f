"""What vertex IDs, vertex counts and edge weights must be."""

import os
from collections.abc import Sized
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from rich import filesize

from sigma_gnn.errors import InputError
from sigma_gnn.graph.csr import MAX_VERTICES

# Less than any algorithm needs, so that only hopeless graphs are refused.
_LEAST_BYTES_PER_VERTEX = 48


class GraphError(InputError):
    """A fault in arrays or names. Its message names no file, so a reader puts its own in front."""


def edge_ends(src: ArrayLike, dst: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    sources, targets = vector(src, "src"), vector(dst, "dst")
    same_length(sources, targets, "dst")
    return sources, targets


def same_length(src: Sized, other: Sized, name: str) -> None:
    if len(src) != len(other):
        raise GraphError(
            f"src has {len(src):,} values and {name} has {len(other):,}. Give one of each for every edge."
        )


def vector(values: ArrayLike, name: str) -> np.ndarray:
    """A 1-D array of numbers."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise GraphError(f"{name} is not an array ({error}). Give one number for each edge.") from error
    if array.ndim != 1:
        raise GraphError(f"{name} has the shape {array.shape}. Give a 1-D array, one number for each edge.")
    if len(array) and array.dtype.kind not in "iuf":
        raise GraphError(
            f"{name} holds {array.dtype} values, such as {array[:1].tolist()[0]!r}. Give numbers."
        )
    return array


def vertex_ids(ids: np.ndarray) -> tuple[np.ndarray, int]:
    """A non-empty array of IDs as int32, and the largest of them."""
    if ids.dtype.kind == "f" and (broken := ~np.isfinite(ids) | (ids != np.rint(ids))).any():
        raise GraphError(f"The vertex ID {ids[broken][0]} is not a whole number. Give whole numbers.")
    lowest, highest = int(ids.min()), int(ids.max())
    if lowest < 0 or highest >= MAX_VERTICES:
        fault = f"{lowest} is negative" if lowest < 0 else f"{highest} is too large"
        raise GraphError(
            f"The vertex ID {fault}. Number the vertices from 0, up to {MAX_VERTICES - 1:,} at most."
        )
    return np.ascontiguousarray(ids, np.int32), highest


def edge_weights(weights: np.ndarray) -> np.ndarray:
    """Weights as float32."""
    usable = (weights >= 0) & (weights <= np.finfo(np.float32).max)
    if not usable.all():
        raise GraphError(f"An edge has the weight {weights[~usable][0]}. Give finite weights, 0 or more.")
    return np.ascontiguousarray(weights, np.float32)


def vertex_count(count: object) -> int:
    """A number of vertices that this machine can hold. Nothing is allocated for a larger one."""
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 0:
        raise GraphError(f"The number of vertices is {count!r}. Give a whole number, 0 or more.")
    if int(count) > MAX_VERTICES:
        raise GraphError(f"There are {count:,} vertices, and the limit is {MAX_VERTICES:,}. Check the count.")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if int(count) * _LEAST_BYTES_PER_VERTEX > memory:
        raise GraphError(
            f"{count:,} vertices do not fit in this machine's {filesize.decimal(memory)} of memory. "
            "Check the count, and number the vertices without gaps."
        )
    return int(count)
