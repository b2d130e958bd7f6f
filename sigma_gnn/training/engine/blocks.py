"""One layer of a joint batch, as one rank sees it. Using a block is a collective call, backwards too."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.training.engine.bags import Bags
from sigma_gnn.training.engine.exchange import Group, Routes, Transfer
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.ones import Ones, Sums, linear_map
from sigma_gnn.training.engine.sides import Side
from sigma_gnn.training.engine.tables import Table


@dataclass(frozen=True)
class Join:
    """From the sums of a rank's bags, its targets' and then those asked for, to its targets' means."""

    routes: Routes
    #: For each target, the rows that arrive for it; and the reverse, where gradients will go back.
    arriving: Ones
    returning: Ones | None
    #: A column of one over each target's number of edges.
    scales: Tensor
    meter: Meter

    def to(self, device: torch.device, meter: Meter) -> "Join":
        """For the thread that takes the step."""
        returning = None if self.returning is None else self.returning.to(device)
        return Join(self.routes, self.arriving.to(device), returning, self.scales.to(device), meter)

    def __call__(self, sums: Tensor) -> Tensor:
        return linear_map(sums, self._forward, self._backward)

    def start(self, sums: Tensor, group: Group = None) -> Transfer:
        return self.routes.start(sums[len(self.scales) :], group)

    def finish(self, sums: Tensor, transfer: Transfer, meter: Meter) -> Tensor:
        with meter.doing("communication"):
            arrived = transfer.wait()
        return self.arriving.multiply(arrived).add_(sums[: len(self.scales)]).mul_(self.scales)

    def _forward(self, sums: Tensor) -> Tensor:
        with self.meter.doing("communication"):
            transfer = self.start(sums)
        return self.finish(sums, transfer, self.meter)

    def _backward(self, gradients: Tensor) -> Tensor:
        assert self.returning is not None
        size = len(self.scales)
        result = gradients.new_empty(size + sum(self.routes.sent), gradients.shape[1])
        returning = self.returning.multiply(torch.mul(gradients, self.scales, out=result[:size]))
        with self.meter.doing("communication"):
            self.routes.back().carry(returning, out=result[size:])
        return result


@dataclass(frozen=True)
class HiddenBlock:
    """Its inputs are the outputs of the layer before, the first of which are its targets'."""

    side: Side
    gather: Sums
    join: Join

    def to(self, device: torch.device, meter: Meter) -> "HiddenBlock":
        return HiddenBlock(self.side, self.gather.to(device), self.join.to(device, meter))

    def mean(self, inputs: Tensor, weight: Tensor) -> Tensor:
        if self.side == "before":
            return self.join(self.gather(inputs @ weight.T))
        sums = self.gather(inputs)
        return self.join(sums @ weight.T) if self.side == "between" else self.join(sums) @ weight.T

    def own(self, inputs: Tensor, weight: Tensor) -> Tensor:
        return inputs[: len(self.join.scales)] @ weight.T


@dataclass(frozen=True)
class TableBlock:
    """Its inputs are a table. What needs no weights can be done before the step, by `summed_early`."""

    side: Side
    targets: np.ndarray
    #: Of the table's rows; or, on the side `before`, of these sources and with the matrices that sum them.
    bags: Bags
    join: Join
    sources: np.ndarray | None = None
    gather: Sums | None = None
    #: The bags' sums. On the side `after` they are sent at once, and `to` makes the targets' means of them.
    early: Tensor | None = None
    under_way: Transfer | None = None

    def summed_early(self, table: Table, group: Group) -> "TableBlock":
        if self.side == "before":
            return self
        sums = table.sums(self.bags)
        return replace(
            self, early=sums, under_way=self.join.start(sums, group) if self.side == "after" else None
        )

    def to(self, device: torch.device, meter: Meter) -> "TableBlock":
        gather, early = None if self.gather is None else self.gather.to(device), self.early
        if early is not None:
            early = (self.join.finish(early, self.under_way, meter) if self.under_way else early).to(device)
        return replace(self, join=self.join.to(device, meter), gather=gather, early=early, under_way=None)

    def mean(self, table: Table, weight: Tensor) -> Tensor:
        if self.gather is not None and self.sources is not None:
            return self.join(self.gather(table.times(self.sources, weight)))
        sums = table.sums(self.bags).to(weight.device) if self.early is None else self.early
        if self.side == "between":
            return self.join(sums @ weight.T)
        return (self.join(sums) if self.early is None else sums) @ weight.T

    def own(self, table: Table, weight: Tensor) -> Tensor:
        return table.times(self.targets, weight)
