"""The shards of a run."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from isal.isal_zlib import crc32

from sigma_gnn.dgl_support.container import BFLOAT16, StoredArray
from sigma_gnn.dgl_support.container_reader import read_graphs, read_tensors
from sigma_gnn.errors import InputError
from sigma_gnn.shards.layout import EDGE_TYPE, FOLDER_KIND, GRAPHBOLT_KEY, VERTEX_TYPE, Layout, find_layout
from sigma_gnn.support.manifest import Manifest, read_manifest
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.distdgl.budget import cache_bytes
from sigma_gnn.training.problem import Problem

SYSTEM_NAMES = {"distdgl": "DistDGL", "distgnn": "DistGNN"}

FEATURE_KEYS, LABEL_KEYS = ("feat", "features"), ("label", "labels")


@dataclass(frozen=True)
class Shards:
    layout: Layout
    # For each part, the files that its processes load, under their keys in DGL's JSON.
    parts: tuple[dict[str, Path], ...]
    # For each type, the vertices that each part owns, or for DistGNN its replicas.
    type_sizes: dict[str, tuple[int, ...]]
    # The same for each relation. Zeros for DistGNN.
    edge_sizes: dict[str, tuple[int, ...]]

    @cached_property
    def part_sizes(self) -> tuple[int, ...]:
        return tuple(map(sum, zip(*self.type_sizes.values(), strict=True)))

    @property
    def system(self) -> str:
        return self.layout.system

    @property
    def num_parts(self) -> int:
        return self.layout.num_parts

    @property
    def is_typed(self) -> bool:
        return len(self.type_sizes) > 1 or len(self.edge_sizes) > 1

    def describes(self, kind: str) -> Mapping[str, Any]:
        """What our section of the JSON says of a type of vertex."""
        return self.layout.own.get("vertex_types", {}).get(kind, self.layout.own)

    def named_files(self, part: int, with_edge_ids: bool = False) -> dict[str, Path]:
        """What a part's host gets: those files, and the original IDs."""
        files = self.layout.part(part)
        ids = {"orig_nids": files.orig_nids, "orig_eids": files.orig_eids if with_edge_ids else None}
        return self.parts[part] | {key: path for key, path in ids.items() if path and path.exists()}

    def files_of(self, part: int, with_edge_ids: bool = False) -> list[Path]:
        return list(self.named_files(part, with_edge_ids).values())

    def vertex_data(self, part: int, kind: str | None = None) -> dict[str, StoredArray]:
        """Of a type, by default the first. Old files leave out the name of an only type."""
        stored, prefix = (
            read_tensors(self.layout.part(part).node_feats),
            f"{kind or next(iter(self.type_sizes))}/",
        )
        own = (name for name in stored if name.startswith(prefix) or len(self.type_sizes) == 1)
        return {name.removeprefix(prefix): stored[name] for name in own}

    def counted_once(self, part: int, kind: str) -> np.ndarray:
        """Which of a part's vertices are its own. Under DistGNN, those are the root replicas."""
        if self.system != "distgnn":
            return np.ones(self.type_sizes[kind][part], np.bool_)
        roots = self.vertex_data(part)["lf"].read()
        return (roots < 0) | (roots == sum(self.part_sizes[:part]) + np.arange(len(roots)))

    def mask(self, part: int, kind: str, split: str) -> np.ndarray | None:
        if (stored := self.vertex_data(part, kind).get(f"{split}_mask")) is None:
            return None
        if math.prod(stored.shape[1:]) != 1 or stored.dtype.kind not in "iuf":
            raise InputError(
                f"{stored.path}: {split}_mask has shape {stored.shape}, not one number a vertex. "
                "Partition again with one column."
            )
        return (stored.read().ravel() != 0) & self.counted_once(part, kind)

    @cached_property
    def content(self) -> dict[str, list[int]]:
        """For what a model learns from, a checksum in each part. Each may cover those before it too."""
        layout, parts = self.layout, range(self.num_parts)
        manifest = read_manifest(layout.root, FOLDER_KIND) or Manifest(FOLDER_KIND, {})

        def of_files(paths: list[Path]) -> list[int]:
            names = [os.path.relpath(path, layout.root) for path in paths]
            return list(manifest.present_checksums(layout.root, names).values())

        def of_data(keys: Sequence[str]) -> list[int]:
            by_part = ([self.vertex_data(part, kind) for kind in self.type_sizes] for part in parts)
            found = ([data[key] for data in types for key in keys if key in data] for types in by_part)
            return [crc32(b"".join(array.read().tobytes() for array in arrays)) for arrays in found]

        return {
            "labels": of_data(LABEL_KEYS),
            "splits": of_data(("train_mask", "val_mask", "test_mask")),
            "features": of_files([layout.part(part).node_feats for part in parts]),
            "edges": of_files([layout.part(part).graph for part in parts]),
            "edge data": of_files([files["edge_feats"] for files in self.parts if "edge_feats" in files]),
        }

    def trainers_per_part(self) -> int:
        """The number that the shards were partitioned for."""
        if self.system != "distdgl":
            return 1
        return (
            self.layout.own.get("trainers_per_machine")
            or math.ceil(self.trainer_groups() / self.num_parts)
            or 1
        )

    def trainer_groups(self) -> int:
        """The number of groups in DGL's `trainer_id`; 0 without it."""
        arrays = (self.vertex_data(part).get("trainer_id") for part in range(self.num_parts))
        return 1 + max(
            (int(array.read().max(initial=-1)) for array in arrays if array is not None), default=-1
        )


