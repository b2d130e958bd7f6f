"""Writing DistDGL shards, as `dgl.distributed.partition_graph` lays them out.

New IDs run by part, then by type, then in the original order. So each table of data is read once,
from first row to last, and only ever appended to a part's file.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigma_gnn.dgl_support.container_writer import (
    Field,
    GraphFile,
    TensorFile,
    create_files,
    plan_graph,
    plan_tensors,
)
from sigma_gnn.graph import Rows
from sigma_gnn.graph.csr import read_only
from sigma_gnn.shards import members, scatter
from sigma_gnn.shards.distdgl import halo_edges
from sigma_gnn.shards.distdgl.halo_edges import HALO, OWNED, ChunkPlaces, EdgeArrays, VertexPositions
from sigma_gnn.shards.edge_stream import EdgeStream
from sigma_gnn.shards.scatter import starts_of
from sigma_gnn.shards.typed_graph import TypedGraph
from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_stream


class _PartFiles(NamedTuple):
    graph: GraphFile
    node_feat: TensorFile
    edge_feat: TensorFile
    orig_nids: TensorFile
    orig_eids: TensorFile


class _Chunk(NamedTuple):
    edge_type: int
    stream: EdgeStream
    span: slice


@dataclass(frozen=True)
class _Census:
    """What each part holds, known before a byte is written."""

    placement: VertexPositions
    #: Every vertex, in the order of the new IDs.
    by_new_id: np.ndarray
    vertex_counts: np.ndarray  # owned, by type and part
    halo_counts: np.ndarray  # by part
    chunks: list[_Chunk]
    chunk_counts: np.ndarray  # by chunk, owned or halo, and part
    edge_counts: np.ndarray  # by type, owned or halo, and part


def write_distdgl(
    graph: TypedGraph, blocks: np.ndarray, num_parts: int, folder: Path, destination: Path, num_hops: int = 1
) -> dict[str, Any]:
    """Write the parts into `folder`, which will become `destination`. Returns what the JSON says of them."""
    census = _take_census(graph, read_only(blocks, np.int16), num_parts, num_hops)
    parts = [_plan_part(graph, census, folder, part) for part in range(num_parts)]
    create_files((file.plan for files in parts for file in files), destination)
    with progress.phase("writing edges", graph.num_edges) as phase:
        _write_edges(graph, census, parts, phase)
    with progress.phase("writing features", graph.data_bytes) as phase:
        scatter.run_tasks(
            lambda part: _write_vertices(graph, census, part, parts[part]), range(num_parts), phase
        )
        _write_data(graph, census.placement.blocks, parts, phase)

    part_files = {"node_feats": "node_feat.dgl", "edge_feats": "edge_feat.dgl", "part_graph": "graph.dgl"}
    return {
        "num_nodes": len(blocks),
        "num_edges": graph.num_edges,
        "num_parts": num_parts,
        "halo_hops": num_hops,
        "node_map": _id_ranges(list(graph.vertex_types), census.vertex_counts),
        "edge_map": _id_ranges(list(graph.edge_types), census.edge_counts[:, OWNED]),
        "ntypes": {name: number for number, name in enumerate(graph.vertex_types)},
        "etypes": {name: number for number, name in enumerate(graph.edge_types)},
        **{
            f"part-{part}": {key: f"part{part}/{name}" for key, name in part_files.items()}
            for part in range(num_parts)
        },
    }


def _id_ranges(types: Sequence[str], counts: np.ndarray) -> dict[str, list[list[int]]]:
    """The [first, end) of the new IDs of each type in each part."""
    starts = starts_of(counts.T.ravel()).reshape(counts.T.shape).T
    return dict(zip(types, np.stack([starts, starts + counts], axis=-1).tolist(), strict=True))


def _take_census(graph: TypedGraph, blocks: np.ndarray, num_parts: int, num_hops: int) -> _Census:
    streams = list(graph.edge_types.values())
    chunks = [
        _Chunk(number, stream, span)
        for number, stream in enumerate(streams)
        for span in stream.spans(num_parts)
    ]
    with progress.phase("sizing shards", len(chunks)) as phase:
        vertex_counts = np.array(
            [np.bincount(blocks[kind.span], minlength=num_parts) for kind in graph.vertex_types.values()]
        )
        owned_counts = vertex_counts.sum(axis=0)
        by_new_id = np.argsort(blocks, kind="stable")
        local_ids = np.empty(len(blocks), np.int32)
        for first, count in zip(starts_of(owned_counts), owned_counts, strict=True):
            local_ids[by_new_id[first : first + count]] = np.arange(count)
        upstream = halo_edges.upstream_parts(streams, blocks, num_parts, num_hops)
        halos = members.empty_table(num_parts, len(blocks))
        placement = VertexPositions(blocks, local_ids, owned_counts, halos, *upstream)

        def count_chunk(chunk: _Chunk) -> np.ndarray:
            counts = np.zeros((2, num_parts), np.int64)
            halo_edges.count_edges(chunk.stream.read(chunk.span), placement, counts)
            return counts

        chunk_counts = np.zeros((len(chunks), 2, num_parts), np.int64)
        edge_counts = np.zeros((len(streams), 2, num_parts), np.int64)
        for index, counts in enumerate(parallel_stream(count_chunk, chunks)):
            chunk_counts[index] = counts
            edge_counts[chunks[index].edge_type] += counts
            phase.advance()
        halo_counts = members.number_members(halos)
    return _Census(placement, by_new_id, vertex_counts, halo_counts, chunks, chunk_counts, edge_counts)


def _plan_part(graph: TypedGraph, census: _Census, folder: Path, part: int) -> _PartFiles:
    num_vertices = int(census.vertex_counts[:, part].sum() + census.halo_counts[part])
    num_edges = int(census.edge_counts[:, :, part].sum())
    vertex_dtypes = {"_ID": np.int64, "inner_node": np.uint8, "part_id": np.int64}
    edge_dtypes = {"_ID": np.int64, "inner_edge": np.uint8}
    if not graph.is_homogeneous:
        vertex_dtypes["_TYPE"] = edge_dtypes["_TYPE"] = np.int32
    owned_vertices = dict(zip(graph.vertex_types, census.vertex_counts[:, part].tolist(), strict=True))
    owned_edges = dict(zip(graph.edge_types, census.edge_counts[:, OWNED, part].tolist(), strict=True))

    def data_fields(types: Mapping[str, Any], counts: Mapping[str, int]) -> dict[str, Field]:
        return {
            f"{kind}/{name}": (scatter.stored_dtype(name, rows.dtype), (counts[kind], *rows.shape[1:]))
            for kind in types
            for name, rows in types[kind].data.items()
        }

    def id_fields(counts: Mapping[str, int]) -> dict[str, Field]:
        return {kind: (np.int64, (count,)) for kind, count in counts.items()}

    home = folder / f"part{part}"
    return _PartFiles(
        plan_graph(
            home / "graph.dgl",
            num_vertices,
            num_edges,
            {name: (dtype, (num_vertices,)) for name, dtype in vertex_dtypes.items()},
            {name: (dtype, (num_edges,)) for name, dtype in edge_dtypes.items()},
        ),
        plan_tensors(home / "node_feat.dgl", data_fields(graph.vertex_types, owned_vertices)),
        plan_tensors(home / "edge_feat.dgl", data_fields(graph.edge_types, owned_edges)),
        plan_tensors(home / "orig_nids.dgl", id_fields(owned_vertices)),
        plan_tensors(home / "orig_eids.dgl", id_fields(owned_edges)),
    )


def _write_edges(graph: TypedGraph, census: _Census, parts: list[_PartFiles], phase: progress.Phase) -> None:
    owned = census.edge_counts[:, OWNED].sum(axis=0)
    rows_of_types = starts_of(census.edge_counts)
    rows_of_types[:, HALO] += owned
    arrays = [
        [
            EdgeArrays(
                *files.graph.matrices["coo"][:2], files.graph.edge_data["_ID"], files.orig_eids.arrays[kind]
            )
            for files in parts
        ]
        for kind in graph.edge_types
    ]

    def tasks() -> Iterator[tuple[_Chunk, ChunkPlaces]]:
        rows = rows_of_types[0]
        for chunk, counts in zip(census.chunks, census.chunk_counts, strict=True):
            typed_rows = rows[OWNED] - rows_of_types[chunk.edge_type, OWNED]
            yield chunk, ChunkPlaces(counts, rows, starts_of(owned) + rows[OWNED], typed_rows)
            rows = rows + counts

    def write_chunk(task: tuple[_Chunk, ChunkPlaces]) -> int:
        chunk, places = task
        edges = chunk.stream.read(chunk.span)
        halo_edges.write_edges(edges, chunk.span.start, census.placement, places, arrays[chunk.edge_type])
        return len(edges.src)

    def write_flags(part: int) -> int:
        data = parts[part].graph.edge_data
        scatter.fill(data["inner_edge"], 0, owned[part], 1)
        if "_TYPE" in data:
            for (number, kind), count in np.ndenumerate(census.edge_counts[:, :, part]):
                scatter.fill(data["_TYPE"], rows_of_types[number, kind, part], count, number)
        return 0

    scatter.run_tasks(write_chunk, tasks(), phase)
    scatter.run_tasks(write_flags, range(len(parts)), phase)


def _write_vertices(graph: TypedGraph, census: _Census, part: int, files: _PartFiles) -> int:
    """Write what a part's graph says of its vertices, and their original IDs."""
    placement = census.placement
    first_ids = starts_of(placement.owned_counts)
    owned = census.by_new_id[first_ids[part] :][: placement.owned_counts[part]]
    vertices = np.concatenate([owned, members.members_of(placement.halos, part, len(placement.blocks))])
    owners = placement.blocks[vertices]
    data = files.graph.vertex_data
    data["_ID"].write(0, first_ids[owners] + placement.local_ids[vertices])
    data["inner_node"].write(0, owners == part)
    data["part_id"].write(0, owners)
    if "_TYPE" in data:
        type_ends = [kind.span.stop for kind in graph.vertex_types.values()]
        data["_TYPE"].write(0, np.searchsorted(type_ends, vertices, "right"))
    by_type = np.split(owned, np.cumsum(census.vertex_counts[:-1, part]))
    for (name, kind), chosen in zip(graph.vertex_types.items(), by_type, strict=True):
        files.orig_nids.arrays[name].write(0, kind.stored_ids[chosen - kind.first])
    return 0


def _write_data(
    graph: TypedGraph, blocks: np.ndarray, parts: list[_PartFiles], phase: progress.Phase
) -> None:
    def write(kind: str, data: Mapping[str, Rows], route: scatter.Router, files: list[TensorFile]) -> None:
        for name, rows in data.items():
            scatter.scatter_rows(rows, route, [[file.arrays[f"{kind}/{name}"]] for file in files], phase)

    def by_destination(stream: EdgeStream) -> scatter.Router:
        return scatter.route_by_block(lambda span: blocks[stream.destinations[span]], len(parts))

    for name, kind in graph.vertex_types.items():
        route = scatter.route_by_block(blocks[kind.span].__getitem__, len(parts))
        write(name, kind.data, route, [files.node_feat for files in parts])
    for name, stream in graph.edge_types.items():
        write(name, stream.data, by_destination(stream), [files.edge_feat for files in parts])
