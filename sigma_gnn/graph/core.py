"""The graph that readers make, algorithms split and writers store."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sigma_gnn.errors import InputError
from sigma_gnn.graph.collector import EdgeCollector
from sigma_gnn.graph.csr import Cleaning, Csr, EdgeList
from sigma_gnn.graph.rows import Rows, as_rows


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A simple undirected graph on the vertices 0 to n - 1, with the data that goes into its shards."""

    csr: Csr
    #: The edges exactly as given. Where they are kept, shards hold these instead of the CSR's.
    given_edges: EdgeList | None = None
    #: By name; training reads `feat`, `label` (-1: none), `train_mask`, `val_mask` and `test_mask`.
    vertex_data: Mapping[str, Rows] = field(default_factory=dict)
    #: A row for each of `given_edges`.
    edge_data: Mapping[str, Rows] = field(default_factory=dict)
    #: The user's ID of each vertex (int64, or strings as objects); None where they are 0 to n - 1.
    original_ids: np.ndarray | None = None
    cleaning: Cleaning = field(default_factory=Cleaning)
    name: str = "graph"
    #: The user's name for each class number in `label`; None where the labels were numbers.
    class_names: tuple[str, ...] | None = None

    @classmethod
    def from_edges(
        cls,
        src: ArrayLike,
        dst: ArrayLike,
        num_vertices: int | None = None,
        *,
        weights: ArrayLike | None = None,
        vertex_data: Mapping[str, Any] | None = None,
        edge_data: Mapping[str, Any] | None = None,
    ) -> "Graph":
        """Make a graph of the edges src[i] -> dst[i], and keep them as given.

        Args:
            src: The vertex that each edge leaves, counted from 0.
            dst: The vertex that each edge enters.
            num_vertices: By default, one more than the largest ID.
            weights: A weight for each edge. Where an edge is repeated, its largest weight counts.
            vertex_data: Arrays with a row for each vertex, by name.
            edge_data: Arrays with a row for each edge, by name.
        """
        with EdgeCollector(keep_edges=True) as collector:
            collector.add(src, dst, weights)
            graph = cls(**collector.collect(num_vertices))
        return replace(
            graph,
            vertex_data=_named_rows(vertex_data, graph.num_vertices, "vertices"),
            edge_data=_named_rows(edge_data, graph.cleaning.input_edges, "edges"),
        )

    @property
    def num_vertices(self) -> int:
        return len(self.csr.offsets) - 1

    @property
    def num_edges(self) -> int:
        """The number of undirected edges, without self-loops and duplicates."""
        return len(self.csr.neighbours) // 2

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.diff(self.csr.offsets)

    def edges(self) -> EdgeList:
        """Each undirected edge once, as (u, v) with u < v, ascending: the canonical order."""
        rows = np.repeat(np.arange(self.num_vertices, dtype=np.int32), self.degrees)
        upper = rows < self.csr.neighbours
        return EdgeList(rows[upper], self.csr.neighbours[upper])

    def __repr__(self) -> str:
        return f"Graph({self.name!r}, {self.num_vertices:,} vertices, {self.num_edges:,} edges)"


def _named_rows(arrays: Mapping[str, Any] | None, count: int, elements: str) -> dict[str, Rows]:
    named = {name: as_rows(values) for name, values in (arrays or {}).items()}
    for name, rows in named.items():
        if rows.shape[:1] != (count,):
            raise InputError(
                f"{name!r} has the shape {rows.shape}, but there are {count:,} {elements}. "
                "Give it a row for each."
            )
    return named
