"""What `previous=` takes in Python: an output's folder, or a partition in memory."""

import os
from collections.abc import Iterator

import numpy as np

from sigma_gnn.algorithms.request import Earlier
from sigma_gnn.api.result import Partition
from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers.previous import finder, open_previous
from sigma_gnn.shards.edge_stream import EdgeStream


def as_earlier(previous: object) -> Earlier:
    if isinstance(previous, str | os.PathLike):
        return open_previous(previous)
    if not isinstance(previous, Partition):
        raise InputError(f"previous is a {type(previous).__name__}. Give a Partition, or an output's folder.")
    shares = tuple(previous.settings.get("shares", ()))
    return Earlier(
        "previous", previous.mode, previous.num_parts, shares, lambda graph: _listed(previous, graph)
    )


def _listed(previous: Partition, graph: Graph) -> Iterator[tuple[np.ndarray, ...]]:
    types, csr = previous.graph.vertex_types, previous.graph.csr
    find = finder(graph, len(types) == 1)
    vertices = np.concatenate(
        [
            find(name, np.arange(kind.count) if kind.original_ids is None else kind.original_ids)
            for name, kind in types.items()
        ]
    ).astype(np.int32)
    if previous.mode == "vertex":
        yield vertices, previous.assignment
        return
    stream = EdgeStream(csr.offsets, csr.neighbours, {}, compressed=True)
    for span in stream.spans(1):
        yield *(vertices.take(ends) for ends in stream.read(span)), previous.assignment[span]
