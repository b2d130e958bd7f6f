"""Adam through torch's own update function.

The class `torch.optim.Adam` imports torch's compiler, which costs each worker 80 MB and a second or more.
"""

from typing import Any

import torch
from torch import nn
from torch.optim.adam import adam


class Adam:
    """Takes the steps of `torch.optim.Adam` with its default betas and epsilon."""

    def __init__(self, model: nn.Module, learning_rate: float, weight_decay: float) -> None:
        self._weights = dict(model.named_parameters())
        self._learning_rate, self._weight_decay = learning_rate, weight_decay
        self._state = {
            name: {
                "step": torch.zeros(()),
                "exp_avg": torch.zeros_like(weight),
                "exp_avg_sq": torch.zeros_like(weight),
            }
            for name, weight in self._weights.items()
        }

    @torch.no_grad()
    def step(self) -> None:
        """Apply the gradients, and clear them."""
        weights: list[Any] = list(self._weights.values())
        states = self._state.values()
        adam(
            params=weights,
            grads=[weight.grad for weight in weights],
            exp_avgs=[state["exp_avg"] for state in states],
            exp_avg_sqs=[state["exp_avg_sq"] for state in states],
            max_exp_avg_sqs=[],
            state_steps=[state["step"] for state in states],
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=self._learning_rate,
            weight_decay=self._weight_decay,
            eps=1e-8,
            maximize=False,
        )
        for weight in weights:
            weight.grad = None

    def state_dict(self) -> dict[str, dict[str, torch.Tensor]]:
        return self._state

    def load_state_dict(self, saved: dict[str, dict[str, torch.Tensor]]) -> None:
        for name, state in self._state.items():
            for key, values in state.items():
                values.copy_(saved[name][key])
