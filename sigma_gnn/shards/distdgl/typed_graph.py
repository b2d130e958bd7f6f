"""The view of a `Graph` that the DistDGL writer walks: each relation as a stream, with its data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows, VertexType
from sigma_gnn.shards.edge_stream import EdgeStream, spans_of
from sigma_gnn.shards.scatter import check_row_counts


@dataclass(frozen=True)
class TypedGraph:
    vertex_types: Mapping[str, VertexType]
    #: By `source type:name:destination type`.
    edge_types: Mapping[str, EdgeStream]
    #: The user's IDs, of a plain graph.
    original_ids: np.ndarray | None

    def __post_init__(self) -> None:
        for kind in self.vertex_types.values():
            check_row_counts(kind.data, kind.count, "vertices")
        for stream in self.edge_types.values():
            check_row_counts(stream.data, len(stream), "edges")
        for name, _ in self._tables():
            if "/" in name:
                raise InputError(f"DistDGL cannot serve data named {name!r}. Choose a name without a slash.")

    @classmethod
    def of_graph(cls, graph: Graph) -> "TypedGraph":
        streams = {name: EdgeStream.of_graph(graph, name) for name in graph.edge_types}
        return cls(graph.vertex_types, streams, graph.original_ids)

    @property
    def is_homogeneous(self) -> bool:
        return len(self.vertex_types) == len(self.edge_types) == 1

    @property
    def num_edges(self) -> int:
        return sum(map(len, self.edge_types.values()))

    @property
    def data_bytes(self) -> int:
        return sum(len(rows) * rows.row_bytes for _, rows in self._tables())

    def with_trainer_ids(self, trainer_ids: np.ndarray) -> "TypedGraph":
        """Add DGL's `trainer_id`: a vertex's own, and for an edge that of its destination."""
        trainer_ids = np.asarray(trainer_ids, np.int64)
        return TypedGraph(
            {
                name: replace(kind, data={**kind.data, "trainer_id": ArrayRows(trainer_ids[kind.span])})
                for name, kind in self.vertex_types.items()
            },
            {
                name: replace(
                    edges, data={**edges.data, "trainer_id": _LookedUp(trainer_ids, edges.destinations)}
                )
                for name, edges in self.edge_types.items()
            },
            self.original_ids,
        )

    def _tables(self) -> Iterator[tuple[str, Rows]]:
        for kind in self.vertex_types.values():
            yield from kind.data.items()
        for stream in self.edge_types.values():
            yield from stream.data.items()


class _LookedUp(Rows):
    """`values[indices]`, a chunk at a time."""

    def __init__(self, values: np.ndarray, indices: np.ndarray) -> None:
        self._values, self._indices = values, indices
        self.shape, self.dtype = indices.shape, values.dtype

    def chunks(self) -> Iterator[np.ndarray]:
        for start in range(0, len(self), self.chunk_rows):
            yield self._values[self._indices[start : start + self.chunk_rows]]

    def sections(self) -> list[Rows]:
        spans = spans_of(len(self), self.section_rows)
        return [_LookedUp(self._values, self._indices[span]) for span in spans] or [self]

    def __reduce__(self) -> tuple[type, tuple[np.ndarray]]:
        """A worker gets what was looked up, and not all the values."""
        return ArrayRows, (np.asarray(self),)
