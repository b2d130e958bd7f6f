"""From samples to what a step needs: features or their routes, and labels. Ahead of the step, if asked."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, distributed

from sigma_gnn.training.distdgl.blocks import Block, SortedBlock
from sigma_gnn.training.distdgl.budget import Fetch, Traffic
from sigma_gnn.training.distdgl.cache import CachedTensor
from sigma_gnn.training.distdgl.loaders import read_rows
from sigma_gnn.training.distdgl.prefetch import ahead_with_dgl
from sigma_gnn.training.distdgl.projection import Projections, Router, Routes
from sigma_gnn.training.distdgl.ranking import SamplingPlan
from sigma_gnn.training.distdgl.sampling import BatchSampler, SampledBatch
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.neighbours import NarrowSide, Neighbours
from sigma_gnn.training.job import Job
from sigma_gnn.training.tasks.labels import read_labels

_PREPARING = ("fetching", "sampling", "communication")


class Batch(NamedTuple):
    """One step's data, on the trainer's device."""

    blocks: list[Neighbours]
    #: None where the first block projects them.
    features: Tensor | None
    labels: np.ndarray


class _Routed(NamedTuple):
    """The first layer's projections to come: its sources', and under `mean` its targets' and their places."""

    sources: Routes
    targets: tuple[Routes, Tensor] | None


class _Prepared(NamedTuple):
    """A batch on the host. The thread that prepares it never touches the device."""

    blocks: list[SortedBlock]
    features: Tensor | _Routed
    labels: np.ndarray
    counts: dict[str, float]


