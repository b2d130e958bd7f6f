"""Random numbers as hashes of a salt and an item, so that they do not depend on the order of work."""

import numpy as np

from sigma_gnn.support.jit import as_int, subkernel


@subkernel
def random_bits(salt: int, item: int) -> int:
    """31 well-mixed bits."""
    mixed = np.uint64(salt) + np.uint64(item) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return as_int(mixed >> np.uint64(33))


@subkernel
def uniform(salt: int, item: int) -> float:
    """A number in [0, 1)."""
    return random_bits(salt, item) * 2.0**-31


@subkernel
def exponential(salt: int, item: int) -> float:
    """Nearly exponential with mean 1. A float's bits are its logarithm, to within 0.06."""
    bits = np.float32(random_bits(salt, item) + 1).view(np.int32)
    return (158.0 - bits * 2.0**-23) * 0.6931


def new_salt(rng: np.random.Generator) -> int:
    return int(rng.integers(1 << 62))
