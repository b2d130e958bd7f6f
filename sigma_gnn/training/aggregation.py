"""Sums over neighbours: for a sampled block, and for a whole shard."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn import functional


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
    """A CSR matrix of edge counts. Without parallel edges it needs no weights."""

    offsets: Tensor
    columns: Tensor
    weights: Tensor | None

    @classmethod
    def of(cls, matrix: sparse.csr_array, device: torch.device) -> "_Rows":
        offsets, columns = (torch.from_numpy(array).to(device) for array in (matrix.indptr, matrix.indices))
        has_parallel_edges = matrix.nnz and matrix.data.max() > 1
        return cls(offsets, columns, torch.from_numpy(matrix.data).to(device) if has_parallel_edges else None)

    def multiply(self, values: Tensor) -> Tensor:
        # Unlike gathering and scattering, this allocates nothing per edge.
        return functional.embedding_bag(
            self.columns,
            values.detach(),
            self.offsets,
            mode="sum",
            per_sample_weights=self.weights,
            include_last_offset=True,
        )


class Adjacency:
    """All edges of a shard, sorted once by target for the forward pass and by source for the backward."""

    def __init__(self, sources: np.ndarray, targets: np.ndarray, size: int, device: torch.device) -> None:
        index_type = np.int32 if max(size, len(sources)) < 2**31 else np.int64
        ends = targets.astype(index_type), sources.astype(index_type)
        incoming = sparse.csr_array((np.ones(len(sources), np.float32), ends), shape=(size, size))
        del ends
        outgoing = incoming.T.tocsr()
        self.degrees = torch.from_numpy(np.bincount(targets, minlength=size)).to(device, torch.float32)
        self._incoming = _Rows.of(incoming, device)
        arrays = ("indptr", "indices", "data")
        symmetric = all(np.array_equal(getattr(incoming, name), getattr(outgoing, name)) for name in arrays)
        self._outgoing = self._incoming if symmetric else _Rows.of(outgoing, device)

    def sum(self, messages: Tensor) -> Tensor:
        return linear_map(messages, self._incoming.multiply, self._outgoing.multiply)
