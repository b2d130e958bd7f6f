"""From a vertex's outputs to its loss, its metrics and its prediction."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from sigma_gnn.training.problem import Labels, Problem
from sigma_gnn.training.tasks import metrics
from sigma_gnn.training.tasks.metrics import Metrics


class Head(ABC):
    """Labels are as `read_labels` gives them."""

    def __init__(self, spec: Labels, device: torch.device) -> None:
        self.spec = spec
        self._weights = torch.tensor(spec.weights, device=device) if spec.weights else None

    @abstractmethod
    def loss(self, outputs: Tensor, labels: np.ndarray) -> Tensor:
        """Summed over the vertices."""

    @abstractmethod
    def constant(self) -> np.ndarray:
        """The best output for a vertex of which nothing is known."""

    def evidence(self, outputs: Tensor) -> np.ndarray:
        """What `metrics` needs of each output."""
        return outputs.cpu().numpy()

    @abstractmethod
    def metrics(self, evidence: np.ndarray, labels: np.ndarray) -> Metrics: ...

    @abstractmethod
    def predictions(self, outputs: Tensor) -> np.ndarray:
        """A probability for each class or tag, or a value for each target."""


class Classify(Head):
    def loss(self, outputs: Tensor, labels: np.ndarray) -> Tensor:
        classes = torch.from_numpy(labels).to(outputs.device)
        return functional.cross_entropy(outputs, classes, self._weights, reduction="sum")

    def constant(self) -> np.ndarray:
        return np.array(self.spec.means)

    def evidence(self, outputs: Tensor) -> np.ndarray:
        return (
            torch.stack([outputs.argmax(dim=1).float(), outputs[:, -1] - outputs[:, 0]], dim=1).cpu().numpy()
        )

    def metrics(self, evidence: np.ndarray, labels: np.ndarray) -> Metrics:
        odds = evidence[:, 1] if self.spec.width == 2 else None
        return metrics.of_classes(evidence[:, 0].astype(np.int64), odds, labels)

    def predictions(self, outputs: Tensor) -> np.ndarray:
        return outputs.softmax(dim=1).cpu().numpy()


class Multilabel(Head):
    def loss(self, outputs: Tensor, labels: np.ndarray) -> Tensor:
        flags = torch.from_numpy(labels).to(outputs.device)
        losses = functional.binary_cross_entropy_with_logits(
            outputs, flags.nan_to_num(), pos_weight=self._weights, reduction="none"
        )
        return (losses * flags.isfinite()).sum() / self.spec.width

    def constant(self) -> np.ndarray:
        return np.array(self.spec.means) - 0.5

    def metrics(self, evidence: np.ndarray, labels: np.ndarray) -> Metrics:
        return metrics.of_tags(evidence, labels)

    def predictions(self, outputs: Tensor) -> np.ndarray:
        return outputs.sigmoid().cpu().numpy()


class Regress(Head):
    """The model learns standardised targets, so their unit does not matter."""

    def loss(self, outputs: Tensor, labels: np.ndarray) -> Tensor:
        scaled = ((labels - self.spec.means) / self.spec.deviations).astype(np.float32)
        targets = torch.from_numpy(scaled).to(outputs.device)
        return ((outputs - targets.nan_to_num()) * targets.isfinite()).square().sum() / self.spec.width

    def constant(self) -> np.ndarray:
        return np.zeros(self.spec.width)

    def evidence(self, outputs: Tensor) -> np.ndarray:
        return self.predictions(outputs)

    def metrics(self, evidence: np.ndarray, labels: np.ndarray) -> Metrics:
        return metrics.of_numbers(evidence, labels)

    def predictions(self, outputs: Tensor) -> np.ndarray:
        return outputs.cpu().numpy() * np.array(self.spec.deviations) + self.spec.means


_HEADS: dict[str, type[Head]] = {"classify": Classify, "multilabel": Multilabel, "regress": Regress}


def head_for(problem: Problem, device: torch.device) -> Head:
    assert problem.labels is not None
    return _HEADS[problem.kind](problem.labels, device)
