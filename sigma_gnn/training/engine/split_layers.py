"""A layer on a part of an edge partition, whose split vertices add up what their replicas have summed."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from sigma_gnn.training.engine.attention import Attention, Heads, logits_of, scores
from sigma_gnn.training.engine.neighbours import NarrowSide, times
from sigma_gnn.training.engine.ones import Adjacency
from sigma_gnn.training.engine.sides import Wiring

Exchange = Callable[[Tensor], Tensor]


class SplitLayer(NamedTuple):
    adjacency: Adjacency
    wiring: Wiring
    #: Over all replicas of each vertex: the sum, which is differentiable, and the largest values.
    add_up: Exchange
    largest: Exchange
    #: The numbers of all in-edges, and of those that `add_up` covers.
    degrees: Tensor
    covered: Tensor

    def mean(self, inputs: Tensor, weight: Tensor) -> Tensor:
        def aggregate(messages: Tensor) -> tuple[Tensor, Tensor]:
            return self.add_up(self.adjacency.sum(messages)), self.covered

        narrow = NarrowSide(aggregate, len(inputs), self.wiring.loops)
        if not self.wiring.symmetric:
            return narrow.mean(inputs, weight)
        roots = (self.degrees + 1).sqrt().unsqueeze(1)
        return narrow.mean(inputs / roots, weight) * roots

    def attend(self, inputs: Tensor, weight: Tensor, heads: Heads) -> Tensor:
        """Every replica has the loop, so that is added after the exchange."""
        values = inputs @ weight.T
        ends = scores(values, heads.of_sources), scores(values, heads.of_targets)
        attention, loops = Attention(self.adjacency.sum.forward, *ends), logits_of(*ends)
        peaks = self.largest(torch.maximum(attention.peaks(), loops.detach()))
        sums, totals = attention.sums(values, peaks)
        added = self.add_up(torch.cat([sums, totals.unsqueeze(2)], dim=2).flatten(1))
        added, own = added.unflatten(1, (peaks.shape[1], -1)), (loops - peaks).exp().unsqueeze(2)
        # A delayed exchange may lack the very edge that has the peak.
        totals = (added[..., -1:] + own).clamp(min=1e-12)
        return (added[..., :-1] + own * values.view_as(sums)) / totals

    def own(self, inputs: Tensor, weight: Tensor | None) -> Tensor:
        return times(inputs, weight)


class SummedFeatures(NamedTuple):
    """The first layer under cd-0. Features never change, so what it sums of them is summed once."""

    #: Each replica's share of its vertex's mean; or, where there is no `exchange`, the whole mean.
    means: Tensor
    exchange: Exchange | None

    def mean(self, inputs: Tensor, weight: Tensor) -> Tensor:
        projected = self.means @ weight.T
        return projected if self.exchange is None else self.exchange(projected)

    def own(self, inputs: Tensor, weight: Tensor | None) -> Tensor:
        return times(inputs, weight)
