"""A layer on all of a rank's vertices with all their neighbours, a bounded piece at a time."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.training.engine.attention import Heads
from sigma_gnn.training.engine.batches import Hop, JointSampler
from sigma_gnn.training.engine.blocks import TableBlock
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.neighbours import narrows
from sigma_gnn.training.engine.rows import CPU
from sigma_gnn.training.engine.tables import Table, home_for

_EDGES_A_PIECE, _NUMBERS_A_PIECE = 1 << 21, 1 << 23


@dataclass
class WholeLayer:
    """The `Neighbours` of one piece after another. Where it may choose, only the narrower side crosses."""

    sampler: JointSampler
    device: torch.device
    meter: Meter
    #: The host's tables are then mapped from temporary files.
    spills: bool = False
    _hop: Hop = field(init=False)
    _projected: Table | None = None

    def pieces(self, width: int) -> Iterator[slice]:
        """Make each piece the present one, and yield its place among the own rows. All ranks have as many."""
        shard, link = self.sampler.shard, self.sampler.link
        degrees = shard.edges.degrees(shard.rows)
        # With types, or under attention, an edge may bring a row of its own.
        rows = 1 + degrees * (shard.part.is_typed or self.sampler.wiring.attends)
        loads = (degrees / _EDGES_A_PIECE + rows * (width / _NUMBERS_A_PIECE)).cumsum()
        with self.meter.doing("communication"):
            count = 1 + int(link.gather(loads[-1:]).max())
        bounds = np.searchsorted(loads, np.arange(count + 1)).tolist()
        for span in map(slice, bounds, bounds[1:]):
            self._hop = self.sampler.hop(shard.rows[span], -1, np.uint64(0), self.meter)
            yield span

    def _rows(self, table: Table, rows: np.ndarray) -> Tensor:
        return table.rows(rows).gathered().to(self.device)

    def mean(self, table: Table, weight: Tensor) -> Tensor:
        sampler, hop = self.sampler, self._hop
        if sampler.shard.part.is_typed:
            block = sampler.summing(hop, "after", self.meter).to(self.device, self.meter)
            return block.mean(self._rows(table, block.sources), weight)
        join = sampler.join(hop, self.meter, goes_back=False).to(self.device, self.meter)
        if narrows(weight) or sampler.wiring.symmetric:
            return join(self._project(table, weight).sums(hop.bags).to(self.device))
        return TableBlock("after", hop.targets, hop.bags, join).mean(table, weight)

    def attend(self, table: Table, weight: Tensor, heads: Heads) -> Tensor:
        block = self.sampler.attending(self._hop, self.meter).to(self.device, self.meter)
        if block.runs:
            return block.attend(self._rows(table, block.sources), weight, heads)
        return block.attend_to(self._rows(self._project(table, weight), block.sources), heads)

    def own(self, table: Table, weight: Tensor | None) -> Tensor:
        targets = self._hop.targets
        return self._rows(table, targets) if weight is None else table.times(targets, weight)

    def new_table(self, width: int) -> Table:
        """An empty one, with a row for each own vertex."""
        shard = self.sampler.shard
        shape, home = (len(shard.rows), width), home_for(4 * len(shard.rows) * width, self.device)
        if self.spills and home == CPU and shape[0] * width > _NUMBERS_A_PIECE:
            with tempfile.TemporaryFile() as file:
                values = torch.from_numpy(np.memmap(file, np.float32, "w+", shape=shape))
        else:
            values = torch.empty(shape, device=home)
        return Table.of_own_rows(values, shard.rows, shard.part.size)

    def table_of(self, make: Callable[[np.ndarray], Tensor], width: int, in_width: int) -> Table:
        """With what `make` gives for the own rows, a few at a time."""
        table, rows = self.new_table(width), self.sampler.shard.rows
        for start in range(0, len(rows), step := 1 + _NUMBERS_A_PIECE // max(width, in_width)):
            table.values[start : start + step] = make(rows[start : start + step])
            self.meter.advance()
        return table

    def _project(self, table: Table, weight: Tensor) -> Table:
        def project(rows: np.ndarray) -> Tensor:
            projected = table.times(rows, weight)
            if self.sampler.wiring.symmetric:
                projected *= self.sampler.symmetric_scales(rows).to(self.device)
            return projected

        self._projected = self._projected or self.table_of(project, *weight.shape)
        return self._projected
