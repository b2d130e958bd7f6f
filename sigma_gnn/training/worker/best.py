"""The best epoch by validation, and its weights. All ranks see the same metrics, and so choose alike."""

from typing import Any

import torch
from torch import Tensor

from sigma_gnn.training.config import ERRORS
from sigma_gnn.training.worker.trainer import Trainer


def _on_host(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name: values.to(torch.device("cpu")).clone() for name, values in tensors.items()}


class Best:
    def __init__(self, trainer: Trainer) -> None:
        self._trainer, self._config = trainer, trainer.config
        #: Its `epoch` and `metrics`, and under `keep: best` the `model`. Empty before any validation.
        self.shared: dict[str, Any] = {}
        #: This rank's learned rows then, by type.
        self.rows: dict[str, Tensor] = {}

    def _standing(self, metrics: dict[str, float]) -> list[float]:
        """The chosen metric decides, and the task's others break its ties."""
        names = (name for name in (self._config.metric, *self._trainer.problem.metrics) if name in metrics)
        return [-metrics[name] if name in ERRORS else metrics[name] for name in names]

    def see(self, epoch: int, metrics: dict[str, float] | None) -> None:
        if not metrics or (self.shared and self._standing(metrics) <= self._standing(self.shared["metrics"])):
            return
        self.shared = {"epoch": epoch, "metrics": metrics}
        if self._config.keep == "best":
            self.shared["model"] = _on_host(self._trainer.model.state_dict())
            self.rows = _on_host({kind: rows.values for kind, rows in self._trainer.learned.items()})

    def resume(self, shared: dict[str, Any], rows: dict[str, Tensor]) -> None:
        """An epoch whose weights were not kept cannot be the one to keep."""
        if self._config.keep == "last":
            self.shared = {key: value for key, value in shared.items() if key != "model"}
        elif "model" in shared:
            self.shared, self.rows = shared, rows

    def kept_epoch(self, latest: int) -> int:
        return self.shared["epoch"] if "model" in self.shared else latest

    def is_out_of_patience(self, epoch: int) -> bool:
        return bool(
            self.shared and self._config.patience and epoch - self.shared["epoch"] >= self._config.patience
        )

    def put_in_place(self) -> None:
        if "model" in self.shared:
            self._trainer.model.load_state_dict(self.shared["model"])
            for kind, rows in self._trainer.learned.items():
                rows.values.copy_(self.rows[kind])
