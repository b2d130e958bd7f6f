"""The DistDGL trainer: its steps, and exact evaluation."""

import os
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, distributed
from torch.nn import functional
from torch.nn.parallel import DistributedDataParallel

from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.training.distdgl.batches import Batch, Batches
from sigma_gnn.training.distdgl.blocks import Block
from sigma_gnn.training.distdgl.loaders import read_rows
from sigma_gnn.training.distdgl.sampling import BatchSampler, as_block
from sigma_gnn.training.engine.exchange import HostLink
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.neighbours import NarrowSide, messages_of
from sigma_gnn.training.job import Job
from sigma_gnn.training.models.network import relu
from sigma_gnn.training.tasks.vertices import VertexTask
from sigma_gnn.training.worker.process_group import join_trainers
from sigma_gnn.training.worker.trainer import Inference, MiniBatchTrainer

dgl = import_dgl()

# Evaluation takes every neighbour, so its batches are cut by edges to bound their memory.
_EVALUATION_EDGES = 1 << 18
_EVALUATION_VERTICES = 1 << 12


def connect(job: Job, device: torch.device) -> Any:
    """Join DGL's servers and the other trainers, and return the DistGraph."""
    dgl.distributed.initialize(os.environ["DGL_IP_CONFIG"])
    join_trainers(device, job.collective_timeout_seconds)
    return dgl.distributed.DistGraph(job.graph_name, part_config=os.environ["DGL_CONF_PATH"])


class DistDglTrainer(MiniBatchTrainer[Batch]):
    """`graph` is for a process that is connected already."""

    def __init__(self, job: Job, device: torch.device, meter: Meter, graph: Any = None) -> None:
        super().__init__(job, device, meter)
        with meter.doing("communication"):
            self._graph = connect(job, device) if graph is None else graph
            self.link = HostLink(job.collective_timeout_seconds)
        self.sampling = BatchSampler(self._graph, job, device)
        self._batches = Batches(self._graph, job, self.sampling, device, meter)
        self.steps, self._loops = len(self.sampling.step_sizes), self.config.aggregator == "gcn"
        self.choices = {"fetch": self._batches.fetch, "feature_cache_bytes": self._batches.features.nbytes}

        self._parallel = DistributedDataParallel(
            self.model, device_ids=[device] if device.type == "cuda" else None
        )
        self._parallel.register_comm_hook(meter, _timed_all_reduce)
        with torch.no_grad():  # a first call imports modules, which must not happen beside other threads
            nothing = torch.zeros(0, dtype=torch.int64)
            blocks = [NarrowSide(Block(nothing, nothing, 0), 0, self._loops)] * self.config.layers
            self._parallel(blocks, torch.zeros(0, job.problem.widths(job.config)[0], device=device))

        rank = distributed.get_rank()
        self._own = torch.arange(*self._batches.bounds[rank : rank + 2])
        part = job.part_of(rank, self.link.size)
        self.owned = part.owned(self._own.numpy() - part.starts[part.number])
        self.task = task = VertexTask(job, self.owned, self.link, device)
        self._loss = task.head.loss
        weights = (layer.get_parameter("fc_neigh.weight") for layer in self.model.layers)
        self._weights_and_messages = [
            (weight, self._shared_table(f"messages{index}", min(weight.shape)))
            for index, weight in enumerate(weights)
        ]

    def _shared_table(self, name: str, width: int) -> Any:
        """A row for each vertex in DGL's key-value store."""
        shape, policy = (self._graph.num_nodes(), width), self._batches.features.part_policy
        return dgl.distributed.DistTensor(
            shape, torch.float32, f"{name}x{width}", part_policy=policy, persistent=True
        )

    def batches_of(self, epochs: range) -> Iterator[Batch]:
        return self._batches.of_epochs(epochs)

    def step(self, batch: Batch, epoch: int, step: int) -> tuple[Tensor, int]:
        logits = self._parallel(batch.blocks, batch.features, self._activate)
        loss = self._loss(logits, batch.labels)
        (loss / self.sampling.step_sizes[step]).backward()
        self.optimizer.learning_rate, _ = self.config.learning_rates(epoch)
        self.optimizer.step()
        return loss.detach(), len(batch.labels)

    def _activate(self, layer: int, values: Tensor, bias: Tensor) -> Tensor:
        return functional.dropout(relu(layer, values, bias), self.config.dropout)

    def infer(self) -> Inference:
        """Layer by layer, each trainer within its own part. Only narrow messages cross the network."""
        batches = self._evaluation_batches()
        outputs: list[Tensor] = []

        def inputs_of(position: int) -> Tensor:
            if outputs:
                return outputs[position].to(self.device)
            return self._batches.as_inputs(read_rows(self._batches.features.tensor, batches[position]))

        for index, (weight, messages) in enumerate(self._weights_and_messages):
            for position, batch in enumerate(batches):
                messages[batch] = messages_of(inputs_of(position), weight).cpu()
            with self.meter.doing("communication"):
                distributed.barrier()
            results = []
            for position, batch in enumerate(batches):
                with self.meter.doing("evaluation"):
                    targets = batch.to(self._graph.idtype)
                    block = dgl.to_block(self._graph.sample_neighbors(targets, -1), targets)
                    arrived = messages[block.srcdata[dgl.NID].long()].to(self.device)
                    neighbours = NarrowSide(as_block(block), len(batch), self._loops, arrived)
                    results.append(self.model.step(index, neighbours, inputs_of(position)).cpu())
            outputs = results

        joined = torch.cat([torch.zeros(0, self.problem.widths(self.config)[-1]), *outputs])
        return Inference(joined, joined)

    def _evaluation_batches(self) -> list[Tensor]:
        if not len(self._own):
            return []
        cost = self._own_degrees() + _EVALUATION_EDGES // _EVALUATION_VERTICES
        _, sizes = torch.unique_consecutive(cost.cumsum(0) // _EVALUATION_EDGES, return_counts=True)
        return list(self._own.split(sizes.tolist()))

    def _own_degrees(self) -> Tensor:
        shard = self._graph.local_partition
        if not hasattr(shard, "csc_indptr"):
            return self._graph.in_degrees(self._own)
        local = self._batches.features.part_policy.to_local(self._own)  # GraphBolt has no `in_degrees`
        return (shard.csc_indptr[local + 1] - shard.csc_indptr[local]).long()

    def close(self) -> None:
        super().close()
        self.sampling.close()
        dgl.distributed.exit_client()


def _timed_all_reduce(meter: Meter, bucket: distributed.GradBucket) -> torch.futures.Future[Tensor]:
    """Sum the gradients, whose losses are already divided by the step's size, and time the wait."""
    with meter.doing("communication"):
        done = distributed.all_reduce(bucket.buffer(), async_op=True)
        done.wait()
    return done.get_future().then(lambda future: future.value()[0])
