"""What `sigma-gnn partition` says about its input and its result."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sigma_gnn.support.files import format_bytes

if TYPE_CHECKING:
    from sigma_gnn.api.result import Partition

_MEANINGS = {
    "edge_cut": "the share of edges between parts",
    "weighted_edge_cut": "the share of edge weight between parts",
    "halo_factor": "vertices stored, halo copies included, per vertex",
    "replication_factor": "replicas per vertex that has an edge",
}
_BALANCED = {
    ("vertex", "vertex_balance"): "vertices",
    ("vertex", "edge_balance"): "summed degree",
    ("edge", "vertex_balance"): "replicas",
    ("edge", "edge_balance"): "edges",
}


def quality_report(result: Partition, figures: Mapping[str, Any]) -> str:
    """A table of quality, and the command to run next."""
    width = max(map(len, result.metrics))
    rows = [
        f"  {name.replace('_', ' '):<{width}}  {value:7.4f}  {_meaning(result.mode, name)}"
        for name, value in result.metrics.items()
    ]
    parts = f"{result.num_parts} part{'s' * (result.num_parts > 1)}"
    cost = f"{figures['total_seconds']:.1f} s, peak RSS {format_bytes(figures['peak_rss_bytes'])}"
    return "\n".join(
        [
            f"\n{figures['name']}: {parts} by {result.algorithm}",
            *rows,
            f"\nWrote {figures['out']} ({cost}).",
            _next_step(result, figures["system"], shlex.quote(figures["out"])),
        ]
    )


def _meaning(mode: str, name: str) -> str:
    what = _BALANCED.get((mode, name)) or name.removesuffix("_balance").replace("_", " ")
    return _MEANINGS.get(name, f"the largest part over the mean, in {what}")


def _next_step(result: Partition, system: str, out: str) -> str:
    if system == "assignment":
        target = "distdgl" if result.mode == "vertex" else "distgnn"
        return f"Next, for shards: the same command with --system {target} --assignment {out} and a new --out"
    names = result.graph.vertex_data.keys()
    if names & {"feat", "features"} and names & {"label", "labels"}:
        return f"Next: sigma-gnn train --partitions {out}"
    return f"Training needs --features and --labels, which these shards lack.\nNext: sigma-gnn inspect {out}"
