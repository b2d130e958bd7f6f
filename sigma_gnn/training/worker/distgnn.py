"""Full-batch training on an edge partition, in DistGNN's way: a worker for each part.

Every replica of a vertex holds its whole state. At each layer a replica sums over its local edges,
and the partial sums meet at the root replica and come back. That exchange is its own transpose,
so gradients take the same route. The loss counts a vertex at its root only.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, distributed
from torch.nn import functional

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import read_graphs
from sigma_gnn.shards.layout import VERTEX_TYPE
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.neighbours import NarrowSide, Neighbours, narrows
from sigma_gnn.training.engine.ones import Adjacency, linear_map
from sigma_gnn.training.engine.replicas import DelayedExchange, ReplicaRoutes
from sigma_gnn.training.engine.tables import as_tensor
from sigma_gnn.training.job import Job
from sigma_gnn.training.models.activation import activate
from sigma_gnn.training.worker.loop import Inference, Trainer, as_labels, seed_for

_EDGES_AT_A_TIME = 1 << 18


class _SummedFeatures(NamedTuple):
    """The first layer under cd-0. Features never change, so what it sums of them is summed once."""

    #: Each replica's share of its vertex's mean; or, where there is no `exchange`, the whole mean.
    means: Tensor
    exchange: Callable[[Tensor], Tensor] | None

    def mean(self, inputs: Tensor, weight: Tensor) -> Tensor:
        projected = self.means @ weight.T
        return projected if self.exchange is None else self.exchange(projected)

    def own(self, inputs: Tensor, weight: Tensor) -> Tensor:
        return inputs @ weight.T


class DistGnnTrainer(Trainer):
    """For a process that has joined the other trainers."""

    def __init__(self, job: Job, device: torch.device, meter: Meter) -> None:
        super().__init__(job, device, meter)
        rank = distributed.get_rank()
        (shard,) = read_graphs(Path(job.part_files[rank]["part_graph"]))
        data, size = shard.vertex_data[VERTEX_TYPE], shard.num_vertices[VERTEX_TYPE]
        edges = shard.relations[0]
        self._adjacency = Adjacency(edges.edge_chunks(_EDGES_AT_A_TIME), edges.num_edges, size, device)
        features = _load(data[job.task.feature_key])
        self._features = features.reshape(size, job.task.num_features).to(device, torch.float32)
        offsets = [0, *accumulate(job.part_sizes)]
        with meter.doing("communication"):
            self._replicas = ReplicaRoutes(_load(data["lf"]).to(device), torch.tensor(offsets, device=device))
            self._degrees = self._replicas.complete(self._adjacency.degrees)
            uses_delay = self.config.scheme == "cd-r"
            self._delayed = DelayedExchange(self._replicas, self.config.delay) if uses_delay else None
        # Original IDs make dropout, and so the whole run, the same under every partition.
        self._dropout_keys = (
            _load(data["orig_id"]).to(device) if "orig_id" in data else self._replicas.root_ids
        ).long()
        self._loops = self.config.aggregator == "gcn"
        self._first = (
            self._sum_features() if self.config.reuse_sums and self.config.scheme == "cd-0" else None
        )

        is_root = self._replicas.is_root.cpu()
        masks = {
            split: _load(data[f"{split}_mask"]).reshape(size).bool()[is_root]
            for split in ("train", "val", "test")
            if f"{split}_mask" in data
        }
        self._roots = is_root.nonzero().squeeze(1)
        self._root_ids = self._roots + offsets[rank]
        self._root_labels = as_labels(_load(data[job.task.label_key]))[is_root]
        training = masks.pop("train")
        self._train_rows = self._roots[training].to(device)
        self._train_labels = self._root_labels[training].to(device)
        self._masks = masks

    def _sum_features(self) -> _SummedFeatures:
        """Features that are no wider than the layer's output cross now, and never again."""
        sums, degrees = self._adjacency.sum(self._features), self._degrees + self._loops
        if self._loops:  # Nothing else needs the features then.
            sums.addcmul_(self._features, self._replicas.is_root.unsqueeze(1).float())
            self._features = self._features[:0].clone()
        sums /= degrees.clamp(min=1).unsqueeze(1)
        if narrows(next(iter(self.model)).fc_neigh.weight):
            return _SummedFeatures(sums, partial(self._exchanged, 0))
        with self.meter.doing("communication"):
            return _SummedFeatures(self._replicas.complete(sums), None)

    def _blocks(self, aggregate: Callable[[int, Tensor], tuple[Tensor, Tensor]]) -> list[Neighbours]:
        size, layers = len(self._degrees), range(self.config.layers)
        first, *later = (NarrowSide(partial(aggregate, layer), size, self._loops) for layer in layers)
        return [self._first or first, *later]

    def train_epoch(self, epoch: int) -> tuple[float, int]:
        self.meter.counts["bytes_sent"] = 0
        logits = self.model(self._blocks(self._aggregate), self._features, partial(self._activate, epoch))
        loss = functional.cross_entropy(logits[self._train_rows], self._train_labels, reduction="sum")
        self.descend(loss / self.job.task.num_train_vertices)
        return loss.item(), len(self._train_rows)

    def _activate(self, epoch: int, layer: int, values: Tensor, bias: Tensor) -> Tensor:
        seed = seed_for(self.config.seed, epoch, layer)
        return activate(values, bias, self._dropout_keys, self.config.dropout, seed)

    def _aggregate(self, layer: int, messages: Tensor) -> tuple[Tensor, Tensor]:
        """Neighbour sums under the run's scheme, with the degrees of the edges that they cover."""
        partials = self._adjacency.sum(messages)
        if self.config.scheme == "0c":
            return partials, self._adjacency.degrees
        covers_all = self._delayed is None or self._delayed.is_warm(f"aggregates{layer}")
        return self._exchanged(layer, partials), self._degrees if covers_all else self._adjacency.degrees

    def _exchanged(self, layer: int, partials: Tensor) -> Tensor:
        forward, backward = (
            partial(self._exchange, f"{name}{layer}") for name in ("aggregates", "gradients")
        )
        return linear_map(partials, forward, backward)

    def _exchange(self, stream: str, values: Tensor) -> Tensor:
        self.meter.counts["bytes_sent"] += self._replicas.bytes_per_exchange(values)
        with self.meter.doing("communication"):
            return (
                self._delayed.complete(stream, values) if self._delayed else self._replicas.complete(values)
            )

    def infer(self) -> Inference:
        def exact(layer: int, messages: Tensor) -> tuple[Tensor, Tensor]:
            partials = self._adjacency.sum(messages)
            with self.meter.doing("communication"):
                return self._replicas.complete(partials), self._degrees

        logits = self.model(self._blocks(exact), self._features)
        return Inference(self._root_ids, logits[self._roots.to(self.device)], self._root_labels, self._masks)

    def own_state(self) -> dict[str, Any]:
        with self.meter.doing("communication"):
            return self._delayed.state() if self._delayed else {}

    def restore_own_state(self, state: dict[str, Any]) -> None:
        if self._delayed:
            self._delayed.restore(state)


def _load(stored: StoredArray) -> Tensor:
    return as_tensor(stored.read())
