"""Writing an assignment alone, for tools that make their own shards."""

import json
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from sigma_gnn.graph import Graph, edge_blocks
from sigma_gnn.shards.edge_stream import EdgeStream
from sigma_gnn.shards.layout import ASSIGNMENT_META, ASSIGNMENT_TABLE, VERTEX_TYPE
from sigma_gnn.support import progress
from sigma_gnn.support.files import require_free_disk

_ROWS_PER_WRITE = 1 << 20


def write_vertex_assignment(
    graph: Graph, blocks: np.ndarray, num_parts: int, folder: Path, destination: Path, name: str
) -> None:
    """A part a line as METIS writes it, the same as DGL's `dispatch_data.py` reads it, and `id,block`."""
    ids = _user_ids(graph)
    require_free_disk(destination, len(blocks) * (3 * len(f"{num_parts}\n") + _id_bytes(ids)))
    spans = [slice(start, start + _ROWS_PER_WRITE) for start in range(0, len(blocks), _ROWS_PER_WRITE)]
    with progress.phase("writing the assignment"):
        lines = folder / f"{VERTEX_TYPE}.txt"
        _write_table(lines, [], ([blocks[span]] for span in spans))
        shutil.copyfile(lines, folder / f"{name}.part.{num_parts}")
        _write_table(
            folder / ASSIGNMENT_TABLE, ["id", "block"], ([ids[span], blocks[span]] for span in spans)
        )
        # DGL admits only the names "metis" and "random", and treats them alike.
        meta = {"algo_name": "metis", "num_parts": num_parts, "version": "1.0.0"}
        (folder / ASSIGNMENT_META).write_text(json.dumps(meta, indent=4) + "\n")


def write_edge_assignment(
    graph: Graph, by_entry: np.ndarray, num_parts: int, folder: Path, destination: Path
) -> None:
    """`u,v,block` for each edge as given where the graph keeps those, else for each undirected edge."""
    ids, stream, blocks = _user_ids(graph), EdgeStream.of_graph(graph), by_entry
    if graph.given_edges is not None:
        blocks = edge_blocks.given_from_entries(graph.csr, graph.given_edges, by_entry, num_parts)
    num_lines = graph.num_edges if graph.given_edges is None else len(stream)
    require_free_disk(destination, num_lines * (len(f"{num_parts}\n") + 2 * _id_bytes(ids)))

    def chunks(phase: progress.Phase) -> Iterator[list[np.ndarray]]:
        for span in stream.spans(1):
            src, dst = stream.read(span)
            listed = src < dst if graph.given_edges is None else slice(None)
            yield [ids[src[listed]], ids[dst[listed]], blocks[span][listed]]
            phase.advance(len(src))

    with progress.phase("writing the assignment", len(stream)) as phase:
        _write_table(folder / ASSIGNMENT_TABLE, ["u", "v", "block"], chunks(phase))


def _user_ids(graph: Graph) -> np.ndarray:
    return np.arange(graph.num_vertices) if graph.original_ids is None else graph.original_ids


def _id_bytes(ids: np.ndarray) -> int:
    """About the length of an ID with its comma, judged from a sample."""
    sample = ids[:: max(1, len(ids) // 1000)].tolist()
    return len(",".join(map(str, sample))) // max(1, len(sample)) + 1


def _write_table(path: Path, header: Sequence[str], chunks: Iterable[list[np.ndarray]]) -> None:
    with open(path, "wb") as file:
        if header:
            file.write(f"{','.join(header)}\n".encode())
        for columns in chunks:
            table = pa.table(columns, names=[str(index) for index in range(len(columns))])
            csv.write_csv(table, file, csv.WriteOptions(include_header=False, batch_size=1 << 16))
