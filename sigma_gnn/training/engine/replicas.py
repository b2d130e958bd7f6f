"""A part of DistGNN shards, and adding up the partial aggregates of a split vertex's replicas."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import accumulate
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, distributed

from sigma_gnn.dgl_support.container_reader import read_graphs
from sigma_gnn.shards.layout import VERTEX_TYPE
from sigma_gnn.training.engine.exchange import Group, Routes
from sigma_gnn.training.engine.keys import Links
from sigma_gnn.training.engine.parts import Owned

_EDGES_AT_A_TIME = 1 << 18


class ReplicaRoutes:
    """Which of this worker's vertices are split, and the routes between leaf and root replicas.

    `roots` has the global ID of each local vertex's root replica, negative where it is not split.
    `offsets[p]` is the first global ID of part p. Building one is a collective call.
    """

    def __init__(self, roots: Tensor, offsets: Tensor) -> None:
        rank, size = distributed.get_rank(), distributed.get_world_size()
        own_ids = offsets[rank] + torch.arange(len(roots), device=roots.device)
        self.root_ids = torch.where(roots < 0, own_ids, roots)
        self.is_root = self.root_ids == own_ids
        self.split = (roots >= 0).nonzero().squeeze(1)

        # Positions within `split`. Sorting leaves by their root's ID groups them by its part.
        leaves = (~self.is_root[self.split]).nonzero().squeeze(1)
        wanted, order = roots[self.split[leaves]].sort()
        self._leaves = leaves[order]
        leaf_counts = torch.bincount(torch.bucketize(wanted, offsets[1:], right=True), minlength=size)
        root_counts = torch.empty_like(leaf_counts)
        distributed.all_to_all_single(root_counts, leaf_counts)
        self._to_roots = Routes(leaf_counts.tolist(), root_counts.tolist())
        self._roots = torch.searchsorted(self.split, self._to_roots.carry(wanted) - offsets[rank])

    def bytes_per_exchange(self, values: Tensor) -> int:
        """What this worker sends: a row for each of its leaves, and one for each leaf of its roots."""
        return (len(self._leaves) + len(self._roots)) * values.shape[1] * values.element_size()

    def add_up(self, partials: Tensor, group: Group = None, largest: bool = False) -> Tensor:
        """From a row for each split vertex to its sum over all replicas, or else to its `largest` values."""
        leaves, roots = self._leaves.to(partials.device), self._roots.to(partials.device)
        arrived = self._to_roots.carry(partials.index_select(0, leaves), group)
        if largest:
            totals = partials.scatter_reduce(0, roots.unsqueeze(1).expand_as(arrived), arrived, "amax")
        else:
            totals = partials.index_add(0, roots, arrived)
        return totals.index_copy_(
            0, leaves, self._to_roots.back().carry(totals.index_select(0, roots), group)
        )

    def complete(self, values: Tensor, largest: bool = False) -> Tensor:
        """`values`, a row for each local vertex, with the split vertices' rows added up."""
        split = self.split.to(values.device)
        return values.index_copy(0, split, self.add_up(values.index_select(0, split), None, largest))


class SplitPart:
    """A worker's part of DistGNN shards. Opening one is a collective call."""

    def __init__(self, path: Path, part_sizes: Sequence[int], device: torch.device) -> None:
        (graph,) = read_graphs(path)
        self.data, self.stored = graph.vertex_data[VERTEX_TYPE], graph.relations[0]
        offsets = torch.tensor([0, *accumulate(part_sizes)], device=device)
        self.routes = ReplicaRoutes(torch.from_numpy(self.data["lf"].read()).to(device), offsets)
        # Original IDs make dropout, and so the whole run, the same under every partition.
        ids = self.data["orig_id"].read() if "orig_id" in self.data else self.routes.root_ids.cpu().numpy()
        self.keys = ids.astype(np.int64)

    def owned(self, kind: str) -> Owned:
        """The root replicas."""
        rows = np.flatnonzero(self.routes.is_root.cpu().numpy())
        return Owned(
            rows, self.keys[rows], {kind: slice(0, len(rows))}, {kind: 0}, lambda name, _: self.data.get(name)
        )

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return self.stored.edge_chunks(_EDGES_AT_A_TIME)

    def __iter__(self) -> Iterator[Links]:
        return (Links(self.keys[src], self.keys[dst], np.zeros_like(src)) for src, dst in self.chunks())


class DelayedExchange:
    """cd-r: rows sent in one epoch travel in the background, and are used `delay` epochs later.

    Each stream (a layer's aggregates, or their gradients) is sent once an epoch.
    """

    def __init__(self, replicas: ReplicaRoutes, delay: int) -> None:
        self._replicas = replicas
        self._delay = delay
        # One thread and a group of its own keep the order of these calls equal on every worker.
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._group = distributed.new_group(backend="gloo")
        self._in_flight: dict[str, deque[Future[Tensor]]] = defaultdict(deque)

    def is_warm(self, stream: str) -> bool:
        """Whether the next `complete` has rows old enough to add."""
        return len(self._in_flight[stream]) >= self._delay

    def complete(self, stream: str, values: Tensor) -> Tensor:
        """`values` plus what the other replicas sent `delay` epochs ago; at first, `values` alone."""
        split, pending = self._replicas.split, self._in_flight[stream]
        pending.append(self._thread.submit(self._others_share, values[split].detach().cpu()))
        if len(pending) <= self._delay:
            return values.clone()
        return values.index_add(0, split, pending.popleft().result().to(values.device))

    def _others_share(self, partials: Tensor) -> Tensor:
        return self._replicas.add_up(partials, self._group) - partials

    def state(self) -> dict[str, list[Tensor]]:
        """The rows still to be used, once they have arrived."""
        return {
            stream: [future.result() for future in pending] for stream, pending in self._in_flight.items()
        }

    def restore(self, state: dict[str, list[Tensor]]) -> None:
        for stream, arrived in state.items():
            self._in_flight[stream] = deque(self._thread.submit(rows.cpu) for rows in arrived)
