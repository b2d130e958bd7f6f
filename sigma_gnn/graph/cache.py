"""Large graphs, kept on disk as built so that later runs only map them.

Kernels index by these arrays unchecked, so each carries a checksum. That also covers a power cut, without
making every first run wait for the disk.
"""

import json
import mmap
import shutil
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.graph.core import Graph
from sigma_gnn.graph.csr import Cleaning, Csr, EdgeList, make_csr
from sigma_gnn.graph.rows import ArrayRows, Rows
from sigma_gnn.graph.scratch import link_spooled
from sigma_gnn.graph.store import Entry, remove_stale
from sigma_gnn.support import progress
from sigma_gnn.support.deflate import zlib

#: A graph with fewer input edges is built again in a fraction of a second.
LEAST_CACHED_EDGES = 1_000_000


def cached_graph(sources: Iterable[Path], recipe: dict[str, Any], build: Callable[[], Graph]) -> Graph:
    """What `build` returns, or returned before for the same recipe and unchanged source files."""
    entry = Entry("graphs", sources, recipe)
    if (contents := entry.contents()) is not None:
        try:
            with progress.phase("loading the cached graph"):
                return _load(entry.folder, contents)
        except (OSError, ValueError, KeyError, TypeError):
            progress.note(f"The cached graph in {entry.folder} is damaged, and is built again.")
            entry.discard()
    # First, so that the new graph can have the space of the one that it replaces.
    remove_stale(entry.folder.parent)
    graph = build()
    if graph.cleaning.input_edges >= LEAST_CACHED_EDGES and not entry.sources_changed():
        contents = {}
        try:
            with progress.phase("caching the graph"), entry.writing(contents) as folder:
                contents.update(_save(graph, folder))
        except OSError as error:
            progress.note(
                f"The graph is not cached in {entry.folder.parent}: {error.strerror or error}. "
                "SIGMA_GNN_CACHE can name another folder."
            )
    return graph


def _save(graph: Graph, folder: Path) -> dict[str, Any]:
    def save(group: str, named: Any) -> dict[str, Any]:
        return {
            name: _save_rows(values, folder / f"{group}-{index}.bin")
            for index, (name, values) in enumerate(named.items())
        }

    ids = graph.original_ids
    ids_are_text = ids is not None and ids.dtype.kind == "O"
    if ids is not None and ids_are_text:
        ids = np.frombuffer(json.dumps(ids.tolist()).encode(), np.uint8)
    return {
        "csr": save("csr", graph.csr._asdict()),
        "given_edges": save("given", graph.given_edges._asdict() if graph.given_edges else {}),
        "original_ids": save("ids", {} if ids is None else {"json" if ids_are_text else "numbers": ids}),
        "vertex_data": save("vertex", graph.vertex_data),
        "edge_data": save("edge", graph.edge_data),
        "cleaning": asdict(graph.cleaning),
        "class_names": graph.class_names,
    }


def _save_rows(values: np.ndarray | Rows, path: Path) -> dict[str, Any]:
    if isinstance(values, np.ndarray) and link_spooled(values, path):
        checksum = zlib.crc32(values.data)
    else:
        rows = ArrayRows(values) if isinstance(values, np.ndarray) else values
        # The cache is a convenience, and must leave room for the shards.
        if 2 * len(rows) * rows.row_bytes > shutil.disk_usage(path.parent).free:
            raise OSError("the disk is nearly full")
        checksum = 0
        with path.open("wb") as file:
            for chunk in rows.chunks():
                data = np.ascontiguousarray(chunk, rows.dtype).reshape(-1).view(np.uint8).data
                checksum = zlib.crc32(data, checksum)
                file.write(data)
    return {"file": path.name, "dtype": values.dtype.str, "shape": values.shape, "crc32": checksum}


def _load(folder: Path, contents: dict[str, Any]) -> Graph:
    def load(group: str) -> dict[str, np.ndarray]:
        return {name: _map(folder, record) for name, record in contents[group].items()}

    csr, given, ids = Csr(**load("csr")), load("given_edges"), load("original_ids")
    return Graph(
        make_csr(*csr),
        EdgeList(**given) if given else None,
        {name: ArrayRows(array) for name, array in load("vertex_data").items()},
        {name: ArrayRows(array) for name, array in load("edge_data").items()},
        np.array(json.loads(ids["json"].tobytes()), object) if "json" in ids else ids.get("numbers"),
        Cleaning(**contents["cleaning"]),
        class_names=tuple(contents["class_names"]) if contents["class_names"] else None,
    )


def _map(folder: Path, record: dict[str, Any]) -> np.ndarray:
    path = folder / record["file"]
    with path.open("rb") as file:
        data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if path.stat().st_size else b""
    if zlib.crc32(data) != record["crc32"]:
        raise ValueError(f"{path} has changed")
    return np.frombuffer(data, record["dtype"]).reshape(record["shape"])
