"""Tables of edges, described to the loader."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.graph.rows import InStep
from sigma_gnn.graph.schema import Relation
from sigma_gnn.graph.scratch import Spool
from sigma_gnn.readers.edges.loader import Coders, Edges, EdgeSource, NeedsText, Strangers, load_edges
from sigma_gnn.readers.edges.loader import TypeIds as TypeIds
from sigma_gnn.readers.edges.null_ends import ask_about_gap, with_whole_edges
from sigma_gnn.readers.edges.sides import telling_names
from sigma_gnn.readers.edges.weights import with_repeats_settled
from sigma_gnn.readers.ids.numbering import IntegerIds, ids_of, positions_in
from sigma_gnn.readers.ids.text_ids import TextIds
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import has_asked
from sigma_gnn.readers.tables.columns import RowError, Table
from sigma_gnn.readers.tables.text.spelling import Missing, NotAnInt64, present
from sigma_gnn.readers.typed.building.assembly import usable_names, weighted
from sigma_gnn.readers.typed.building.ends import Ends, parts_of, placed_ends
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES

#: In place of a relation's name, where a column gives each row's.
ANY_RELATION = "*"
_MOST_RELATIONS = 1 << 15
_STEP_EDGES = 1 << 20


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
    #: In a table of many graphs, the column that says which. IDs then read GRAPH:ID.
    graph_column: int | None = None

    def sides(self) -> Iterator[tuple[str, int]]:
        return zip(self.relation[::2], self.ends, strict=True)


def listed_ids(table: Table, column: int, as_text: bool = False) -> np.ndarray:
    """A column that names each vertex of a type once."""
    try:
        if as_text or table.holds_words(column):
            listed = np.concatenate([np.empty((0, 1), object), *table.parsed([column], present, object)])[
                :, 0
            ]
        else:
            listed = table.whole_column(column, padded_ok=False)
    except RowError as error:
        if isinstance(error.problem, NotAnInt64):
            return listed_ids(table, column, as_text=True)
        raise error.among_ids() from None
    table.check_distinct(listed, column)
    return listed


def files_of(tables: Iterable[Table]) -> list[Path]:
    return [part.path for table in tables for part in parts_of(getattr(table, "whole", table))]


def read_edge_tables(
    tables: Sequence[EdgeTable], types: Mapping[str, TypeIds], weighs: bool, options: ReadOptions
) -> Graph:
    """The graph of these tables, without vertex data. If it `weighs`, the cut counts the data `weight`."""
    textual = {name for edges in tables for name, end in edges.sides() if edges.table.holds_words(end)}
    types = {
        name: replace(ids, as_text=ids.as_text or name in textual or options.null_ends == "keep")
        if ids.listed is None
        else replace(ids, as_text=ids.listed.dtype == object)
        for name, ids in types.items()
    }
    first = tables[0]
    source = EdgeSource(
        first.table.path,
        types,
        partial(_edges, tables, types, options),
        sum(edges.table.stored_bytes for edges in tables),
        weighs,
        telling_names(first.table, first.ends),
    )
    try:
        graph = load_edges(source, options)
    except RowError as error:
        if not (isinstance(error.problem, Missing) and has_asked()) or options.null_ends == "skip":
            raise
        options = replace(options, null_ends="skip")
        tables = [
            replace(own, table=with_whole_edges(own.table, own.ends, options), data={}) for own in tables
        ]
        return read_edge_tables(tables, types, False, options)
    except Strangers as found:
        name, strangers = found.args
        raise _first_stranger(name, types[name], strangers, tables) from None
    for edges in tables:
        _check_header_is_not_repeated(edges, graph)
    if not (graph.is_typed and source.weighs):
        return graph
    weights = {
        kind.relation: kind.data["weight"] for kind in graph.edge_types.values() if "weight" in kind.data
    }
    return with_repeats_settled(weighted(graph, weights, source.path), options, source.path)


def _edges(
    tables: Sequence[EdgeTable], types: Mapping[str, TypeIds], options: ReadOptions, coders: Coders
) -> Iterator[Edges]:
    with closing(Spool(np.int32)) as kinds:
        relations, done = _relations(tables, kinds), 0
        for relation in sorted({relation for own in relations for relation in own.values()}):
            yield Edges(relation, np.empty(0, np.int32), np.empty(0, np.int32), {})
        for edges, own in zip(tables, relations, strict=True):
            for src, dst, data in _with_data(edges, _coded_ends(edges, types, coders, options)):
                if edges.relation_column is None:
                    yield Edges(edges.relation, src, dst, data)
                    continue
                codes, done = kinds.read(done, done + len(src)), done + len(src)
                order = np.argsort(codes.astype(np.uint16), kind="stable")
                for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
                    chosen = {name: values[rows] for name, values in data.items()}
                    yield Edges(own[codes[rows[0]]], src[rows], dst[rows], chosen)


def _relations(tables: Sequence[EdgeTable], kinds: Spool) -> list[dict[int, Relation]]:
    """Each table's relations by code. The code of each row that names its own goes into `kinds`."""
    coder, used = TextIds(present), [set[int]() for _ in tables]
    for edges, codes in zip(tables, used, strict=True):
        column = edges.relation_column
        for chunk in () if column is None else edges.table.codes([column], coder):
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


