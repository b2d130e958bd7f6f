"""torch's Adam, with its state stored by parameter name, as checkpoints hold it."""

import torch
from torch import nn


class Adam:
    """`torch.optim.Adam` over a model's parameters."""

    def __init__(self, model: nn.Module, learning_rate: float, weight_decay: float) -> None:
        self._names = [name for name, _ in model.named_parameters()]
        self._optimizer = torch.optim.Adam(model.parameters(), lr=learning_rate, weight_decay=weight_decay)

    def step(self) -> None:
        """Apply the gradients, and clear them."""
        self._optimizer.step()
        self._optimizer.zero_grad()

    def state_dict(self) -> dict[str, dict[str, torch.Tensor]]:
        return {self._names[index]: state for index, state in self._optimizer.state_dict()["state"].items()}

    def load_state_dict(self, saved: dict[str, dict[str, torch.Tensor]]) -> None:
        state = {self._names.index(name): moments for name, moments in saved.items()}
        self._optimizer.load_state_dict({**self._optimizer.state_dict(), "state": state})
