"""How much a part may hold."""

import math


def capacity(total: float, imbalance: float, num_parts: int, heaviest: float = 1.0) -> float:
    """(1 + imbalance) times the mean load, rounded up: to a whole number, or a whole element if lighter."""
    unit = heaviest if 0 < heaviest < 1 else 1.0
    # Without the rounding, 1.1 * 100 / 2 would come to 56.
    units = round(min(1 + imbalance, num_parts) * total / num_parts / unit, 9)
    return max(1, math.ceil(units)) * unit
