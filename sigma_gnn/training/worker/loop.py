"""The epochs of any engine and task: train, evaluate, report, and save."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import distributed

from sigma_gnn.errors import SigmaError
from sigma_gnn.training import job as files
from sigma_gnn.training.engine.keys import seed_for
from sigma_gnn.training.worker import results
from sigma_gnn.training.worker.best import Best
from sigma_gnn.training.worker.reporting import report, send_file
from sigma_gnn.training.worker.trainer import Trainer


def run_epochs(trainer: Trainer, folder: Path) -> None:
    config, rank, best = trainer.config, distributed.get_rank(), Best(trainer)
    if epoch := trainer.job.resumed_epochs:
        _restore(trainer, best, folder / files.RESUME_FOLDER, rank)
    is_over = epoch == config.epochs or (_is_due(epoch, config.eval_every) and best.is_out_of_patience(epoch))
    if is_over:  # Nothing is left to train, but the checkpoint's epoch may lack its evaluation.
        report("epoch", epoch=epoch, figures=_evaluate(trainer, best, epoch))
    while not is_over:
        epoch += 1
        figures, is_over = _train(trainer, epoch, rank), epoch == config.epochs
        if is_over or _is_due(epoch, config.eval_every):
            figures |= _evaluate(trainer, best, epoch)
            is_over |= best.is_out_of_patience(epoch)
        report("epoch", epoch=epoch, figures=figures)
        if is_over or _is_due(epoch, config.checkpoint_every):
            _checkpoint(trainer, best, folder, rank, epoch)
    best.put_in_place()
    results.send_model(trainer, folder)


def _train(trainer: Trainer, epoch: int, rank: int) -> dict[str, Any]:
    meter = trainer.meter
    torch.manual_seed(seed_for(trainer.config.seed, epoch, rank))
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
    return figures | ({"first": True} if epoch == trainer.job.resumed_epochs + 1 else {})


def _diverged(sign: str) -> SigmaError:
    return SigmaError(f"{sign}. Lower learning_rate, or check the features.")


def _is_due(epoch: int, every: int) -> bool:
    return every > 0 and epoch % every == 0


def _evaluate(trainer: Trainer, best: Best, epoch: int) -> dict[str, Any]:
    """Evaluation takes all neighbours, so its GPU memory is counted apart from training's."""
    trainer.meter.forget_gpu_peaks()
    with trainer.meter.doing("evaluation"), torch.no_grad():
        if not (outputs := trainer.infer().outputs).isfinite().all():
            raise _diverged("the model's output is not finite")
        figures = trainer.task.evaluate(outputs)
    figures |= {f"evaluation_{key}": peak for key, peak in trainer.meter.gpu_peaks().items()}
    trainer.meter.forget_gpu_peaks()
    best.see(epoch, figures.get("val_metrics"))
    return figures | {"best_epoch": best.kept_epoch(epoch)}


def _checkpoint(trainer: Trainer, best: Best, folder: Path, rank: int, epoch: int) -> None:
    subfolder = files.checkpoint_folder(epoch)
    if rank == 0:
        shared = {"model": trainer.model.state_dict(), "optimizer": trainer.optimizer.state_dict()}
        send_file(
            folder,
            f"{subfolder}/{files.SHARED_STATE_FILE}",
            partial(torch.save, shared | {"best": best.shared}),
        )
    own = trainer.own_state()
    if trainer.learned:
        own |= {
            "rows": {kind: rows.state_dict() for kind, rows in trainer.learned.items()},
            "best": best.rows,
        }
    if own:
        send_file(folder, f"{subfolder}/{files.rank_state_file(rank)}", partial(torch.save, own))
    report("checkpoint", epoch=epoch)


def _restore(trainer: Trainer, best: Best, folder: Path, rank: int) -> None:
    shared, path = results.load(folder / files.SHARED_STATE_FILE), folder / files.rank_state_file(rank)
    trainer.model.load_state_dict(shared["model"])
    trainer.optimizer.load_state_dict(shared["optimizer"])
    own = results.load(path) if path.exists() else {}
    for kind, state in own.pop("rows", {}).items():
        trainer.learned[kind].load_state_dict(state)
    best.resume(shared.get("best", {}), own.pop("best", {}))
    trainer.restore_own_state(own)
