"""Writing DistGNN shards, as DGL's Libra lays them out. A part's vertices keep their original order."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_writer import (
    Field,
    FilePlan,
    GraphFile,
    TensorFile,
    filling_files,
    plan_graph,
    plan_tensors,
)
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.graph.csr import read_only
from sigma_gnn.shards import members, scatter
from sigma_gnn.shards.distgnn import replica_edges
from sigma_gnn.shards.distgnn.replica_edges import (
    EDGES,
    NOT_SPLIT,
    TEXT_BYTES,
    EdgeArrays,
    Links,
    PartReplicas,
)
from sigma_gnn.shards.distgnn.sizing import ReplicaSizes, size_parts
from sigma_gnn.shards.edge_stream import EdgeSection, spans_of
from sigma_gnn.shards.layout import PART_FILES, REPLICA_FIELDS, REPLICATION_LIST
from sigma_gnn.shards.scatter import starts_of
from sigma_gnn.support import progress
from sigma_gnn.support.storage.placed_writes import is_far

_MASKS = ("train_mask", "val_mask", "test_mask")
_LINKS_PER_WRITE = 1 << 20
#: A chunk of edges is written to so many places in each part.
_STREAMS = 3
_VERTICES_PER_TASK = 1 << 19
_REPLICATION_HEADER = b"## One line for each replica of a vertex beyond its first\n"


class _PartFiles(NamedTuple):
    graph: GraphFile
    node_feat: TensorFile
    community: FilePlan
    text: StoredArray

    def copies(self, name: str) -> list[StoredArray]:
        """Libra stores all vertex data twice."""
        return [self.graph.vertex_data[name], self.node_feat.arrays[name]]


class _EdgeTask(NamedTuple):
    edges: EdgeSection
    parts: np.ndarray
    counts: np.ndarray
    first_rows: np.ndarray


class _VertexTask(NamedTuple):
    span: slice
    ids: np.ndarray
    #: Where these vertices start in the list of replicas.
    list_position: int


class _VertexArrays(NamedTuple):
    """Where the replicas are described."""

    first_ids: np.ndarray  # of each part
    fields: Sequence[Mapping[str, list[StoredArray]]]  # by part and name
    replica_list: StoredArray


def write_distgnn(
    graph: Graph, by_entry: np.ndarray, num_parts: int, folder: Path, destination: Path
) -> dict[str, Any]:
    """Write the parts into `folder`, which will become `destination`. Returns what the JSON says of them."""
    for name in graph.vertex_data.keys() & REPLICA_FIELDS:
        raise InputError(f"DistGNN's layout has its own use for the name {name!r}. Rename that vertex data.")
    scatter.check_row_counts(graph.vertex_data, graph.num_vertices, "vertices")
    sizes = size_parts(graph, by_entry, num_parts, is_far(folder))
    parts = [_plan_part(graph, sizes, folder, part) for part in range(num_parts)]
    vertex_tasks, list_bytes = _vertex_tasks(sizes)
    listing = FilePlan(folder / REPLICATION_LIST)
    listing.literal(_REPLICATION_HEADER)
    fields = [{name: files.copies(name) for name in REPLICA_FIELDS} for files in parts]
    vertex_arrays = _VertexArrays(
        starts_of(sizes.replica_counts), fields, listing.gap(np.uint8, (list_bytes,))
    )
    edge_arrays = [EdgeArrays(*files.graph.matrices["coo"][:2], files.text) for files in parts]
    plans = [plan for files in parts for plan in (files.graph.plan, files.node_feat.plan, files.community)]
    tables = list(_tables(graph, sizes, parts))
    with filling_files([*plans, listing], destination, _STREAMS * num_parts):
        # Data goes first, since only reading all of it can show a bad value.
        with progress.phase("writing features", sum(len(t.rows) * t.rows.row_bytes for t in tables)) as phase:
            scatter.scatter_tables(tables, phase)
            scatter.run_tasks(partial(_write_vertices, sizes.replicas, vertex_arrays), vertex_tasks, phase)
        with progress.phase("writing edges", len(sizes.stream)) as phase:
            scatter.run_tasks(partial(_write_edges, sizes.replicas, edge_arrays), _edge_tasks(sizes), phase)

    # DistGNN opens these paths as they stand. Libra too names a file of edge features that it never writes.
    return {
        "num_nodes": graph.num_vertices,
        "num_edges": len(sizes.stream),
        "num_parts": num_parts,
        "halo_hops": 0,
        "node_map": np.cumsum(sizes.replica_counts).tolist(),
        "edge_map": 0,
        **{
            f"part-{part}": {key: str(destination / f"part{part}" / name) for key, name in PART_FILES.items()}
            for part in range(num_parts)
        },
    }


def _plan_part(graph: Graph, sizes: ReplicaSizes, folder: Path, part: int) -> _PartFiles:
    size, num_edges = int(sizes.replica_counts[part]), int(sizes.totals[EDGES, part])
    vertex_fields: dict[str, Field] = {
        "adj": (np.int64, (size, len(sizes.replica_counts) - 1)),
        "inner_node": (np.int32, (size,)),
        "lf": (np.int64, (size,)),
        "orig_id": (np.int64, (size,)),
    }
    for name, rows in graph.vertex_data.items():
        dtype = np.int32 if name in _MASKS else scatter.stored_dtype(name, rows.dtype)
        vertex_fields[name] = (dtype, (size, *rows.shape[1:]))
    edge_fields = {
        name: (scatter.stored_dtype(name, rows.dtype), (num_edges, *rows.shape[1:]))
        for name, rows in sizes.stream.data.items()
    }
    community = FilePlan(folder / f"community{part}.txt")
    return _PartFiles(
        plan_graph(folder / f"part{part}" / "graph.dgl", size, num_edges, vertex_fields, edge_fields),
        plan_tensors(folder / f"part{part}" / "node_feat.dgl", vertex_fields),
        community,
        community.gap(np.uint8, (sizes.totals[TEXT_BYTES, part],)),
    )


def _edge_tasks(sizes: ReplicaSizes) -> Iterator[_EdgeTask]:
    for span, counts, rows in zip(
        sizes.spans, sizes.chunk_counts, starts_of(sizes.chunk_counts), strict=True
    ):
        yield _EdgeTask(sizes.stream.section(span), sizes.parts[span], counts, rows)


def _write_edges(replicas: PartReplicas, arrays: list[EdgeArrays], task: _EdgeTask) -> int:
    parts = read_only(task.parts, np.int16)
    replica_edges.write_edges(task.edges.read(), parts, replicas, task.counts, task.first_rows, arrays)
    return len(parts)


def _vertex_tasks(sizes: ReplicaSizes) -> tuple[list[_VertexTask], int]:
    """The tasks, and the bytes that they write to the list of replicas."""
    tasks, position = [], 0
    for span in spans_of(len(sizes.ids), _VERTICES_PER_TASK):
        tasks.append(_VertexTask(span, sizes.ids[span], position))
        position += int(_further_replicas(sizes.replicas.table, span) @ sizes.replicas.labels.lengths[span])
    return tasks, position


def _further_replicas(table: np.ndarray, span: slice) -> np.ndarray:
    """How many replicas each vertex has beyond its first."""
    counts = np.full(span.stop - span.start, -1, np.int64)
    for part in range(len(table)):
        counts[members.members_between(table[part : part + 1], span.start, span.stop)[0] - span.start] += 1
    return counts


def _write_vertices(replicas: PartReplicas, arrays: _VertexArrays, task: _VertexTask) -> int:
    """Write who each part's vertices are, and where their other replicas lie."""
    table, span = replicas.table, task.span
    first_ids = read_only(arrays.first_ids, np.int64)
    for part, first_row in enumerate(members.members_before(table, span.start).tolist()):
        vertices, _ = members.members_between(table[part : part + 1], span.start, span.stop)
        for rows in spans_of(len(vertices), max(1, _LINKS_PER_WRITE // len(table))):
            chosen = vertices[rows]
            links = Links(
                np.full((len(chosen), len(table) - 1), -1, np.int64), np.empty(len(chosen), np.int64)
            )
            replica_edges.link_replicas(table, first_ids, part, chosen, links)
            columns = {
                "adj": links.others,
                "inner_node": links.roots == NOT_SPLIT,
                "lf": links.roots,
                "orig_id": task.ids[chosen - span.start],
            }
            for name, values in columns.items():
                for array in arrays.fields[part][name]:
                    array.write(first_row + rows.start, values)
    padded = np.repeat(replicas.labels.words[span], _further_replicas(table, span), axis=0).tobytes()
    lines = padded.translate(bytes.maketrans(b",", b"\n"), b"\0")
    arrays.replica_list.write(task.list_position, np.frombuffer(lines, np.uint8))
    return 0


def _tables(graph: Graph, sizes: ReplicaSizes, parts: list[_PartFiles]) -> Iterator[scatter.RowsToDeal]:
    def to_replicas(span: slice) -> tuple[np.ndarray, np.ndarray]:
        return members.members_between(sizes.replicas.table, span.start, span.stop)

    for name, rows in graph.vertex_data.items():
        yield scatter.RowsToDeal(name, rows, to_replicas, [files.copies(name) for files in parts])
    by_part = scatter.route_by_part(sizes.parts.__getitem__, len(parts))
    for name, rows in sizes.stream.data.items():
        yield scatter.RowsToDeal(name, rows, by_part, [[files.graph.edge_data[name]] for files in parts])
