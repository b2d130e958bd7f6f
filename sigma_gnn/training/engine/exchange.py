"""All that crosses between ranks: plain tensors, on `torch.distributed`'s collectives."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, distributed

from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.ones import linear_map
from sigma_gnn.training.engine.rows import CPU

Group = distributed.ProcessGroup | None

_FEW_NUMBERS = 1 << 15


class Transfer(NamedTuple):
    """Rows on their way."""

    arriving: Tensor
    works: list[Any]

    def wait(self) -> Tensor:
        for work in self.works:
            work.wait()
        return self.arriving


class Routes(NamedTuple):
    """How many rows go to each rank, and how many come from each."""

    sent: Sequence[int]
    received: Sequence[int]

    def carry(self, rows: Tensor, group: Group = None, out: Tensor | None = None) -> Tensor:
        """A collective call."""
        return self.start(rows, group, out).wait()

    def start(self, rows: Tensor, group: Group = None, out: Tensor | None = None) -> Transfer:
        """The same in the background. The rows must stay as they are until the wait."""
        out = rows.new_empty(sum(self.received), *rows.shape[1:]) if out is None else out
        if rows.device != CPU:
            sizes = list(self.received), list(self.sent)
            return Transfer(
                out, [distributed.all_to_all_single(out, rows, *sizes, group=group, async_op=True)]
            )
        return Transfer(
            out, _swap(rows.detach().split(list(self.sent)), out.split(list(self.received)), group)
        )

    def back(self) -> "Routes":
        return Routes(self.received, self.sent)


class Pull(NamedTuple):
    """Rows that the ranks have asked of each other. Their gradients go back."""

    #: Those that this rank gives, by the rank that asked.
    served: Tensor
    routes: Routes

    def __call__(self, rows: Tensor, meter: Meter) -> Tensor:
        def carry(routes: Routes, values: Tensor) -> Tensor:
            with meter.doing("communication"):
                return routes.carry(values)

        served = rows.index_select(0, self.served.to(rows.device))
        return linear_map(served, partial(carry, self.routes), partial(carry, self.routes.back()))


def _swap(pieces: Sequence[Tensor], places: Sequence[Tensor], group: Group) -> list[Any]:
    """An all-to-all on the host, with every receive posted before any send.

    Gloo's own sends first. Its word that it is ready to receive then queues behind its own rows, so that
    a link carries one direction after the other, and takes twice the time.
    """
    rank, size = distributed.get_rank(), len(pieces)
    others = [(rank + shift) % size for shift in range(1, size)]
    works = [distributed.irecv(places[other], other, group) for other in others if len(places[other])]
    works += [distributed.isend(pieces[other], other, group) for other in others if len(pieces[other])]
    places[rank].copy_(pieces[rank])
    return works


class HostLink:
    """Collectives on arrays in the host's memory. They have groups of their own, to run beside a step's."""

    def __init__(self, timeout_seconds: float) -> None:
        self.rank, self.size = distributed.get_rank(), distributed.get_world_size()
        #: The second is for large transfers in the background, behind which no question should queue.
        self.group, self.bulk = (
            distributed.new_group(backend="gloo", timeout=timedelta(seconds=timeout_seconds))
            for _ in range(2)
        )

    def swap(self, rows: np.ndarray) -> np.ndarray:
        """Row r goes to rank r."""
        return self.carry(rows, Routes([1] * self.size, [1] * self.size))

    def carry(self, rows: np.ndarray, routes: Routes) -> np.ndarray:
        return routes.carry(torch.from_numpy(np.ascontiguousarray(rows)), self.group).numpy()

    def send(self, rows: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, Routes]:
        """So many rows go to each rank, which does not know how many to expect."""
        routes = Routes(counts.tolist(), self.swap(counts).tolist())
        return self.carry(rows, routes), routes

    def look_up(self, own: np.ndarray, ranks: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`own[rows[i]]` of the rank `ranks[i]`."""
        order, found = np.argsort(ranks, kind="stable"), np.empty(len(rows), own.dtype)
        asked, routes = self.send(rows[order], np.bincount(ranks, minlength=self.size))
        found[order] = self.carry(own[asked], routes.back())
        return found

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """All ranks' rows, one after another."""
        sent = rows.view(np.int64) if rows.dtype == np.uint64 else rows  # Torch lacks that type.
        return self.send(np.concatenate([sent] * self.size), np.full(self.size, len(rows)))[0].view(
            rows.dtype
        )


def add_up_gradients(weights: Iterable[Tensor]) -> None:
    """Replace each gradient by its sum over the ranks, in one collective call."""
    gradients = [weight.grad for weight in weights if weight.grad is not None]
    if (size := distributed.get_world_size()) == 1:
        return
    flat = torch.cat([gradient.reshape(-1) for gradient in gradients])
    if flat.device == CPU and (size - 2) * len(flat) <= _FEW_NUMBERS:
        # One round in place of a ring's several. All ranks add in the same order, and so agree to the bit.
        everyone = flat.new_empty(size, len(flat))
        flat = Transfer(everyone, _swap([flat] * size, everyone.unbind(), None)).wait().sum(dim=0)
    else:
        distributed.all_reduce(flat)
    for gradient, total in zip(gradients, flat.split([each.numel() for each in gradients]), strict=True):
        gradient.copy_(total.view_as(gradient))
