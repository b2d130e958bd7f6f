"""`fetch: projected`: the owner of a row applies the first layer's weight, and sends the result.

Each trainer owns a range of its part's rows. For a batch, the trainers first tell each other which
rows they want, which needs no weights and so can run ahead. In the step, an owner projects each wanted
row once. The gradients come back the same way, and the owner turns them into its share of the weight's
gradient, which DistributedDataParallel adds up with the others.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, distributed

from sigma_gnn.training.distdgl.blocks import SortedBlock
from sigma_gnn.training.distdgl.cache import CachedTensor
from sigma_gnn.training.engine.exchange import HostLink
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.ones import linear_map
from sigma_gnn.training.engine.rows import CPU, Rows


class Routes(NamedTuple):
    """How one batch gets a table of projections, and what this trainer projects for the others.

    The table has the rows that this trainer serves, then those that arrive, by owner, then the cached
    ones. It is never put into the batch's order, since renumbering edges is cheaper than moving rows.
    """

    # The own rows that any trainer wants, each once.
    served: Rows
    cached: Rows
    # For each row that goes to another trainer, its place in `served`.
    outgoing: Tensor
    sent_counts: list[int]
    received_counts: list[int]

    @property
    def sizes(self) -> list[int]:
        return [len(self.served), sum(self.received_counts), len(self.cached)]

    def to(self, device: torch.device) -> "Routes":
        return self._replace(
            served=self.served.to(device), cached=self.cached.to(device), outgoing=self.outgoing.to(device)
        )

    def project(self, meter: Meter, weight: Tensor) -> Tensor:
        """The table of `features @ weight.T`. This and its backward pass are collective calls."""
        return linear_map(weight, partial(self._forward, meter), partial(self._backward, meter))

    def _forward(self, meter: Meter, weight: Tensor) -> Tensor:
        table = weight.new_empty(sum(self.sizes), len(weight))
        served, arrived, cached = table.split(self.sizes)
        self.served.project(weight, served)
        under_way = distributed.all_to_all_single(
            arrived,
            served.index_select(0, self.outgoing),
            self.received_counts,
            self.sent_counts,
            async_op=True,
        )
        self.cached.project(weight, cached)
        with meter.doing("communication"):
            under_way.wait()
        return table

    def _backward(self, meter: Meter, gradients: Tensor) -> Tensor:
        """Adds to `gradients` in place: the table has one use, so nothing else holds them."""
        served, returning, cached = gradients.split(self.sizes)
        returned = gradients.new_empty(len(self.outgoing), gradients.shape[1])
        under_way = distributed.all_to_all_single(
            returned, returning, self.sent_counts, self.received_counts, async_op=True
        )
        total = gradients.new_zeros(gradients.shape[1], self.served.table.shape[1])
        self.cached.add_weight_gradient(cached, total)
        with meter.doing("communication"):
            under_way.wait()
        self.served.add_weight_gradient(served.index_add_(0, self.outgoing, returned), total)
        return total


class Projections(NamedTuple):
    """A first layer whose inputs lie elsewhere. Each function gives `inputs @ weight.T` for a weight."""

    #: Under `gcn`, it has an edge from each target to itself.
    block: SortedBlock
    of_sources: Callable[[Tensor], Tensor]
    #: Only `mean` needs it.
    of_targets: Callable[[Tensor], Tensor] | None = None

    def mean(self, inputs: None, weight: Tensor) -> Tensor:
        sums, degrees = self.block(self.of_sources(weight))
        return sums / degrees.clamp(min=1).unsqueeze(1)

    def own(self, inputs: None, weight: Any) -> Tensor:
        assert self.of_targets is not None
        return self.of_targets(weight)


class Router:
    """Agrees on each batch's `Routes` with the other trainers. Making one is a collective call.

    Trainer t owns the vertices from `bounds[t]` up to `bounds[t + 1]`.
    """

    def __init__(
        self, features: CachedTensor, bounds: Sequence[int], device: torch.device, timeout_seconds: float
    ) -> None:
        self._link = HostLink(timeout_seconds)
        self._bounds, self._device = np.array(bounds), device
        self._owner_type = np.min_scalar_type(len(bounds))
        self._row_type = np.int32 if np.diff(self._bounds).max() < 2**31 else np.int64
        rank, width = distributed.get_rank(), int(np.prod(features.shape[1:]))
        start, end = features.part_policy.to_local(torch.tensor(bounds[rank : rank + 2])).tolist()
        self._own = features.tensor.local_partition[start:end].reshape(end - start, width)
        self._cached = features.rows.reshape(len(features.rows), width)
        self._place_of = np.empty(end - start, np.int32)

    def route(self, vertices: Tensor, slots: Tensor, meter: Meter) -> tuple[Routes, Tensor]:
        """A collective call. `slots` has each vertex's place in the cache, or -1.

        Returns the routes, and each vertex's place in their table.
        """
        rank, ids, cache_slots = distributed.get_rank(), vertices.numpy(), slots.numpy()
        is_own = (ids >= self._bounds[rank]) & (ids < self._bounds[rank + 1])
        own, cached = np.flatnonzero(is_own), np.flatnonzero(cache_slots >= 0)
        remote, counts = self._by_owner(ids, np.flatnonzero(~is_own & (cache_slots < 0)))
        wanted = (ids[remote] - np.repeat(self._bounds[:-1], counts)).astype(self._row_type)
        with meter.doing("communication"):
            asked, asking = self._link.send(wanted, counts)

        own_rows = ids[own] - self._bounds[rank]
        served = self._each_once(own_rows, asked)
        places = np.empty(len(ids), self._place_of.dtype)
        places[own] = self._place_of[own_rows]
        places[np.concatenate([remote, cached])] = len(served) + np.arange(len(remote) + len(cached))
        routes = Routes(
            served=self._ready(Rows(self._own, torch.from_numpy(served))),
            cached=self._ready(Rows(self._cached, torch.from_numpy(cache_slots[cached]))),
            outgoing=torch.from_numpy(self._place_of[asked]).long(),
            sent_counts=list(asking.received),
            received_counts=counts.tolist(),
        )
        return routes, torch.from_numpy(places)

    def _by_owner(self, ids: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These positions in `ids`, sorted by the trainer that owns the vertex, and each trainer's count."""
        # NumPy sorts narrow numbers in linear time.
        owners = np.searchsorted(self._bounds[1:], ids[positions], side="right").astype(self._owner_type)
        counts = np.bincount(owners, minlength=len(self._bounds) - 1)
        return positions[np.argsort(owners, kind="stable")], counts

    def _each_once(self, *wanted: np.ndarray) -> np.ndarray:
        """The distinct rows, in order. Notes the place of each among them in `_place_of`."""
        marked = np.zeros(len(self._own), bool)
        for rows in wanted:
            marked[rows] = True
        distinct = np.flatnonzero(marked)
        self._place_of[distinct] = np.arange(len(distinct))
        return distinct

    def _ready(self, rows: Rows) -> Rows:
        """Rows for a GPU are gathered now, off the step's path, and cross the bus once."""
        return rows if self._device == CPU else Rows(rows.gathered(), None)
