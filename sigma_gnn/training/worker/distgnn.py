"""Full-batch training on an edge partition, in DistGNN's way: a worker for each part.

Every replica of a vertex holds its whole state. At each layer a replica sums over its local edges,
and the partial sums meet at the root replica and come back. That exchange is its own transpose,
so gradients take the same route. The loss counts a vertex at its root only.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.training.engine.exchange import HostLink
from sigma_gnn.training.engine.keys import Links, seed_for
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.neighbours import Neighbours
from sigma_gnn.training.engine.ones import Adjacency, linear_map
from sigma_gnn.training.engine.parts import mapped
from sigma_gnn.training.engine.replicas import DelayedExchange, SplitPart
from sigma_gnn.training.engine.split_layers import SplitLayer, SummedFeatures
from sigma_gnn.training.engine.tables import Table, as_tensor
from sigma_gnn.training.job import Job
from sigma_gnn.training.models.activation import activate, vertex_dropout
from sigma_gnn.training.models.inputs import LearnedRows, scaling_of
from sigma_gnn.training.tasks.link_split import families_of
from sigma_gnn.training.tasks.vertices import VertexTask
from sigma_gnn.training.worker.trainer import Inference, Trainer


class DistGnnTrainer(Trainer):
    """For a process that has joined the other trainers."""

    def __init__(self, job: Job, device: torch.device, meter: Meter) -> None:
        super().__init__(job, device, meter)
        config, problem = job.config, job.problem
        (kind,) = problem.features
        with meter.doing("communication"):
            self.link = HostLink(job.collective_timeout_seconds)
            part = SplitPart(Path(job.part_files[self.link.rank]["part_graph"]), job.part_sizes, device)
        self.edges, self.owned, self._replicas = part, part.owned(kind), part.routes
        self._wiring, self._widths = problem.wiring(config), problem.widths(config)
        self._adjacency = Adjacency(self._carrying(part), part.stored.num_edges, len(part.keys), device)
        with meter.doing("communication"):
            self._degrees = self._replicas.complete(self._adjacency.degrees)
            self._delayed = DelayedExchange(self._replicas, config.delay) if config.scheme == "cd-r" else None
        self._keys, self._roots = (torch.from_numpy(each).to(device) for each in (part.keys, self.owned.rows))
        self._features, self._first = None, None
        if problem.table:
            stored = Table(as_tensor(mapped(part.data[problem.table.key])), scaling=scaling_of(problem.table))
            self._features = stored.copy(np.arange(len(part.keys)), torch.float32, device)
            if config.reuse_sums and config.scheme == "cd-0" and config.model != "gat":
                self._first = self._sum_features(self._features)
        else:
            self.learned = {kind: LearnedRows(self.owned.keys, self._widths[0], config.seed, device)}
        if not job.request:
            self.task = task = VertexTask(job, self.owned, self.link, device)
            self._seeds = task.all_seeds()

    def _carrying(self, part: SplitPart) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The edges that carry messages."""
        scored = self.scored_codes()
        for sources, targets in part.chunks():
            if scored or self._wiring.drops_stored_loops:
                is_kept = (sources != targets) | (not self._wiring.drops_stored_loops)
                if scored:
                    links = Links(part.keys[sources], part.keys[targets], np.zeros_like(sources))
                    is_kept &= ~scored.holds(links.codes(families_of(self.problem)))
                sources, targets = sources[is_kept], targets[is_kept]
            yield sources, targets

    def _sum_features(self, features: Tensor) -> SummedFeatures:
        """Features that are no wider than the layer's output cross now, and never again."""
        loops, symmetric, _ = self._wiring
        degrees = (self._degrees + loops).clamp(min=1).unsqueeze(1)
        if symmetric:
            degrees = degrees.sqrt()
            features = features / degrees
        sums = self._adjacency.sum(features)
        if loops:
            sums.addcmul_(features, self._replicas.is_root.unsqueeze(1).float())
            if not self.config.residual:  # Nothing else needs the features then.
                self._features = features[:0].clone()
        sums /= degrees
        if self._widths[0] > self._widths[1]:
            return SummedFeatures(sums, partial(self._exchanged, 0))
        return SummedFeatures(self._complete(sums), None)

    def _inputs(self) -> Tensor:
        if self._features is not None:
            return self._features
        (learned,) = self.learned.values()
        rows = learned.take(np.arange(len(self._roots)))
        at_roots = rows.new_zeros(len(self._keys), rows.shape[1]).index_copy(0, self._roots, rows)
        return linear_map(at_roots, self._send, self._send)

    def _layer(self, index: int, is_exact: bool) -> Neighbours:
        if self._first and not index:
            return self._first
        layer = partial(SplitLayer, self._adjacency, self._wiring, degrees=self._degrees)
        if is_exact:
            return layer(self._complete, partial(self._complete, largest=True), covered=self._degrees)
        if self.config.scheme == "0c":
            return layer(torch.clone, torch.clone, covered=self._adjacency.degrees)
        covers_all = self._delayed is None or self._delayed.is_warm(f"aggregates{index}")
        covered = self._degrees if covers_all else self._adjacency.degrees
        return layer(partial(self._exchanged, index), partial(self._send, largest=True), covered=covered)

    def train_epoch(self, epoch: int) -> tuple[float, int]:
        config, seeds = self.config, self._seeds
        self.meter.counts["bytes_sent"] = 0

        def dropping(layer: int) -> tuple[Tensor, float, int]:
            return self._keys, config.dropout, seed_for(config.seed, epoch, layer)

        outputs = self.model(
            [self._layer(index, is_exact=False) for index in range(config.layers)],
            vertex_dropout(self._inputs(), *dropping(config.layers)) if self.learned else self._inputs(),
            lambda layer, values, bias: activate(values, bias, *dropping(layer)),
        )
        loss = seeds.loss(outputs.index_select(0, torch.from_numpy(seeds.rows).to(self.device)), self.meter)
        self.descend(loss / seeds.total, epoch)
        return loss.item(), seeds.examples

    def _exchanged(self, layer: int, partials: Tensor) -> Tensor:
        forward, backward = (
            partial(self._send, stream=f"{name}{layer}") for name in ("aggregates", "gradients")
        )
        return linear_map(partials, forward, backward)

    def _send(self, values: Tensor, stream: str | None = None, largest: bool = False) -> Tensor:
        """A counted exchange. Only a stream may be delayed."""
        self.meter.counts["bytes_sent"] += self._replicas.bytes_per_exchange(values)
        if not (self._delayed and stream):
            return self._complete(values, largest)
        with self.meter.doing("communication"):
            return self._delayed.complete(stream, values)

    def _complete(self, values: Tensor, largest: bool = False) -> Tensor:
        with self.meter.doing("communication"):
            return self._replicas.complete(values, largest)

    def infer(self) -> Inference:
        outputs = inputs = self._inputs()
        for index in range(self.config.layers):
            inputs, outputs = outputs, self.model.step(index, self._layer(index, is_exact=True), outputs)
        return Inference(*(rows.index_select(0, self._roots) for rows in self.inference(inputs, outputs)))

    def own_state(self) -> dict[str, Any]:
        with self.meter.doing("communication"):
            return self._delayed.state() if self._delayed else {}

    def restore_own_state(self, state: dict[str, Any]) -> None:
        if self._delayed:
            self._delayed.restore(state)
