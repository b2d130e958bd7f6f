"""The epochs of either system: train, evaluate, report, and save."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor, distributed

from sigma_gnn.errors import SigmaError
from sigma_gnn.training import job as files
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.exchange import add_up_gradients
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.job import Job
from sigma_gnn.training.models.sage import GraphSage
from sigma_gnn.training.worker.optimizer import Adam
from sigma_gnn.training.worker.process_group import leave_trainers
from sigma_gnn.training.worker.reporting import report

Batch = TypeVar("Batch")


class Inference(NamedTuple):
    """The model's output for a trainer's share of the vertices. Each vertex is in one share."""

    # As the shards number them: DistDGL's new IDs, or DistGNN's replica IDs.
    ids: Tensor
    logits: Tensor
    labels: Tensor
    # "val" and "test", where the shards have them.
    masks: dict[str, Tensor]


class Trainer(ABC):
    """One system's way to take an epoch's steps and to run the model on every vertex."""

    def __init__(self, job: Job, device: torch.device, meter: Meter) -> None:
        self.job, self.config, self.device, self.meter = job, job.config, device, meter
        torch.manual_seed(seed_for(self.config.seed))
        self.model = GraphSage(self.config, job.task.num_features, job.task.num_classes).to(device)
        self.optimizer = Adam(self.model, self.config.learning_rate, self.config.weight_decay)
        # What the trainer decided for itself, reported with each epoch's figures.
        self.choices: dict[str, Any] = {}

    @abstractmethod
    def train_epoch(self, epoch: int) -> tuple[float, int]:
        """Returns the summed loss of this trainer's training vertices, and their number."""

    @abstractmethod
    def infer(self) -> Inference:
        """Run the model on the whole graph: no sampling, no dropout, no delay."""

    def descend(self, loss: Tensor) -> None:
        """One step, by this trainer's share of the loss of all."""
        loss.backward()
        with self.meter.doing("communication"):
            add_up_gradients(self.model.parameters())
        self.optimizer.step()

    def own_state(self) -> dict[str, Any]:
        """What this rank alone needs in order to resume."""
        return {}

    def restore_own_state(self, state: dict[str, Any]) -> None:  # noqa: B027 (most have none)
        """The reverse of `own_state`."""

    def close(self) -> None:
        leave_trainers()


class MiniBatchTrainer(Trainer, Generic[Batch]):
    """Takes a step for each batch, and lets batches be prepared from one epoch into the next."""

    #: The vertices of all trainers together in each step. Every trainer takes every step.
    step_sizes: list[int]
    _coming: Iterator[Batch] = iter(())
    _prepared_epochs = range(0)

    @abstractmethod
    def batches_of(self, epochs: range) -> Iterator[Batch]:
        """Every step's batch."""

    @abstractmethod
    def step(self, batch: Batch, epoch: int, step: int) -> tuple[Tensor, int]:
        """Returns the summed loss, on the device, of this trainer's vertices, and their number."""

    def train_epoch(self, epoch: int) -> tuple[float, int]:
        if epoch not in self._prepared_epochs:
            # Batches prepared during an evaluation or a checkpoint would be no epoch's time.
            self._prepared_epochs = range(epoch, max(epoch, last_epoch_before_pause(epoch, self.config)) + 1)
            self._coming = self.batches_of(self._prepared_epochs)
        steps = (self.step(next(self._coming), epoch, step) for step in range(len(self.step_sizes)))
        losses, counts = zip(*steps, strict=True)
        self._prepared_epochs = self._prepared_epochs[1:]
        if not self._prepared_epochs:
            next(self._coming, None)
        return math.fsum(torch.stack(losses).tolist()), sum(counts)


def seed_for(*numbers: int) -> int:
    """A 31-bit seed from a run's seed, an epoch and so on, so that no generator's state needs saving."""
    return int(np.random.SeedSequence(numbers).generate_state(1)[0] >> 1)


def as_labels(stored: Tensor) -> Tensor:
    """Class numbers from labels as they are stored: perhaps a column, perhaps floats with NaN for none."""
    return stored.reshape(len(stored)).nan_to_num(-1).long()


