"""Between the user's IDs, those that the shards store, and the workers' keys."""

from functools import cached_property

import numpy as np

from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import read_tensors
from sigma_gnn.errors import InputError
from sigma_gnn.shards.original_ids import holds_user_ids, read_original_ids
from sigma_gnn.training.engine.keys import marked
from sigma_gnn.training.launcher.inputs import Shards


def _stored(shards: Shards, part: int, kind: str) -> StoredArray | None:
    if shards.system == "distgnn":
        return shards.vertex_data(part).get("orig_id")
    path = shards.named_files(part).get("orig_nids")
    return read_tensors(path).get(kind) if path else None


def has_original_ids(shards: Shards) -> bool:
    kinds = shards.type_sizes.items()
    return all(
        _stored(shards, part, kind) is not None
        for kind, sizes in kinds
        for part in np.flatnonzero(sizes).tolist()
    )


def check_original_ids(shards: Shards) -> None:
    """Fail before the work, not after, where results could not be mapped back."""
    if not has_original_ids(shards):
        raise InputError(
            f"the shards in {shards.layout.root} keep no original vertex IDs, so predictions cannot be "
            "matched to vertices. Write the shards with `sigma-gnn partition`, or ask for no predictions."
        )
    for kind in shards.type_sizes:
        VertexIds(shards, kind)


class VertexIds:
    """Of one type."""

    def __init__(self, shards: Shards, kind: str) -> None:
        self.kind, self.number, self._shards = kind, list(shards.type_sizes).index(kind), shards
        is_named = kind in shards.layout.own.get("vertex_types", ())
        self._listed = read_original_ids(shards.layout, kind if is_named else None)
        self._table = None if holds_user_ids(shards.layout) else self._listed
        self.are_text = self._table is not None and self._table.dtype.kind not in "iu"

    def of_stored(self, stored: np.ndarray) -> np.ndarray:
        return stored if self._table is None else self._table[stored]

    def of_keys(self, keys: np.ndarray) -> np.ndarray:
        return self.of_stored(marked(keys, self.number))

    def graph_order(self, stored: np.ndarray) -> np.ndarray:
        """Of the stored IDs of all vertices."""
        order = np.argsort(stored)
        if self._listed is None or self._table is not None:
            return order
        return order[np.searchsorted(stored[order], self._listed)]

    @cached_property
    def by_part(self) -> list[np.ndarray]:
        """The stored ID of each row."""
        arrays = (_stored(self._shards, part, self.kind) for part in range(self._shards.num_parts))
        return [np.empty(0, np.int64) if array is None else array.read() for array in arrays]
