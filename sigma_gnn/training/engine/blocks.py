"""One layer of a joint batch, as one rank sees it. Using a block is a collective call, backwards too."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.training.engine.attention import Attention, Heads, scores
from sigma_gnn.training.engine.bags import Bags
from sigma_gnn.training.engine.exchange import Group, Pull, Routes, Transfer
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.neighbours import times
from sigma_gnn.training.engine.ones import Ones, Sums, linear_map
from sigma_gnn.training.engine.relations import ByRelation
from sigma_gnn.training.engine.sides import Side
from sigma_gnn.training.engine.tables import Table


@dataclass(frozen=True)
class Join:
    """From the sums of a rank's bags, its runs' and then those asked for, to its runs' means."""

    routes: Routes
    #: For each run, the rows that arrive for it; and the reverse, where gradients will go back.
    arriving: Ones
    returning: Ones | None
    #: A column of one over each run's number of edges, or of what the wiring has in its place.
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
class _OfSources:
    """Its inputs are a table, or a row for each of its sources."""

    #: The targets come first.
    sources: np.ndarray
    num_targets: int
    #: On a typed graph, the target and the relation of each run.
    runs: ByRelation | None

    def _projected(self, inputs: Tensor | Table, weight: Tensor) -> Tensor:
        return inputs.times(self.sources, weight) if isinstance(inputs, Table) else inputs @ weight.T

    def own(self, inputs: Tensor | Table, weight: Tensor | None) -> Tensor:
        if isinstance(inputs, Tensor):
            return times(inputs[: self.num_targets], weight)
        assert weight is not None
        return inputs.times(self.sources[: self.num_targets], weight)


@dataclass(frozen=True)
class SummingBlock(_OfSources):
    side: Side
    gather: Sums
    join: Join
    #: A column, where the wiring is symmetric.
    source_scales: Tensor | None

    def to(self, device: torch.device, meter: Meter) -> "SummingBlock":
        return replace(
            self,
            runs=self.runs and self.runs.to(device),
            gather=self.gather.to(device),
            join=self.join.to(device, meter),
            source_scales=None if self.source_scales is None else self.source_scales.to(device),
        )

    def _sums(self, rows: Any) -> Tensor:
        return self.gather(rows if self.source_scales is None else rows * self.source_scales)

    def mean(self, inputs: Tensor | Table, weight: Tensor) -> Tensor:
        if self.side == "before":
            return self.join(self._sums(self._projected(inputs, weight)))
        if self.side == "between":
            return self.join(self._sums(inputs) @ weight.T)
        means = self.join(self._sums(inputs))
        if self.runs is None:
            return means @ weight.T
        return self.runs.added_up(self.runs.times(means, weight), self.num_targets)


@dataclass(frozen=True)
class AttendingBlock(_OfSources):
    pull: Pull
    #: For each run, its sources among the own rows followed by the pulled ones; or, with types, its `pairs`.
    edges: Ones
    #: Each source under each relation in which it is one.
    pairs: ByRelation | None
    meter: Meter

    def to(self, device: torch.device, meter: Meter) -> "AttendingBlock":
        runs, pairs = (each and each.to(device) for each in (self.runs, self.pairs))
        return replace(self, runs=runs, pairs=pairs, edges=self.edges.to(device), meter=meter)

    def attend(self, inputs: Any, weight: Tensor, heads: Heads) -> Tensor:
        if self.runs is None or self.pairs is None:
            return self.attend_to(self._projected(inputs, weight), heads)
        rows = torch.cat([inputs, self.pull(inputs, self.meter)])

        def projected(ends: ByRelation, vectors: Tensor) -> tuple[Tensor, Tensor]:
            values = ends.times(rows.index_select(0, ends.vertices), weight)
            return values, scores(values, vectors.index_select(0, ends.relations))

        values, of_sources = projected(self.pairs, heads.of_sources)
        means = Attention(self.edges, of_sources, projected(self.runs, heads.of_targets)[1]).means(values)
        return self.runs.added_up(means, self.num_targets)

    def attend_to(self, projected: Tensor, heads: Heads) -> Tensor:
        values = torch.cat([projected, self.pull(projected, self.meter)])
        of_targets = scores(projected[: self.num_targets], heads.of_targets)
        return Attention(self.edges, scores(values, heads.of_sources), of_targets).means(values)


@dataclass(frozen=True)
class TableBlock:
    """It sums a table's rows where they lie. That needs no weights, so `summed_early` can run ahead."""

    side: Side
    targets: np.ndarray
    bags: Bags
    join: Join
    #: The bags' sums. On the side `after` they are sent at once, and `to` makes the targets' means of them.
    early: Tensor | None = None
    under_way: Transfer | None = None

    def summed_early(self, table: Table, group: Group) -> "TableBlock":
        sums = table.sums(self.bags)
        return replace(
            self, early=sums, under_way=self.join.start(sums, group) if self.side == "after" else None
        )

    def to(self, device: torch.device, meter: Meter) -> "TableBlock":
        if (early := self.early) is not None:
            early = (self.join.finish(early, self.under_way, meter) if self.under_way else early).to(device)
        return replace(self, join=self.join.to(device, meter), early=early, under_way=None)

    def mean(self, table: Table, weight: Tensor) -> Tensor:
        sums = table.sums(self.bags).to(weight.device) if self.early is None else self.early
        if self.side == "between":
            return self.join(sums @ weight.T)
        return (self.join(sums) if self.early is None else sums) @ weight.T

    def own(self, table: Table, weight: Tensor) -> Tensor:
        return table.times(self.targets, weight)


Block = SummingBlock | AttendingBlock | TableBlock
