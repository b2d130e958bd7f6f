"""Dropout on which all replicas of a vertex agree without talking to each other."""

import torch
from torch import Tensor

# MurmurHash3's two multipliers and the golden ratio, as signed 32-bit numbers.
_MULTIPLIERS = (-0x7A143595, -0x3D4D51CB)
_GOLDEN = -0x61C88647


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
    keys = keys.long()
    rows = _scramble(_scramble((keys ^ (keys >> 32)).int()) ^ seed)
    columns = torch.arange(values.shape[1], dtype=torch.int32, device=values.device) * _GOLDEN
    kept = _scramble(rows.unsqueeze(1) + columns) >= int((probability - 0.5) * 2**32)
    return values * kept / (1 - probability)