def trainer_bounds(part_sizes: Iterable[int], trainers_per_part: int) -> list[int]:
    """The first vertex of each trainer's equal range within its part, and last the number of vertices."""
    bounds = [0]
    for size in part_sizes:
        first = bounds[-1]
        bounds += [first + size * (index + 1) // trainers_per_part for index in range(trainers_per_part)]
    return bounds


class Batches:
    """Making one is a collective call, and so is going through its batches."""

    def __init__(
        self, graph: Any, job: Job, sampling: BatchSampler, device: torch.device, meter: Meter
    ) -> None:
        config, problem = job.config, job.problem
        assert problem.table and problem.labels
        self._job, self._sampling, self._device, self._meter = job, sampling, device, meter
        self._labels, self._spec = graph.ndata[problem.labels.key], problem.labels
        plan = SamplingPlan(graph, sampling.seeds, config.fanouts, config.batch_size, meter.advance)
        self.features = CachedTensor(graph.ndata[problem.table.key], plan, config.feature_cache)
        self._traffic = Traffic(self.features.row_bytes, problem.widths(config)[1], config.aggregator)
        self.fetch: Fetch = self._cheaper_fetch() if config.fetch == "auto" else config.fetch
        self.bounds = trainer_bounds(job.part_sizes, distributed.get_world_size() // len(job.part_sizes))
        if self.fetch == "projected":
            with meter.doing("communication"):
                self._router = Router(self.features, self.bounds, device, job.collective_timeout_seconds)
        self._preparer = Meter(torch.device("cpu"))

    def _cheaper_fetch(self) -> Fetch:
        """Where it depends on how many remote inputs are targets too, a trial batch counts them."""
        if len(self._job.part_sizes) == 1:
            return "rows"
        if self._traffic.cheaper(1, 0) == self._traffic.cheaper(1, 1):
            return self._traffic.cheaper(1, 0)
        sample = self._sampling.trial()
        remote = self._crossing(sample, self.features.slots(sample.inputs))
        totals = torch.tensor(remote, device=self._device)
        with self._meter.doing("communication"):
            distributed.all_reduce(totals)
        return self._traffic.cheaper(*totals.tolist())

    def _crossing(self, sample: SampledBatch, slots: Tensor) -> tuple[int, int]:
        """The first layer's inputs that must come from another part, and how many of them are targets."""
        crossing = self.features.is_remote(sample.inputs) & (slots < 0)
        return int(crossing.count_nonzero()), int(crossing[: sample.blocks[0].num_targets].count_nonzero())

    def of_epochs(self, epochs: range) -> Iterator[Batch]:
        """Every step's batch. Prefetching runs on from one of these epochs to the next, and no further."""
        prepared = ahead_with_dgl(self._prepare_all(epochs), self._job.config.prefetch)
        for _ in range(len(epochs) * len(self._sampling.step_sizes)):
            yield self._take(prepared)
        next(prepared, None)  # ends the thread

    def _take(self, prepared: Iterator[_Prepared]) -> Batch:
        with self._meter.waiting_for(self._preparer, _PREPARING):
            began = perf_counter()
            blocks, features, labels, counts = next(prepared)
            counts["batch_wait_seconds"] = perf_counter() - began
        for key, count in counts.items():
            self._meter.counts[key] += count
        with self._meter.doing("fetching"):
            first, *others = (block.to(self._device) for block in blocks)
            later = [self._neighbours(block) for block in others]
            if isinstance(features, _Routed):
                return Batch([self._as_projections(first, features), *later], None, labels)
            return Batch([self._neighbours(first), *later], self.as_inputs(features), labels)

    def _neighbours(self, block: SortedBlock) -> NarrowSide:
        return NarrowSide(block, len(block.sums.forward.offsets) - 1, self._traffic.aggregator == "gcn")

    def as_inputs(self, rows: Tensor) -> Tensor:
        """Stored rows as the model takes them."""
        return rows.reshape(len(rows), math.prod(rows.shape[1:])).to(self._device, torch.float32)

    def _as_projections(self, block: SortedBlock, routed: _Routed) -> Projections:
        of_sources = partial(routed.sources.to(self._device).project, self._meter)
        if routed.targets is None:
            return Projections(block, of_sources)
        routes, places = routed.targets[0].to(self._device), routed.targets[1].to(self._device)
        return Projections(
            block, of_sources, lambda weight: routes.project(self._meter, weight).index_select(0, places)
        )

    def _prepare_all(self, epochs: range) -> Iterator[_Prepared]:
        for epoch in epochs:
            samples = self._sampling.epoch(epoch)
            for _ in self._sampling.step_sizes:
                yield self._prepare(samples)

    def _prepare(self, samples: Iterator[SampledBatch]) -> _Prepared:
        began = perf_counter()
        with self._preparer.doing("sampling"):
            sample = next(samples)
        with self._preparer.doing("fetching"):
            slots = self.features.slots(sample.inputs)
            fetch = self._route if self.fetch == "projected" else self._read
            features, first, num_sources = fetch(sample, slots)
            stored = read_rows(self._labels, sample.seeds).reshape(
                len(sample.seeds), math.prod(self._labels.shape[1:])
            )
            labels = read_labels(stored.numpy(), self._job.problem.kind, self._spec)
            counts = self._count(sample, slots)
        with self._preparer.doing("sampling"):
            blocks = [first.sorted(num_sources)]
            blocks += [block.sorted(before.num_targets) for before, block in pairwise(sample.blocks)]
        counts["batch_preparation_seconds"] = perf_counter() - began
        return _Prepared(blocks, features, labels, counts)

    def _read(self, sample: SampledBatch, slots: Tensor) -> tuple[Tensor | _Routed, Block, int]:
        """The first layer's inputs, its edges, and the number of sources that they count from."""
        return self.features.read(sample.inputs, slots), sample.blocks[0], len(sample.inputs)

    def _route(self, sample: SampledBatch, slots: Tensor) -> tuple[Tensor | _Routed, Block, int]:
        block, targets = sample.blocks[0], None
        routes, places = self._router.route(sample.inputs, slots, self._preparer)
        if self._traffic.aggregator == "gcn":
            block = block.with_loops()
        else:
            end = block.num_targets
            targets = self._router.route(sample.inputs[:end], slots[:end], self._preparer)
        block = replace(block, sources=places.index_select(0, block.sources))
        return _Routed(routes, targets), block, sum(routes.sizes)

    def _count(self, sample: SampledBatch, slots: Tensor) -> dict[str, float]:
        inputs, targets = self._crossing(sample, slots)
        return {
            "fetched_rows": len(sample.inputs),
            "remote_rows": inputs,
            "cached_rows": int((slots >= 0).count_nonzero()),
            "remote_fetch_bytes": self._traffic.bytes(self.fetch, inputs, targets),
        }
