"""The graph that readers make, algorithms split and writers store."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sigma_gnn.errors import InputError
from sigma_gnn.graph import flatten
from sigma_gnn.graph.building.collector import EdgeCollector
from sigma_gnn.graph.csr import Cleaning, Csr, EdgeList
from sigma_gnn.graph.reading import Reading
from sigma_gnn.graph.rows import ArrayRows, Rows, as_rows
from sigma_gnn.graph.schema import (
    PLAIN_EDGE_TYPE,
    PLAIN_VERTEX_TYPE,
    EdgeType,
    Schema,
    VertexType,
    check_rows,
)


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A simple undirected graph on the vertices 0 to n - 1, with the data that goes into its shards.

    A typed graph has a `schema`, which divides those vertices and the given edges among its types. Each
    type then holds its own data, IDs and class names. `vertex_types` and `edge_types` serve both kinds.

    Attributes:
        num_vertices: The number of vertices, of all types.
        num_edges: The number of undirected edges, without self-loops and duplicates.
        vertex_data: A plain graph's tables by name. `np.asarray` loads one.
        edge_data: Its tables with a row for each edge as given.
        original_ids: Its user's ID for each vertex, or None where they are 0 to n - 1.
        class_names: The name of each class in its `label`, or None where the labels were numbers.
        vertex_types: Each type's `count`, `data`, `original_ids` and `class_names`, and its `span`.
        edge_types: Each relation's `count` and `data`, by `source:name:destination`.
        reading: How its files were read, and what of them was left.
    """

    csr: Csr
    #: The edges exactly as given. Where they are kept, shards hold these instead of the CSR's.
    given_edges: EdgeList | None = None
    #: By name; training reads `feat`, `label` (-1: none), `train_mask`, `val_mask` and `test_mask`.
    vertex_data: Mapping[str, Rows] = field(default_factory=dict)
    edge_data: Mapping[str, Rows] = field(default_factory=dict)
    #: The user's ID of each vertex (int64, or strings as objects); None where they are 0 to n - 1.
    original_ids: np.ndarray | None = None
    cleaning: Cleaning = field(default_factory=Cleaning)
    name: str = "graph"
    class_names: tuple[str, ...] | None = None
    schema: Schema | None = None
    reading: Reading = field(default_factory=Reading)
    #: The columns that `feat` was read from, where it came from several with names.
    feature_names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if self.schema and (self.vertex_data or self.edge_data or self.original_ids is not None):
            raise InputError("In a typed graph, data and IDs belong to a type. Give them with their type.")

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

        Example:
            >>> import sigma_gnn
            >>> sigma_gnn.Graph.from_edges([0, 1, 2], [1, 2, 0], vertex_data={"label": [0, 1, 1]})
            Graph('graph', 3 vertices, 3 edges)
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

    @property
    def is_typed(self) -> bool:
        return self.schema is not None

    @property
    def vertex_types(self) -> Mapping[str, VertexType]:
        """By name. A plain graph has one, `_N`."""
        if self.schema:
            return self.schema.vertex_types
        only = VertexType(
            self.num_vertices, self.vertex_data, self.original_ids, self.class_names, 0, self.feature_names
        )
        return {PLAIN_VERTEX_TYPE: only}

    @property
    def edge_types(self) -> Mapping[str, EdgeType]:
        """The directed edges that shards hold, by `source:name:destination`. A plain graph has one type."""
        if self.schema:
            return self.schema.edge_types
        if self.given_edges is not None:
            count, data = len(self.given_edges.src), self.edge_data
        else:
            count = len(self.csr.neighbours)
            data = {"weight": ArrayRows(self.csr.weights)} if len(self.csr.weights) else {}
        return {PLAIN_EDGE_TYPE: EdgeType((PLAIN_VERTEX_TYPE, "_E", PLAIN_VERTEX_TYPE), count, data)}

    def edges_of(self, edge_type: str) -> EdgeList:
        """A type's edges as given, between vertices numbered through all types."""
        if self.given_edges is None:
            raise InputError("This graph does not keep its edges as given. Read it with keep_edges=True.")
        kind = self.edge_types[edge_type]
        src, dst = (ends[kind.span] for ends in self.given_edges)
        return EdgeList(dst, src) if kind.is_reverse else EdgeList(src, dst)

    def flattened(self, keep_edges: bool = False) -> "Graph":
        """The same vertices and edges without types, as DistGNN needs them.

        Data of one name is joined. Rows that are missing or narrower are filled with zeros, and labels with
        -1. The data `type` holds each type's number, and an ID reads `TYPE:ID`.

        Args:
            keep_edges: Keep the edges as given, with their data, in place of the simple undirected ones.

        Example:
            >>> import sigma_gnn
            >>> with open("buys.csv", "w") as file:
            ...     print("user,item", "ann,tea", "bo,tea", sep="\\n", file=file)
            >>> graph = sigma_gnn.load_graph("buys.csv", bipartite=True, header=True)
            >>> graph.flattened().original_ids.tolist()
            ['item:tea', 'user:ann', 'user:bo']
        """
        if not self.is_typed:
            return self
        types, class_names = flatten.with_common_classes(self.vertex_types)
        plain = replace(
            self,
            schema=None,
            given_edges=None,
            vertex_data=flatten.joined_data(types),
            original_ids=flatten.joined_ids(types),
            class_names=class_names,
            feature_names=next(iter(types.values())).feature_names if len(types) == 1 else None,
        )
        if not keep_edges:
            return plain
        edges, data = (
            flatten.joined_edges(self.edge_types, self.edges_of),
            flatten.joined_data(self.edge_types),
        )
        cleaning = replace(self.cleaning, input_edges=len(edges.src))
        return replace(plain, given_edges=edges, edge_data=data, cleaning=cleaning)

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
    check_rows(named, count, elements)
    return named
