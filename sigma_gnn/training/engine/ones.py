"""Sums over neighbours, as products with sparse matrices of ones, on any device."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

_HALF = np.uint64(32)
_SHORT_ROW = 4


class _LinearMap(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, apply: Callable, transposed: Callable) -> Tensor:
        context.transposed = transposed
        return apply(values)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return context.transposed(gradient.contiguous()), None, None


def linear_map(
    values: Tensor, apply: Callable[[Tensor], Tensor], transposed: Callable[[Tensor], Tensor]
) -> Tensor:
    """`apply(values)` for a linear function that autograd cannot follow; gradients take `transposed`."""
    return _LinearMap.apply(values, apply, transposed)


class Ones(NamedTuple):
    """A CSR matrix of ones, in which a parallel edge repeats its column."""

    offsets: Tensor
    columns: Tensor

    @classmethod
    def of(cls, offsets: np.ndarray, columns: np.ndarray) -> "Ones":
        return cls(torch.from_numpy(offsets), torch.from_numpy(columns))

    @classmethod
    def at(cls, rows: np.ndarray, columns: np.ndarray, size: int) -> "Ones":
        """A matrix of `size` rows, with a one at each pair of a row and a column."""
        return cls.sorting(_keys(rows, columns), size)

    @classmethod
    def sorting(cls, keys: np.ndarray, size: int) -> "Ones":
        """From a row in the upper half of each key and a column in the lower. Sorts the keys in place."""
        keys.sort()
        index_type = np.int32 if len(keys) < 2**31 else np.int64
        offsets = _offsets(keys, size)
        columns = keys.astype(np.int32).astype(index_type, copy=False)
        return cls(torch.from_numpy(offsets.astype(index_type)), torch.from_numpy(columns))

    def to(self, device: torch.device) -> "Ones":
        return Ones(self.offsets.to(device), self.columns.to(device))

    def multiply(self, values: Tensor) -> Tensor:
        # Unlike gathering and scattering, this allocates nothing per edge.
        return functional.embedding_bag(
            self.columns, values.detach(), self.offsets, mode="sum", include_last_offset=True
        )


def _keys(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    keys = rows.astype(np.uint64)
    keys <<= _HALF
    np.bitwise_or(keys, columns, out=keys, dtype=np.uint64, casting="unsafe")
    return keys


def _offsets(keys: np.ndarray, size: int) -> np.ndarray:
    """Where each row starts in sorted keys. Counting is quicker for short rows, but takes memory a key."""
    if len(keys) > _SHORT_ROW * size:
        return np.searchsorted(keys, np.arange(size + 1, dtype=np.uint64) << _HALF)
    return np.bincount((keys >> _HALF).view(np.int64) + 1, minlength=size + 1).cumsum()


class Sums(NamedTuple):
    """Such a matrix with its transpose, for the backward pass."""

    forward: Ones
    backward: Ones

    def to(self, device: torch.device) -> "Sums":
        return Sums(self.forward.to(device), self.backward.to(device))

    def __call__(self, values: Tensor) -> Tensor:
        return linear_map(values, self.forward.multiply, self.backward.multiply)


class Adjacency:
    """All edges of a shard, sorted once by target for the forward pass and by source for the backward.

    `chunks` yields sources and targets, of `num_edges` at most. Building takes 16 bytes an edge, of which
    an undirected graph keeps 4 and a directed one 8.
    """

    def __init__(
        self, chunks: Iterable[tuple[np.ndarray, np.ndarray]], num_edges: int, size: int, device: torch.device
    ) -> None:
        keys, pieces, done = np.empty(num_edges, np.uint64), [], 0
        for sources, targets in chunks:
            pieces.append(keys[done : done + len(sources)])
            pieces[-1][:] = _keys(targets, sources)
            done += len(sources)
        incoming = Ones.sorting(keys := keys[:done], size)
        for piece in pieces:
            piece[:] = piece << _HALF | piece >> _HALF
        outgoing = Ones.sorting(keys, size)
        self.degrees = incoming.offsets.diff().to(device, torch.float32)
        is_symmetric, incoming = all(map(torch.equal, incoming, outgoing)), incoming.to(device)
        self.sum = Sums(incoming, incoming if is_symmetric else outgoing.to(device))