def open_shards(path: Path, system: str | None = None, must_be_whole: bool = True) -> Shards:
    if path.is_file() and path.suffix.lower() != ".json":
        raise InputError(
            f"{path} is a file, but training takes a folder of shards. If it holds a graph, "
            "run `sigma-gnn partition --graph` on it first, and give that command's --out."
        )
    layout = find_layout(path)
    if system and system != layout.system:
        raise InputError(
            f"{path} holds shards for {SYSTEM_NAMES[layout.system]}, not {SYSTEM_NAMES[system]}. "
            f"Train them with launch/{layout.system}.sh, or partition again with --system {system}."
        )
    parts = tuple(_loaded_files(layout, part) for part in range(layout.num_parts))
    for file in (file for files in parts for file in files.values()):
        if must_be_whole and not file.is_file():
            raise InputError(f"{file} is missing. Copy it there, or partition again.")
    vertices = _type_sizes(layout, "node_map", "ntypes", VERTEX_TYPE)
    return Shards(layout, parts, vertices, _type_sizes(layout, "edge_map", "etypes", EDGE_TYPE))


def _loaded_files(layout: Layout, part: int) -> dict[str, Path]:
    files = layout.part(part)
    if layout.system == "distgnn":
        return {"part_graph": files.graph}  # it holds the vertex data as well
    assert files.edge_feats is not None
    graph_key = GRAPHBOLT_KEY if layout.is_graphbolt else "part_graph"
    loaded = {graph_key: files.graph, "node_feats": files.node_feats, "edge_feats": files.edge_feats}
    if converted := layout.config[f"part-{part}"].get(GRAPHBOLT_KEY):
        loaded.setdefault(GRAPHBOLT_KEY, layout.config_path.parent / converted)
    return loaded


def _type_sizes(layout: Layout, key: str, numbering: str, only: str) -> dict[str, tuple[int, ...]]:
    """From a range of IDs for each type and part, or in older and DistGNN files from the running totals."""
    ids = layout.config.get(key) or [0] * layout.num_parts
    by_type = ids if isinstance(ids, dict) else {only: ids}
    try:
        sizes = {}
        for kind in sorted(by_type, key=lambda kind: layout.config.get(numbering, {}).get(kind, 0)):
            ranges = (
                by_type[kind] if isinstance(by_type[kind][0], list) else list(pairwise([0, *by_type[kind]]))
            )
            sizes[kind] = tuple(ranges[part][1] - ranges[part][0] for part in range(layout.num_parts))
        return sizes
    except (TypeError, ValueError, LookupError):
        raise InputError(f"{layout.config_path} has a damaged {key}. Partition again.") from None


def check_whole(shards: Shards) -> None:
    """That every part's files are whole, and fit the JSON. Only their headers are read."""
    names = {kind: set(shards.vertex_data(0, kind)) for kind in shards.type_sizes}
    for part in range(shards.num_parts):
        files = shards.layout.part(part)
        if not shards.layout.is_graphbolt:  # only GraphBolt reads its own file
            read_graphs(files.graph)
        if files.edge_feats:
            read_tensors(files.edge_feats)
        for kind, sizes in shards.type_sizes.items():
            data = shards.vertex_data(part, kind)
            expected = names[kind] | {"lf"} if shards.system == "distgnn" else names[kind]
            if set(data) != expected or any(len(array) != sizes[part] for array in data.values()):
                raise InputError(
                    f"{files.node_feats} does not belong with {shards.layout.config_path}. Partition again."
                )


def check_servable(shards: Shards) -> None:
    for name, array in shards.vertex_data(0).items():
        if array.dtype == BFLOAT16:
            raise InputError(
                f"the vertex data {name} in {shards.layout.root} is bfloat16, which DGL's servers cannot "
                "hold. Take the native engine, or convert it to float16 or float32 and partition again."
            )


def feature_cache_bytes(shards: Shards, problem: Problem, config: TrainingConfig) -> list[int]:
    """The most shared memory that each part's cache of remote rows takes."""
    assert problem.table is not None
    row_bytes, all_rows = shards.vertex_data(0)[problem.table.key].row_bytes, sum(shards.part_sizes)
    return [cache_bytes(config.feature_cache, own, all_rows, row_bytes) for own in shards.part_sizes]
