"""What every engine's trainer has: the model, its optimiser, and a way to take steps and to infer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.exchange import HostLink, add_up_gradients
from sigma_gnn.training.engine.keys import Index, Links, seed_for
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.parts import Owned
from sigma_gnn.training.job import LINKS_FILE, Job
from sigma_gnn.training.models.inputs import LearnedRows
from sigma_gnn.training.models.network import Network
from sigma_gnn.training.tasks.link_split import families_of
from sigma_gnn.training.tasks.task import Task
from sigma_gnn.training.worker.optimizer import Adam
from sigma_gnn.training.worker.process_group import leave_trainers

Batch = TypeVar("Batch")


class Inference(NamedTuple):
    """A row for each owned vertex."""

    outputs: Tensor
    #: Under a head, what the last layer got. For links, and with one layer, the outputs.
    embeddings: Tensor


class Trainer(ABC):
    """One for `predict` has no task."""

    link: HostLink
    owned: Owned
    task: Task
    #: Where links are asked for: this rank's share of the graph's edges, the held-out ones too.
    edges: Iterable[Links]

    def __init__(self, job: Job, device: torch.device, meter: Meter) -> None:
        self.job, self.config, self.problem = job, job.config, job.problem
        self.device, self.meter = device, meter
        torch.manual_seed(seed_for(self.config.seed))
        self.model = Network(self.config, self.problem).to(device)
        self.optimizer = Adam(self.model, self.config.learning_rate, self.config.weight_decay)
        self.learned: dict[str, LearnedRows] = {}
        # What the trainer decided for itself, reported with each epoch's figures.
        self.choices: dict[str, Any] = {}

    @abstractmethod
    def train_epoch(self, epoch: int) -> tuple[float, int]:
        """Returns the summed loss of this trainer's examples, and their number."""

    @abstractmethod
    def infer(self) -> Inference:
        """Run the model on the whole graph: no sampling, no dropout, no delay."""

    def inference(self, last_inputs: Tensor, outputs: Tensor) -> Inference:
        return Inference(outputs, last_inputs if self.problem.labels and self.config.layers > 1 else outputs)

    def asked_links(self) -> Links:
        assert self.job.request is not None
        return Links(*np.load(Path(self.job.request.folder, LINKS_FILE)))

    def scored_codes(self) -> Index | None:
        """Links that `predict` scores carry no messages, just as none did that the model was trained on."""
        if self.job.request and self.job.request.links == "score":
            return Index(self.asked_links().codes(families_of(self.problem)))
        return None

    def descend(self, loss: Tensor, epoch: int) -> None:
        """One step, by this trainer's share of the loss of all."""
        loss.backward()
        with self.meter.doing("communication"):
            add_up_gradients(self.model.parameters())
        self.optimizer.learning_rate, of_rows = self.config.learning_rates(epoch)
        self.optimizer.step()
        for rows in self.learned.values():
            rows.step(of_rows)

    def own_state(self) -> dict[str, Any]:
        """What this rank's engine needs in order to resume."""
        return {}

    def restore_own_state(self, state: dict[str, Any]) -> None:  # noqa: B027 (most have none)
        """The reverse of `own_state`."""

    def close(self) -> None:
        leave_trainers()


class MiniBatchTrainer(Trainer, Generic[Batch]):
    """Takes a step for each batch, and lets batches be prepared from one epoch into the next."""

    #: In an epoch. Every trainer takes every step.
    steps: int
    _coming: Iterator[Batch] = iter(())
    _prepared_epochs = range(0)

    @abstractmethod
    def batches_of(self, epochs: range) -> Iterator[Batch]:
        """Every step's batch."""

    @abstractmethod
    def step(self, batch: Batch, epoch: int, step: int) -> tuple[Tensor, int]:
        """Returns the summed loss, on the device, of this trainer's examples, and their number."""

    def train_epoch(self, epoch: int) -> tuple[float, int]:
        if epoch not in self._prepared_epochs:
            # Batches prepared during an evaluation or a checkpoint would be no epoch's time.
            self._prepared_epochs = range(epoch, max(epoch, last_epoch_before_pause(epoch, self.config)) + 1)
            self._coming = self.batches_of(self._prepared_epochs)
        steps = (self.step(next(self._coming), epoch, step) for step in range(self.steps))
        losses, counts = zip(*steps, strict=True)
        self._prepared_epochs = self._prepared_epochs[1:]
        if not self._prepared_epochs:
            next(self._coming, None)
        return math.fsum(torch.stack(losses).tolist()), sum(counts)


def last_epoch_before_pause(epoch: int, config: TrainingConfig) -> int:
    """The first epoch from this one on after which the trainers evaluate, save or end."""
    periods = [every for every in (config.eval_every, config.checkpoint_every) if every]
    return min([config.epochs, *(math.ceil(epoch / every) * every for every in periods)])
