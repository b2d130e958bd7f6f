"""Mini-batch training on DGL's own servers, DistGraph and sampler, with DistributedDataParallel."""

import os
from collections.abc import Iterable, Iterator
from typing import Any, cast

import torch
from torch import Tensor, distributed
from torch.nn import functional
from torch.nn.parallel import DistributedDataParallel

from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.training.job import Job
from sigma_gnn.training.worker.aggregation import Block
from sigma_gnn.training.worker.loop import Inference, Trainer, as_labels, seed_for
from sigma_gnn.training.worker.meters import Meter
from sigma_gnn.training.worker.model import SageLayer
from sigma_gnn.training.worker.process_group import join_trainers

dgl = import_dgl()

# Evaluation takes every neighbour, so its batches are cut by edges to bound their memory.
_EVALUATION_EDGES = 1 << 18
_EVALUATION_VERTICES = 1 << 12


class DistDglTrainer(Trainer):
    def __init__(self, job: Job, device: torch.device, meter: Meter) -> None:
        super().__init__(job, device, meter)
        with meter.doing("communication"):
            dgl.distributed.initialize(os.environ["DGL_IP_CONFIG"])
            join_trainers(device, job.collective_timeout_seconds)
            self._graph = dgl.distributed.DistGraph(job.graph_name, part_config=os.environ["DGL_CONF_PATH"])
        self._features = self._graph.ndata[job.task.feature_key]
        self._labels = self._graph.ndata[job.task.label_key]
        self._rank, self._size = distributed.get_rank(), distributed.get_world_size()
        self._book = self._graph.get_partition_book()

        seeds = self._training_share()
        self._step_sizes = self._agree_on_steps(len(seeds))
        loader = getattr(dgl.distributed, "DistNodeDataLoader", None) or dgl.dataloading.DistNodeDataLoader
        sampler = dgl.dataloading.NeighborSampler(list(self.config.fanouts))
        self._loader = loader(self._graph, seeds, sampler, batch_size=self.config.batch_size, shuffle=True)
        self._parallel = DistributedDataParallel(
            self.model, device_ids=[device] if device.type == "cuda" else None
        )
        self._parallel.register_comm_hook(meter, _timed_all_reduce)
        with torch.no_grad():  # some torch versions take seconds over a first call, which is no epoch's time
            self._parallel(*self._next_batch(iter(()))[:2])

        per_part = self._size // self._book.num_partitions()
        self._own = self._book.partid2nids(self._book.partid).tensor_split(per_part)[self._rank % per_part]
        layers = cast(Iterable[SageLayer], self.model.layers)
        self._layers_and_messages = [
            (layer, self._shared_table(f"messages{index}", layer.message_width))
            for index, layer in enumerate(layers)
        ]

    def _shared_table(self, name: str, width: int) -> Any:
        """A row for each vertex in DGL's key-value store."""
        shape = (self._graph.num_nodes(), width)
        return dgl.distributed.DistTensor(shape, torch.float32, name, persistent=True)

    def _training_share(self) -> Tensor:
        """DGL's even split, which follows `trainer_id` where its groups fit the trainers."""
        groups, data = self.job.task.num_trainer_groups, self._graph.ndata
        trainer_ids = data["trainer_id"] if groups and groups % self._size == 0 else None
        share = dgl.distributed.node_split(
            data["train_mask"], self._book, rank=self._rank, force_even=True, node_trainer_ids=trainer_ids
        )
        return share.long()

    def _agree_on_steps(self, own_count: int) -> list[int]:
        """The vertices of all trainers together in each step. Every trainer takes every step."""
        counts = torch.zeros(self._size, dtype=torch.int64, device=self.device)
        counts[self._rank] = own_count
        distributed.all_reduce(counts)
        batch, shares = self.config.batch_size, counts.tolist()
        return [
            sum(min(max(share - done, 0), batch) for share in shares) for done in range(0, max(shares), batch)
        ]

    def train_epoch(self, epoch: int) -> tuple[float, int]:
        dgl.seed(seed_for(self.config.seed, epoch, self._rank))
        batches = iter(self._loader)
        losses, counts = zip(*(self._step(batches, size) for size in self._step_sizes), strict=True)
        return sum(losses), sum(counts)

    def _step(self, batches: Iterator[Any], step_size: int) -> tuple[float, int]:
        """A method of its own, so that one batch's features are freed before the next one's arrive."""
        blocks, features, labels = self._next_batch(batches)
        logits = self._parallel(blocks, features, self._dropout)
        loss = functional.cross_entropy(logits, labels, reduction="sum")
        (loss / step_size).backward()
        self.optimizer.step()
        return loss.item(), len(labels)

    def _dropout(self, layer: int, values: Tensor) -> Tensor:
        return functional.dropout(values, self.config.dropout)

    def _next_batch(self, batches: Iterator[Any]) -> tuple[list[Block], Tensor, Tensor]:
        """Blocks, features and labels on the device; empty once this trainer has no vertices left."""
        with self.meter.doing("sampling"):
            nothing = torch.zeros(0, dtype=torch.int64)
            inputs, seeds, sampled = next(batches, (nothing, nothing, None))
            if sampled is None:
                blocks = [Block(nothing.to(self.device), nothing.to(self.device), 0)] * self.config.layers
            else:
                blocks = [self._as_block(block) for block in sampled]
        with self.meter.doing("fetching"):
            features, labels = _fetch(self._features, inputs), _fetch(self._labels, seeds)
            remote = int((self._book.nid2partid(inputs) != self._book.partid).sum())
            self.meter.counts.update(
                fetched_rows=len(inputs),
                remote_rows=remote,
                remote_fetch_bytes=remote * self.job.task.num_features * features.element_size(),
            )
            return blocks, self._as_inputs(features), as_labels(labels).to(self.device)

    def _as_block(self, block: Any) -> Block:
        sources, targets = (ends.to(self.device, torch.int64) for ends in block.edges())
        return Block(sources, targets, block.num_dst_nodes())

    def _as_inputs(self, features: Tensor) -> Tensor:
        return features.reshape(len(features), self.job.task.num_features).to(self.device, torch.float32)

    def infer(self) -> Inference:
        """Layer by layer, each trainer within its own part. Only narrow messages cross the network."""
        batches = self._evaluation_batches()
        outputs: list[Tensor] = []

        def inputs_of(position: int) -> Tensor:
            if outputs:
                return outputs[position].to(self.device).relu()
            return self._as_inputs(_fetch(self._features, batches[position]))

        for layer, messages in self._layers_and_messages:
            for position, batch in enumerate(batches):
                messages[batch] = layer.messages(inputs_of(position)).cpu()
            with self.meter.doing("communication"):
                distributed.barrier()
            results = []
            for position, batch in enumerate(batches):
                with self.meter.doing("evaluation"):
                    block = dgl.to_block(dgl.distributed.sample_neighbors(self._graph, batch, -1), batch)
                    arrived = messages[block.srcdata[dgl.NID].long()].to(self.device)
                    sums, degrees = self._as_block(block)(arrived)
                    results.append(
                        layer.combine(inputs_of(position), arrived[: len(batch)], sums, degrees).cpu()
                    )
            outputs = results

        data = self._graph.ndata
        keys = {split: f"{split}_mask" for split in ("val", "test") if f"{split}_mask" in data}
        masks = {split: _fetch(data[key], self._own).reshape(-1).bool() for split, key in keys.items()}
        logits = torch.cat([torch.zeros(0, self.job.task.num_classes), *outputs])
        return Inference(self._own, logits, as_labels(_fetch(self._labels, self._own)), masks)

    def _evaluation_batches(self) -> list[Tensor]:
        if not len(self._own):
            return []
        cost = self._graph.in_degrees(self._own) + _EVALUATION_EDGES // _EVALUATION_VERTICES
        _, sizes = torch.unique_consecutive(cost.cumsum(0) // _EVALUATION_EDGES, return_counts=True)
        return list(self._own.split(sizes.tolist()))

    def close(self) -> None:
        super().close()
        del self._loader  # it talks to the samplers when it goes
        dgl.distributed.exit_client()


def _fetch(stored: Any, ids: Tensor) -> Tensor:
    return stored[ids] if len(ids) else torch.zeros(0, *stored.shape[1:], dtype=stored.dtype)


def _timed_all_reduce(meter: Meter, bucket: distributed.GradBucket) -> torch.futures.Future[Tensor]:
    """Sum the gradients, whose losses are already divided by the step's size, and time the wait."""
    with meter.doing("communication"):
        done = distributed.all_reduce(bucket.buffer(), async_op=True)
        done.wait()
    return done.get_future().then(lambda future: future.value()[0])