def run_epochs(trainer: Trainer, folder: Path) -> None:
    config, meter, rank = trainer.config, trainer.meter, distributed.get_rank()
    if trainer.job.resumed_epochs:
        _restore(trainer, folder / files.RESUME_FOLDER, rank)
    for epoch in range(trainer.job.resumed_epochs + 1, config.epochs + 1):
        torch.manual_seed(seed_for(config.seed, epoch, rank))
        with meter.doing("communication"):
            distributed.barrier()  # or the wait for another's evaluation would count as training
        meter.restart("compute")
        loss_sum, count = trainer.train_epoch(epoch)
        if not math.isfinite(loss_sum):
            raise _diverged(f"the loss is {loss_sum} in epoch {epoch}")
        # The loss comes before its step, and so cannot show what the last one did.
        if not all(weights.isfinite().all() for weights in trainer.model.parameters()):
            raise _diverged(f"the weights are not finite after epoch {epoch}")
        figures = meter.figures() | meter.gpu_peaks() | trainer.choices
        figures |= {"loss_sum": loss_sum, "train_vertices": count}
        if epoch == trainer.job.resumed_epochs + 1:
            figures["first"] = True
        if _is_due(epoch, config.eval_every, config.epochs):
            figures |= _evaluate(trainer, folder, rank, last=epoch == config.epochs)
        report("epoch", epoch=epoch, figures=figures)
        if _is_due(epoch, config.checkpoint_every, config.epochs):
            _checkpoint(trainer, folder, rank, epoch)
    if trainer.job.resumed_epochs == config.epochs:
        # Nothing was left to train, but the checkpoint's epoch may lack its evaluation or predictions.
        report("epoch", epoch=config.epochs, figures=_evaluate(trainer, folder, rank, last=True))
    if rank == 0:
        weights = {name: values.cpu() for name, values in trainer.model.state_dict().items()}
        _send(folder, files.MODEL_FILE, lambda path: torch.save(weights, path))


def _diverged(sign: str) -> SigmaError:
    return SigmaError(f"{sign}. Lower learning_rate, or check the features.")


def _is_due(epoch: int, every: int, last: int) -> bool:
    return epoch == last or (every > 0 and epoch % every == 0)


def last_epoch_before_pause(epoch: int, config: TrainingConfig) -> int:
    """The first epoch from this one on after which the trainers evaluate, save or end."""
    periods = [every for every in (config.eval_every, config.checkpoint_every) if every]
    return min([config.epochs, *(math.ceil(epoch / every) * every for every in periods)])


def _evaluate(trainer: Trainer, folder: Path, rank: int, *, last: bool) -> dict[str, int]:
    """Evaluation takes all neighbours, so its GPU memory is counted apart from training's."""
    trainer.meter.forget_gpu_peaks()
    figures = _score(trainer, folder, rank, last=last)
    figures |= {f"evaluation_{key}": peak for key, peak in trainer.meter.gpu_peaks().items()}
    trainer.meter.forget_gpu_peaks()
    return figures


def _score(trainer: Trainer, folder: Path, rank: int, *, last: bool) -> dict[str, int]:
    with trainer.meter.doing("evaluation"), torch.no_grad():
        result = trainer.infer()
    if not result.logits.isfinite().all():
        raise _diverged("the model's output is not finite")
    confidences, classes = (values.cpu() for values in result.logits.softmax(dim=1).max(dim=1))
    if last and trainer.config.predictions:
        save = partial(np.savez, ids=result.ids, classes=classes, confidences=confidences)
        _send(folder, files.predictions_file(rank), save)
    figures = {}
    for split, mask in result.masks.items():
        counted = mask & (result.labels >= 0)
        figures[f"{split}_vertices"] = int(counted.sum())
        figures[f"{split}_correct"] = int((classes == result.labels)[counted].sum())
    return figures


def _checkpoint(trainer: Trainer, folder: Path, rank: int, epoch: int) -> None:
    subfolder = files.checkpoint_folder(epoch)
    if rank == 0:
        shared = {"model": trainer.model.state_dict(), "optimizer": trainer.optimizer.state_dict()}
        _send(folder, f"{subfolder}/{files.SHARED_STATE_FILE}", lambda path: torch.save(shared, path))
    if own := trainer.own_state():
        _send(folder, f"{subfolder}/{files.rank_state_file(rank)}", lambda path: torch.save(own, path))
    report("checkpoint", epoch=epoch)


def _restore(trainer: Trainer, folder: Path, rank: int) -> None:
    shared = torch.load(folder / files.SHARED_STATE_FILE, map_location="cpu", weights_only=True)
    trainer.model.load_state_dict(shared["model"])
    trainer.optimizer.load_state_dict(shared["optimizer"])
    if (own := folder / files.rank_state_file(rank)).exists():
        trainer.restore_own_state(torch.load(own, map_location="cpu", weights_only=True))


def _send(folder: Path, name: str, write: Callable[[Path], None]) -> None:
    """Write a file in the run folder, and have the agent take it to the launcher."""
    (folder / name).parent.mkdir(exist_ok=True)
    write(folder / name)
    report("file", name=name)
