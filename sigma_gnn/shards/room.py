"""The disk space that a run will need, judged from the graph before it is split.

The size of the shards depends on the partition. A run is refused if even the smallest that they can be
would not fit, and warned if the largest would not. The exact size is checked again before they are written.
"""

import shutil
from pathlib import Path
from typing import NamedTuple

from rich import filesize

from sigma_gnn.errors import SigmaError
from sigma_gnn.graph import Graph
from sigma_gnn.graph.scratch import check_scratch_space
from sigma_gnn.shards.description import as_system_holds
from sigma_gnn.support import progress
from sigma_gnn.support.files import nearest_existing
from sigma_gnn.support.remote.paths import StorePath

#: Above this, the assignment of edges sorts the entries, and copies up to half of the graph.
_FEW_PARTS = 64
_HEADER_BYTES_PER_PART = 1 << 16
_LONGEST_ID = len(str(-(2**63)))


class Sizes(NamedTuple):
    least: int
    most: int


def check_room(
    graph: Graph, system: str, mode: str, num_parts: int, out: Path, assigning: bool = True
) -> None:
    """Fail now, and not an hour in, where the scratch files or the output cannot fit."""
    if assigning:
        check_scratch_space(_scratch_size(graph, mode, num_parts))
    if isinstance(out, StorePath):
        return
    sizes = output_sizes(as_system_holds(graph, mode), system, mode, num_parts)
    free = shutil.disk_usage(nearest_existing(out.absolute())).free
    if free < sizes.least:
        raise SigmaError(
            f"Not enough disk space for {out}: it needs at least {filesize.decimal(sizes.least)}, and "
            f"{filesize.decimal(free)} is free. Free some space, or choose a folder on another disk."
        )
    if free < sizes.most:
        progress.note(
            f"{out} will take from {filesize.decimal(sizes.least)} to {filesize.decimal(sizes.most)}, "
            f"depending on the partition, and only {filesize.decimal(free)} is free."
        )


def _scratch_size(graph: Graph, mode: str, num_parts: int) -> int:
    """What assigning a large graph takes beside the CSR: coarser levels, and a part for each entry."""
    per_entry = 1 if mode == "vertex" else 3 if num_parts <= _FEW_PARTS else 16
    return per_entry * len(graph.csr.neighbours) + 40 * graph.num_vertices


def output_sizes(graph: Graph, system: str, mode: str, num_parts: int) -> Sizes:
    """Bounds on what is written, with a halo of one hop."""
    vertices, edges = graph.num_vertices, sum(kind.count for kind in graph.edge_types.values())
    if system == "assignment":
        size = 8 * vertices if mode == "vertex" else 16 * graph.num_edges
        return Sizes(size, size)
    vertex_data, edge_data = (
        sum(len(rows) * rows.row_bytes for kind in types.values() for rows in kind.data.values())
        for types in (graph.vertex_types, graph.edge_types)
    )
    # Each edge gives at most two vertices a copy in another part.
    copies = min((num_parts - 1) * vertices, 2 * edges)
    headers = num_parts * _HEADER_BYTES_PER_PART
    if system == "distdgl":
        type_bytes = 4 * (len(graph.vertex_types) + len(graph.edge_types) > 2)
        edge_id = 4 if edges < 2**31 else 8
        per_vertex, per_edge = 17 + type_bytes, 9 + 2 * edge_id + type_bytes
        least = vertices * (per_vertex + 16) + edges * (per_edge + edge_id)
        least += vertex_data + edge_data
        return Sizes(least, least + copies * per_vertex + edges * per_edge * (num_parts > 1) + headers)
    # Libra's layout holds all that it says of a replica twice, and each edge again as a line `u,v,1`.
    per_replica = 2 * (8 * (num_parts - 1) + 20 + vertex_data // max(1, vertices))
    least = vertices * per_replica + edges * (16 + len("0,1,1\n")) + edge_data
    digits = len(str(vertices)) if graph.original_ids is None else _LONGEST_ID
    masks = 2 * 3 * 3  # They grow from one byte to four.
    more = copies * (per_replica + digits + 1) + (vertices + copies) * masks + 2 * edges * (digits - 1)
    return Sizes(least, least + more + headers)
