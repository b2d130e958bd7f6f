"""How much of the graph a DistDGL part holds, and in which form. Quick to import."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sigma_gnn.errors import InputError
from sigma_gnn.shards.layout import find_layout


@dataclass(frozen=True)
class Topology:
    num_hops: int = 1
    #: Any of `coo`, `csr` and `csc`; by default `coo`.
    formats: tuple[str, ...] | None = None
    #: Keep local IDs and original edge IDs at 64 bits, as DGL writes them, even where 32 would do.
    wide_ids: bool = False
    #: Write GraphBolt's file, which takes the place of `graph.dgl` unless that is to be kept.
    graphbolt: bool = False
    keep_dgl_graph: bool = False
    #: For DGL's converter.
    graphbolt_keywords: Mapping[str, Any] = field(default_factory=dict)

    @property
    def rewrites_files(self) -> bool:
        return self.graphbolt or self.formats not in (None, ("coo",))

    def check(self) -> None:
        """Fail now, before any work, if this machine cannot write it."""
        if self.graphbolt:
            from sigma_gnn.shards.distdgl.graphbolt import require_graphbolt

            require_graphbolt("Writing GraphBolt's topology (--graphbolt, use_graphbolt)")

    def apply(self, config: Path) -> None:
        """Bring shards that were just written, as `coo`, into this form."""
        if self.graphbolt:
            from sigma_gnn.shards.distdgl.graphbolt import convert_to_graphbolt

            convert_to_graphbolt(config, self.formats, self.graphbolt_keywords, self.keep_dgl_graph)
        if self.formats not in (None, ("coo",)) and (self.keep_dgl_graph or not self.graphbolt):
            from sigma_gnn.dgl_support.container_writer import change_formats

            layout = find_layout(config)
            for part in range(layout.num_parts):
                change_formats(layout.part(part).graph, self.formats or ())


def checked_topology(system: str, graphbolt: bool) -> Topology:
    if graphbolt and system != "distdgl":
        raise InputError("GraphBolt's topology is for DistDGL shards. Use --system distdgl, or leave it out.")
    topology = Topology(wide_ids=graphbolt, graphbolt=graphbolt)
    topology.check()
    return topology
