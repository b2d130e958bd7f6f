"""Products with a weight for each relation. Rows come sorted by relation, so each weight is used once."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor


class ByRelation(NamedTuple):
    """Rows of some vertices, each under one relation."""

    vertices: Tensor
    relations: Tensor
    #: The relations that occur, and how many rows each has.
    present: list[int]
    counts: list[int]

    @classmethod
    def of(cls, vertices: np.ndarray, relations: np.ndarray) -> "ByRelation":
        present = np.flatnonzero(counts := np.bincount(relations))
        columns = (torch.from_numpy(column.astype(np.int64)) for column in (vertices, relations))
        return cls(next(columns), next(columns), present.tolist(), counts[present].tolist())

    def to(self, device: torch.device) -> "ByRelation":
        return self._replace(vertices=self.vertices.to(device), relations=self.relations.to(device))

    def times(self, rows: Tensor, weights: Tensor) -> Tensor:
        """`rows[i] @ weights[relations[i]]`."""
        return _Products.apply(rows.contiguous(), weights, self)

    def added_up(self, rows: Tensor, num_vertices: int) -> Tensor:
        return rows.new_zeros(num_vertices, *rows.shape[1:]).index_add_(0, self.vertices, rows)


class _Products(torch.autograd.Function):
    """Autograd would make a gradient of the whole's size for each slice."""

    @staticmethod
    def forward(context: Any, rows: Tensor, weights: Tensor, order: ByRelation) -> Tensor:
        context.save_for_backward(rows, weights)
        context.order = order
        return _products(rows, weights, order)

    @staticmethod
    def backward(context: Any, gradients: Tensor) -> tuple[Tensor, Tensor, None]:
        (rows, weights), order, gradients = context.saved_tensors, context.order, gradients.contiguous()
        of_weights = weights.new_zeros(weights.shape)
        pieces = zip(order.present, _split(rows, order), _split(gradients, order), strict=True)
        for relation, own, given in pieces:
            torch.mm(own.T, given, out=of_weights[relation])
        return _products(gradients, weights.transpose(1, 2), order), of_weights, None


def _split(rows: Tensor, order: ByRelation) -> tuple[Tensor, ...]:
    return rows.split(order.counts) if order.counts else ()


def _products(rows: Tensor, weights: Tensor, order: ByRelation) -> Tensor:
    result = rows.new_empty(len(rows), weights.shape[2])
    for relation, own, out in zip(order.present, _split(rows, order), _split(result, order), strict=True):
        torch.mm(own, weights[relation], out=out)
    return result
