"""What shards say of their graph beyond DGL's own fields: names of data, classes and original IDs."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sigma_gnn.errors import InputError, suggestion

if TYPE_CHECKING:
    from sigma_gnn.graph import Graph, Rows, VertexType


def own_section(graph: Graph, folder: Path) -> dict[str, Any]:
    """Our section of the JSON. A plain graph's IDs are written to `folder` on the way."""
    from sigma_gnn.shards.original_ids import write_original_ids

    types = graph.vertex_types
    section: dict[str, Any] = {
        "edges": "simple" if graph.given_edges is None else "given",
        "vertex_data": [
            f"{name}/{key}" if len(types) > 1 else key for name, kind in types.items() for key in kind.data
        ],
        "original_ids": write_original_ids(folder, graph.original_ids),
        **(_names(next(iter(types.values()))) if len(types) == 1 else {"class_names": None}),
    }
    if graph.is_typed:
        section["vertex_types"] = {
            name: {"has_original_ids": kind.original_ids is not None, **_names(kind)}
            for name, kind in types.items()
        }
    return section


def _names(kind: VertexType) -> dict[str, Any]:
    return {"class_names": kind.class_names} | (
        {"feature_names": kind.feature_names} if kind.feature_names else {}
    )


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


def types_with_empty_tables(graph: Graph, by_type: Mapping[str, Mapping[str, Any]]) -> dict[str, int]:
    """The types that have data and miss a part, each with the first such part."""
    return {
        name: figures["by_part"].index(0)
        for key, types in (("vertex_types", graph.vertex_types), ("edge_types", graph.edge_types))
        for name, figures in by_type.get(key, {}).items()
        if types[name].data and 0 in figures["by_part"]
    }


def empty_table_warning(gaps: Mapping[str, int], remedy: str = "use fewer parts") -> str:
    name, part = next(iter(gaps.items()))
    also = f", and {len(gaps) - 1:,} more such types miss a part" if len(gaps) > 1 else ""
    return (
        f"Part {part} has no {name!r}, a type with features{also}. The shards are valid, but DGL's own "
        "servers fail on an empty table. Start them with `sigma-gnn train --script`, which mends that, or "
        f"{remedy}."
    )


def some_of(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, of which there may be hundreds."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def without_data(graph: Graph, names: Collection[str]) -> Graph:
    """The typed graph, with no data for these types."""
    assert graph.schema is not None

    def stripped(types: Mapping[str, Any]) -> dict[str, Any]:
        return {name: replace(kind, data={}) if name in names else kind for name, kind in types.items()}

    vertex_types, edge_types = stripped(graph.vertex_types), stripped(graph.edge_types)
    return replace(graph, schema=replace(graph.schema, vertex_types=vertex_types, edge_types=edge_types))
