"""Writing DistGNN shards, as DGL's Libra lays them out. A part's vertices keep their original order."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_writer import (
    Field,
    FilePlan,
    GraphFile,
    TensorFile,
    create_files,
    plan_graph,
    plan_tensors,
)
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, edge_blocks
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
from sigma_gnn.shards.edge_stream import EdgeStream
from sigma_gnn.shards.layout import REPLICA_FIELDS, REPLICATION_LIST
from sigma_gnn.shards.original_ids import stored_ids
from sigma_gnn.shards.scatter import starts_of
from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_stream

_MASKS = ("train_mask", "val_mask", "test_mask")
_LINKS_PER_WRITE = 1 << 20
_VERTICES_PER_LIST = 1 << 16
_REPLICATION_HEADER = b"## One line for each replica of a vertex beyond its first\n"


class _PartFiles(NamedTuple):
    graph: GraphFile
    node_feat: TensorFile
    community: FilePlan
    text: StoredArray

    def copies(self, name: str) -> list[StoredArray]:
        """Libra stores all vertex data twice."""
        return [self.graph.vertex_data[name], self.node_feat.arrays[name]]


@dataclass(frozen=True)
class _Census:
    """What each part holds, known before a byte is written."""

    stream: EdgeStream
    blocks: np.ndarray  # for each edge of the stream
    ids: np.ndarray
    replicas: PartReplicas
    replica_counts: np.ndarray
    spans: list[slice]
    chunk_counts: np.ndarray  # by chunk, edges or bytes of text, and part
    totals: np.ndarray  # the same, over all chunks


def write_distgnn(
    graph: Graph, by_entry: np.ndarray, num_parts: int, folder: Path, destination: Path
) -> dict[str, Any]:
    """Write the parts into `folder`, which will become `destination`. Returns what the JSON says of them."""
    for name in graph.vertex_data.keys() & REPLICA_FIELDS:
        raise InputError(f"DistGNN's layout has its own use for the name {name!r}. Rename that vertex data.")
    scatter.check_row_counts(graph.vertex_data, graph.num_vertices, "vertices")
    census = _take_census(graph, by_entry, num_parts)
    parts = [_plan_part(graph, census, folder, part) for part in range(num_parts)]
    create_files(
        (plan for files in parts for plan in (files.graph.plan, files.node_feat.plan, files.community)),
        destination,
    )
    with progress.phase("writing edges", len(census.stream)) as phase:
        _write_edges(census, parts, phase)
    tables = [*graph.vertex_data.values(), *census.stream.data.values()]
    with progress.phase("writing features", sum(len(rows) * rows.row_bytes for rows in tables)) as phase:
        scatter.run_tasks(lambda part: _write_links(census, part, parts[part]), range(num_parts), phase)
        _write_replication_list(census, folder / REPLICATION_LIST)
        _write_data(graph, census, parts, phase)

    # DistGNN opens these paths as they stand. Libra too names a file of edge features that it never writes.
    part_files = {"node_feats": "node_feat.dgl", "edge_feats": "edge_feat.dgl", "part_graph": "graph.dgl"}
    return {
        "num_nodes": graph.num_vertices,
        "num_edges": len(census.stream),
        "num_parts": num_parts,
        "halo_hops": 0,
        "node_map": np.cumsum(census.replica_counts).tolist(),
        "edge_map": 0,
        **{
            f"part-{part}": {key: str(destination / f"part{part}" / name) for key, name in part_files.items()}
            for part in range(num_parts)
        },
    }


def _take_census(graph: Graph, by_entry: np.ndarray, num_parts: int) -> _Census:
    stream = EdgeStream.of_graph(graph)
    scatter.check_row_counts(stream.data, len(stream), "edges")
    spans = stream.spans(num_parts)
    with progress.phase("sizing shards", len(spans)) as phase:
        blocks = by_entry
        if graph.given_edges is not None:
            blocks = edge_blocks.given_from_entries(graph.csr, graph.given_edges, by_entry, num_parts)
        blocks = read_only(blocks, np.int16)
        ids = read_only(stored_ids(graph.original_ids, graph.num_vertices), np.int64)
        replicas = PartReplicas(members.empty_table(num_parts, len(ids)), replica_edges.make_labels(ids))
        replica_edges.add_home_replicas(
            edge_blocks.home_blocks(graph.csr, by_entry, num_parts), replicas.table
        )

        def count_chunk(span: slice) -> np.ndarray:
            counts = np.zeros((2, num_parts), np.int64)
            replica_edges.count_edges(
                stream.read(span), blocks[span], replicas.table, replicas.labels, counts
            )
            return counts

        chunk_counts = np.zeros((len(spans), 2, num_parts), np.int64)
        for index, counts in enumerate(parallel_stream(count_chunk, spans)):
            chunk_counts[index] = counts
            phase.advance()
        replica_counts = members.number_members(replicas.table)
    return _Census(
        stream, blocks, ids, replicas, replica_counts, spans, chunk_counts, chunk_counts.sum(axis=0)
    )


def _plan_part(graph: Graph, census: _Census, folder: Path, part: int) -> _PartFiles:
    size, num_edges = int(census.replica_counts[part]), int(census.totals[EDGES, part])
    vertex_fields: dict[str, Field] = {
        "adj": (np.int64, (size, len(census.replica_counts) - 1)),
        "inner_node": (np.int32, (size,)),
        "lf": (np.int64, (size,)),
        "orig_id": (np.int64, (size,)),
    }
    for name, rows in graph.vertex_data.items():
        dtype = np.int32 if name in _MASKS else scatter.stored_dtype(name, rows.dtype)
        vertex_fields[name] = (dtype, (size, *rows.shape[1:]))
    edge_fields = {
        name: (scatter.stored_dtype(name, rows.dtype), (num_edges, *rows.shape[1:]))
        for name, rows in census.stream.data.items()
    }
    community = FilePlan(folder / f"community{part}.txt")
    return _PartFiles(
        plan_graph(folder / f"part{part}" / "graph.dgl", size, num_edges, vertex_fields, edge_fields),
        plan_tensors(folder / f"part{part}" / "node_feat.dgl", vertex_fields),
        community,
        community.gap(np.uint8, (census.totals[TEXT_BYTES, part],)),
    )


def _write_edges(census: _Census, parts: list[_PartFiles], phase: progress.Phase) -> None:
    arrays = [EdgeArrays(*files.graph.matrices["coo"][:2], files.text) for files in parts]
    first_rows = starts_of(census.chunk_counts)

    def write_chunk(index: int) -> int:
        span, counts = census.spans[index], census.chunk_counts[index]
        edges = census.stream.read(span)
        replica_edges.write_edges(
            edges, census.blocks[span], census.replicas, counts, first_rows[index], arrays
        )
        return len(edges.src)

    scatter.run_tasks(write_chunk, range(len(census.spans)), phase)


def _write_links(census: _Census, part: int, files: _PartFiles) -> int:
    """Write who a part's vertices are, and where their other replicas lie."""
    table, first_ids = census.replicas.table, starts_of(census.replica_counts)
    vertices = members.members_of(table, part, len(census.ids))
    step = max(1, _LINKS_PER_WRITE // len(table))
    for start in range(0, len(vertices), step):
        chosen = vertices[start : start + step]
        links = Links(np.full((len(chosen), len(table) - 1), -1, np.int64), np.empty(len(chosen), np.int64))
        replica_edges.link_replicas(table, first_ids, part, chosen, links)
        columns = {
            "adj": links.others,
            "inner_node": links.roots == NOT_SPLIT,
            "lf": links.roots,
            "orig_id": census.ids[chosen],
        }
        for name, values in columns.items():
            for array in files.copies(name):
                array.write(start, values)
    return 0


def _write_replication_list(census: _Census, path: Path) -> None:
    labels = census.replicas.labels
    with open(path, "wb") as file:
        file.write(_REPLICATION_HEADER)
        for start in range(0, len(census.ids), _VERTICES_PER_LIST):
            stop = min(start + _VERTICES_PER_LIST, len(census.ids))
            copies = np.bincount(members.members_between(census.replicas.table, start, stop)[0] - start)
            padded = np.repeat(labels.words[start:stop], copies - 1, axis=0).tobytes()
            file.write(padded.translate(bytes.maketrans(b",", b"\n"), b"\0"))


def _write_data(graph: Graph, census: _Census, parts: list[_PartFiles], phase: progress.Phase) -> None:
    def to_replicas(span: slice) -> tuple[np.ndarray, np.ndarray]:
        return members.members_between(census.replicas.table, span.start, span.stop)

    for name, rows in graph.vertex_data.items():
        scatter.scatter_rows(rows, to_replicas, [files.copies(name) for files in parts], phase)
    by_block = scatter.route_by_block(census.blocks.__getitem__, len(parts))
    for name, rows in census.stream.data.items():
        scatter.scatter_rows(rows, by_block, [[files.graph.edge_data[name]] for files in parts], phase)
