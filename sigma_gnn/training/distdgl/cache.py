"""The remote rows that a part's trainers fetch most, kept once in that part's shared memory."""

import math
import shutil
from itertools import count
from typing import Any

import torch
from rich import filesize
from torch import Tensor

from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.errors import InputError
from sigma_gnn.training.distdgl.budget import INDEX_BYTES_PER_VERTEX, cache_rows, check_cache_size
from sigma_gnn.training.distdgl.loaders import read_rows
from sigma_gnn.training.distdgl.ranking import expected_fetches

_SHARED_MEMORY = "/dev/shm"
_ALIGNMENT = 64
_FILL_BYTES = 1 << 24
_ABSENT = -1
_numbers = count()


class CachedTensor:
    """A `DistTensor` of vertex features that keeps the remote rows most likely to be sampled.

    Index it as you would the `DistTensor`: the rows are the same. Every trainer must make it at the same
    point of the script, as with any `DistTensor`. The trainers of a part share one copy.

    Args:
        tensor: The features of one vertex type, such as `g.ndata["feat"]`. They must not change afterwards.
        loader: This trainer's data loader, by whose sampling the rows are ranked. Or your own ranking: a
            tensor with a score for each row, where 0 means never to keep it.
        size: A share of the rows that the part owns, or bytes with their unit, such as `"4GB"`.

    Attributes:
        hits: The remote rows that this trainer has read from the cache.
        misses: The remote rows that it has fetched all the same.
        nbytes: The shared memory that the cache takes on this machine.

    Example:
        In a DistDGL script, where `g` is the `DistGraph`::

            features = sigma_gnn.CachedTensor(g.ndata["feat"], loader, size=0.25)
            for inputs, seeds, blocks in loader:
                logits = model(blocks, features[inputs])

        A plain tensor has no remote rows:

        >>> import sigma_gnn, torch
        >>> try:
        ...     sigma_gnn.CachedTensor(torch.zeros(3, 2), loader=[])
        ... except sigma_gnn.InputError as error:
        ...     print(error)
        CachedTensor takes a DistTensor of vertex data, such as g.ndata["feat"].
    """

    def __init__(self, tensor: Any, loader: Any, size: float | str = 0.25) -> None:
        policy = getattr(tensor, "part_policy", None)
        if policy is None or not policy.is_node:
            raise InputError('CachedTensor takes a DistTensor of vertex data, such as g.ndata["feat"].')
        try:
            size = check_cache_size(size)
        except ValueError as error:
            raise InputError(f"{error}.") from None
        self.tensor, self.shape, self.dtype, self.part_policy = tensor, tensor.shape, tensor.dtype, policy
        self.hits = self.misses = self.nbytes = 0
        #: The cached rows, by slot.
        self.rows = torch.zeros(0, *self.shape[1:], dtype=self.dtype)
        self.row_bytes = math.prod(self.shape[1:]) * self.rows.element_size()
        self._slots: Tensor | None = None

        book = policy.partition_book
        sizes = [len(book.partid2nids(part, policy.type_name)) for part in range(book.num_partitions())]
        self._first, self._own_rows = sum(sizes[: book.partid]), sizes[book.partid]
        capacities = [cache_rows(size, own, len(self), self.row_bytes) for own in sizes]
        # All machines allocate together, and DGL has no memory for a part without such vertices.
        if any(capacities) and all(sizes):
            self._build(expected_fetches(loader, policy.type_name, len(self)), capacities[book.partid])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, ids: Any) -> Tensor:
        if isinstance(ids, slice):
            ids = torch.arange(*ids.indices(len(self)))
        ids = torch.as_tensor(ids, dtype=torch.int64).reshape(-1).cpu()
        if len(ids) and not 0 <= ids.min() <= ids.max() < len(self):
            raise IndexError(f"IDs must lie between 0 and {len(self) - 1}.")
        slots = self.slots(ids)
        hits = int((slots != _ABSENT).sum())
        self.hits += hits
        self.misses += int(self.is_remote(ids).sum()) - hits
        return self.read(ids, slots)

    def __setitem__(self, ids: Any, rows: Tensor) -> None:
        raise InputError(
            "A CachedTensor cannot be written, since other machines' copies would go stale. "
            "Cache only features that stay as they are."
        )

    def is_remote(self, ids: Tensor) -> Tensor:
        """For each ID, whether another part owns it."""
        return (ids < self._first) | (ids >= self._first + self._own_rows)

    def slots(self, ids: Tensor) -> Tensor:
        """For each ID, its place in `rows`, or -1."""
        return torch.full_like(ids, _ABSENT) if self._slots is None else self._slots.index_select(0, ids)

    def read(self, ids: Tensor, slots: Tensor) -> Tensor:
        """The rows of these IDs, whose `slots` are known."""
        cached = (slots != _ABSENT).nonzero().squeeze(1)
        # A row of this machine holds each cached one's place, so that the rest are not copied twice.
        rows = read_rows(self.tensor, ids.index_fill(0, cached, self._first))
        return rows.index_copy_(0, cached, self.rows.index_select(0, slots[cached]))

    def _build(self, scores: Tensor, capacity: int) -> None:
        """The part's trainers add up their scores in the memory of the index. The first then fills it."""
        index_bytes = INDEX_BYTES_PER_VERTEX * len(self)
        start = math.ceil(index_bytes / _ALIGNMENT) * _ALIGNMENT
        self.nbytes = start + capacity * self.row_bytes
        memory = self._allocate()
        totals, self._slots = memory[:index_bytes].view(torch.float32), memory[:index_bytes].view(torch.int32)
        self.rows = memory[start : self.nbytes].view(self.dtype).view(capacity, *self.shape[1:])

        role, barrier = import_dgl().distributed.role, self.tensor.kvstore.barrier
        trainers = role.get_num_trainers() // self.part_policy.partition_book.num_partitions()
        turn = role.get_trainer_rank() % trainers
        for other in range(trainers):
            if other == turn:
                totals.copy_(totals + scores if turn else scores)
            barrier()
        if turn == 0:
            totals[self._first : self._first + self._own_rows] = 0
            self._fill(totals.topk(min(capacity, int((totals > 0).sum())), sorted=False).indices)
        barrier()

    def _fill(self, chosen: Tensor) -> None:
        assert self._slots is not None
        chosen, step = chosen.sort().values, max(1, _FILL_BYTES // self.row_bytes)
        self._slots.fill_(_ABSENT)
        self._slots[chosen] = torch.arange(len(chosen), dtype=torch.int32)
        for start in range(0, len(chosen), step):
            ids = chosen[start : start + step]
            self.rows[start : start + len(ids)] = self.tensor[ids]

    def _allocate(self) -> Tensor:
        """Bytes that this part's trainers share. As a DistTensor, they end with DGL's server."""
        free = shutil.disk_usage(_SHARED_MEMORY).free
        if self.nbytes > free:
            raise InputError(
                f"The feature cache needs {filesize.decimal(self.nbytes)}, and {_SHARED_MEMORY} has "
                f"{filesize.decimal(free)} free. Choose a smaller cache, or enlarge {_SHARED_MEMORY}."
            )
        shape = (len(self), math.ceil(self.nbytes / self._own_rows))
        self._memory = import_dgl().distributed.DistTensor(
            shape,
            torch.uint8,
            f"sigma_gnn_cache{next(_numbers)}",
            init_func=_untouched,
            part_policy=self.part_policy,
            persistent=True,
            is_gdata=False,
        )
        return self._memory.local_partition.view(-1)


def _untouched(shape: tuple[int, ...], dtype: torch.dtype) -> Tensor:
    """The server copies this into shared memory. Zeros would take the memory twice."""
    return torch.empty(shape, dtype=dtype)
