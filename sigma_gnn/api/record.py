"""What is said about a partition's input. Quick to import."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sigma_gnn.graph import Graph


def cleaning_note(graph: Graph) -> str:
    """The graph's size, and what it took to make it simple and undirected."""
    cleaning = graph.cleaning
    size = f"{graph.name}: {graph.num_vertices:,} vertices, {graph.num_edges:,} undirected edges."
    if graph.is_typed:
        stored = sum(kind.count for kind in graph.edge_types.values())
        types = f"{len(graph.vertex_types)} vertex type(s) and {len(graph.edge_types)} relation(s)"
        return f"{size} The shards keep its {types}, with {stored:,} edges as given."
    counts = {
        "reverse edges added": cleaning.reverse_edges_added,
        "self-loops dropped": cleaning.self_loops_dropped,
        "duplicates dropped": cleaning.duplicates_dropped,
    }
    changes = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    if not changes:
        return size
    if graph.given_edges is not None:
        return f"{size} The shards keep the {cleaning.input_edges:,} edges as given."
    return f"{size} Of {cleaning.input_edges:,} edges read: {changes} (--keep-edges keeps them as given)."


def flattening_note(graph: Graph, keep_edges: bool) -> str:
    """What merging a typed graph's types does, and what it leaves out."""
    note = f"{graph.name}: its types are merged. Missing data is filled with zeros, and labels with -1."
    left = sorted({name for kind in graph.edge_types.values() for name in kind.data})
    if keep_edges or not (left or len(graph.edge_types) > 1):
        return note
    return f"{note} The edges' {', '.join(['types', *left])} are left out (--keep-edges keeps them)."
