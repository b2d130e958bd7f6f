"""What the loop asks of a task. Every call is collective, and gives all ranks the same figures."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from torch import Tensor

from sigma_gnn.training.engine.batches import Withheld
from sigma_gnn.training.engine.meters import Meter


class Seeds(NamedTuple):
    """One rank's share of a step."""

    #: The distinct rows whose outputs it must compute.
    rows: np.ndarray
    #: From those outputs to the summed loss of its examples.
    loss: Callable[[Tensor, Meter], Tensor]
    #: Its examples, and those of all ranks.
    examples: int
    total: int
    withheld: Withheld | None = None
    #: Outputs that come from another part.
    remote_rows: int = 0


class Task(Protocol):
    @property
    def steps(self) -> int:
        """In an epoch."""

    def seeds(self, epoch: int, meter: Meter) -> Iterator[Seeds]:
        """Those of each step. The thread that asks never touches the device."""

    def evaluate(self, outputs: Tensor) -> dict[str, Any]:
        """From an output for each owned vertex: `SPLIT_metrics`, and a constant guess's `SPLIT_baseline`."""
