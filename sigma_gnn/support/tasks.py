"""Reading and writing as tasks, which run on this machine's threads or on a Dask cluster. Quick to import.

A task may run twice, as when its worker is lost, so it must do the same each time. Its function, its
item and its result must pickle, and it must leave them unchanged.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from itertools import chain, islice
from typing import TYPE_CHECKING, TypeVar

from sigma_gnn.errors import SigmaError
from sigma_gnn.support.threads import parallel_stream

if TYPE_CHECKING:
    from sigma_gnn.support.remote.cluster import DaskCluster

Item = TypeVar("Item")
Result = TypeVar("Result")

_cluster: ContextVar[DaskCluster | None] = ContextVar("cluster", default=None)


@contextmanager
def using_scheduler(address: str | None) -> Iterator[None]:
    """Run the block's tasks on the Dask cluster whose scheduler has this address; None changes nothing."""
    if address is None:
        yield
        return
    if not find_spec("distributed"):
        raise SigmaError(
            "A scheduler needs Dask, which is not installed. Run `pip install '.[dask]'` in a clone of "
            "sigma-gnn, here and on the cluster, or leave out --scheduler."
        )
    from sigma_gnn.support.remote.cluster import connected

    with connected(address) as cluster:
        token = _cluster.set(cluster)
        try:
            yield
        finally:
            _cluster.reset(token)


def current_cluster() -> DaskCluster | None:
    return _cluster.get()


def map_tasks(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield `function(item)` in order, with only a few items in flight.

    The function reaches each worker once, so a `partial` may carry what all the items share.
    """
    cluster = _cluster.get()
    return cluster.map(function, items) if cluster else map_here(function, items)


def map_here(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map_tasks` on this machine. A lone task stays on this thread, where it can use the others itself."""
    rest = iter(items)
    first = list(islice(rest, 2))
    yield from map(function, first) if len(first) < 2 else parallel_stream(function, chain(first, rest))
