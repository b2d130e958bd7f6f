"""Large graphs, kept on disk as built so that later runs only map them.

Kernels index by these arrays unchecked, so each carries a checksum. That also covers a power cut, without
making every first run wait for the disk.
"""

import json
import mmap
import shutil
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib as zlib
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from sigma_gnn.graph.core import Graph
from sigma_gnn.graph.csr import Cleaning, Csr, EdgeList, make_csr
from sigma_gnn.graph.reading import Reading
from sigma_gnn.graph.rows import ArrayRows, Rows
from sigma_gnn.graph.schema import EdgeType, Schema, VertexType
from sigma_gnn.graph.scratch import in_passing, link_spooled
from sigma_gnn.graph.store import Entry
from sigma_gnn.support import progress

#: A graph with fewer input edges is built again in a fraction of a second.
LEAST_CACHED_EDGES = 1_000_000


def cached_graph(
    sources: Iterable[Path],
    recipe: dict[str, Any],
    build: Callable[[], Graph],
    in_doubt: Callable[[], bool] = bool,
) -> Graph:
    """What `build` returns, or returned before for the same recipe and unchanged source files.

    A graph is not kept if it is `in_doubt` once built.
    """
    entry = Entry("graphs", sources, recipe)
    graph = _load_or_build(entry, build, in_doubt)
    entry.keep_for(graph.csr.neighbours)
    return graph


def _load_or_build(entry: Entry, build: Callable[[], Graph], in_doubt: Callable[[], bool]) -> Graph:
    if (contents := entry.contents()) is not None:
        try:
            with progress.phase("loading the cached graph"):
                return _load(entry.folder, contents)
        except (OSError, ValueError, KeyError, TypeError):
            progress.note(f"The cached graph in {entry.folder} is damaged, and is built again.")
            entry.discard()
    # First, so that the new graph can have the space of the one that it replaces.
    entry.remove_stale()
    graph = build()
    if graph.cleaning.input_edges >= LEAST_CACHED_EDGES and not (in_doubt() or entry.sources_changed()):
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

    def save_vertices(group: str, kind: VertexType) -> dict[str, Any]:
        return {
            "original_ids": save(f"{group}-ids", _packed_ids(kind.original_ids)),
            "vertex_data": save(group, kind.data),
            "class_names": kind.class_names,
            "feature_names": kind.feature_names,
        }

    contents = {
        "csr": save("csr", graph.csr._asdict()),
        "given_edges": save("given", graph.given_edges._asdict() if graph.given_edges else {}),
        "cleaning": asdict(graph.cleaning),
        "reading": asdict(graph.reading),
    }
    if not graph.is_typed:
        (only,) = graph.vertex_types.values()
        return {**contents, **save_vertices("vertex", only), "edge_data": save("edge", graph.edge_data)}
    contents["vertex_types"] = {
        name: {"count": int(kind.count), "first": kind.first, **save_vertices(f"vertex{number}", kind)}
        for number, (name, kind) in enumerate(graph.vertex_types.items())
    }
    contents["edge_types"] = {
        name: {**vars(kind), "data": save(f"edge{number}", kind.data)}
        for number, (name, kind) in enumerate(graph.edge_types.items())
    }
    return contents


def _packed_ids(ids: np.ndarray | None) -> dict[str, np.ndarray]:
    if ids is None:
        return {}
    if ids.dtype.kind == "O":
        return {"json": np.frombuffer(json.dumps(ids.tolist()).encode(), np.uint8)}
    return {"numbers": ids}


def _save_rows(values: np.ndarray | Rows, path: Path) -> dict[str, Any]:
    if isinstance(values, np.ndarray) and link_spooled(values, path):
        checksum = _checksum(values)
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
    dtype = dtype_to_descr(values.dtype)  # bfloat16 is a record, which `dtype.str` would not name
    return {"file": path.name, "dtype": dtype, "shape": values.shape, "crc32": checksum}


def _checksum(values: np.ndarray) -> int:
    return reduce(lambda checksum, stretch: zlib.crc32(stretch.data, checksum), in_passing(values), 0)


def _load(folder: Path, contents: dict[str, Any]) -> Graph:
    def load(records: dict[str, Any]) -> dict[str, np.ndarray]:
        return {name: _map(folder, record) for name, record in records.items()}

    def load_rows(records: dict[str, Any]) -> dict[str, Rows]:
        return {name: ArrayRows(array) for name, array in load(records).items()}

    def load_vertices(record: dict[str, Any]) -> VertexType:
        ids = load(record["original_ids"])
        return VertexType(
            record.get("count", len(csr.offsets) - 1),
            load_rows(record["vertex_data"]),
            np.array(json.loads(ids["json"].tobytes()), object) if "json" in ids else ids.get("numbers"),
            tuple(record["class_names"]) if record["class_names"] else None,
            record.get("first", 0),
            tuple(record["feature_names"]) if record.get("feature_names") else None,
        )

    def load_edges(record: dict[str, Any]) -> EdgeType:
        return EdgeType(
            **{**record, "relation": tuple(record["relation"]), "data": load_rows(record["data"])}
        )

    csr, given = make_csr(*Csr(**load(contents["csr"]))), load(contents["given_edges"])
    graph = Graph(csr, EdgeList(**given) if given else None, cleaning=Cleaning(**contents["cleaning"]))
    graph = replace(graph, reading=Reading.from_json(contents.get("reading", {})))
    if "vertex_types" in contents:
        vertex_types = {name: load_vertices(record) for name, record in contents["vertex_types"].items()}
        edge_types = {name: load_edges(record) for name, record in contents["edge_types"].items()}
        return replace(graph, schema=Schema(vertex_types, edge_types))
    only = load_vertices(contents)
    return replace(
        graph,
        vertex_data=only.data,
        edge_data=load_rows(contents["edge_data"]),
        original_ids=only.original_ids,
        class_names=only.class_names,
        feature_names=only.feature_names,
    )


def _map(folder: Path, record: dict[str, Any]) -> np.ndarray:
    path = folder / record["file"]
    with path.open("rb") as file:
        data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if path.stat().st_size else b""
    if _checksum(np.frombuffer(data, np.uint8)) != record["crc32"]:
        raise ValueError(f"{path} has changed")
    return np.frombuffer(data, descr_to_dtype(record["dtype"])).reshape(record["shape"])
