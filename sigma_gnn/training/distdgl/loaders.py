"""Reading the batches of DGL's loaders, and the rows of their vertices."""

from typing import Any

import torch
from torch import Tensor

from sigma_gnn.errors import InputError

# `dgl.NID`: the ID that a block's vertex has in the whole graph.
_GRAPH_ID = "_ID"


def read_rows(stored: Any, ids: Tensor) -> Tensor:
    """`stored[ids]`, also for no IDs and for 32-bit ones, both of which a DistTensor may refuse."""
    return stored[ids.long()] if len(ids) else torch.zeros(0, *stored.shape[1:], dtype=stored.dtype)


def input_vertices(batch: Any) -> Any:
    """The IDs whose features a batch needs: a tensor, or on a typed graph one for each type."""
    first = _part_of(batch, 0)
    return first.srcdata[_GRAPH_ID] if _is_block(first) else _checked(first, "first")


def output_vertices(batch: Any) -> Any:
    """The IDs whose labels a batch needs."""
    if _is_block(_part_of(batch, 0)):
        return batch[-1].dstdata[_GRAPH_ID]
    return _checked(_part_of(batch, 1), "second")


def _is_block(value: Any) -> bool:
    return getattr(value, "is_block", False)


def _part_of(batch: Any, position: int) -> Any:
    return batch[position] if isinstance(batch, tuple | list) and position < len(batch) else None


def _checked(ids: Any, place: str) -> Any:
    if not isinstance(ids, Tensor | dict):
        raise InputError(
            f"The loader's batches have no vertex IDs in the {place} place. Use a loader that yields "
            "(input vertices, output vertices, blocks), as DistNodeDataLoader does, or a list of blocks."
        )
    return ids
