"""Types of vertex and edge, as ranges of a graph's one space of vertex IDs and its one list of edges."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sigma_gnn.graph.checks import GraphError
from sigma_gnn.graph.rows import Rows

#: DGL's names for the only types of a plain graph.
PLAIN_VERTEX_TYPE, PLAIN_EDGE_TYPE = "_N", "_N:_E:_N"
#: The source's type, the relation's name, and the destination's type.
Relation = tuple[str, str, str]

_MAX_NAME_BYTES = 200


@dataclass(frozen=True, eq=False)
class VertexType:
    """The vertices `first` to `first + count - 1`. The other fields are like those of a plain `Graph`."""

    count: int
    data: Mapping[str, Rows] = field(default_factory=dict)
    original_ids: np.ndarray | None = None
    class_names: tuple[str, ...] | None = None
    #: Set when the graph is built.
    first: int = 0
    feature_names: tuple[str, ...] | None = None

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.count)


@dataclass(frozen=True, eq=False)
class EdgeType:
    """The given edges `first` to `first + count - 1`, with a row of data for each."""

    relation: Relation
    count: int
    data: Mapping[str, Rows] = field(default_factory=dict)
    first: int = 0
    #: Whether these are another type's edges, turned round.
    is_reverse: bool = False

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.count)


@dataclass(frozen=True, eq=False)
class Schema:
    """A graph's types, in the order in which shards number them."""

    vertex_types: Mapping[str, VertexType]
    #: By `edge_type_name`.
    edge_types: Mapping[str, EdgeType]

    def __post_init__(self) -> None:
        for name, vertices in self.vertex_types.items():
            check_type_name(name)
            check_rows(vertices.data, vertices.count, f"vertices of type {name!r}")
            if vertices.original_ids is not None and len(vertices.original_ids) != vertices.count:
                raise ValueError(f"the type {name!r} must have an original ID for each vertex")
        for name, edges in self.edge_types.items():
            check_type_name(edges.relation[1])
            check_rows(edges.data, edges.count, f"edges of type {name!r}")


def edge_type_name(relation: Relation) -> str:
    """`source:name:destination`, as DistDGL spells it."""
    return ":".join(relation)


def check_type_name(name: str) -> None:
    """A type's name becomes that of a file, and part of DistDGL's keys."""
    if isinstance(name, str) and (":" in name or "/" in name):
        raise GraphError(f"DistDGL cannot serve the type {name!r}. Name it without a colon or a slash.")
    usable = isinstance(name, str) and name.isprintable() and name.strip(". ")
    if not usable or len(name.encode()) > _MAX_NAME_BYTES:
        raise GraphError(
            f"{name!r:.60} cannot name a type. Choose a printable name of at most {_MAX_NAME_BYTES} bytes."
        )


def check_rows(data: Mapping[str, Rows], count: int, elements: str) -> None:
    for name, rows in data.items():
        if rows.shape[:1] != (count,):
            raise GraphError(
                f"{name!r} has the shape {rows.shape}, but there are {count:,} {elements}. "
                "Give it a row for each."
            )
