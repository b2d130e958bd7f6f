"""A trainer's share of the training vertices, and its mini-batches from DGL's sampler."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor, distributed

from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.training.distdgl.blocks import Block
from sigma_gnn.training.engine.keys import seed_for
from sigma_gnn.training.job import Job

dgl = import_dgl()


class SampledBatch(NamedTuple):
    """The vertices and edges of one step. All are empty once this trainer has no vertices left."""

    inputs: Tensor
    seeds: Tensor
    blocks: list[Block]


def as_block(block: Any) -> Block:
    """From one of DGL's."""
    sources, targets = block.edges()
    return Block(sources, targets, block.num_dst_nodes())


class BatchSampler:
    """Making one is a collective call."""

    def __init__(self, graph: Any, job: Job, device: torch.device) -> None:
        self._graph, self._config, self._rank = graph, job.config, distributed.get_rank()
        self._sampler = dgl.dataloading.NeighborSampler(list(job.config.fanouts))
        self.seeds = self._training_share(job.trainer_groups)
        #: The vertices of all trainers together in each step. Every trainer takes every step.
        self.step_sizes = self._agree_on_steps(device)

    def _training_share(self, groups: int) -> Tensor:
        """DGL's even split, which follows `trainer_id` where its groups fit the trainers."""
        data, book = self._graph.ndata, self._graph.get_partition_book()
        trainer_ids = data["trainer_id"] if groups and groups % distributed.get_world_size() == 0 else None
        share = dgl.distributed.node_split(
            data["train_mask"], book, rank=self._rank, force_even=True, node_trainer_ids=trainer_ids
        )
        return share.long()

    def _agree_on_steps(self, device: torch.device) -> list[int]:
        counts = torch.zeros(distributed.get_world_size(), dtype=torch.int64, device=device)
        counts[self._rank] = len(self.seeds)
        distributed.all_reduce(counts)
        batch, shares = self._config.batch_size, counts.tolist()
        return [
            sum(min(max(share - done, 0), batch) for share in shares) for done in range(0, max(shares), batch)
        ]

    @cached_property
    def loader(self) -> Any:
        """Made on first use. Sampler processes then list the servers' tables, which must all be there."""
        kind = getattr(dgl.distributed, "DistNodeDataLoader", None) or dgl.dataloading.DistNodeDataLoader
        seeds = self.seeds.to(self._graph.idtype)
        return kind(self._graph, seeds, self._sampler, batch_size=self._config.batch_size)

    def epoch(self, epoch: int) -> Iterator[SampledBatch]:
        """A sample for each step. DGL's generator belongs to a thread, so it is seeded on the way."""
        seed = seed_for(self._config.seed, epoch, self._rank)
        dgl.seed(seed)
        # The loader's own shuffling would draw from the generator that dropout is using meanwhile.
        self.loader.data_idx = torch.randperm(len(self.seeds), generator=torch.Generator().manual_seed(seed))
        batches = iter(self.loader)
        for _ in self.step_sizes:
            yield self._as_sample(next(batches, None))

    def trial(self) -> SampledBatch:
        """A batch like those of training, sampled in this process."""
        chosen = torch.randperm(len(self.seeds), generator=torch.Generator().manual_seed(self._rank))
        seeds = self.seeds[chosen[: self._config.batch_size]].to(self._graph.idtype)
        return self._as_sample(self._sampler.sample_blocks(self._graph, seeds) if len(seeds) else None)

    def _as_sample(self, batch: Any) -> SampledBatch:
        if batch is None:
            empty = torch.zeros(0, dtype=torch.int64)
            return SampledBatch(empty, empty, [Block(empty, empty, 0)] * self._config.layers)
        inputs, seeds, blocks = batch
        return SampledBatch(inputs.long(), seeds.long(), [as_block(block) for block in blocks])

    def close(self) -> None:
        vars(self).pop("loader", None)  # it talks to the samplers when it goes
