"""Tables of edges whose ends are the user's own IDs, with a space of IDs for each type."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.graph.building.typed_builder import TypedGraphBuilder
from sigma_gnn.graph.rows import InStep
from sigma_gnn.graph.schema import Relation, VertexType
from sigma_gnn.graph.scratch import Spool
from sigma_gnn.readers.edges.edge_data import read_edge_data
from sigma_gnn.readers.edges.weights import WeightColumn, weight_chunks
from sigma_gnn.readers.ids.numbering import IntegerIds, as_original_ids, positions_in
from sigma_gnn.readers.ids.text_ids import TextIds
from sigma_gnn.readers.tables.columns import RowError, Table
from sigma_gnn.readers.tables.text.spelling import NotAnInt64, present
from sigma_gnn.readers.typed.building.assembly import usable_names, weighted
from sigma_gnn.readers.typed.building.columns import table_rows
from sigma_gnn.readers.typed.building.ends import Ends, integer_ends, parts_of
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES
from sigma_gnn.support import progress

#: In place of a relation's name, where a column gives each row's.
ANY_RELATION = "*"
_MOST_RELATIONS = 1 << 15
_STEP_EDGES = 1 << 20
# Integer IDs index an array directly while that stays small beside the files.
_FILE_BYTES_PER_SMALL_ID = 8
_SMALL_IDS = (1 << 18, 1 << 28)

Coder = IntegerIds | TextIds


@dataclass(frozen=True)
class TypeIds:
    """What is known about a type's IDs before its edges are read."""

    #: The ID of each vertex. None where the type has whichever IDs the edges name, in ascending order.
    listed: np.ndarray | None = None
    #: Where that list is, for messages.
    origin: str = ""
    #: Even those that look like numbers are text.
    as_text: bool = False


@dataclass(frozen=True)
class EdgeTable:
    relation: Relation
    table: Table
    ends: tuple[int, int]
    relation_column: int | None = None
    #: One of `MASK_NAMES`, where all of the table's edges have that role.
    mask: str | None = None
    #: A row for each of the table's. It is copied, since it goes with each edge to its relation.
    data: Mapping[str, Rows] = field(default_factory=dict)

    def sides(self) -> Iterator[tuple[str, int]]:
        return zip(self.relation[::2], self.ends, strict=True)


class _NeedsText(Exception):
    """The type that is named has an ID that only text can keep."""


def listed_ids(table: Table, column: int, as_text: bool = False) -> np.ndarray:
    """A column that names each vertex of a type once."""
    listed = None
    if not (as_text or table.holds_words(column)):
        try:
            listed = table.whole_column(column, padded_ok=False)
        except RowError as error:
            if not isinstance(error.problem, NotAnInt64):
                raise error.among_ids() from None
    if listed is None:
        listed = np.concatenate([np.empty((0, 1), object), *table.parsed([column], present, object)])[:, 0]
    table.check_distinct(listed, column)
    return listed


def edge_columns(table: Table, columns: Sequence[int], weights: int | None) -> dict[str, Rows]:
    """These columns as edge data under their own names, and the weights as `weight`."""
    data = read_edge_data(
        table, [column for column in columns if column != weights], ["weight"] * (weights is not None)
    )
    return data if weights is None else {**data, "weight": weight_rows(table, weights)}


def weight_rows(table: Table, column: int) -> Rows:
    for _ in weight_chunks(table, WeightColumn(column)):  # A bad one is refused here, with its line.
        pass
    return table_rows(table, [column], np.float32)


def files_of(tables: Iterable[Table]) -> list[Path]:
    return [part.path for table in tables for part in parts_of(table)]


def read_edge_tables(tables: Sequence[EdgeTable], types: Mapping[str, TypeIds], weighs: bool) -> Graph:
    """The typed graph of these tables, without vertex data. Types and relations are in sorted order.

    Args:
        weighs: The cut counts the data `weight`, of the tables that have it.
    """
    textual = {name for edges in tables for name, end in edges.sides() if edges.table.holds_words(end)}
    types = {
        name: replace(ids, as_text=ids.as_text or name in textual)
        if ids.listed is None
        else replace(ids, as_text=ids.listed.dtype == object)
        for name, ids in sorted(types.items())
    }
    while True:
        try:
            graph = _read(tables, types)
            break
        except _NeedsText as found:
            (name,) = found.args
            progress.note(f"An ID of {name} has leading zeros or is very long, so its IDs are kept as text.")
            types[name] = replace(types[name], as_text=True)
    weights = {
        kind.relation: kind.data["weight"] for kind in graph.edge_types.values() if "weight" in kind.data
    }
    return weighted(graph, weights, tables[0].table.path) if weighs else graph


