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


class Previous(NamedTuple):
    """An earlier partition, in the terms of this graph."""

    #: int16, for each vertex or CSR entry: its earlier part, which may be gone now, or -1 if it is new.
    parts: np.ndarray
    #: The share of the cut, or of the copies, that moving all of them would have to save.
    move_price: float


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
    #: Each part's size, in any unit. Empty if they are equal.
    sizes: tuple[float, ...] = ()
    previous: Previous | None = None

    @property
    def shares(self) -> np.ndarray:
        """Each part's size over the mean."""
        return np.divide(self.sizes, np.mean(self.sizes)) if self.sizes else np.ones(self.num_parts)

    def dimensions(self, volumes: np.ndarray) -> list[Dimension]:
        """All that a vertex partition balances, given each vertex's edge volume. The vertices come first."""
        vertices = Dimension("vertices", np.ones(len(volumes), bool), self.vertex_imbalance)
        edges = [Dimension("edge volume", volumes, self.edge_imbalance)] if volumes.any() else []
        return [vertices, *edges, *self.extra_dimensions]


class Outcome(NamedTuple):
    """A part for each vertex, or in edge mode for each CSR entry; and any capacity that did not hold."""

    parts: np.ndarray
    warnings: tuple[str, ...] = ()
