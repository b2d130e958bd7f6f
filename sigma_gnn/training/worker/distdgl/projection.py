"""`fetch: projected`: the owner of a row applies the first layer's weight, and sends the result.

Each trainer owns a range of its part's rows. For a batch, the trainers first tell each other which
rows they want, which needs no weights and so can run ahead. In the step, an owner projects each wanted
row once. The gradients come back the same way, and the owner turns them into its share of the weight's
gradient, which DistributedDataParallel adds up with the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, distributed

from sigma_gnn.training.fetching.cache import CachedTensor
from sigma_gnn.training.worker.aggregation import Ones, linear_map
from sigma_gnn.training.worker.meters import Meter

_CPU = torch.device("cpu")
# A CPU multiplies so many gathered numbers while they are still in its cache.
_NUMBERS_A_THREAD = 1 << 17


@dataclass(frozen=True)
class _Rows:
    """Some rows of a table, or all. A CPU never holds a copy of more than a few."""

    table: Tensor
    chosen: Tensor | None

    def __len__(self) -> int:
        return len(self.table if self.chosen is None else self.chosen)

    def gathered(self) -> "_Rows":
        return self if self.chosen is None else _Rows(self.table.index_select(0, self.chosen), None)

    def to(self, device: torch.device) -> "_Rows":
        return self if device == _CPU else _Rows(self.gathered().table.to(device), None)

    def _pieces(self) -> Iterator[tuple[slice, Tensor]]:
        step = max(1, _NUMBERS_A_THREAD * torch.get_num_threads() // self.table.shape[1])
        step = step if self.table.device == _CPU else max(1, len(self))
        for start in range(0, len(self), step):
            span = slice(start, start + step)
            rows = self.table[span] if self.chosen is None else self.table.index_select(0, self.chosen[span])
            yield span, rows.float()

    def project(self, weight: Tensor, out: Tensor) -> Tensor:
        for span, rows in self._pieces():
            torch.mm(rows, weight.T, out=out[span])
        return out

    def add_weight_gradient(self, gradients: Tensor, total: Tensor) -> None:
        for span, rows in self._pieces():
            total.addmm_(gradients[span].T, rows)


class Routes(NamedTuple):
    """How some vertices of one batch get their projections, and what this trainer projects for others."""

    # The rows that anyone wants of this trainer, each once, and those that it has cached for itself.
    served: _Rows
    cached: _Rows
    # For each row that goes out, its place in `served`; and the transpose, which sums their gradients.
    outgoing: Tensor
    returning: Ones
    sent_counts: list[int]
    received_counts: list[int]
    # Projections arrive by owner, with the cached ones last. From that order to the batch's, and back.
    places: Tensor
    order: Tensor

    def to(self, device: torch.device) -> "Routes":
        fields: Any = self
        return Routes(*(field if isinstance(field, list) else field.to(device) for field in fields))

    def project(self, meter: Meter, weight: Tensor) -> Tensor:
        """`features[vertices] @ weight.T`. It and its backward pass are collective calls."""
        return linear_map(weight, partial(self._forward, meter), partial(self._backward, meter))

    def _forward(self, meter: Meter, weight: Tensor) -> Tensor:
        width, remote = len(weight), sum(self.received_counts)
        served = self.served.project(weight, weight.new_empty(len(self.served), width))
        sent, arrived = served.index_select(0, self.outgoing), weight.new_empty(len(self.order), width)
        under_way = distributed.all_to_all_single(
            arrived[:remote], sent, self.received_counts, self.sent_counts, async_op=True
        )
        self.cached.project(weight, arrived[remote:])
        with meter.doing("communication"):
            under_way.wait()
        return arrived.index_select(0, self.places)

    def _backward(self, meter: Meter, gradients: Tensor) -> Tensor:
        width, remote = gradients.shape[1], sum(self.received_counts)
        sent, arrived = gradients.index_select(0, self.order), gradients.new_empty(len(self.outgoing), width)
        under_way = distributed.all_to_all_single(
            arrived, sent[:remote], self.sent_counts, self.received_counts, async_op=True
        )
        total = gradients.new_zeros(width, self.served.table.shape[1])
        self.cached.add_weight_gradient(sent[remote:], total)
        with meter.doing("communication"):
            under_way.wait()
        self.served.add_weight_gradient(self.returning.multiply(arrived), total)
        return total


class Router:
    """Agrees on each batch's `Routes` with the other trainers. Making one is a collective call.

    Trainer t owns the vertices from `bounds[t]` up to `bounds[t + 1]`.
    """

    def __init__(
        self, features: CachedTensor, bounds: Sequence[int], device: torch.device, timeout_seconds: float
    ) -> None:
        # A group of its own: these calls run beside the step's, and on the CPU.
        self._group = distributed.new_group(backend="gloo", timeout=timedelta(seconds=timeout_seconds))
        self._bounds, self._device = np.array(bounds), device
        self._owner_type = np.min_scalar_type(len(bounds))
        self._row_type = np.int32 if np.diff(self._bounds).max() < 2**31 else np.int64
        rank, width = distributed.get_rank(), int(np.prod(features.shape[1:]))
        start, end = features.part_policy.to_local(torch.tensor(bounds[rank : rank + 2])).tolist()
        self._own = features.tensor.local_partition[start:end].reshape(end - start, width)
        self._cached = features.rows.reshape(len(features.rows), width)
        self._place_of = np.empty(end - start, self._row_type)

    def route(self, vertices: Tensor, slots: Tensor, meter: Meter) -> Routes:
        """A collective call. `slots` has each vertex's place in the cache, or -1."""
        ids, trainers = vertices.numpy(), len(self._bounds) - 1
        owners = np.searchsorted(self._bounds[1:], ids, side="right").astype(self._owner_type)
        owners[slots.numpy() >= 0] = trainers
        order = np.argsort(owners, kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        counts = np.bincount(owners, minlength=trainers + 1)[:trainers]
        remote, cached = np.split(order, [counts.sum()])
        wanted = (ids[remote] - np.repeat(self._bounds[:-1], counts)).astype(self._row_type)
        with meter.doing("communication"):
            asked, asked_counts = self._exchange(wanted, counts)

        served, outgoing = self._each_once(asked)
        return Routes(
            served=self._ready(_Rows(self._own, torch.from_numpy(served))),
            cached=self._ready(_Rows(self._cached, torch.from_numpy(slots.numpy()[cached]))),
            outgoing=torch.from_numpy(outgoing),
            returning=Ones.at(outgoing, np.arange(len(outgoing)), len(served)),
            sent_counts=asked_counts,
            received_counts=counts.tolist(),
            places=torch.from_numpy(places),
            order=torch.from_numpy(order),
        )

    def _exchange(self, wanted: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """The rows that each trainer wants of this one, and their numbers."""
        theirs = torch.empty(len(counts), dtype=torch.int64)
        distributed.all_to_all_single(theirs, torch.from_numpy(counts), group=self._group)
        asked = np.empty(int(theirs.sum()), wanted.dtype)
        distributed.all_to_all_single(
            torch.from_numpy(asked), torch.from_numpy(wanted), theirs.tolist(), counts.tolist(), self._group
        )
        return asked, theirs.tolist()

    def _each_once(self, asked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`np.unique` with its inverse, by marking in place of sorting."""
        marked = np.zeros(len(self._own), bool)
        marked[asked] = True
        rows = np.flatnonzero(marked)
        self._place_of[rows] = np.arange(len(rows))
        return rows, self._place_of[asked]

    def _ready(self, rows: _Rows) -> _Rows:
        """Rows for a GPU are gathered now, off the step's path, and cross the bus once."""
        return rows if self._device == _CPU else rows.gathered()
