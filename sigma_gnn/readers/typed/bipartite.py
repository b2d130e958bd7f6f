"""Edges between two kinds of thing, such as users and items, each with IDs of its own."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from sigma_gnn.graph import Graph, checks
from sigma_gnn.graph.building.typed_builder import TypedGraphBuilder
from sigma_gnn.graph.schema import Relation, VertexType
from sigma_gnn.readers.edges.edge_arrays import Columns, naming, refuse_flags
from sigma_gnn.readers.edges.loader import PLAIN, TypeIds
from sigma_gnn.readers.edges.weights import with_repeats_settled
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.typed.building.assembly import completed, usable_names, weighted

_RELATION = "to"
_UNNAMED = ("source", "target")


def types_of(
    options: ReadOptions, columns: Sequence[str] = (), counts: Sequence[int] = ()
) -> tuple[Relation, dict[str, TypeIds]]:
    """The one type of a plain graph; or two, where userId and movie_id give `user` and `movie`.

    Args:
        counts: The sizes of the sides, where the file states them. Their IDs then count from 1.
    """
    if not options.bipartite:
        return PLAIN, {PLAIN[0]: TypeIds(as_text=options.string_ids)}
    refuse_flags(options, "two sides with IDs of their own", "num_vertices", "first_id")
    names = [re.sub(r"([ _.-](?i:id)|(?<=[a-z])I[dD])$", "", name.partition(":")[0]) for name in columns]
    source, target = usable_names(names) if len(set(names)) == 2 and all(names) else _UNNAMED
    types = dict.fromkeys((source, target), TypeIds(as_text=options.string_ids))
    for name, count in zip((source, target), counts, strict=False):
        types[name] = TypeIds(
            np.arange(checks.vertex_count(count)) + 1, f"the {count:,} that the file counts"
        )
    return (source, _RELATION, target), types


def from_numbers(
    chunks: Iterable[Columns], shape: tuple[int, int], options: ReadOptions, source: object
) -> Graph:
    """The graph of a matrix that is not square, given chunks of (rows, columns[, weights])."""
    refuse_flags(options, source, "num_vertices")
    relation = (_UNNAMED[0], _RELATION, _UNNAMED[1])
    with naming(source), TypedGraphBuilder() as builder:
        builder.add(relation, [], [])
        for src, dst, *weights in chunks:
            builder.add(relation, src, dst, {"weight": checks.edge_weights(weights[0])} if weights else None)
        graph = builder.finish({name: VertexType(int(n)) for name, n in zip(_UNNAMED, shape, strict=True)})
    (edges,) = graph.edge_types.values()
    graph = weighted(graph, {relation: edges.data["weight"]} if edges.data else {}, source)
    graph = with_repeats_settled(graph, options, source)
    return completed(graph, {}, {}, Path(str(source)), options)
