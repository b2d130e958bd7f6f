"""One step of a sweep, which runs in a process of its own.

It reads FOLDER/job.json and writes FOLDER/figures.json. A job without a request only reads its graph.
"""

import json
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event

from sigma_gnn.algorithms.request import Request, check_request
from sigma_gnn.api.partitioning import solve
from sigma_gnn.api.result import Partition
from sigma_gnn.graph import Graph
from sigma_gnn.support import progress
from sigma_gnn.support.threads import using_threads

_WARM_UP_VERTICES = 256


@dataclass
class _Timing:
    seconds: float = 0.0
    #: The part of the wall time that went into loading cached kernels; not in `seconds`.
    loading_seconds: float = 0.0


@contextmanager
def _timed() -> Iterator[_Timing]:
    """Time a block without its compiling and loading of kernels: numba does both under one lock."""
    timing, locked = _Timing(), event.TimingListener()
    started, compiled = time.perf_counter(), progress.compile_seconds()
    with event.install_listener("numba:compiler_lock", locked):
        yield timing
    in_numba = locked.duration if locked.done else 0.0
    timing.seconds = time.perf_counter() - started - in_numba
    timing.loading_seconds = max(0.0, in_numba - (progress.compile_seconds() - compiled))


def _read(location: dict[str, Any]) -> tuple[Graph, float]:
    from sigma_gnn.readers.datasets.named import load_dataset
    from sigma_gnn.readers.load import load_graph

    with _timed() as timing:
        if location["dataset"] is None:
            graph = load_graph(location["graph"], **location["options"])
        else:
            data_dir = location["data_dir"] and Path(location["data_dir"])
            graph = load_dataset(location["dataset"], data_dir, **location["options"])
        if location.get("flatten") and graph.is_typed:
            graph = graph.flattened(location["options"].get("keep_edges", False))
    return graph, timing.seconds


def _warm_up(request: Request) -> None:
    """Run on a tiny graph, so that imports and first calls fall outside the measured time."""
    if request.algorithm.name == "command" or request.algorithm.program:
        return
    vertices = np.arange(_WARM_UP_VERTICES)
    steps = np.array([[1], [2], [7]])
    ring = Graph.from_edges(np.tile(vertices, len(steps)), ((vertices + steps) % len(vertices)).ravel())
    # An algorithm that refuses this graph may still take the real one.
    with suppress(Exception):
        solve(ring, replace(request, num_parts=min(2, request.num_parts)))


def _peak_rss_bytes() -> int:
    """The peak of this process, or of an outside program that it ran."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return max(progress.peak_rss_bytes(), children * (1 if sys.platform == "darwin" else 1024))


def _partition(job: dict[str, Any]) -> dict[str, Any]:
    request = check_request(**job["request"])
    _warm_up(request)
    graph, read_seconds = _read(job["source"])
    with progress.showing_progress(), _timed() as timing:
        partition = solve(graph, request, balance_training=job["balance_training"])
    figures = {
        **partition.metrics,
        "partition_seconds": max(0.0, partition.seconds - timing.loading_seconds),
        "partition_peak_rss_bytes": _peak_rss_bytes(),
        "read_seconds": read_seconds,
        "num_vertices": graph.num_vertices,
        "num_edges": graph.num_edges,
        "warnings": " ".join(partition.warnings) or None,
    }
    if job["shards"]:
        with progress.showing_progress(), _timed() as timing:
            _write_shards(partition, **job["shards"])
        figures["write_seconds"] = timing.seconds
    return figures


def _write_shards(partition: Partition, folder: str, system: str, trainers_per_machine: int) -> None:
    record = {"algorithm": partition.algorithm, **partition.settings, **partition.metrics}
    partition.write(
        folder, system, name="graph", trainers_per_machine=trainers_per_machine, record=record.copy
    )


def _describe(job: dict[str, Any]) -> dict[str, Any]:
    with progress.showing_progress():
        graph, _ = _read(job["source"])
    return {
        "num_vertices": graph.num_vertices,
        "num_edges": graph.num_edges,
        "data": [name for kind in graph.vertex_types.values() for name in kind.data],
        "several_types": max(len(graph.vertex_types), len(graph.edge_types)) > 1,
    }


def run_step(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_bytes())
    with using_threads(job["threads"]):
        figures = _partition(job) if "request" in job else _describe(job)
    output = {"figures": figures, "compiled": progress.compile_seconds() > 0}
    (folder / "figures.json").write_text(json.dumps(output))
