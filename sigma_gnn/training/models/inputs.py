"""The first layer's inputs, where they are not simply the features: learned rows, and encoded features."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.training.engine.keys import hashed, salt_for
from sigma_gnn.training.engine.parts import Owned, mapped
from sigma_gnn.training.engine.rows import NUMBERS_A_THREAD, Scaling
from sigma_gnn.training.engine.tables import Table, home_for
from sigma_gnn.training.models.network import Network
from sigma_gnn.training.problem import Features, Problem

_BETAS, _EPSILON = (0.9, 0.999), 1e-8


def scaling_of(features: Features) -> Scaling | None:
    columns = (torch.tensor(each, dtype=torch.float64) for each in (features.means, features.deviations))
    return Scaling(*columns) if features.means else None


def feature_table(owned: Owned, kind: str, features: Features, device: torch.device) -> Table:
    stored = owned.stored(features.key, kind)
    assert stored is not None
    return Table.placed(mapped(stored), owned.places(kind), device, scaling_of(features))


class LearnedRows:
    """A row for each vertex. Only those that a step uses are updated, as by torch's `SparseAdam`."""

    def __init__(self, keys: np.ndarray, width: int, seed: int, device: torch.device) -> None:
        self._device = device
        self.values = torch.empty(len(keys), width, device=home_for(12 * len(keys) * width, device))
        columns = hashed(np.arange(width), salt_for(seed))
        for start in range(0, len(keys), step := 1 + NUMBERS_A_THREAD // width):
            uniform = hashed(hashed(keys[start : start + step, None]) ^ columns) / 2.0**63 - 1
            self.values[start : start + step] = torch.from_numpy(uniform * (3 / width) ** 0.5)
        self._state: dict[str, Any] = {"steps": 0}
        self._taken: tuple[Tensor, Tensor] | None = None

    def take(self, places: np.ndarray) -> Tensor:
        """Distinct rows, which the next `step` updates."""
        chosen = torch.from_numpy(places.astype(np.int64)).to(self.values.device)
        rows = self.values.index_select(0, chosen).to(self._device).requires_grad_(torch.is_grad_enabled())
        self._taken = chosen, rows
        return rows

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        assert self._taken is not None
        (chosen, rows), self._taken = self._taken, None
        self._state["steps"] += 1
        assert rows.grad is not None
        moments = []
        for name, beta, news in zip(
            ("means", "squares"), _BETAS, (rows.grad, rows.grad.square()), strict=True
        ):
            if name not in self._state:
                self._state[name] = torch.zeros_like(self.values)
            moments.append(self._state[name].index_select(0, chosen).to(self._device).lerp_(news, 1 - beta))
            self._state[name].index_copy_(0, chosen, moments[-1].to(self.values.device))
        first, second = (1 - beta ** self._state["steps"] for beta in _BETAS)
        rows.addcdiv_(
            moments[0], moments[1].sqrt_().add_(_EPSILON), value=-learning_rate * second**0.5 / first
        )
        self.values.index_copy_(0, chosen, rows.to(self.values.device))

    def state_dict(self) -> dict[str, Any]:
        return {**self._state, "values": self.values}

    def load_state_dict(self, saved: dict[str, Any]) -> None:
        self.values.copy_(saved.pop("values"))
        self._state = {
            name: each if name == "steps" else each.to(self.values.device) for name, each in saved.items()
        }


class Inputs:
    """Rows of one width for the vertices that a rank owns, whatever their types."""

    def __init__(
        self, model: Network, problem: Problem, owned: Owned, width: int, seed: int, device: torch.device
    ) -> None:
        self._owned, self._width, self._device = owned, width, device
        self._encoded = {
            kind: (feature_table(owned, kind, features, device), model.encoder(kind))
            for kind, features in problem.features.items()
            if features
        }
        self.learned = {
            kind: LearnedRows(owned.keys[owned.spans[kind]], width, seed, device)
            for kind in problem.learned_types
        }

    def of(self, rows: np.ndarray) -> Tensor:
        """For these distinct rows."""
        owned, result = self._owned, torch.zeros(len(rows), self._width, device=self._device)
        positions = np.searchsorted(owned.rows, rows)
        for kind, span in owned.spans.items():
            own = np.flatnonzero((positions >= span.start) & (positions < span.stop))
            if kind in self.learned:
                values = self.learned[kind].take(positions[own] - span.start)
            else:
                table, encoder = self._encoded[kind]
                values = table.times(rows[own] - owned.firsts[kind], encoder.weight) + encoder.bias
            result.index_copy_(0, torch.from_numpy(own).to(self._device), values)
        return result
