"""GAT's weighted sums, which hold a few numbers for each edge and never a row."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from sigma_gnn.training.engine.ones import Ones

_NEGATIVE_SLOPE = 0.2


class Heads(NamedTuple):
    """The vectors that score an edge's ends, by relation and head."""

    of_sources: Tensor
    of_targets: Tensor


def scores(values: Tensor, vectors: Tensor) -> Tensor:
    """For each row and head."""
    return (values.unflatten(1, vectors.shape[1:]) * vectors).sum(dim=2)


def logits_of(of_sources: Tensor, of_targets: Tensor) -> Tensor:
    return functional.leaky_relu(of_sources + of_targets, _NEGATIVE_SLOPE)


class Attention:
    """A softmax over each row of a sparse matrix, in steps between which replicas can meet."""

    def __init__(self, edges: Ones, of_sources: Tensor, of_rows: Tensor) -> None:
        self._edges, self._like = edges, of_rows.detach()
        self._rows = torch.repeat_interleave(edges.offsets.diff().long(), output_size=len(edges.columns))
        self._logits = logits_of(
            of_sources.index_select(0, edges.columns), of_rows.index_select(0, self._rows)
        )

    def peaks(self) -> Tensor:
        """Each row's largest logits."""
        rows = self._rows.unsqueeze(1).expand_as(self._logits)
        return torch.full_like(self._like, -torch.inf).scatter_reduce_(0, rows, self._logits.detach(), "amax")

    def sums(self, values: Tensor, peaks: Tensor) -> tuple[Tensor, Tensor]:
        """By row and head, the weighted sum of the sources' values, and the sum of the weights."""
        weights = (self._logits - peaks.index_select(0, self._rows)).exp()
        (offsets, columns), heads = self._edges, values.unflatten(1, (peaks.shape[1], -1)).unbind(1)
        sums = [
            functional.embedding_bag(
                columns,
                own.contiguous(),
                offsets,
                mode="sum",
                per_sample_weights=each,
                include_last_offset=True,
            )
            for own, each in zip(heads, weights.T.contiguous(), strict=True)
        ]
        return torch.stack(sums, dim=1), torch.zeros_like(peaks).index_add(0, self._rows, weights)

    def means(self, values: Tensor) -> Tensor:
        sums, totals = self.sums(values, self.peaks())
        return sums / (totals + (totals == 0)).unsqueeze(2)
