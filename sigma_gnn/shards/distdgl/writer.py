"""Writing DistDGL shards, as `dgl.distributed.partition_graph` lays them out.

New IDs run by part, then by type, then in the original order. So each table of data is read once,
from first row to last, and only ever appended to a part's file.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_writer import (
    Field,
    GraphFile,
    TensorFile,
    filling_files,
    plan_graph,
    plan_tensors,
)
from sigma_gnn.graph import Rows
from sigma_gnn.graph.csr import read_only
from sigma_gnn.shards import members, scatter
from sigma_gnn.shards.distdgl import halo_edges
from sigma_gnn.shards.distdgl.halo_edges import HALO, OWNED, ChunkPlaces, EdgeArrays, VertexPositions
from sigma_gnn.shards.distdgl.sizing import HaloSizes, size_parts
from sigma_gnn.shards.distdgl.topology import Topology
from sigma_gnn.shards.distdgl.typed_graph import TypedGraph
from sigma_gnn.shards.edge_stream import EdgeSection, EdgeStream, spans_of
from sigma_gnn.shards.layout import PART_FILES
from sigma_gnn.shards.original_ids import stored_ids
from sigma_gnn.shards.scatter import starts_of
from sigma_gnn.support import progress
from sigma_gnn.support.storage.placed_writes import is_far

#: A chunk of edges is written to so many places in each part.
_STREAMS = 7
_VERTICES_PER_TASK = 1 << 20


class _PartFiles(NamedTuple):
    graph: GraphFile
    node_feat: TensorFile
    edge_feat: TensorFile
    orig_nids: TensorFile
    orig_eids: TensorFile


class _EdgeTask(NamedTuple):
    edge_type: int
    edges: EdgeSection
    places: ChunkPlaces


class _VertexTask(NamedTuple):
    """A span of the vertices of one type."""

    vertex_type: int
    span: slice
    stored_ids: np.ndarray
    #: For each part: its `orig_nids` of this type, and how many vertices it owns of earlier types.
    original_ids: list[StoredArray]
    earlier: np.ndarray


def write_distdgl(
    graph: TypedGraph, owners: np.ndarray, num_parts: int, folder: Path, destination: Path, topology: Topology
) -> dict[str, Any]:
    """Write the parts into `folder`, which will become `destination`. Returns what the JSON says of them."""
    sizes = size_parts(graph, read_only(owners, np.int16), num_parts, topology.num_hops, is_far(folder))
    # DGL's servers cast to a part's own type of ID, but its partition book takes only 64 bits: `_ID`.
    id_type = np.int64 if topology.wide_ids or graph.num_edges > np.iinfo(np.int32).max else np.int32
    parts = [_plan_part(graph, sizes, folder, part, id_type) for part in range(num_parts)]
    with filling_files([file.plan for files in parts for file in files], destination, _STREAMS * num_parts):
        # Data goes first, since only reading all of it can show a bad value.
        with progress.phase("writing features", graph.data_bytes) as phase:
            scatter.scatter_tables(_tables(graph, sizes.placement.parts, parts), phase)
            write = partial(_write_vertices, sizes.placement, [files.graph.vertex_data for files in parts])
            scatter.run_tasks(write, _vertex_tasks(graph, sizes, parts), phase)
        with progress.phase("writing edges", graph.num_edges) as phase:
            write = partial(_write_edges, sizes.placement, _edge_arrays(graph, parts))
            scatter.run_tasks(write, _edge_tasks(sizes), phase)
            flags = [
                (files.graph.edge_data, sizes.edge_counts[..., part]) for part, files in enumerate(parts)
            ]
            scatter.run_tasks(_write_edge_flags, flags, phase)

    return {
        "num_nodes": len(owners),
        "num_edges": graph.num_edges,
        "num_parts": num_parts,
        "halo_hops": topology.num_hops,
        "node_map": _id_ranges(list(graph.vertex_types), sizes.vertex_counts),
        "edge_map": _id_ranges(list(graph.edge_types), sizes.edge_counts[:, OWNED]),
        "ntypes": {name: number for number, name in enumerate(graph.vertex_types)},
        "etypes": {name: number for number, name in enumerate(graph.edge_types)},
        **{
            f"part-{part}": {key: f"part{part}/{name}" for key, name in PART_FILES.items()}
            for part in range(num_parts)
        },
    }


def _id_ranges(types: Sequence[str], counts: np.ndarray) -> dict[str, list[list[int]]]:
    """The [first, end) of the new IDs of each type in each part."""
    starts = starts_of(counts.T.ravel()).reshape(counts.T.shape).T
    return dict(zip(types, np.stack([starts, starts + counts], axis=-1).tolist(), strict=True))


def _plan_part(graph: TypedGraph, sizes: HaloSizes, folder: Path, part: int, id_type: type) -> _PartFiles:
    num_vertices = int(sizes.vertex_counts[:, part].sum() + sizes.halo_counts[part])
    num_edges = int(sizes.edge_counts[:, :, part].sum())
    vertex_dtypes = {"_ID": np.int64, "inner_node": np.uint8, "part_id": np.int64}
    edge_dtypes = {"_ID": np.int64, "inner_edge": np.uint8}
    if not graph.is_homogeneous:
        vertex_dtypes["_TYPE"] = edge_dtypes["_TYPE"] = np.int32
    owned_vertices = dict(zip(graph.vertex_types, sizes.vertex_counts[:, part].tolist(), strict=True))
    owned_edges = dict(zip(graph.edge_types, sizes.edge_counts[:, OWNED, part].tolist(), strict=True))

    def data_fields(types: Mapping[str, Any], counts: Mapping[str, int]) -> dict[str, Field]:
        return {
            f"{kind}/{name}": (scatter.stored_dtype(name, rows.dtype), (counts[kind], *rows.shape[1:]))
            for kind in types
            for name, rows in types[kind].data.items()
        }

    def id_fields(counts: Mapping[str, int], dtype: type) -> dict[str, Field]:
        return {kind: (dtype, (count,)) for kind, count in counts.items()}

    home = folder / f"part{part}"
    return _PartFiles(
        plan_graph(
            home / "graph.dgl",
            num_vertices,
            num_edges,
            {name: (dtype, (num_vertices,)) for name, dtype in vertex_dtypes.items()},
            {name: (dtype, (num_edges,)) for name, dtype in edge_dtypes.items()},
            id_type=id_type,
        ),
        plan_tensors(home / "node_feat.dgl", data_fields(graph.vertex_types, owned_vertices)),
        plan_tensors(home / "edge_feat.dgl", data_fields(graph.edge_types, owned_edges)),
        plan_tensors(home / "orig_nids.dgl", id_fields(owned_vertices, np.int64)),
        plan_tensors(home / "orig_eids.dgl", id_fields(owned_edges, id_type)),
    )


def _edge_arrays(graph: TypedGraph, parts: list[_PartFiles]) -> list[list[EdgeArrays]]:
    """By edge type and part."""
    shared = [(*files.graph.matrices["coo"][:2], files.graph.edge_data["_ID"]) for files in parts]
    return [
        [EdgeArrays(*shared[part], files.orig_eids.arrays[kind]) for part, files in enumerate(parts)]
        for kind in graph.edge_types
    ]


def _edge_tasks(sizes: HaloSizes) -> Iterator[_EdgeTask]:
    owned = sizes.edge_counts[:, OWNED].sum(axis=0)
    first_ids, rows_of_types = starts_of(owned), starts_of(sizes.edge_counts[:, OWNED])
    rows = np.stack([np.zeros_like(owned), owned])
    for chunk, counts in zip(sizes.chunks, sizes.chunk_counts, strict=True):
        typed_rows = rows[OWNED] - rows_of_types[chunk.edge_type]
        places = ChunkPlaces(counts, rows, first_ids + rows[OWNED], typed_rows)
        yield _EdgeTask(chunk.edge_type, chunk.stream.section(chunk.span), places)
        rows = rows + counts


def _write_edges(placement: VertexPositions, arrays: list[list[EdgeArrays]], task: _EdgeTask) -> int:
    edges = task.edges.read()
    halo_edges.write_edges(edges, task.edges.start, placement, task.places, arrays[task.edge_type])
    return len(edges.src)


def _write_edge_flags(task: tuple[Mapping[str, StoredArray], np.ndarray]) -> int:
    """Write which of a part's edges it owns, and their types, given their counts by type and kind."""
    data, counts = task
    start = 0
    for kind in (OWNED, HALO):
        scatter.fill(data["inner_edge"], start, counts[:, kind].sum(), kind == OWNED)
        for number, count in enumerate(counts[:, kind].tolist()):
            if "_TYPE" in data:
                scatter.fill(data["_TYPE"], start, count, number)
            start += count
    return 0


