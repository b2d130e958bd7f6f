"""Writing an assignment alone, for tools that make their own shards."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from sigma_gnn.graph import Graph, VertexType, edge_parts
from sigma_gnn.shards.edge_stream import EdgeStream, spans_of
from sigma_gnn.shards.layout import ASSIGNMENT_META, ASSIGNMENT_TABLE
from sigma_gnn.support import progress
from sigma_gnn.support.files import require_free_disk
from sigma_gnn.support.spreadsheets import csv_lines, id_type, write_csv
from sigma_gnn.support.threads import parallel_stream

_ROWS_PER_WRITE = 1 << 18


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

    # One column holds the IDs of all types.
    kinds = {id_type(_user_ids(kind)) for kind in types.values()}
    fields = {"type": pa.string()} if graph.is_typed else {}
    schema = pa.schema(fields | {"id": kinds.pop() if len(kinds) == 1 else pa.string(), "block": pa.int16()})

    def tables() -> Iterator[pa.Table]:
        for key, kind in types.items():
            ids, own = _user_ids(kind), parts[kind.span]
            for rows in spans_of(kind.count, _ROWS_PER_WRITE):
                names = [np.full(len(own[rows]), key, object)] if graph.is_typed else []
                yield _table([*names, ids[rows], own[rows]], schema.names).cast(schema)

    with progress.phase("writing the assignment"), open(folder / f"{name}.part.{num_parts}", "wb") as whole:
        for key, kind in types.items():
            own = parts[kind.span]
            pieces = (_table([own[rows]], ["block"]) for rows in spans_of(len(own), _ROWS_PER_WRITE))
            with open(folder / f"{key}.txt", "wb") as file:
                for lines, _ in parallel_stream(csv_lines, pieces):
                    file.write(lines)
                    whole.write(lines)
        write_csv(folder / ASSIGNMENT_TABLE, schema, tables)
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

    schema = pa.schema({"u": id_type(ids), "v": id_type(ids), "block": pa.int16()})

    def tables() -> Iterator[pa.Table]:
        with progress.phase("writing the assignment", len(stream)) as phase:
            for span in stream.spans(1):
                src, dst = stream.read(span)
                listed = src < dst if graph.given_edges is None else slice(None)
                yield pa.table([ids[src[listed]], ids[dst[listed]], parts[span][listed]], schema=schema)
                phase.advance(len(src))

    write_csv(folder / ASSIGNMENT_TABLE, schema, tables)


def _table(columns: list[np.ndarray], names: list[str]) -> pa.Table:
    """Given an array, pyarrow imports pandas, which takes longer than writing a million rows."""

    def wrap(values: np.ndarray) -> pa.Array:
        if values.dtype.kind not in "iu":
            return pa.array(values)
        buffers = [None, pa.py_buffer(np.ascontiguousarray(values))]
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)

    return pa.Table.from_arrays(list(map(wrap, columns)), names)


def _user_ids(kind: VertexType) -> np.ndarray:
    return np.arange(kind.count) if kind.original_ids is None else kind.original_ids


def _id_bytes(ids: np.ndarray) -> int:
    """About the length of an ID with its comma, judged from a sample."""
    sample = ids[:: max(1, len(ids) // 1000)].tolist()
    return len(",".join(map(str, sample))) // max(1, len(sample)) + 1
