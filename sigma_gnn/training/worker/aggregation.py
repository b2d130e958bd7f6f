"""Sums over neighbours: for a sampled block, and for a whole shard."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

_HALF = np.uint64(32)


class Block(NamedTuple):
    """The edges of a mini-batch at one layer. Used once, so not worth sorting."""

    sources: Tensor
    targets: Tensor
    num_targets: int

    def __call__(self, messages: Tensor) -> tuple[Tensor, Tensor]:
        sums = messages.new_zeros(self.num_targets, messages.shape[1])
        sums = sums.index_add(0, self.targets, messages.index_select(0, self.sources))
        return sums, torch.bincount(self.targets, minlength=self.num_targets).to(messages.dtype)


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


class _Rows(NamedTuple):
    """A CSR matrix of ones, in which a parallel edge repeats its column."""

    offsets: Tensor
    columns: Tensor

    @classmethod
    def sorting(cls, keys: np.ndarray, size: int) -> "_Rows":
        """From a row in the upper half of each key and a column in the lower. Sorts the keys in place."""
        keys.sort()
        index_type = np.int32 if len(keys) < 2**31 else np.int64
        offsets = np.searchsorted(keys, np.arange(size + 1, dtype=np.uint64) << _HALF)
        columns = keys.astype(np.int32).astype(index_type, copy=False)
        return cls(torch.from_numpy(offsets.astype(index_type)), torch.from_numpy(columns))

    def to(self, device: torch.device) -> "_Rows":
        return _Rows(self.offsets.to(device), self.columns.to(device))

    def multiply(self, values: Tensor) -> Tensor:
        # Unlike gathering and scattering, this allocates nothing per edge.
        return functional.embedding_bag(
            self.columns, values.detach(), self.offsets, mode="sum", include_last_offset=True
        )


class Adjacency:
    """All edges of a shard, sorted once by target for the forward pass and by source for the backward.

    `chunks` yields sources and targets. Building takes 16 bytes an edge, of which an undirected
    graph keeps 4 and a directed one 8.
    """

    def __init__(
        self, chunks: Iterable[tuple[np.ndarray, np.ndarray]], num_edges: int, size: int, device: torch.device
    ) -> None:
        keys, pieces, done = np.empty(num_edges, np.uint64), [], 0
        for sources, targets in chunks:
            pieces.append(keys[done : done + len(sources)])
            pieces[-1][:] = targets.astype(np.uint64) << _HALF | sources.astype(np.uint64)
            done += len(sources)
        incoming = _Rows.sorting(keys, size)
        for piece in pieces:
            piece[:] = piece << _HALF | piece >> _HALF
        outgoing = _Rows.sorting(keys, size)
        self.degrees = incoming.offsets.diff().to(device, torch.float32)
        self._incoming = incoming.to(device)
        self._outgoing = self._incoming if all(map(torch.equal, incoming, outgoing)) else outgoing.to(device)

    def sum(self, messages: Tensor) -> Tensor:
        return linear_map(messages, self._incoming.multiply, self._outgoing.multiply)
