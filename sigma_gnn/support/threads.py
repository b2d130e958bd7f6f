"""The threads that run kernels side by side. Results never depend on their number."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from sigma_gnn.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_ITEMS_PER_SLICE = 1 << 16

_chosen: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    """The number chosen by `using_threads`, else NUMBA_NUM_THREADS, else the usable cores."""
    if chosen := _chosen.get():
        return chosen
    if (setting := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal() and int(setting) > 0:
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Use this many threads inside the block; None changes nothing."""
    if count is not None and (not isinstance(count, int) or count < 1):
        raise InputError(f"threads is {count!r}. Give a whole number, 1 or more.")
    token = _chosen.set(count or _chosen.get())
    try:
        yield
    finally:
        _chosen.reset(token)


@cache
def _pool(size: int, process_id: int) -> ThreadPoolExecutor:
    """One pool a process, since threads do not survive a fork. Work started inside it stays serial."""
    return ThreadPoolExecutor(size, thread_name_prefix="sigma", initializer=_chosen.set, initargs=(1,))


def parallel_stream(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield `function(item)` in order, with only a few items in flight so that memory stays bounded."""
    count = thread_count()
    if count == 1:
        yield from map(function, items)
        return
    pool = _pool(count, os.getpid())
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        # Nothing may still be writing when the caller's clean-up starts.
        for future in pending:
            if not future.cancel():
                future.exception()


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`[function(item) for item in items]`, on all threads."""
    work = list(items)
    return list(parallel_stream(function, work) if len(work) > 1 else map(function, work))


def on_every_thread(function: Callable[[int], Result], count: int | None = None) -> list[Result]:
    """`function(thread)` once on each thread, or on at most `count`. The caller is thread 0.

    It suits short rounds, in which kernels claim their tasks from a shared counter.
    """
    threads = thread_count()
    others = range(1, min(threads, count or threads))
    futures = [_pool(threads, os.getpid()).submit(function, thread) for thread in others]
    try:
        first = function(0)
    finally:
        wait(futures)
    return [first, *(future.result() for future in futures)]


def map_slices(function: Callable[[slice], Result], length: int, step: int = 0) -> list[Result]:
    """`function` of consecutive slices of a range, on all threads. The slices depend on no thread count."""
    step = step or max(_ITEMS_PER_SLICE, length >> 10)
    slices = [slice(start, min(start + step, length)) for start in range(0, length, step)]
    results: dict[int, Result] = {}
    waiting = iter(list(enumerate(slices)))

    def work(_: int) -> None:
        for index, rows in waiting:
            results[index] = function(rows)

    on_every_thread(work, max(1, len(slices)))
    return [results[index] for index in range(len(slices))]
