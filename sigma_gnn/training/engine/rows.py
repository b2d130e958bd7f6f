"""Some rows of a table, and their product with a weight."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from sigma_gnn.training.engine.ones import linear_map

CPU = torch.device("cpu")
# A CPU multiplies so many gathered numbers while they are still in its cache.
NUMBERS_A_THREAD = 1 << 17
NUMBERS_A_COPY = 1 << 24


class Scaling(NamedTuple):
    """For each column, in float64."""

    means: Tensor
    deviations: Tensor


@dataclass(frozen=True)
class Rows:
    """Some rows of a table, or all. A CPU never holds a copy of more than a few."""

    table: Tensor
    chosen: Tensor | None
    scaling: Scaling | None = None

    def __len__(self) -> int:
        return len(self.table if self.chosen is None else self.chosen)

    def gathered(self, span: slice = slice(None)) -> Tensor:
        """In the table's type, unless they are scaled. That precedes the cast, which could merge values."""
        rows = self.table[span] if self.chosen is None else self.table.index_select(0, self.chosen[span])
        if self.scaling is None:
            return rows
        means, deviations = (each.to(rows.device) for each in self.scaling)
        return (rows.double() - means).div_(deviations).float()

    def to(self, device: torch.device) -> "Rows":
        return self if device == self.table.device else Rows(self.gathered().to(device), None)

    def _pieces(self) -> Iterator[tuple[slice, Tensor]]:
        step = max(1, NUMBERS_A_THREAD * torch.get_num_threads() // self.table.shape[1])
        step = step if self.table.device == CPU else 1 + NUMBERS_A_COPY // self.table.shape[1]
        for start in range(0, len(self), step):
            span = slice(start, start + step)
            yield span, self.gathered(span).float()

    def project(self, weight: Tensor, out: Tensor) -> None:
        for span, rows in self._pieces():
            torch.mm(rows, weight.T, out=out[span])

    def add_weight_gradient(self, gradients: Tensor, total: Tensor) -> None:
        for span, rows in self._pieces():
            total.addmm_(gradients[span].T, rows)

    def times(self, weight: Tensor) -> Tensor:
        """`rows @ weight.T`. The backward pass gathers the rows again."""

        def project(weight: Tensor) -> Tensor:
            self.project(weight, out := weight.new_empty(len(self), len(weight)))
            return out

        def transposed(gradients: Tensor) -> Tensor:
            self.add_weight_gradient(gradients, total := gradients.new_zeros(weight.shape))
            return total

        return linear_map(weight, project, transposed)