def _vertex_tasks(graph: TypedGraph, sizes: HaloSizes, parts: list[_PartFiles]) -> Iterator[_VertexTask]:
    earlier = starts_of(sizes.vertex_counts)
    for number, (name, kind) in enumerate(graph.vertex_types.items()):
        arrays = [files.orig_nids.arrays[name] for files in parts]
        ids = stored_ids(graph.original_ids, kind.count)
        for span in spans_of(kind.count, _VERTICES_PER_TASK):
            shifted = slice(kind.first + span.start, kind.first + span.stop)
            yield _VertexTask(number, shifted, ids[span], arrays, earlier[number])


def _write_vertices(
    placement: VertexPositions, arrays: Sequence[Mapping[str, StoredArray]], task: _VertexTask
) -> int:
    """Write what each part's graph says of these vertices, and their original IDs."""
    span, first_ids = task.span, starts_of(placement.owned_counts)

    def describe(part: int, row: int, vertices: np.ndarray) -> None:
        owners, data = placement.parts[vertices], arrays[part]
        data["_ID"].write(row, first_ids[owners] + placement.local_ids[vertices])
        data["inner_node"].write(row, owners == part)
        data["part_id"].write(row, owners)
        if "_TYPE" in data:
            scatter.fill(data["_TYPE"], row, len(vertices), task.vertex_type)

    by_part, counts = scatter.route_by_part(placement.parts.__getitem__, len(arrays))(span)
    halo_rows = placement.owned_counts + members.members_before(placement.halos, span.start)
    for part, owned in enumerate(np.split(by_part, np.cumsum(counts[:-1]))):
        if len(owned):
            row = int(placement.local_ids[owned[0]])
            describe(part, row, owned)
            task.original_ids[part].write(row - task.earlier[part], task.stored_ids[owned - span.start])
        halo, _ = members.members_between(placement.halos[part : part + 1], span.start, span.stop)
        describe(part, halo_rows[part], halo)
    return 0


def _tables(graph: TypedGraph, owners: np.ndarray, parts: list[_PartFiles]) -> Iterator[scatter.RowsToDeal]:
    def of_type(
        kind: str, data: Mapping[str, Rows], route: scatter.Router, files: list[TensorFile]
    ) -> Iterator[scatter.RowsToDeal]:
        for name, rows in data.items():
            yield scatter.RowsToDeal(name, rows, route, [[file.arrays[f"{kind}/{name}"]] for file in files])

    def by_destination(stream: EdgeStream) -> scatter.Router:
        return scatter.route_by_part(lambda span: owners[stream.destinations[span]], len(parts))

    for name, kind in graph.vertex_types.items():
        route = scatter.route_by_part(owners[kind.span].__getitem__, len(parts))
        yield from of_type(name, kind.data, route, [files.node_feat for files in parts])
    for name, stream in graph.edge_types.items():
        yield from of_type(name, stream.data, by_destination(stream), [files.edge_feat for files in parts])
