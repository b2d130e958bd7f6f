"""The way from the IDs in shards back to the user's own.

`orig_nids`, `orig_id` and the community files hold the user's IDs where those are integers. Tensors
cannot hold strings, so for those they hold the vertex's number, which is its line in a file of IDs. The
shards of a typed graph always hold numbers, within each type, and its IDs are in GraphStorm's tables.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.shards.distdgl.graphstorm import raw_ids_path, read_raw_ids
from sigma_gnn.shards.layout import Layout

_INTEGER_FILE, _STRING_FILE = "original_ids.npy", "original_ids.jsonl"


def stored_ids(original_ids: np.ndarray | None, num_vertices: int) -> np.ndarray:
    """What shards hold for each vertex."""
    if original_ids is None or original_ids.dtype.kind not in "iu":
        return np.arange(num_vertices, dtype=np.int64)
    return np.asarray(original_ids, np.int64)


def write_original_ids(folder: Path, original_ids: np.ndarray | None) -> str | None:
    """Store the IDs in the graph's vertex order. Returns the file's name, if one is needed."""
    if original_ids is None:
        return None
    if original_ids.dtype.kind in "iu":
        np.save(folder / _INTEGER_FILE, np.asarray(original_ids, np.int64))
        return _INTEGER_FILE
    encode = json.JSONEncoder(ensure_ascii=False).encode
    with open(folder / _STRING_FILE, "w", encoding="utf-8") as file:
        file.writelines(f"{encode(str(name))}\n" for name in original_ids)
    return _STRING_FILE


def read_original_ids(layout: Layout, vertex_type: str | None = None) -> np.ndarray | None:
    """The user's ID of each vertex of a type, or of the only one. None where they are 0 to n - 1."""
    if types := layout.own.get("vertex_types"):
        return _read_typed_ids(layout, _only(types) if vertex_type is None else vertex_type)
    name = layout.own.get("original_ids")
    if name is None:
        return None
    path = layout.config_path.with_name(_INTEGER_FILE if name == _INTEGER_FILE else _STRING_FILE)
    try:
        if name == _INTEGER_FILE:
            ids = np.load(path, allow_pickle=False)
        else:
            ids = np.array(json.loads(b"[" + b",".join(path.read_bytes().splitlines()) + b"]"), object)
    except (ValueError, EOFError, FileNotFoundError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Copy or write it again.") from error
    if ids.shape != (layout.config["num_nodes"],):
        raise InputError(f"{path} does not hold an ID for each vertex. Copy or write it again.")
    return ids


def _only(types: Mapping[str, Any]) -> str:
    if len(types) > 1:
        raise InputError(f"These shards have several types of vertex. Name one of: {', '.join(types)}.")
    return next(iter(types))


def _read_typed_ids(layout: Layout, vertex_type: str) -> np.ndarray | None:
    types, folder = layout.own["vertex_types"], layout.config_path.parent
    if vertex_type not in types:
        raise InputError(f"These shards have no type {vertex_type!r}. {suggestion(vertex_type, types)}")
    if not types[vertex_type].get("has_original_ids"):
        return None
    ids = read_raw_ids(folder, vertex_type)
    if len(ids) != sum(end - first for first, end in layout.config["node_map"][vertex_type]):
        path = raw_ids_path(folder, vertex_type)
        raise InputError(f"{path} does not hold an ID for each vertex. Copy or write it again.")
    return ids


def holds_user_ids(layout: Layout) -> bool:
    """Whether the shards hold the user's integers themselves, and no numbers that stand for them."""
    return layout.own.get("original_ids") == _INTEGER_FILE


def user_ids(layout: Layout, stored: np.ndarray, vertex_type: str | None = None) -> np.ndarray:
    """The user's IDs, int64 or strings, for values of `orig_nids` or `orig_id`."""
    ids = None if holds_user_ids(layout) else read_original_ids(layout, vertex_type)
    return np.asarray(stored) if ids is None else ids[stored]


def vertex_numbers(layout: Layout, stored: np.ndarray) -> np.ndarray:
    """The places, 0 to n - 1, of these values in the graph's vertex order; -1 for an unknown ID."""
    integers = read_original_ids(layout) if holds_user_ids(layout) else None
    if integers is not None:
        return positions_in(integers, stored)
    stored = np.asarray(stored, np.int64)
    return np.where((stored >= 0) & (stored < layout.config["num_nodes"]), stored, -1)


def positions_in(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted integer stands in `ids`; -1 where it does not."""
    order = np.argsort(ids, kind="stable")
    places = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    return np.where(ids[places] == wanted, places, -1)
