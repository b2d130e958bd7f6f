"""A layer on all of a rank's vertices with all their neighbours, a bounded piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.training.engine.batches import JointSampler
from sigma_gnn.training.engine.blocks import TableBlock
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.neighbours import narrows
from sigma_gnn.training.engine.tables import Table, home_for

_EDGES_A_PIECE, _NUMBERS_A_PIECE = 1 << 21, 1 << 23


@dataclass
class WholeLayer:
    """The `Neighbours` of one piece after another. Only the narrower side of the layer crosses."""

    sampler: JointSampler
    device: torch.device
    meter: Meter
    _block: TableBlock = field(init=False)
    _projected: Table | None = None

    def pieces(self, width: int) -> Iterator[slice]:
        """Make each piece the present one, and yield its place among the own rows. All ranks have as many."""
        shard, link = self.sampler.shard, self.sampler.link
        degrees = shard.edges.offsets[shard.rows + 1] - shard.edges.offsets[shard.rows]
        loads = (degrees / _EDGES_A_PIECE + width / _NUMBERS_A_PIECE).cumsum()
        with self.meter.doing("communication"):
            count = 1 + int(link.gather(loads[-1:]).max())
        bounds = np.searchsorted(loads, np.arange(count + 1)).tolist()
        for span in map(slice, bounds, bounds[1:]):
            hop = self.sampler.hop(shard.rows[span], -1, np.uint64(0), self.meter)
            block = TableBlock("after", hop.targets, hop.bags, self.sampler.join(hop, self.meter))
            self._block = block.to(self.device, self.meter)
            yield span

    def mean(self, table: Table, weight: Tensor) -> Tensor:
        if not narrows(weight):
            return self._block.mean(table, weight)
        self._projected = self._projected or self._project(table, weight)
        return self._block.join(self._projected.sums(self._block.bags).to(self.device))

    def own(self, table: Table, weight: Tensor) -> Tensor:
        return self._block.own(table, weight)

    def new_table(self, width: int) -> Table:
        """An empty one, with a row for each own vertex."""
        shard = self.sampler.shard
        values = torch.empty(
            len(shard.rows), width, device=home_for(4 * len(shard.rows) * width, self.device)
        )
        return Table.of_own_rows(values, shard.rows, shard.part.size)

    def _project(self, table: Table, weight: Tensor) -> Table:
        projected, rows = self.new_table(len(weight)), self.sampler.shard.rows
        for start in range(0, len(rows), step := 1 + _NUMBERS_A_PIECE // weight.shape[1]):
            projected.values[start : start + step] = table.times(rows[start : start + step], weight)
            self.meter.advance()
        return projected
