"""What shards say of their graph beyond DGL's own fields: names of data, classes and original IDs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sigma_gnn.errors import InputError, suggestion

if TYPE_CHECKING:
    from sigma_gnn.graph import Graph, Rows


def own_section(graph: Graph, folder: Path) -> dict[str, Any]:
    """Our section of the JSON. A plain graph's IDs are written to `folder` on the way."""
    from sigma_gnn.shards.original_ids import write_original_ids

    types = graph.vertex_types
    section = {
        "edges": "simple" if graph.given_edges is None else "given",
        "vertex_data": [
            f"{name}/{key}" if len(types) > 1 else key for name, kind in types.items() for key in kind.data
        ],
        "original_ids": write_original_ids(folder, graph.original_ids),
        "class_names": next(iter(types.values())).class_names if len(types) == 1 else None,
    }
    if graph.is_typed:
        section["vertex_types"] = {
            name: {"has_original_ids": kind.original_ids is not None, "class_names": kind.class_names}
            for name, kind in types.items()
        }
    return section


def as_system_holds(graph: Graph, mode: str) -> Graph:
    """The graph as a partition of this kind stores it. One of edges has no types."""
    if mode == "vertex" or not graph.is_typed:
        return graph
    if len(graph.vertex_types) == len(graph.edge_types) == 1:
        return graph.flattened(keep_edges=True)  # Only the types' names are lost.
    raise InputError(
        f"DistGNN and other partitions of edges have no types, and this graph has {len(graph.vertex_types)} "
        f"of vertex and {len(graph.edge_types)} of edge. Merge them with --flatten (in Python, "
        "graph.flattened()), or keep them with --system distdgl."
    )


def rename_vertex_data(graph: Graph, rename: Mapping[str, str]) -> Graph:
    """New names for vertex data, in every type that has the old one."""
    known = {name for kind in graph.vertex_types.values() for name in kind.data}
    for old in rename.keys() - known:
        raise InputError(f"There is no vertex data {old!r} to rename. {suggestion(old, sorted(known))}")
    if graph.schema is None:
        return replace(graph, vertex_data=_renamed(graph.vertex_data, rename))
    types = {
        name: replace(kind, data=_renamed(kind.data, rename)) for name, kind in graph.vertex_types.items()
    }
    return replace(graph, schema=replace(graph.schema, vertex_types=types))


def _renamed(data: Mapping[str, Rows], rename: Mapping[str, str]) -> dict[str, Rows]:
    names = [rename.get(old, old) for old in data]
    for name in names:
        if not name or names.count(name) > 1:
            raise InputError(
                f"Renaming leaves vertex data without a name of its own ({name!r}). Choose another."
            )
    return dict(zip(names, data.values(), strict=True))


def empty_table_warning(graph: Graph, config: Mapping[str, Any]) -> str | None:
    """What to say if a part of these DistDGL shards has no row of some table."""
    gaps = [
        (name, part)
        for key, types in (("node_map", graph.vertex_types), ("edge_map", graph.edge_types))
        for name, ranges in config[key].items()
        for part, (first, end) in enumerate(ranges)
        if first == end and types[name].data
    ]
    if not gaps:
        return None
    others = len({name for name, _ in gaps}) - 1
    also = f" (and so it is with {others} more)" if others else ""
    return (
        f"Part {gaps[0][1]} has no {gaps[0][0]!r}, a type with features{also}. The shards are valid, but "
        "DGL's own servers fail on an empty table. Start them with `sigma-gnn train --script`, which mends "
        "that, or use fewer parts."
    )
