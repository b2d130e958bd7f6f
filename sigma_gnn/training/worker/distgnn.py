"""Full-batch training on an edge partition, in DistGNN's way: a worker for each part.

Every replica of a vertex holds its whole state. At each layer a replica sums over its local edges,
and the partial sums meet at the root replica and come back. That exchange is its own transpose,
so gradients take the same route. The loss counts a vertex at its root only.
"""

from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, distributed
from torch.nn import functional

from sigma_gnn.dgl_support.container import BFLOAT16, StoredArray
from sigma_gnn.dgl_support.container_reader import read_graphs
from sigma_gnn.shards.layout import VERTEX_TYPE
from sigma_gnn.training.job import Job
from sigma_gnn.training.worker.aggregation import Adjacency, linear_map
from sigma_gnn.training.worker.dropout import vertex_dropout
from sigma_gnn.training.worker.exchange import DelayedExchange, ReplicaRoutes
from sigma_gnn.training.worker.loop import Inference, Trainer, as_labels, seed_for
from sigma_gnn.training.worker.meters import Meter
from sigma_gnn.training.worker.process_group import join_trainers

_EDGES_AT_A_TIME = 1 << 18


class DistGnnTrainer(Trainer):
    def __init__(self, job: Job, device: torch.device, meter: Meter) -> None:
        super().__init__(job, device, meter)
        with meter.doing("communication"):
            join_trainers(device, job.collective_timeout_seconds)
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

    def train_epoch(self, epoch: int) -> tuple[float, int]:
        self.meter.counts["bytes_sent"] = 0
        aggregates = [partial(self._aggregate, layer) for layer in range(self.config.layers)]
        logits = self.model(aggregates, self._features, partial(self._dropout, epoch))
        loss = functional.cross_entropy(logits[self._train_rows], self._train_labels, reduction="sum")
        (loss / self.job.task.num_train_vertices).backward()
        self._add_up_gradients()
        self.optimizer.step()
        return loss.item(), len(self._train_rows)

    def _dropout(self, epoch: int, layer: int, values: Tensor) -> Tensor:
        seed = seed_for(self.config.seed, epoch, layer)
        return vertex_dropout(values, self._dropout_keys, self.config.dropout, seed)

    def _aggregate(self, layer: int, messages: Tensor) -> tuple[Tensor, Tensor]:
        """Neighbour sums under the run's scheme, with the degrees of the edges that they cover."""
        partials = self._adjacency.sum(messages)
        if self.config.scheme == "0c":
            return partials, self._adjacency.degrees
        forward, backward = f"aggregates{layer}", f"gradients{layer}"
        covers_all = self._delayed is None or self._delayed.is_warm(forward)
        sums = linear_map(partials, partial(self._exchange, forward), partial(self._exchange, backward))
        return sums, self._degrees if covers_all else self._adjacency.degrees

    def _exchange(self, stream: str, values: Tensor) -> Tensor:
        self.meter.counts["bytes_sent"] += self._replicas.bytes_per_exchange(values)
        with self.meter.doing("communication"):
            return (
                self._delayed.complete(stream, values) if self._delayed else self._replicas.complete(values)
            )

    def _add_up_gradients(self) -> None:
        gradients = [weight.grad for weight in self.model.parameters() if weight.grad is not None]
        flat = torch.cat([gradient.reshape(-1) for gradient in gradients])
        with self.meter.doing("communication"):
            distributed.all_reduce(flat)
        for gradient, total in zip(gradients, flat.split([each.numel() for each in gradients]), strict=True):
            gradient.copy_(total.view_as(gradient))

    def infer(self) -> Inference:
        def exact(messages: Tensor) -> tuple[Tensor, Tensor]:
            partials = self._adjacency.sum(messages)
            with self.meter.doing("communication"):
                return self._replicas.complete(partials), self._degrees

        logits = self.model([exact] * self.config.layers, self._features)
        return Inference(self._root_ids, logits[self._roots.to(self.device)], self._root_labels, self._masks)

    def own_state(self) -> dict[str, Any]:
        with self.meter.doing("communication"):
            return self._delayed.state() if self._delayed else {}

    def restore_own_state(self, state: dict[str, Any]) -> None:
        if self._delayed:
            self._delayed.restore(state)


def _load(stored: StoredArray) -> Tensor:
    if stored.dtype == BFLOAT16:
        return torch.from_numpy(stored.read().view(np.int16)).view(torch.bfloat16)
    return torch.from_numpy(stored.read())