def _read(tables: Sequence[EdgeTable], types: Mapping[str, TypeIds]) -> Graph:
    size = sum(edges.table.stored_bytes for edges in tables)
    small = int(np.clip(size // _FILE_BYTES_PER_SMALL_ID, *_SMALL_IDS))
    coders = {name: TextIds(present) if ids.as_text else IntegerIds(small) for name, ids in types.items()}
    with TypedGraphBuilder() as builder, closing(Spool(np.int32)) as kinds:
        with progress.phase("reading edges", len(tables)) as phase:
            relations = _relations(tables, kinds)
            for relation in sorted({relation for own in relations for relation in own.values()}):
                builder.add(relation, [], [])
            done = 0
            for edges, own in zip(tables, relations, strict=True):
                for src, dst, data in _steps(edges, types, coders):
                    if edges.relation_column is None:
                        builder.add(edges.relation, src, dst, data)
                        continue
                    codes, done = kinds.read(done, done + len(src)), done + len(src)
                    order = np.argsort(codes.astype(np.uint16), kind="stable")
                    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
                        chosen = {name: values[rows] for name, values in data.items()}
                        builder.add(own[codes[rows[0]]], src[rows], dst[rows], chosen)
                phase.advance()
            numbered = {name: _numbered(name, ids, coders[name], tables) for name, ids in types.items()}
        renumber = {name: numbers for name, (_, numbers) in numbered.items() if numbers is not None}
        return builder.finish({name: kind for name, (kind, _) in numbered.items()}, renumber=renumber)


def _relations(tables: Sequence[EdgeTable], kinds: Spool) -> list[dict[int, Relation]]:
    """Each table's relations by code. The code of each row that names its own goes into `kinds`."""
    coder, used = TextIds(present), [set[int]() for _ in tables]
    for edges, codes in zip(tables, used, strict=True):
        for chunk in (
            () if edges.relation_column is None else edges.table.codes([edges.relation_column], coder)
        ):
            if chunk.max() >= _MOST_RELATIONS:
                raise InputError(
                    f"{edges.table.path} has over {_MOST_RELATIONS:,} relations, which is the limit. "
                    "Check that --relation-column names the right column."
                )
            kinds.append(chunk[:, 0])
            codes.update(np.flatnonzero(np.bincount(chunk[:, 0])).tolist())
    rank, given = coder.numbering()
    assert rank is not None
    names = usable_names(given.tolist())
    return [
        {code: (edges.relation[0], names[rank[code]], edges.relation[2]) for code in codes}
        if edges.relation_column is not None
        else {0: edges.relation}
        for edges, codes in zip(tables, used, strict=True)
    ]


def _steps(
    edges: EdgeTable, types: Mapping[str, TypeIds], coders: Mapping[str, Coder]
) -> Iterator[tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]]:
    """The codes of the ends, and the data, many rows at a time."""
    streams = {name: InStep(rows.chunks()) for name, rows in edges.data.items()}
    step = min([_STEP_EDGES, *(rows.chunk_rows for rows in edges.data.values())])
    ends = InStep(map(np.column_stack, _coded_ends(edges, types, coders)))
    while len(codes := ends.take(step)):
        data = {name: stream.take(len(codes)) for name, stream in streams.items()}
        if edges.mask is not None:
            data |= {name: np.full(len(codes), name == edges.mask) for name in MASK_NAMES}
        yield codes[:, 0], codes[:, 1], data


def _coded_ends(
    edges: EdgeTable, types: Mapping[str, TypeIds], coders: Mapping[str, Coder]
) -> Iterator[Ends]:
    """One pass where both ends are of one kind, and otherwise one for each."""
    table, (source, target) = edges.table, (coders[name] for name, _ in edges.sides())
    # Among listed integers, 007 can only be 7.
    padded_ok = all(types[name].listed is not None or types[name].as_text for name, _ in edges.sides())

    def alone(coder: Coder, column: int) -> Iterator[np.ndarray]:
        if isinstance(coder, TextIds):
            return (chunk[:, 0] for chunk in table.codes([column], coder))
        return (coder.codes(chunk[:, 0]) for chunk in table.integers([column], padded_ok))

    try:
        if isinstance(source, TextIds) and source is target:
            yield from ((chunk[:, 0], chunk[:, 1]) for chunk in table.codes(edges.ends, source))
        elif isinstance(source, IntegerIds) and isinstance(target, IntegerIds):
            for src, dst in integer_ends(table, edges.ends, padded_ok):
                yield source.codes(src), target.codes(dst)
        else:
            targets = InStep(alone(target, edges.ends[1]))
            yield from ((src, targets.take(len(src))) for src in alone(source, edges.ends[0]))
    except RowError as error:
        for name, column in edges.sides():
            if (
                column == error.column
                and isinstance(error.problem, NotAnInt64)
                and types[name].listed is None
            ):
                raise _NeedsText(name) from None
        raise error.among_ids() from None


def _numbered(
    name: str, ids: TypeIds, coder: Coder, tables: Sequence[EdgeTable]
) -> tuple[VertexType, np.ndarray | None]:
    """The type, and the vertex of each code."""
    vertex_of_code, seen = coder.numbering()
    if ids.listed is None:
        return VertexType(len(seen), original_ids=as_original_ids(seen)), vertex_of_code
    vertices = positions_in(ids.listed, seen).astype(np.int32)
    if (vertices < 0).any():
        raise _first_stranger(name, ids, seen[vertices < 0], tables)
    kind = VertexType(len(ids.listed), original_ids=as_original_ids(ids.listed))
    return kind, vertices if vertex_of_code is None else vertices[vertex_of_code]


def _first_stranger(
    name: str, ids: TypeIds, strangers: np.ndarray, tables: Sequence[EdgeTable]
) -> InputError:
    """Read the edges again, to say where the first one ends at an ID that its type lacks."""
    others = f" So are {len(strangers) - 1:,} more IDs." * (len(strangers) > 1)
    for edges in tables:
        table, columns, done = edges.table, [column for end, column in edges.sides() if end == name], 0
        for chunk in (table.texts(columns) if ids.as_text else table.integers(columns)) if columns else ():
            if (found := np.flatnonzero(positions_in(strangers, chunk.ravel()) >= 0)).size:
                row, side = divmod(int(found[0]), len(columns))
                cause = f"the {name} {chunk[row].tolist()[side]!r} is missing from {ids.origin}.{others}"
                return table.error(done + row, f"{cause} Add it there, or remove the edge.", columns[side])
            done += len(chunk)
    return InputError(f"The edges of {name!r} changed while they were read. Run again.")
