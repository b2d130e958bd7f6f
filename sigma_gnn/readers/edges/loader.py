"""The one way from edges between the user's own IDs to a graph. A plain graph has one type of vertex."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.graph.building.builder import GraphBuilder
from sigma_gnn.graph.building.typed_builder import TypedGraphBuilder
from sigma_gnn.graph.schema import Relation, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.null_ends import ask_about_nulls
from sigma_gnn.readers.edges.sides import Sides, ask_about_sides
from sigma_gnn.readers.edges.weights import with_repeats_settled
from sigma_gnn.readers.ids.numbering import IntegerIds, as_original_ids, positions_in
from sigma_gnn.readers.ids.text_ids import TextIds
from sigma_gnn.readers.ids.vertex_sets import with_consecutive_ids
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import has_asked
from sigma_gnn.readers.tables.text.spelling import Missing, NoInteger, is_missing, is_number, present
from sigma_gnn.support import progress

PLAIN: Relation = ("_N", "_E", "_N")
#: Once there is a question, reading goes on only to find more, which is not worth a long wait.
MOST_EDGES_AFTER_A_QUESTION = 1 << 20
# Integer IDs index an array directly while that stays small beside the files.
_FILE_BYTES_PER_SMALL_ID = 32
_SMALL_IDS = (1 << 18, 1 << 28)

Coders = Mapping[str, IntegerIds | TextIds]


@dataclass(frozen=True)
class TypeIds:
    """What is known about a type's IDs before its edges are read."""

    #: The ID of each vertex. None where the type has whichever IDs the edges name, in ascending order.
    listed: np.ndarray | None = None
    #: Where that list is, for messages.
    origin: str = ""
    #: Even those that look like numbers are text.
    as_text: bool = False
    #: They are text only because an int64 would lose some, such as 007. Words are still faults.
    as_digits: bool = False


class Edges(NamedTuple):
    """Some edges of one relation, whose ends are codes."""

    relation: Relation
    src: np.ndarray
    dst: np.ndarray
    data: Mapping[str, np.ndarray]


class NeedsText(Exception):
    """The type that is named has an ID that only text can keep."""


class Strangers(Exception):
    """The name of a type, and the IDs that its edges have and its list lacks."""


@dataclass(frozen=True)
class EdgeSource:
    """What every reader of IDs describes its input as."""

    path: Path
    types: Mapping[str, TypeIds]
    #: One pass over the edges, coded by each type's coder.
    edges: Callable[[Coders], Iterable[Edges]]
    stored_bytes: int
    #: The cut counts the data `weight`.
    weighs: bool = False
    #: Those of the columns of a plain graph's ends.
    names: Sequence[str] | None = None


def load_edges(source: EdgeSource, options: ReadOptions) -> Graph:
    """The graph, without vertex data. Types are in sorted order, and relations as they first come."""
    types = dict(sorted(source.types.items()))
    while True:
        try:
            return _load(replace(source, types=types), options)
        except NeedsText as found:
            name, reason = found.args
            report.read(source.path, f"IDs as text, since one {reason}")
            types[name] = replace(types[name], as_text=True, as_digits=True)


def _load(source: EdgeSource, options: ReadOptions) -> Graph:
    small = int(np.clip(source.stored_bytes // _FILE_BYTES_PER_SMALL_ID, *_SMALL_IDS))
    coders = {
        name: TextIds(_digits if ids.as_digits else present) if ids.as_text else IntegerIds(small)
        for name, ids in source.types.items()
    }
    plain, sides, count = PLAIN[0] in coders, Sides(), 0
    with GraphBuilder(options.keep_edges or source.weighs) as simple, TypedGraphBuilder() as typed:
        with progress.phase("reading edges") as phase:
            for relation, src, dst, data in source.edges(coders):
                if plain:
                    simple.add(src, dst, data.get("weight"))
                    sides.add(src, dst)
                else:
                    typed.add(relation, src, dst, data)
                phase.advance(len(src))
                if (count := count + len(src)) > MOST_EDGES_AFTER_A_QUESTION and has_asked():
                    break
            if not count and all(ids.listed is None for ids in source.types.values()):
                raise InputError(f"{source.path} has no rows, so no edges. Check that it was saved in full.")
            numbered = {name: _numbered(name, coder, source, options) for name, coder in coders.items()}
        if not plain:
            numbers = {name: own for name, (_, own) in numbered.items() if own is not None}
            return typed.finish({name: kind for name, (kind, _) in numbered.items()}, numbers)
        kind, renumber = numbered[PLAIN[0]]
        graph = replace(simple.finish(kind.count, renumber), original_ids=kind.original_ids)
    if options.bipartite is None and sides.may_be_merged(graph, renumber, source.names):
        ask_about_sides(source.path, options)
    return with_consecutive_ids(with_repeats_settled(graph, options, source.path), options, str(source.path))


def _numbered(
    name: str, coder: IntegerIds | TextIds, source: EdgeSource, options: ReadOptions
) -> tuple[VertexType, np.ndarray | None]:
    """The type, and the vertex of each code."""
    (vertex_of_code, seen), listed = coder.numbering(), source.types[name].listed
    if listed is None:
        ask_about_nulls(source.path, seen if seen.dtype == object else (), options)
        return VertexType(len(seen), original_ids=as_original_ids(seen)), vertex_of_code
    vertices = positions_in(listed, seen).astype(np.int32)
    if (vertices < 0).any():
        raise Strangers(name, seen[vertices < 0])
    kind = VertexType(len(listed), original_ids=as_original_ids(listed))
    return kind, vertices if vertex_of_code is None else vertices[vertex_of_code]


def _digits(name: str) -> str:
    if name.isdecimal():
        return name
    if not is_number(name):
        raise Missing("is missing") if is_missing(name) else NoInteger("is not a number")
    return re.sub(r"\.0*$", "", name)
