"""Mini-batch training on the native engine: each vertex is sampled and computed once, by its owner."""

from collections.abc import Iterator
from functools import partial
from time import perf_counter

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from sigma_gnn.training.engine.ahead import ahead
from sigma_gnn.training.engine.batches import Batch, JointSampler, open_own_shard
from sigma_gnn.training.engine.blocks import TableBlock
from sigma_gnn.training.engine.exchange import HostLink
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.rows import CPU
from sigma_gnn.training.engine.sampling import JointBatches
from sigma_gnn.training.engine.shard import Part, mapped
from sigma_gnn.training.engine.sides import TRIAL_EPOCH, choose_sides, fetch_of
from sigma_gnn.training.engine.tables import Table
from sigma_gnn.training.engine.whole import WholeLayer
from sigma_gnn.training.job import Job
from sigma_gnn.training.models.activation import activate
from sigma_gnn.training.worker.loop import Inference, MiniBatchTrainer, as_labels, seed_for

_PREPARING = ("sampling", "fetching", "communication")


class NativeTrainer(MiniBatchTrainer[Batch]):
    """For a process that has joined the other trainers."""

    def __init__(self, job: Job, device: torch.device, meter: Meter) -> None:
        super().__init__(job, device, meter)
        config, task = job.config, job.task
        with meter.doing("communication"):
            link = HostLink(job.collective_timeout_seconds)
        per_part = link.size // len(job.part_sizes)
        number = link.rank // per_part
        part = Part(number, job.part_files[number], job.type_sizes, per_part, task.num_trainer_groups)
        self._shard = shard = open_own_shard(part, link, meter)
        self._sampler, self._preparer = JointSampler(shard, link, config.aggregator == "gcn"), Meter(CPU)
        features, labels = part.stored(task.feature_key), part.stored(task.label_key)
        assert features is not None and labels is not None
        self._features = Table.placed(mapped(features), shard.rows, device)
        self._labels = as_labels(torch.from_numpy(labels.read())).numpy()

        seeds = shard.training_rows()
        with meter.doing("communication"):
            all_keys = link.gather(shard.keys[seeds])
        size = config.batch_size * link.size
        self._batches = batches = JointBatches(seeds, shard.keys[seeds], all_keys, size, config.seed)
        self.step_sizes = batches.sizes
        salts = batches.salts(TRIAL_EPOCH, 0, config.layers)
        work = self._sampler.work(batches.shuffled(TRIAL_EPOCH)[0], config.fanouts, salts, meter)
        widths = config.widths(task.num_features, task.num_classes)
        self._layers = choose_sides(widths, work, device.type == "cuda")
        sides = [side for _, side in self._layers]
        self.choices = {
            "fetch": fetch_of(sides[0]),
            "sides": sides,
            "feature_cache_bytes": 0,
            "cached_rows": 0,
        }

    def batches_of(self, epochs: range) -> Iterator[Batch]:
        prepared = ahead(self._prepare_all(epochs), self.config.prefetch)
        for _ in range(len(epochs) * len(self.step_sizes)):
            with self.meter.waiting_for(self._preparer, _PREPARING):
                began, batch = perf_counter(), next(prepared)
            self.meter.counts["batch_wait_seconds"] += perf_counter() - began
            for key, count in batch.counts.items():
                self.meter.counts[key] += count
            yield batch
        next(prepared, None)  # ends the thread

    def _prepare_all(self, epochs: range) -> Iterator[Batch]:
        """The thread that runs this never touches the device."""
        meter, fanouts = self._preparer, self.config.fanouts
        for epoch in epochs:
            for step, seeds in enumerate(self._batches.shuffled(epoch)):
                began, salts = perf_counter(), self._batches.salts(epoch, step, len(fanouts))
                with meter.doing("sampling"):
                    batch = self._sampler.batch(seeds, self._layers, fanouts, salts, meter)
                if self._features.is_on_host and isinstance(first := batch.blocks[0], TableBlock):
                    with meter.doing("fetching"):
                        batch.blocks[0] = first.summed_early(self._features, self._sampler.link.bulk)
                batch.counts["batch_preparation_seconds"] = perf_counter() - began  # type: ignore[assignment]
                yield batch

    def step(self, batch: Batch, epoch: int, step: int) -> tuple[Tensor, int]:
        blocks = [block.to(self.device, self.meter) for block in batch.blocks]
        logits = self.model(blocks, self._features, partial(self._activate, batch, epoch, step))
        labels = torch.from_numpy(self._labels[batch.targets[-1]]).to(self.device)
        loss = functional.cross_entropy(logits, labels, reduction="sum")
        self.descend(loss / self.step_sizes[step])
        return loss.detach(), len(labels)

    def _activate(
        self, batch: Batch, epoch: int, step: int, layer: int, values: Tensor, bias: Tensor
    ) -> Tensor:
        keys = torch.from_numpy(self._shard.keys[batch.targets[layer]]).to(self.device)
        return activate(
            values, bias, keys, self.config.dropout, seed_for(self.config.seed, epoch, layer, step)
        )

    def infer(self) -> Inference:
        shard, table = self._shard, self._features
        for index, (layer, _) in enumerate(self._layers):
            whole = WholeLayer(self._sampler, self.device, self.meter)
            outputs = whole.new_table(layer.out_width)
            for span in whole.pieces(max(layer.in_width, layer.out_width)):
                outputs.values[span] = self.model.step(index, whole, table)
            table = outputs
        columns = {split: shard.column(f"{split}_mask") for split in ("val", "test")}
        masks = {split: torch.from_numpy(own != 0) for split, own in columns.items() if own is not None}
        ids = torch.from_numpy(shard.rows.astype(np.int64) + shard.part.starts[shard.part.number])
        return Inference(ids, table.values, torch.from_numpy(self._labels[shard.rows]), masks)
