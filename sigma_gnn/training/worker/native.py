"""Mini-batch training on the native engine: each vertex is sampled and computed once, by its owner."""

from collections.abc import Iterator
from functools import partial
from time import perf_counter

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.training.engine.ahead import ahead
from sigma_gnn.training.engine.batches import Batch, JointSampler, open_own_slots
from sigma_gnn.training.engine.blocks import TableBlock
from sigma_gnn.training.engine.exchange import HostLink
from sigma_gnn.training.engine.keys import Index, seed_for
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.rows import CPU
from sigma_gnn.training.engine.sampling import salts_for
from sigma_gnn.training.engine.shard import EdgeChunk, Slots
from sigma_gnn.training.engine.sides import TRIAL_EPOCH, choose_sides, fetch_of
from sigma_gnn.training.engine.tables import Table
from sigma_gnn.training.engine.whole import WholeLayer
from sigma_gnn.training.job import Job
from sigma_gnn.training.models.activation import activate, vertex_dropout
from sigma_gnn.training.models.inputs import Inputs, feature_table
from sigma_gnn.training.tasks.link_split import KeyedEdges, LinkSplit
from sigma_gnn.training.tasks.links import LinkTask
from sigma_gnn.training.tasks.task import Seeds
from sigma_gnn.training.tasks.vertices import VertexTask
from sigma_gnn.training.worker.results import scorer_of
from sigma_gnn.training.worker.trainer import Inference, MiniBatchTrainer

_PREPARING = ("sampling", "fetching", "communication")
_NUMBER_BYTES = 4


