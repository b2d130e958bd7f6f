"""Learning the labels of one type of vertex."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.training.engine.exchange import HostLink
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.parts import Owned
from sigma_gnn.training.engine.sampling import JointBatches
from sigma_gnn.training.job import Job
from sigma_gnn.training.problem import SPLITS
from sigma_gnn.training.tasks.heads import head_for
from sigma_gnn.training.tasks.labels import is_labelled, read_labels
from sigma_gnn.training.tasks.task import Seeds


class VertexTask:
    def __init__(self, job: Job, owned: Owned, link: HostLink, device: torch.device) -> None:
        self._config, self._owned, self._link = job.config, owned, link
        self.head = head_for(job.problem, device)
        spec = self.head.spec
        stored = owned.read(spec.key, spec.vertex_type)
        assert stored is not None
        self._labels, self._first = (
            read_labels(stored, job.problem.kind, spec),
            owned.spans[spec.vertex_type].start,
        )
        masks = {split: owned.read(f"{split}_mask", spec.vertex_type) for split in SPLITS}
        #: Counted from the type's first position.
        self._members = {
            split: np.flatnonzero((mask[:, 0] != 0) & is_labelled(self._labels))
            for split, mask in masks.items()
            if mask is not None
        }

    @cached_property
    def _batches(self) -> JointBatches:
        members, config = self._members["train"], self._config
        keys, size = self._owned.keys[self._first + members], config.batch_size * self._link.size
        return JointBatches(members, keys, self._link.gather(keys), size, config.seed)

    @property
    def steps(self) -> int:
        return -(-self.head.spec.num_training // (self._config.batch_size * self._link.size))

    def seeds(self, epoch: int, meter: Meter) -> Iterator[Seeds]:
        with meter.doing("communication"):
            batches = self._batches
        return map(self._seeds, batches.shuffled(epoch), batches.sizes)

    def all_seeds(self) -> Seeds:
        return self._seeds(self._members["train"], self.head.spec.num_training)

    def _seeds(self, members: np.ndarray, total: int) -> Seeds:
        loss = partial(self._loss, self._labels[members])
        return Seeds(self._owned.rows[self._first + members], loss, len(members), total)

    def _loss(self, labels: np.ndarray, outputs: Tensor, meter: Meter) -> Tensor:
        return self.head.loss(outputs, labels)

    @cached_property
    def _held_out(self) -> dict[str, tuple[np.ndarray, dict[str, float]]]:
        """For each split that has vertices: all ranks' labels, and the metrics of a constant guess."""
        guess, found = self.head.evidence(torch.from_numpy(self.head.constant()[None])), {}
        for split in (split for split in SPLITS[1:] if split in self._members):
            if len(labels := self._link.gather(self._labels[self._members[split]])):
                found[split] = labels, self.head.metrics(guess.repeat(len(labels), axis=0), labels)
        return found

    def evaluate(self, outputs: Tensor) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        for split, (labels, baseline) in self._held_out.items():
            members = self._members[split]
            chosen = torch.from_numpy(self._first + members).to(outputs.device)
            evidence = self.head.evidence(outputs.index_select(0, chosen))
            figures[f"{split}_metrics"] = self.head.metrics(self._link.gather(evidence), labels)
            figures[f"{split}_baseline"] = baseline
            if labels.ndim == 1:  # for each trainer's own accuracy
                figures[f"{split}_vertices"] = len(members)
                figures[f"{split}_correct"] = int((evidence[:, 0] == self._labels[members]).sum())
        return figures
