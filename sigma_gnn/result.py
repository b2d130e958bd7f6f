"""A finished partition."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sigma_gnn.algorithms.spec import Mode
from sigma_gnn.graph import Graph, edge_blocks


@dataclass(frozen=True, eq=False)
class Partition:
    """An assignment of a graph's vertices or edges to blocks, with its quality."""

    graph: Graph
    mode: Mode
    num_parts: int
    algorithm: str
    #: The stored form: an int16 block for each vertex, or for each CSR entry.
    assignment: np.ndarray = field(repr=False)
    metrics: Mapping[str, float]
    #: Everything needed to repeat the run: imbalances, seed and the algorithm's parameters.
    settings: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    #: The time of the assignment alone, without measuring or compiling.
    seconds: float = 0.0

    @cached_property
    def blocks(self) -> np.ndarray:
        """A block for each vertex; or for each edge, in the order given, else that of `graph.edges()`."""
        csr, given = self.graph.csr, self.graph.given_edges
        if self.mode == "vertex":
            blocks = self.assignment
        elif given is None:
            blocks = edge_blocks.edges_from_entries(csr, self.assignment)
        else:
            blocks = edge_blocks.given_from_entries(csr, given, self.assignment, self.num_parts)
        return blocks.astype(np.int64)
