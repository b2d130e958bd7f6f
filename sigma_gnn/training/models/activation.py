"""Bias, ReLU, and a dropout that follows from a seed and each vertex's key, wherever the vertex lies.

On a CPU, one kernel does all three in one pass. It gives what torch's operations give on any other device.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.support.jit import kernel, subkernel
from sigma_gnn.support.threads import map_slices

# MurmurHash3's two multipliers and the golden ratio, as signed 32-bit numbers.
_MULTIPLIERS = (-0x7A143595, -0x3D4D51CB)
_GOLDEN = -0x61C88647
_NUMBERS_A_SLICE = 1 << 19


def activate(values: Tensor, bias: Tensor, keys: Tensor, probability: float, seed: int) -> Tensor:
    """It may overwrite `values`. `keys` are int64, on the same device."""
    if values.device == torch.device("cpu"):
        return _Fused.apply(values.contiguous(), bias, keys.numpy(), probability, seed)
    return vertex_dropout((values + bias).relu(), keys, probability, seed)


def _shifted(bits: Tensor, places: int) -> Tensor:
    """A right shift that fills with zeros, which torch has only for unsigned types."""
    return (bits >> places).bitwise_and_((1 << (32 - places)) - 1)


def _scramble(bits: Tensor) -> Tensor:
    """MurmurHash3's finaliser, in place on int32."""
    for places, multiplier in zip((16, 13), _MULTIPLIERS, strict=True):
        bits.bitwise_xor_(_shifted(bits, places)).mul_(multiplier)
    return bits.bitwise_xor_(_shifted(bits, 16))


def vertex_dropout(values: Tensor, keys: Tensor, probability: float, seed: int) -> Tensor:
    """Drop entries by a hash of the seed, the row's key and the column, and rescale the rest."""
    if probability == 0:
        return values
    rows = _scramble(_scramble((keys ^ (keys >> 32)).int()) ^ seed)
    columns = torch.arange(values.shape[1], dtype=torch.int32, device=values.device) * _GOLDEN
    kept = _scramble(rows.unsqueeze(1) + columns) >= _threshold(probability)
    return values * kept / (1 - probability)


def _threshold(probability: float) -> int:
    return int((probability - 0.5) * 2**32)


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, values: Tensor, bias: Tensor, keys: np.ndarray, share: float, seed: int
    ) -> Tensor:
        rows, context.scale = values.detach().numpy(), np.float32(1 / (1 - share))
        settings = bias.detach().numpy(), np.uint32(seed), np.int32(_threshold(share)), context.scale
        map_slices(lambda span: _activate(rows[span], keys[span], *settings), len(rows), _slice_rows(rows))
        context.mark_dirty(values)
        context.save_for_backward(values)
        return values

    @staticmethod
    def backward(context: Any, gradients: Tensor) -> tuple[Tensor | None, ...]:
        outputs, given = context.saved_tensors[0].detach().numpy(), gradients.contiguous().numpy()
        passed, of_bias = torch.empty(given.shape), np.zeros(given.shape[1], np.float32)
        rows = passed.numpy()

        def pass_back(span: slice) -> np.ndarray:
            _pass_back(given[span], outputs[span], context.scale, rows[span], total := np.zeros_like(of_bias))
            return total

        for total in map_slices(pass_back, len(rows), _slice_rows(rows)):
            of_bias += total
        return passed, torch.from_numpy(of_bias), None, None, None


def _slice_rows(rows: np.ndarray) -> int:
    return 1 + _NUMBERS_A_SLICE // rows.shape[1]


@subkernel
def _scramble_word(bits: Any) -> np.uint32:
    """`_scramble`. Numba widens every result, so each is cut back to 32 bits."""
    bits = np.uint32(np.uint32(bits ^ bits >> np.uint32(16)) * np.uint32(_MULTIPLIERS[0] & 0xFFFFFFFF))
    bits = np.uint32(np.uint32(bits ^ bits >> np.uint32(13)) * np.uint32(_MULTIPLIERS[1] & 0xFFFFFFFF))
    return np.uint32(bits ^ bits >> np.uint32(16))


@kernel
def _activate(
    values: np.ndarray, keys: np.ndarray, bias: np.ndarray, seed: Any, threshold: Any, scale: Any
) -> None:
    for row in range(len(values)):
        own = _scramble_word(np.uint32(_scramble_word(np.uint32(keys[row] ^ keys[row] >> 32)) ^ seed))
        for column in range(values.shape[1]):
            bits = np.uint32(own + np.uint32(np.uint32(column) * np.uint32(_GOLDEN & 0xFFFFFFFF)))
            value = values[row, column] + bias[column]
            # Written so that a NaN stays one.
            is_off = (value <= 0) | (np.int32(_scramble_word(bits)) < threshold)
            values[row, column] = np.float32(0) if is_off else value * scale


@kernel
def _pass_back(
    gradients: np.ndarray, outputs: np.ndarray, scale: Any, passed: np.ndarray, total: np.ndarray
) -> None:
    for row in range(len(gradients)):
        for column in range(gradients.shape[1]):
            value = gradients[row, column] * scale
            value = value if outputs[row, column] > 0 else np.float32(0)
            passed[row, column] = value
            total[column] += value
