"""All that crosses between ranks: plain tensors, on `torch.distributed`'s collectives."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, distributed

Group = distributed.ProcessGroup | None


class Routes(NamedTuple):
    """How many rows go to each rank, and how many come from each."""

    sent: Sequence[int]
    received: Sequence[int]

    def carry(self, rows: Tensor, group: Group = None, out: Tensor | None = None) -> Tensor:
        """A collective call."""
        out = rows.new_empty(sum(self.received), *rows.shape[1:]) if out is None else out
        if len(self.sent) == 1:
            return out.copy_(rows)
        distributed.all_to_all_single(out, rows, list(self.received), list(self.sent), group=group)
        return out

    def back(self) -> "Routes":
        return Routes(self.received, self.sent)


class HostLink:
    """Collectives on arrays in the host's memory. They have a group of their own, to run beside a step's."""

    def __init__(self, timeout_seconds: float) -> None:
        self.rank, self.size = distributed.get_rank(), distributed.get_world_size()
        self.group = distributed.new_group(backend="gloo", timeout=timedelta(seconds=timeout_seconds))

    def swap(self, rows: np.ndarray) -> np.ndarray:
        """Row r goes to rank r."""
        return self.carry(rows, Routes([1] * self.size, [1] * self.size))

    def carry(self, rows: np.ndarray, routes: Routes) -> np.ndarray:
        return routes.carry(torch.from_numpy(np.ascontiguousarray(rows)), self.group).numpy()

    def send(self, rows: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, Routes]:
        """So many rows go to each rank, which does not know how many to expect."""
        routes = Routes(counts.tolist(), self.swap(counts).tolist())
        return self.carry(rows, routes), routes

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """All ranks' rows, one after another."""
        return self.send(np.concatenate([rows] * self.size), np.full(self.size, len(rows)))[0]


def add_up_gradients(weights: Iterable[Tensor]) -> None:
    """Replace each gradient by its sum over the ranks, in one collective call."""
    gradients = [weight.grad for weight in weights if weight.grad is not None]
    if distributed.get_world_size() > 1:
        flat = torch.cat([gradient.reshape(-1) for gradient in gradients])
        distributed.all_reduce(flat)
        for gradient, total in zip(gradients, flat.split([each.numel() for each in gradients]), strict=True):
            gradient.copy_(total.view_as(gradient))