def _with_data(edges: EdgeTable, ends: Iterator[Ends]) -> Iterator[tuple[np.ndarray, np.ndarray, dict]]:
    streams = {name: InStep(rows.chunks()) for name, rows in edges.data.items()}
    if streams or edges.relation_column is not None:
        # Each relation of a step is stored by itself, so steps are as long as the data's width allows.
        step = min([_STEP_EDGES, *(rows.chunk_rows for rows in edges.data.values())])
        both = InStep(map(np.column_stack, ends))
        ends = iter(lambda: tuple(taken.T) if len(taken := both.take(step)) else None, None)  # type: ignore[assignment]
    for src, dst in ends:
        data = {name: stream.take(len(src)) for name, stream in streams.items()}
        if edges.mask is not None:
            data |= {name: np.full(len(src), name == edges.mask) for name in MASK_NAMES}
        yield src, dst, data


def _coded_ends(
    edges: EdgeTable, types: Mapping[str, TypeIds], coders: Coders, options: ReadOptions
) -> Iterator[Ends]:
    """One pass where both ends are of one kind, and otherwise one for each."""
    table, (source, target) = edges.table, (coders[name] for name, _ in edges.sides())
    # Among listed or counted integers, 007 can only be 7.
    padded_ok = all(types[name].listed is not None or types[name].as_text for name, _ in edges.sides())
    padded_ok |= options.num_vertices is not None or options.first_id is not None

    def alone(coder: IntegerIds | TextIds, column: int) -> Iterator[np.ndarray]:
        if isinstance(coder, TextIds):
            return (chunk[:, 0] for chunk in table.codes([column], coder))
        return (coder.codes(chunk[:, 0]) for chunk in table.integers([column], padded_ok))

    try:
        if edges.graph_column is not None:
            for chunk in table.parsed([*edges.ends, edges.graph_column], present, object):
                src, dst = (pa.array(chunk[:, 2] + ":" + chunk[:, end]) for end in (0, 1))
                yield source.codes(src), target.codes(dst)
        elif isinstance(source, TextIds) and source is target:
            yield from ((chunk[:, 0], chunk[:, 1]) for chunk in table.codes(edges.ends, source))
        elif isinstance(source, IntegerIds) and isinstance(target, IntegerIds):
            for _, _, (src, dst) in placed_ends(parts_of(table), edges.ends, padded_ok, table.ragged):
                yield source.codes(src), target.codes(dst)
        else:
            targets = InStep(alone(target, edges.ends[1]))
            yield from ((src, targets.take(len(src))) for src in alone(source, edges.ends[0]))
    except RowError as error:
        for name in (name for name, column in edges.sides() if column == error.column):
            if isinstance(error.problem, NotAnInt64) and types[name].listed is None:
                raise NeedsText(name, error.problem) from None
            if isinstance(error.problem, Missing):
                ask_about_gap(error)
                raise
        raise error.among_ids() from None


def _check_header_is_not_repeated(edges: EdgeTable, graph: Graph) -> None:
    """Files that were joined keep their headers, and among text IDs nothing else refuses those."""
    table, done = edges.table, 0
    header = [table.names[column] for column in edges.ends] if table.names else []
    ids = graph.vertex_types[edges.relation[0]].original_ids if graph.is_typed else ids_of(graph)
    if header and ids is not None and ids.dtype == object and header[0] in ids:
        for chunk in table.texts(edges.ends):
            if (rows := np.flatnonzero((chunk == np.array(header, object)).all(axis=1))).size:
                raise table.error(done + int(rows[0]), "the header is repeated. Remove the row.")
            done += len(chunk)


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
