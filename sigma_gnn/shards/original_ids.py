"""The way from the IDs in shards back to the user's own.

`orig_nids`, `orig_id` and the community files hold the user's IDs where those are integers. Tensors
cannot hold strings, so for those they hold the vertex's number, which is its line in a file of IDs.
"""

import json
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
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


def read_original_ids(layout: Layout) -> np.ndarray | None:
    """The user's ID of each vertex, in the graph's order. None where they are 0 to n - 1."""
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


def user_ids(layout: Layout, stored: np.ndarray) -> np.ndarray:
    """The user's IDs, int64 or strings, for values of `orig_nids` or `orig_id`."""
    strings = read_original_ids(layout) if layout.own.get("original_ids") == _STRING_FILE else None
    return np.asarray(stored) if strings is None else strings[stored]


def vertex_numbers(layout: Layout, stored: np.ndarray) -> np.ndarray:
    """The places, 0 to n - 1, of these values in the graph's vertex order; -1 for an unknown ID."""
    integers = read_original_ids(layout) if layout.own.get("original_ids") == _INTEGER_FILE else None
    if integers is not None:
        return positions_in(integers, stored)
    stored = np.asarray(stored, np.int64)
    return np.where((stored >= 0) & (stored < layout.config["num_nodes"]), stored, -1)


def positions_in(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted integer stands in `ids`; -1 where it does not."""
    order = np.argsort(ids, kind="stable")
    places = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    return np.where(ids[places] == wanted, places, -1)
