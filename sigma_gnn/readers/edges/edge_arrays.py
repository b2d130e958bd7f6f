"""Edges that come as arrays whose values are vertex numbers."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, checks
from sigma_gnn.graph.building.builder import GraphBuilder
from sigma_gnn.graph.building.staging import CHUNK_EDGES
from sigma_gnn.graph.checks import GraphError
from sigma_gnn.graph.scratch import check_scratch_space
from sigma_gnn.readers.options import ReadOptions, flag
from sigma_gnn.readers.tables.arrays import NpyRows
from sigma_gnn.support import progress
from sigma_gnn.support.threads import thread_count

Item = TypeVar("Item")
#: Sources, targets and, where there are any, weights.
Columns = tuple[np.ndarray, ...]
#: A count of vertices costs a file nothing, so one that far exceeds its edges needs the user's word.
MOST_UNCONFIRMED_LONE_VERTICES = 1 << 24
_COLUMN_OPTIONS = ("source_column", "target_column", "weight_column", "graph_column")
_SETTLED_BY_FORMATS = (*_COLUMN_OPTIONS, "matrix", "first_id", "string_ids", "bipartite")


def read_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, each read by a thread of its own while the one before is in use."""
    if thread_count() == 1:
        yield from items
        return
    with ThreadPoolExecutor(1, thread_name_prefix="sigma-read") as reader:
        coming = reader.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, items, None)
            yield item


def side_by_side(arrays: list[NpyRows]) -> Iterator[Columns]:
    """Chunks of 1-D arrays that have a value for each edge."""
    for array in arrays:
        if array.shape != (arrays[0].size,):
            raise InputError(
                f"{array.source} has the shape {array.shape}, and {arrays[0].source} has {arrays[0].size:,} "
                "values. Give one value for each edge in each."
            )
    return zip(*(read_ahead(array.values(CHUNK_EDGES)) for array in arrays), strict=True)


def columns_of(array: NpyRows, axis: int, chosen: list[int]) -> Iterator[Columns]:
    """Chunks of some columns of a 2-D array, whose edges are counted along `axis`."""
    count, width = array.shape[axis], array.shape[1 - axis]
    if array.column_major == (axis == 0):
        streams = (array.values(CHUNK_EDGES, column * count, (column + 1) * count) for column in chosen)
        yield from zip(*map(read_ahead, streams), strict=True)
    else:
        for values in read_ahead(array.values(max(1, 2 * CHUNK_EDGES // width) * width)):
            yield tuple(values[column::width] for column in chosen)


def refuse_options(options: ReadOptions, source: object, *allowed: str) -> None:
    """For files that fix their own columns and numbering: an option is never ignored in silence."""
    refuse_flags(options, source, *(name for name in _SETTLED_BY_FORMATS if name not in allowed))


def refuse_flags(options: ReadOptions, source: object, *names: str) -> None:
    for name in names:
        if (value := getattr(options, name)) is not None and value is not False:
            raise InputError(
                f"{flag(name)} does not apply to {source}, whose format settles it. Leave it out."
            )


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before the errors of code that does not know it."""
    try:
        yield
    except GraphError as error:
        raise InputError(f"{source}: {error}") from error


def build_graph(
    chunks: Iterable[Columns], num_edges: int, num_vertices: int, options: ReadOptions, source: object
) -> Graph:
    """The graph of a file that states its number of vertices. `num_edges` is 0 where it is not known."""
    with naming(source):
        check_claim(checks.vertex_count(num_vertices), num_edges or num_vertices, options)
        check_scratch_space(4 * num_edges)
        with GraphBuilder(options.keep_edges or options.weight_column is not None) as builder:
            with progress.phase("reading edges", num_edges or None) as phase:
                for columns in chunks:
                    builder.add(*columns)
                    phase.advance(len(columns[0]))
            check_claim(num_vertices, builder.num_edges, options)
            return builder.finish(num_vertices)


def check_claim(num_vertices: int, num_edges: int, options: ReadOptions, source: object = "") -> None:
    """Whether to believe a file's number of vertices."""
    claim = f"{source or 'It'} claims {num_vertices:,} vertices"
    if options.num_vertices not in (None, num_vertices):
        raise GraphError(f"{claim}. Correct --num-vertices, or leave it out.")
    if options.num_vertices is None and num_vertices > 2 * num_edges + MOST_UNCONFIRMED_LONE_VERTICES:
        remedy = f"If that is right, pass --num-vertices {num_vertices}"
        raise GraphError(f"{claim} for only {num_edges:,} edges, and may be damaged. {remedy}.")
