"""The way from the edges of each relation to a typed `Graph`, in memory that does not grow with them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sigma_gnn.errors import suggestion
from sigma_gnn.graph import checks
from sigma_gnn.graph.building.builder import GraphBuilder
from sigma_gnn.graph.checks import GraphError
from sigma_gnn.graph.core import Graph
from sigma_gnn.graph.rows import ArrayRows, JoinedRows, Rows, as_rows
from sigma_gnn.graph.schema import (
    PLAIN_EDGE_TYPE,
    PLAIN_VERTEX_TYPE,
    EdgeType,
    Relation,
    Schema,
    VertexType,
    edge_type_name,
)
from sigma_gnn.graph.scratch import Spool

_STEP_EDGES = 1 << 20

EdgeChunks = Iterable[tuple[ArrayLike, ArrayLike]]


def build_typed_graph(
    vertex_types: Mapping[str, VertexType],
    edges: Mapping[Relation, EdgeChunks],
    edge_data: Mapping[Relation, Mapping[str, Any]] | None = None,
) -> Graph:
    """Make a graph of these types, numbered in the order given. DGL's `_N` and `_E` give a plain graph.

    Args:
        vertex_types: Each type's count and data. Arrays will do for the data.
        edges: For each relation, pieces of (src, dst). Each end is counted from 0 within its own type.
        edge_data: For some relations, arrays or `Rows` by name.

    >>> graph = build_typed_graph(
    ...     {"user": VertexType(2), "item": VertexType(3)}, {("user", "buys", "item"): [([0, 1], [2, 2])]}
    ... )
    >>> graph.edges_of("user:buys:item").dst.tolist()
    [4, 4]
    """
    placed, total = {}, 0
    for name, kind in vertex_types.items():
        placed[name] = replace(kind, first=total, data=_named_rows(kind.data))
        total = checks.vertex_count(total + checks.vertex_count(kind.count))
    for relation in (edge_data or {}).keys() - edges.keys():
        raise GraphError(f"There is data for {edge_type_name(relation)!r}, but no such edges. Give them too.")
    edge_types = {}
    with GraphBuilder(keep_edges=True) as builder:
        for relation, chunks in edges.items():
            first = builder.num_edges
            _add_relation(builder, relation, chunks, placed)
            data = _named_rows((edge_data or {}).get(relation, {}))
            edge_types[edge_type_name(relation)] = EdgeType(relation, builder.num_edges - first, data, first)
        schema = Schema(placed, edge_types)
        graph = builder.finish(total)
    if list(placed) == [PLAIN_VERTEX_TYPE] and list(edge_types) == [PLAIN_EDGE_TYPE]:
        only = placed[PLAIN_VERTEX_TYPE]
        return replace(
            graph,
            vertex_data=only.data,
            edge_data=edge_types[PLAIN_EDGE_TYPE].data,
            original_ids=only.original_ids,
            class_names=only.class_names,
            feature_names=only.feature_names,
        )
    return replace(graph, schema=schema)


def with_reverse(graph: Graph, edge_type: str, name: str, data: Mapping[str, Any] | None = None) -> Graph:
    """The typed graph with one more relation, `name`: these edges turned round, which takes no space."""
    assert graph.schema is not None
    forward = graph.edge_types[edge_type]
    relation = (forward.relation[2], name, forward.relation[0])
    if edge_type_name(relation) in graph.edge_types:
        raise GraphError(
            f"The reverse of {edge_type!r} would be {edge_type_name(relation)!r}, which the graph has "
            "already. Give it another name."
        )
    added = replace(
        forward, relation=relation, data=_named_rows(data or {}), is_reverse=not forward.is_reverse
    )
    return replace(
        graph, schema=replace(graph.schema, edge_types={**graph.edge_types, edge_type_name(relation): added})
    )


def _named_rows(data: Mapping[str, Any]) -> dict[str, Rows]:
    return {name: as_rows(values) for name, values in data.items()}


def _add_relation(
    builder: GraphBuilder, relation: Relation, chunks: EdgeChunks, types: Mapping[str, VertexType]
) -> None:
    for end in {relation[0], relation[2]} - types.keys():
        raise GraphError(
            f"The relation {edge_type_name(relation)!r} names the unknown type {end!r}. "
            f"{suggestion(end, types)}"
        )

    def in_one_space(ids: np.ndarray, end: str) -> np.ndarray:
        numbers, largest = checks.vertex_ids(ids)
        if largest >= types[end].count:
            raise GraphError(
                f"An edge of {edge_type_name(relation)!r} ends at {end!r} {largest:,}, but that type has "
                f"only {types[end].count:,} vertices, counted from 0. Correct the count or the IDs."
            )
        return numbers + np.int32(types[end].first) if types[end].first else numbers

    for chunk in chunks:
        src, dst = checks.edge_ends(*chunk)
        for start in range(0, len(src), _STEP_EDGES):
            step = slice(start, start + _STEP_EDGES)
            builder.add(in_one_space(src[step], relation[0]), in_one_space(dst[step], relation[2]))


class _Piece(NamedTuple):
    """An array that lies in a spool of bytes."""

    start: int
    dtype: np.dtype
    shape: tuple[int, ...]

    @classmethod
    def stored(cls, spool: Spool, values: np.ndarray) -> "_Piece":
        piece = cls(spool.length, values.dtype, values.shape)
        if values.size:
            spool.append(np.ascontiguousarray(values).reshape(-1).view(np.uint8))
        return piece

    @property
    def stop(self) -> int:
        return self.start + int(np.prod(self.shape)) * self.dtype.itemsize

    def of(self, own_bytes: np.ndarray) -> np.ndarray:
        return own_bytes.view(self.dtype).reshape(self.shape)


def _joined(name: str, stored: np.ndarray, pieces: list[_Piece]) -> Rows:
    if len({piece.shape[1:] for piece in pieces}) > 1:
        raise GraphError(f"The rows of the edge data {name!r} differ in length. Give all the same.")
    return JoinedRows([ArrayRows(piece.of(stored[piece.start : piece.stop])) for piece in pieces])


class TypedGraphBuilder:
    """For relations that come mixed, or before the types' sizes are known. Use it as a context manager."""

    def __init__(self) -> None:
        self._ends, self._data = Spool(np.uint8), Spool(np.uint8)
        self._edge_pieces: dict[Relation, list[list[_Piece]]] = {}
        self._data_pieces: dict[Relation, dict[str, list[_Piece]]] = defaultdict(lambda: defaultdict(list))

    def __enter__(self) -> "TypedGraphBuilder":
        return self

    def __exit__(self, *exception: object) -> None:
        self._ends.close()
        self._data.close()

    def add(
        self, relation: Relation, src: ArrayLike, dst: ArrayLike, data: Mapping[str, ArrayLike] | None = None
    ) -> None:
        """Add edges, each end counted from 0 within its own type, and a row of each of `data` for each."""
        ends, pieces = checks.edge_ends(src, dst), self._edge_pieces.setdefault(relation, [])
        if len(ends[0]):
            pieces.append([_Piece.stored(self._ends, checks.vertex_ids(ids)[0]) for ids in ends])
        for name, values in (data or {}).items():
            self._data_pieces[relation][name].append(_Piece.stored(self._data, np.asarray(values)))

    def finish(
        self, vertex_types: Mapping[str, VertexType], renumber: Mapping[str, np.ndarray] | None = None
    ) -> Graph:
        """Make the graph. Relations are numbered in the order in which they first came.

        Args:
            vertex_types: As for `build_typed_graph`.
            renumber: For some types, the final number for each number that was added.
        """

        def read(piece: _Piece, end: str) -> np.ndarray:
            ids = piece.of(self._ends.read(piece.start, piece.stop))
            return renumber[end].take(ids) if renumber and end in renumber else ids

        def chunks(relation: Relation) -> EdgeChunks:
            for src, dst in self._edge_pieces[relation]:
                yield read(src, relation[0]), read(dst, relation[2])

        stored = self._data.array()
        data = {
            relation: {name: _joined(name, stored, pieces) for name, pieces in named.items()}
            for relation, named in self._data_pieces.items()
        }
        return build_typed_graph(vertex_types, {key: chunks(key) for key in self._edge_pieces}, data)
