"""The data of DistDGL shards under PyG's names, and one numbering of all their vertices or edges."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from torch import Tensor

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import read_tensors
from sigma_gnn.support.intrinsics import prefetch
from sigma_gnn.support.jit import as_index, kernel
from sigma_gnn.support.recycling import recycled_array
from sigma_gnn.support.threads import map_slices
from sigma_gnn.training.engine.parts import Sizes, mapped
from sigma_gnn.training.engine.tables import as_tensor

VERTEX_NAMES = {"feat": "x", "features": "x", "label": "y", "labels": "y"}
EDGE_NAMES = {"feat": "edge_attr", "weight": "edge_weight"}
_BYTES_A_SLICE = 1 << 22
_LOOKAHEAD, _HEAD_BYTES = 8, 512

#: Arrays of one length, by name.
Columns = dict[str, np.ndarray]


class Numbering:
    """IDs that run by type and then by part. A *block* is one type's share of one part."""

    def __init__(self, sizes: Sizes) -> None:
        self.names, counts = list(sizes), np.array(list(sizes.values()), np.int64)
        self.num_parts = counts.shape[1]
        self.bounds = np.append(0, counts.cumsum())
        #: Each type's first ID, and last the number of all.
        self.firsts = self.bounds[:: self.num_parts]
        self._first_rows = counts.cumsum(axis=0) - counts

    def blocks(self, ids: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.bounds, ids, "right") - 1

    def rows(self, ids: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """Within their parts, where rows run by type."""
        return ids + (self._first_rows.ravel() - self.bounds[:-1])[blocks]

    def ids(self, part: int, rows: np.ndarray) -> np.ndarray:
        shifts = self.bounds[part : -1 : self.num_parts] - self._first_rows[:, part]
        return (
            rows
            + shifts[np.searchsorted(self._first_rows[:, part], rows, "right") - 1 if len(shifts) > 1 else 0]
        )


def whole(stored: StoredArray) -> np.ndarray:
    return mapped(stored).reshape(stored.shape)


def read_columns(
    path: Path, id_path: Path | None, kinds: list[str], names: Mapping[str, str], id_name: str
) -> list[Columns]:
    """By type. Old files leave out the name of an only type."""
    stored, ids, found = read_tensors(path), read_tensors(id_path) if id_path else {}, []
    for kind in kinds:
        own = {
            key.removeprefix(f"{kind}/"): each
            for key, each in stored.items()
            if key.startswith(f"{kind}/") or len(kinds) == 1
        }
        own |= {id_name: ids[kind]} if kind in ids else {}
        found.append(
            {names.get(key, key): whole(each) for key, each in sorted(own.items()) if key != "trainer_id"}
        )
    return found


def as_attribute(name: str, values: np.ndarray) -> Tensor:
    """In PyG's type. DGL's files have no booleans, and edge IDs are stored narrow."""
    tensor = as_tensor(values)
    return tensor.bool() if name.endswith("_mask") else tensor.long() if name == "e_id" else tensor


def copy_rows(table: np.ndarray, rows: np.ndarray, out: np.ndarray, places: np.ndarray) -> None:
    """`out[places] = table[rows]`, in one pass and without the GIL."""
    if len(rows) and out.size:
        source, target = (each.reshape(len(each), -1).view(np.uint8) for each in (table, out))
        source.flags.writeable = False  # so that one kernel serves mapped tables and others
        step = 1 + _BYTES_A_SLICE // source.shape[1]
        map_slices(lambda span: _copy(source, rows[span], target, places[span]), len(rows), step)


def take_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    out = recycled_array((len(rows), *table.shape[1:]), table.dtype)
    copy_rows(table, rows, out, np.arange(len(rows)))
    return out


@kernel
def _copy(table: np.ndarray, rows: np.ndarray, out: np.ndarray, places: np.ndarray) -> None:
    width = table.shape[1]
    for index in range(len(rows)):
        ahead = rows[min(index + _LOOKAHEAD, len(rows) - 1)] * width
        for line in range(ahead, ahead + min(width, _HEAD_BYTES), 64):
            prefetch(table, line)
        source, target = table[np.uint64(rows[index])], out[np.uint64(places[index])]
        for column in range(len(source)):
            target[as_index(column)] = source[as_index(column)]
