"""The shards of a run, and whether there is anything in them to learn."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
from isal.isal_zlib import crc32

from sigma_gnn.dgl_support.container import BFLOAT16, StoredArray
from sigma_gnn.dgl_support.container_reader import read_graphs, read_tensors
from sigma_gnn.errors import InputError
from sigma_gnn.shards.layout import FOLDER_KIND, GRAPHBOLT_KEY, VERTEX_TYPE, Layout, find_layout
from sigma_gnn.support.manifest import Manifest, read_manifest
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.distdgl.budget import cache_bytes
from sigma_gnn.training.job import Task

SYSTEM_NAMES = {"distdgl": "DistDGL", "distgnn": "DistGNN"}

_FEATURE_KEYS, _LABEL_KEYS = ("feat", "features"), ("label", "labels")
_MOST_CLASSES = 1 << 20


@dataclass(frozen=True)
class Shards:
    layout: Layout
    # For each part, the files that its processes load, under their keys in DGL's JSON.
    parts: tuple[dict[str, Path], ...]
    # For each type, the vertices that each part owns, or for DistGNN its replicas.
    type_sizes: dict[str, tuple[int, ...]]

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
    def vertex_type(self) -> str:
        """The name of a graph's one type of vertex."""
        types = list(self.layout.config.get("ntypes", ()))
        return types[0] if len(types) == 1 else VERTEX_TYPE

    def named_files(self, part: int) -> dict[str, Path]:
        """What a part's host gets: those files, and the original IDs."""
        original_ids = self.layout.part(part).orig_nids
        return self.parts[part] | (
            {"orig_nids": original_ids} if original_ids and original_ids.exists() else {}
        )

    def files_of(self, part: int) -> list[Path]:
        return list(self.named_files(part).values())

    def vertex_data(self, part: int) -> dict[str, StoredArray]:
        stored = read_tensors(self.layout.part(part).node_feats)
        return {name.removeprefix(f"{self.vertex_type}/"): array for name, array in stored.items()}

    @cached_property
    def content(self) -> dict[str, list[int]]:
        """For what a model learns from, a checksum in each part. Each may cover those before it too."""
        layout, parts = self.layout, range(self.num_parts)
        manifest = read_manifest(layout.root, FOLDER_KIND) or Manifest(FOLDER_KIND, {})

        def of_files(paths: list[Path]) -> list[int]:
            names = [os.path.relpath(path, layout.root) for path in paths]
            return list(manifest.present_checksums(layout.root, names).values())

        def of_data(keys: Sequence[str]) -> list[int]:
            found = ([data[key] for key in keys if key in data] for data in map(self.vertex_data, parts))
            return [crc32(b"".join(array.read().tobytes() for array in arrays)) for arrays in found]

        return {
            "labels": of_data(_LABEL_KEYS),
            "splits": of_data(("train_mask", "val_mask", "test_mask")),
            "features": of_files([layout.part(part).node_feats for part in parts]),
            "edges": of_files([layout.part(part).graph for part in parts]),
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


def open_shards(path: Path, system: str | None = None) -> Shards:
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
        if not file.is_file():
            raise InputError(f"{file} is missing. Copy it there, or partition again.")
    return Shards(layout, parts, _type_sizes(layout))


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


def _type_sizes(layout: Layout) -> dict[str, tuple[int, ...]]:
    """From `node_map`: a range for each type and part, or in older and DistGNN files the running totals."""
    node_map = layout.config["node_map"]
    by_type = node_map if isinstance(node_map, dict) else {VERTEX_TYPE: node_map}
    try:
        sizes = {}
        for kind in sorted(by_type, key=lambda kind: layout.config.get("ntypes", {}).get(kind, 0)):
            ranges = (
                by_type[kind] if isinstance(by_type[kind][0], list) else list(pairwise([0, *by_type[kind]]))
            )
            sizes[kind] = tuple(ranges[part][1] - ranges[part][0] for part in range(layout.num_parts))
        return sizes
    except (TypeError, ValueError, LookupError):
        raise InputError(f"{layout.config_path} has a damaged node_map. Partition again.") from None


def read_task(shards: Shards) -> Task:
    """Check every part's headers, labels and training mask. Features and edges stay on disk."""
    root, config = shards.layout.root, shards.layout.config
    if len(config.get("ntypes", [])) > 1 or len(config.get("etypes", [])) > 1:
        raise InputError(
            f"{root} holds a heterogeneous graph, which the built-in model cannot take. Use --script."
        )
    first = shards.vertex_data(0)
    feature_key = _require(root, first, _FEATURE_KEYS, "features", "--features")
    label_key = _require(root, first, _LABEL_KEYS, "labels", "--labels")
    _require(root, first, ("train_mask",), "training split", "--split")
    num_features = math.prod(first[feature_key].shape[1:])
    if not num_features:
        raise InputError(f"the features in {root} have no columns. Partition again with --features FILE.")

    highest_label, num_train_vertices, extremes = 0, 0, set[float]()
    for part in range(shards.num_parts):
        data = _checked_part(shards, part, set(first))
        labels, training = _class_numbers(data[label_key]), _column(data["train_mask"], "train_mask") != 0
        if (labels[training] < 0).any():
            raise InputError(
                f"{data[label_key].path}: a training vertex has no label. Take it out of the --split."
            )
        if shards.system == "distgnn":
            roots = data["lf"].read()
            training &= (roots < 0) | (roots == sum(shards.part_sizes[:part]) + np.arange(len(roots)))
        highest_label = max(highest_label, int(labels.max(initial=0)))
        num_train_vertices += int(training.sum())
        extremes.update((labels[training].min(), labels[training].max()) if training.any() else ())
    if not num_train_vertices:
        raise InputError(f"{root} has no training vertex. Partition again with a --split that has some.")
    if len(extremes) == 1 < num_train_vertices:
        raise InputError(
            f"all training vertices in {root} have one class, which teaches nothing. Partition again from "
            "labels of two classes or more; a negative number means unlabelled."
        )
    return Task(
        feature_key=feature_key,
        label_key=label_key,
        num_features=num_features,
        num_classes=highest_label + 1,
        num_train_vertices=num_train_vertices,
        num_trainer_groups=shards.trainer_groups(),
    )


def check_servable(shards: Shards) -> None:
    for name, array in shards.vertex_data(0).items():
        if array.dtype == BFLOAT16:
            raise InputError(
                f"the vertex data {name} in {shards.layout.root} is bfloat16, which DGL's servers cannot "
                "hold. Take the native engine, or convert it to float16 or float32 and partition again."
            )


def feature_cache_bytes(shards: Shards, task: Task, config: TrainingConfig) -> list[int]:
    """The most shared memory that each part's cache of remote rows takes."""
    row_bytes, all_rows = shards.vertex_data(0)[task.feature_key].row_bytes, sum(shards.part_sizes)
    return [cache_bytes(config.feature_cache, own, all_rows, row_bytes) for own in shards.part_sizes]


def _require(root: Path, data: dict[str, StoredArray], keys: tuple[str, ...], what: str, flag: str) -> str:
    for key in keys:
        if key in data:
            return key
    raise InputError(
        f"the shards in {root} have no {what} (vertex data named {' or '.join(keys)}), so there is "
        f"nothing to train on. Partition again with {flag} FILE."
    )


def _checked_part(shards: Shards, part: int, names: set[str]) -> dict[str, StoredArray]:
    """A part's vertex data, once its files are known to be whole and to fit the JSON."""
    files = shards.layout.part(part)
    if not shards.layout.is_graphbolt:  # only GraphBolt reads its own file
        read_graphs(files.graph)
    if files.edge_feats:
        read_tensors(files.edge_feats)
    data = shards.vertex_data(part)
    expected = names | {"lf"} if shards.system == "distgnn" else names
    if set(data) != expected or any(len(array) != shards.part_sizes[part] for array in data.values()):
        raise InputError(
            f"{files.node_feats} does not belong with {shards.layout.config_path}. Partition again."
        )
    return data


def _column(stored: StoredArray, what: str) -> np.ndarray:
    if math.prod(stored.shape[1:]) != 1 or stored.dtype.kind not in "iuf":
        raise InputError(
            f"{stored.path}: {what} has shape {stored.shape}, not one number a vertex. "
            "Partition again with one column, or use --script."
        )
    return stored.read().reshape(len(stored))


def _class_numbers(stored: StoredArray) -> np.ndarray:
    labels = np.nan_to_num(_column(stored, "the label").astype(np.float64), nan=-1)
    if (labels != np.floor(labels)).any() or labels.max(initial=0) >= _MOST_CLASSES:
        raise InputError(
            f"{stored.path}: the labels are not class numbers from 0 to {_MOST_CLASSES - 1}, and the "
            "built-in model only classifies. Number the classes from 0, or use --script."
        )
    return labels
