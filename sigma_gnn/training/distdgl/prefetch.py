"""Preparing batches in a background thread, while the trainer computes."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from itertools import count, takewhile
from time import perf_counter
from typing import Any, TypeVar

from sigma_gnn.dgl_support.shared_client import share_client
from sigma_gnn.errors import InputError
from sigma_gnn.training.distdgl.loaders import input_vertices, output_vertices, read_rows
from sigma_gnn.training.engine.ahead import ahead

Item = TypeVar("Item")

_END: Any = object()


def ahead_with_dgl(items: Iterator[Item], depth: int) -> Generator[Item, None, None]:
    """`ahead`, for items whose making uses DGL's client, at which threads must take turns."""
    if not depth:
        return ahead(items, depth)
    client = share_client()

    def make() -> Item:
        try:
            return next(items, _END)
        finally:
            client.give_up()

    return ahead(takewhile(lambda item: item is not _END, (make() for _ in count())), depth)


class PrefetchingLoader:
    """A DistDGL data loader that samples, and fetches rows, while your model computes.

    It yields the loader's batches in their order. Your loop may go on using DGL meanwhile.

    Args:
        loader: Any of DGL's distributed loaders, or another iterable of batches.
        features: A `DistTensor` or `CachedTensor`, or on a typed graph a dictionary of them by vertex type.
            The rows of each batch's input vertices are appended to the batch, in the same form. They are
            read up to `depth` steps early, so leave out embeddings that you train.
        labels: The same, for each batch's output vertices. They come after the features.
        depth: How many batches are prepared ahead. With 0, no thread is used.

    Attributes:
        waited_seconds: How long the loop has waited for batches, in all.

    Example:
        >>> import sigma_gnn, torch
        >>> features = torch.tensor([[0.0], [10.0], [20.0]])
        >>> loader = [(torch.tensor([2, 1]), torch.tensor([2]), "blocks")]
        >>> for inputs, seeds, blocks, rows in sigma_gnn.PrefetchingLoader(loader, features):
        ...     print(rows.tolist())
        [[20.0], [10.0]]
    """

    def __init__(
        self, loader: Iterable[Any], features: Any = None, labels: Any = None, depth: int = 2
    ) -> None:
        if isinstance(depth, bool) or not isinstance(depth, int) or depth < 0:
            raise InputError(f"depth is {depth!r}. Give a number of batches, such as 2, or 0 for none.")
        self.loader, self.depth, self.waited_seconds = loader, depth, 0.0
        wanted = ((features, input_vertices), (labels, output_vertices))
        self._wanted = [(stored, vertices_of) for stored, vertices_of in wanted if stored is not None]
        self._running: Generator[Any, None, None] | None = None

    def __len__(self) -> int:
        """The batches of an epoch. DGL's distributed loaders know it, but have no `len`."""
        known = getattr(self.loader, "expected_idxs", None)
        return len(self.loader) if known is None else known  # type: ignore[arg-type]

    def __iter__(self) -> Iterator[Any]:
        if self._running is not None:
            self._running.close()  # a loop that was left early may still have a batch under way
        # The loader shuffles in this thread, so that it takes torch's random numbers in a fixed order.
        batches = iter(self.loader)
        self._running = ahead_with_dgl((self._with_rows(batch) for batch in _continued(batches)), self.depth)
        return self._timed(self._running)

    def _timed(self, batches: Generator[Any, None, None]) -> Iterator[Any]:
        try:
            began = perf_counter()
            for batch in batches:
                self.waited_seconds += perf_counter() - began
                yield batch
                began = perf_counter()
        finally:
            batches.close()

    def _with_rows(self, batch: Any) -> Any:
        if not self._wanted:
            return batch
        return (*batch, *(_rows(stored, vertices_of(batch)) for stored, vertices_of in self._wanted))


def _continued(batches: Iterator[Item]) -> Iterator[Item]:
    """A `for` would call `iter` again, at which DGL's loaders shuffle and start afresh."""
    while (batch := next(batches, _END)) is not _END:
        yield batch


def _rows(stored: Any, vertices: Any) -> Any:
    if isinstance(stored, Mapping) != isinstance(vertices, Mapping):
        raise InputError(
            "The batches of a graph with several vertex types name their vertices by type, and others do "
            "not. Give features and labels as {type: tensor} for the first kind, and as a tensor otherwise."
        )
    if isinstance(stored, Mapping):
        return {kind: _rows(stored[kind], ids) for kind, ids in vertices.items() if kind in stored}
    return read_rows(stored, vertices)
