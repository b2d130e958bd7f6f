"""Edges between two kinds of thing, such as users and items, each with IDs of its own."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, checks
from sigma_gnn.graph.building.typed_builder import TypedGraphBuilder
from sigma_gnn.graph.schema import VertexType
from sigma_gnn.readers.edges.edge_arrays import Columns, naming, refuse_flags
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.typed.building.assembly import completed, usable_names, weighted
from sigma_gnn.readers.typed.building.edge_tables import EdgeTable, TypeIds, edge_columns, read_edge_tables

_RELATION = "to"
_UNNAMED = ("source", "target")


def read_bipartite(
    table: Table,
    ends: tuple[int, int],
    options: ReadOptions,
    weights: int | None = None,
    data_columns: Sequence[int] = (),
    counts: tuple[int, int] | None = None,
) -> Graph:
    """Two vertex types, named after the columns, and one relation.

    Args:
        counts: The sizes of the sides, where the file states them. Their IDs then count from 1.
    """
    refuse_flags(options, "two sides with IDs of their own", "num_vertices", "first_id")
    names = _type_names(table, ends)
    types = dict.fromkeys(names, TypeIds(as_text=options.string_ids))
    for name, count in zip(names, counts or (), strict=False):
        types[name] = TypeIds(
            np.arange(1, checks.vertex_count(count) + 1), f"the {count:,} that the file counts"
        )
    data = edge_columns(table, data_columns, weights)
    edges = EdgeTable((names[0], _RELATION, names[1]), table, ends, data=data)
    graph = read_edge_tables([edges], types, weights is not None)
    if not graph.cleaning.input_edges:
        raise InputError(f"{table.path} has no edges. Check that it was saved in full.")
    return completed(graph, {}, {}, table.path, options)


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
    return completed(graph, {}, {}, Path(str(source)), options)


def _type_names(table: Table, ends: tuple[int, int]) -> Sequence[str]:
    """userId and movie_id give `user` and `movie`."""
    given = [table.names[end].partition(":")[0] for end in ends] if table.names else []
    names = [re.sub(r"([ _.-](?i:id)|(?<=[a-z])I[dD])$", "", name) for name in given]
    return usable_names(names) if len(set(names)) == 2 and all(names) else _UNNAMED
