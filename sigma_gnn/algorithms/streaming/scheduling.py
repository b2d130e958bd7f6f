"""Mapping clusters to parts by Graham's sorted list scheduling."""

import numpy as np

from sigma_gnn.graph.edge_parts import PART_DTYPE
from sigma_gnn.support.jit import kernel


@kernel
def _deal(volumes: np.ndarray, queue: np.ndarray, loads: np.ndarray, parts: np.ndarray) -> None:
    """Give each cluster of the queue in turn to the part with the least volume so far."""
    for cluster in queue:
        lightest, least = 0, loads[0]
        for part in range(len(loads)):
            if loads[part] < least:
                lightest, least = part, loads[part]
        parts[cluster] = lightest
        loads[lightest] += volumes[cluster]


def preferred_parts(clusters: np.ndarray, degrees: np.ndarray, num_parts: int) -> np.ndarray:
    """The part of each vertex's cluster, when clusters are dealt out by summed degree, largest first."""
    volumes = np.bincount(clusters, degrees)
    used = np.flatnonzero(np.bincount(clusters))
    parts = np.zeros(len(volumes), PART_DTYPE)
    _deal(volumes, used[np.argsort(-volumes[used], kind="stable")], np.zeros(num_parts), parts)
    return parts[clusters]
