"""Writing an assignment alone, for tools that make their own shards."""

import json
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from sigma_gnn.graph import Graph, VertexType, edge_parts
from sigma_gnn.shards.edge_stream import EdgeStream
from sigma_gnn.shards.layout import ASSIGNMENT_META, ASSIGNMENT_TABLE
from sigma_gnn.support import progress
from sigma_gnn.support.files import require_free_disk

_ROWS_PER_WRITE = 1 << 20


def write_vertex_assignment(
    graph: Graph, parts: np.ndarray, num_parts: int, folder: Path, destination: Path, name: str
) -> None:
    """A part a line for each type, as DGL's `dispatch_data.py` reads it; METIS's file; and a table by ID."""
    types = graph.vertex_types
    id_bytes = sum(
        kind.count * (_id_bytes(_user_ids(kind)) + graph.is_typed * len(f"{key},"))
        for key, kind in types.items()
    )
    require_free_disk(destination, len(parts) * 3 * len(f"{num_parts}\n") + id_bytes)

    def pieces(kind: VertexType) -> Iterator[list[np.ndarray]]:
        ids, own = _user_ids(kind), parts[kind.span]
        for start in range(0, kind.count, _ROWS_PER_WRITE):
            yield [ids[start : start + _ROWS_PER_WRITE], own[start : start + _ROWS_PER_WRITE]]

    def table_rows() -> Iterator[list[Any]]:
        for key, kind in types.items():
            for columns in pieces(kind):
                yield [pa.repeat(key, len(columns[0])), *columns] if graph.is_typed else columns

    with progress.phase("writing the assignment"), open(folder / f"{name}.part.{num_parts}", "wb") as whole:
        for key, kind in types.items():
            _write_table(folder / f"{key}.txt", [], (columns[1:] for columns in pieces(kind)))
            with open(folder / f"{key}.txt", "rb") as lines:
                shutil.copyfileobj(lines, whole)
        _write_table(folder / ASSIGNMENT_TABLE, ["type"] * graph.is_typed + ["id", "block"], table_rows())
        # DGL admits only the names "metis" and "random", and treats them alike.
        meta = {"algo_name": "metis", "num_parts": num_parts, "version": "1.0.0"}
        (folder / ASSIGNMENT_META).write_text(json.dumps(meta, indent=4) + "\n")


def write_edge_assignment(
    graph: Graph, by_entry: np.ndarray, num_parts: int, folder: Path, destination: Path
) -> None:
    """`u,v,block` for each edge as given where the graph keeps those, else for each undirected edge."""
    ids, stream, parts = _user_ids(*graph.vertex_types.values()), EdgeStream.of_graph(graph), by_entry
    if graph.given_edges is not None:
        parts = edge_parts.given_from_entries(graph.csr, graph.given_edges, by_entry, num_parts)
    num_lines = graph.num_edges if graph.given_edges is None else len(stream)
    require_free_disk(destination, num_lines * (len(f"{num_parts}\n") + 2 * _id_bytes(ids)))

    def chunks(phase: progress.Phase) -> Iterator[list[np.ndarray]]:
        for span in stream.spans(1):
            src, dst = stream.read(span)
            listed = src < dst if graph.given_edges is None else slice(None)
            yield [ids[src[listed]], ids[dst[listed]], parts[span][listed]]
            phase.advance(len(src))

    with progress.phase("writing the assignment", len(stream)) as phase:
        _write_table(folder / ASSIGNMENT_TABLE, ["u", "v", "block"], chunks(phase))


def _user_ids(kind: VertexType) -> np.ndarray:
    return np.arange(kind.count) if kind.original_ids is None else kind.original_ids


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
