"""torch's Adam, with its state stored by parameter name, as checkpoints hold it."""

import torch
from torch import Tensor, nn
from torch.optim.adam import adam

_DEFAULTS = {"amsgrad": False, "beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "maximize": False}
_KEYS = ("step", "exp_avg", "exp_avg_sq")


class Adam:
    """It calls torch's function: making a `torch.optim.Adam` imports the compiler, for over a second."""

    def __init__(self, model: nn.Module, learning_rate: float, weight_decay: float) -> None:
        self._weights = dict(model.named_parameters())
        self.learning_rate, self._settings = learning_rate, {**_DEFAULTS, "weight_decay": weight_decay}
        self._state = {
            name: {
                "step": torch.zeros(()),
                "exp_avg": torch.zeros_like(own),
                "exp_avg_sq": torch.zeros_like(own),
            }
            for name, own in self._weights.items()
        }

    @torch.no_grad()
    def step(self) -> None:
        """Apply the gradients, and clear them."""
        weights: list = list(self._weights.values())
        steps, means, squares = ([own[key] for own in self._state.values()] for key in _KEYS)
        settings = self._settings | {"lr": self.learning_rate}
        adam(weights, [own.grad for own in weights], means, squares, [], steps, **settings)  # type: ignore[arg-type]
        for own in weights:
            own.grad = None

    def state_dict(self) -> dict[str, dict[str, Tensor]]:
        return self._state

    def load_state_dict(self, saved: dict[str, dict[str, Tensor]]) -> None:
        for name, moments in saved.items():
            for key in _KEYS:
                self._state[name][key].copy_(moments[key])
