"""What every algorithm is given, and what it returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigma_gnn.graph import Graph


class Dimension(NamedTuple):
    """Something that vertices carry and parts should hold equal amounts of."""

    name: str  # a plural, for messages: "training vertices"
    weights: np.ndarray  # a non-negative number for each vertex
    imbalance: float


@dataclass(frozen=True)
class Problem:
    """A checked request: 1 <= num_parts <= the number of vertices, or of edges in edge mode."""

    graph: Graph
    num_parts: int
    vertex_imbalance: float
    edge_imbalance: float
    seed: int
    #: In vertex mode, what to balance besides vertices and edge volume.
    extra_dimensions: tuple[Dimension, ...] = ()

    def dimensions(self, volumes: np.ndarray) -> list[Dimension]:
        """All that a vertex partition balances, given each vertex's edge volume. The vertices come first."""
        vertices = Dimension("vertices", np.ones(len(volumes), bool), self.vertex_imbalance)
        edges = [Dimension("edge volume", volumes, self.edge_imbalance)] if volumes.any() else []
        return [vertices, *edges, *self.extra_dimensions]


class Outcome(NamedTuple):
    """A part for each vertex, or in edge mode for each CSR entry; and any capacity that did not hold."""

    parts: np.ndarray
    warnings: tuple[str, ...] = ()
