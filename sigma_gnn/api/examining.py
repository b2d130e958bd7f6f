"""Measuring and checking shards, as `sigma-gnn inspect` and `verify` do. Quick to import."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sigma_gnn.api.source import GraphSource
from sigma_gnn.errors import InputError
from sigma_gnn.shards.layout import Layout, find_layout

if TYPE_CHECKING:
    from sigma_gnn.shards.checks.verification import Verdict


def inspect_shards(folder: Path) -> dict[str, Any]:
    """The quality and the part sizes of shards, whichever tool wrote them."""
    layout = find_layout(folder)
    from sigma_gnn.shards.quality import measure_shards

    return measure_shards(layout)


def verify_shards(folder: Path, source: GraphSource | None = None, seed: int | None = None) -> list[str]:
    """What is wrong with the shards, and with a `source`, where they differ from that graph.

    `seed` is that of a random split. By default, it is the one that the shards record.
    """
    return examine_shards(folder, source, seed).problems


def examine_shards(folder: Path, source: GraphSource | None = None, seed: int | None = None) -> "Verdict":
    """The problems of `verify_shards`, with what was compared and what was not."""
    from sigma_gnn.shards.checks.verification import Verdict, examine

    try:
        layout = find_layout(folder)
    except InputError as error:
        return Verdict([str(error)])
    return examine(layout, None if source is None else lambda: _as_partitioned(source, layout, seed).read())


def _as_partitioned(source: GraphSource, layout: Layout, seed: int | None) -> GraphSource:
    """The source, read as it was when the shards were made."""
    keep_edges = source.options.keep_edges or layout.own.get("edges") == "given"
    recorded = (layout.record() or {}).get("settings", {}).get("seed", 0)
    options = replace(source.options, keep_edges=keep_edges, seed=recorded if seed is None else seed)
    return replace(source, options=options)
