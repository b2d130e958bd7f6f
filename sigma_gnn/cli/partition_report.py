"""What `sigma-gnn partition` says about its input and its result."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rich import filesize

from sigma_gnn.cli.type_tables import type_tables

if TYPE_CHECKING:
    from sigma_gnn.api.result import Partition

_MEANINGS = {
    "edge_cut": "the share of edges between parts",
    "weighted_edge_cut": "the share of edge weight between parts",
    "halo_factor": "vertices stored, halo copies included, per vertex",
    "replication_factor": "replicas per vertex that has an edge",
    "moved_share": "the share of those in the previous output that changed their part",
}
_BALANCED = {
    ("vertex", "vertex_balance"): "vertices",
    ("vertex", "edge_balance"): "summed degree",
    ("edge", "vertex_balance"): "replicas",
    ("edge", "edge_balance"): "edges",
}


def quality_report(result: Partition, figures: Mapping[str, Any]) -> str:
    """A table of quality, and the command to run next."""
    in_tables = _shown_by_type(figures)
    metrics = {name: value for name, value in result.metrics.items() if name not in in_tables}
    width = max(map(len, metrics))
    rows = [
        f"  {name.replace('_', ' '):<{width}}  {value:7.4f}  {_meaning(result, name)}"
        for name, value in metrics.items()
    ]
    parts = f"{result.num_parts} part{'s' * (result.num_parts > 1)}"
    cost = f"{figures['total_seconds']:.1f} s, peak RSS {filesize.decimal(figures['peak_rss_bytes'])}"
    return "\n".join(
        [
            f"\n{figures['name']}: {parts} by {result.algorithm}",
            *rows,
            *type_tables(figures),
            *_movement(result),
            f"\nWrote {figures['out']} ({cost}).",
            _next_step(result, figures["system"], shlex.quote(figures["out"])),
        ]
    )


def _movement(result: Partition) -> list[str]:
    if not (counts := result.movement):
        return []
    what, size = "vertices" if result.mode == "vertex" else "edges", filesize.decimal(counts["moved_bytes"])
    return [
        f"\n{counts['kept']:,} {what} kept their part, and {counts['new']:,} are new. "
        f"{counts['moved']:,} moved, with {size}."
    ]


def _shown_by_type(figures: Mapping[str, Any]) -> set[str]:
    from sigma_gnn.algorithms import dimensions

    titles = [
        *map(dimensions.type_dimension, figures.get("vertex_types", ())),
        *map(dimensions.training_dimension, figures.get("vertex_types", ())),
        *map(dimensions.training_edges_dimension, figures.get("edge_types", ())),
    ]
    return set(map(dimensions.metric_name, titles))


def _meaning(result: Partition, name: str) -> str:
    worst = (
        "the fullest part over its share" if "shares" in result.settings else "the largest part over the mean"
    )
    what = _BALANCED.get((result.mode, name)) or name.removesuffix("_balance").replace("_", " ")
    return _MEANINGS.get(name, f"{worst}, in {what}")


def _next_step(result: Partition, system: str, out: str) -> str:
    if system == "assignment":
        target = "distdgl" if result.mode == "vertex" else "distgnn"
        return f"Next, for shards: the same command with --system {target} --assignment {out} and a new --out"
    if "://" in out:
        return f"Next: sigma-gnn inspect {out}. To train, copy the shards to a folder."
    if any(kind.data.keys() & {"label", "labels"} for kind in result.graph.vertex_types.values()):
        return f"Next: sigma-gnn train --partitions {out}"
    if system == "distdgl":
        return f"These shards have no labels.\nNext: sigma-gnn train --partitions {out} --task link"
    return f"Training needs --labels, or for links --system distdgl.\nNext: sigma-gnn inspect {out}"