class NativeTrainer(MiniBatchTrainer[tuple[Seeds, Batch]]):
    """For a process that has joined the other trainers."""

    def __init__(self, job: Job, device: torch.device, meter: Meter) -> None:
        super().__init__(job, device, meter)
        config, problem = job.config, job.problem
        with meter.doing("communication"):
            self.link = link = HostLink(job.collective_timeout_seconds)
        slots = open_own_slots(part := job.part_of(link.rank, link.size), link, meter)
        self.owned, self._keys, self._widths = part.owned(slots.rows), part.keys, problem.widths(config)
        hidden = self._open_links(slots) if problem.kind == "link" else None
        wiring = problem.wiring(config)

        def hides(chunk: EdgeChunk) -> np.ndarray:
            loops = (chunk.sources == chunk.targets) & wiring.drops_stored_loops
            return loops | hidden.holds(self._keyed.codes(chunk)) if hidden else loops

        shard = slots.with_edges(hides if hidden or wiring.drops_stored_loops else None)
        self._sampler, self._preparer = JointSampler(shard, link, wiring), Meter(CPU)
        self._inputs: Table | Inputs
        if problem.table:
            self._inputs = feature_table(self.owned, next(iter(problem.features)), problem.table, device)
        else:
            self._inputs = Inputs(self.model, problem, self.owned, self._widths[0], config.seed, device)
            self.learned = self._inputs.learned
        if not job.request:
            if problem.labels:
                self.task = VertexTask(job, self.owned, link, device)
            self.steps = self.task.steps
            self._choose_sides()

    def _open_links(self, slots: Slots) -> Index | None:
        """Returns the codes of the edges that carry no messages."""
        with self.meter.doing("communication"):
            keys = self.link.look_up(self._keys, slots.owners, slots.homes)
        self.edges = self._keyed = KeyedEdges(slots, keys, self.problem)
        if self.job.request:
            return self.scored_codes()
        codes = (split := LinkSplit(self._keyed, self.config.seed)).held_out_codes()
        with self.meter.doing("communication"):
            held_out = Index(self.link.gather(codes))
            self.task = LinkTask(self.config, self._keyed, split.links(held_out), scorer_of(self))
        return held_out

    def _choose_sides(self) -> None:
        config, seeds = self.config, next(self.task.seeds(TRIAL_EPOCH, self.meter))
        salts = salts_for(config.seed, TRIAL_EPOCH, 0, config.layers)
        work = self._sampler.work(seeds.rows, config.fanouts, salts, self.meter)
        self._layers = choose_sides(self.problem.layers(config), work, self.device.type == "cuda")
        sides = [side for _, side in self._layers]
        self.choices = {
            "fetch": fetch_of(sides[0]),
            "sides": sides,
            "feature_cache_bytes": 0,
            "cached_rows": 0,
        }

    def batches_of(self, epochs: range) -> Iterator[tuple[Seeds, Batch]]:
        prepared = ahead(self._prepare_all(epochs), self.config.prefetch)
        for _ in range(len(epochs) * self.steps):
            with self.meter.waiting_for(self._preparer, _PREPARING):
                began, (seeds, batch) = perf_counter(), next(prepared)
            self.meter.counts["batch_wait_seconds"] += perf_counter() - began
            for key, count in batch.counts.items():
                self.meter.counts[key] += count
            yield seeds, batch
        next(prepared, None)  # ends the thread

    def _prepare_all(self, epochs: range) -> Iterator[tuple[Seeds, Batch]]:
        """The thread that runs this never touches the device."""
        meter, config, table = self._preparer, self.config, self._inputs
        for epoch in epochs:
            coming = self.task.seeds(epoch, meter)
            for step in range(self.steps):
                began, salts = perf_counter(), salts_for(config.seed, epoch, step, config.layers)
                with meter.doing("sampling"):
                    seeds = next(coming)
                    batch = self._sampler.batch(
                        seeds.rows, self._layers, config.fanouts, salts, meter, seeds.withheld
                    )
                if (
                    isinstance(first := batch.blocks[0], TableBlock)
                    and isinstance(table, Table)
                    and table.is_on_host
                ):
                    with meter.doing("fetching"):
                        batch.blocks[0] = first.summed_early(table, self.link.bulk)
                sent = seeds.remote_rows * self._widths[-1] * _NUMBER_BYTES * 2
                batch.counts.update(remote_rows=seeds.remote_rows, remote_fetch_bytes=sent, bytes_sent=sent)
                batch.counts["batch_preparation_seconds"] = perf_counter() - began  # type: ignore[assignment]
                yield seeds, batch

    def step(self, batch: tuple[Seeds, Batch], epoch: int, step: int) -> tuple[Tensor, int]:
        seeds, (blocks, targets, _) = batch
        config, inputs = self.config, self._inputs

        def dropping(layer: int, rows: np.ndarray) -> tuple[Tensor, float, int]:
            keys = torch.from_numpy(self._keys[rows]).to(self.device)
            return keys, config.dropout, seed_for(config.seed, epoch, layer, step)

        given: Table | Tensor
        if isinstance(inputs, Inputs):
            assert not isinstance(blocks[0], TableBlock)
            given = vertex_dropout(inputs.of(blocks[0].sources), *dropping(config.layers, blocks[0].sources))
        else:
            given = inputs
        outputs = self.model(
            [block.to(self.device, self.meter) for block in blocks],
            given,
            lambda layer, values, bias: activate(values, bias, *dropping(layer, targets[layer])),
        )
        loss = seeds.loss(outputs, self.meter)
        self.descend(loss / seeds.total, epoch)
        return loss.detach(), seeds.examples

    def infer(self) -> Inference:
        new_layer = partial(WholeLayer, self._sampler, self.device, self.meter, spills=bool(self.job.request))
        inputs, width = self._inputs, self._widths[0]
        outputs = table = (
            inputs if isinstance(inputs, Table) else new_layer().table_of(inputs.of, width, width)
        )
        for index, layer in enumerate(self.problem.layers(self.config)):
            table, whole = outputs, new_layer()
            outputs = whole.new_table(self._widths[index + 1])
            for span in whole.pieces(max(layer.in_width, layer.out_width)):
                outputs.values[span] = self.model.step(index, whole, table)
        return self.inference(table.values, outputs.values)
