"""Edges between two kinds of thing, such as users and items, each with IDs of its own."""

import re
from collections.abc import Sequence

import numpy as np

from sigma_gnn.graph import checks
from sigma_gnn.graph.schema import Relation
from sigma_gnn.readers.edges.edge_arrays import refuse_flags
from sigma_gnn.readers.edges.loader import PLAIN, TypeIds
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.typed.building.assembly import usable_names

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
