"""How threads share a pass and still give one result: they work in rounds.

In a round, threads claim tasks and read a state that nobody changes. Each task writes its proposals to a
place of its own. The thread that ends the last task commits them in the order of the tasks, which is quick.

Threads stay in their kernel from round to round, since each call from Python would take turns at the GIL:

    number, task = next_task(relay)
    while number >= 0:
        propose(number, task)
        if ends_round(relay):
            commit(number)
            open_next_round(relay)
        number, task = next_task(relay)
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sigma_gnn.support.intrinsics import atomic_add, fence, give_way
from sigma_gnn.support.jit import subkernel
from sigma_gnn.support.threads import on_every_thread

#: A task's cost is counted in CSR entries, and a vertex costs about as much as this many.
VERTEX_WORK = 8
_MOST_TASKS = 1 << 13
_LEAST_TASK_WORK = 1 << 12
#: Kernels return after about this much work, so that Ctrl-C is heard.
_WORK_PER_CALL = 1 << 27
#: A waiting thread looks this often before it starts to nap between looks.
_EAGER_LOOKS, _NAP_MICROSECONDS = 2000, 50
#: The places of a relay's counters, on a cache line each.
_CLAIMED, _ENDED, _OPEN_ROUND, _FAILED, _COUNTERS = range(0, 80, 16)


class Relay(NamedTuple):
    """Some rounds in progress. No thread waits for one that holds no task, so any number can run them."""

    counters: np.ndarray
    tasks: int  # in each round
    stop: int  # the round after the last


@subkernel
def next_task(relay: Relay) -> tuple[int, int]:
    """A round's number and a task in it, once that round is open. The number is -1 if none is left."""
    ticket = atomic_add(relay.counters, _CLAIMED, 1)
    number, looks = ticket // relay.tasks, 0
    if number >= relay.stop:
        return -1, 0
    while atomic_add(relay.counters, _OPEN_ROUND, 0) < number:
        if atomic_add(relay.counters, _FAILED, 0):
            return -1, 0
        looks += 1
        give_way(_NAP_MICROSECONDS if looks > _EAGER_LOOKS else 0)
    fence()
    return number, ticket % relay.tasks


@subkernel
def ends_round(relay: Relay) -> bool:
    """Report a task as done. After a round's last, this thread has the state to itself."""
    fence()
    ended = atomic_add(relay.counters, _ENDED, 1) + 1
    fence()
    return ended % relay.tasks == 0


@subkernel
def open_next_round(relay: Relay) -> None:
    fence()
    atomic_add(relay.counters, _OPEN_ROUND, 1)


def run_rounds(work: Callable[[Relay, int], Any], rounds: range, tasks: int, total_work: int = 0) -> None:
    """Run `work(relay, thread)` on every thread, for a kernel that takes so many tasks in each round."""

    def run(relay: Relay) -> None:
        def take_part(thread: int) -> None:
            try:
                work(relay, thread)
            except BaseException:
                relay.counters[_FAILED] = 1
                raise

        on_every_thread(take_part, tasks)

    step = max(1, len(rounds) * _WORK_PER_CALL // max(1, total_work))
    for first in rounds[::step]:
        counters = np.zeros(_COUNTERS, np.int64)
        counters[[_CLAIMED, _ENDED]], counters[_OPEN_ROUND] = first * tasks, first
        run(Relay(counters, tasks, min(first + step, rounds.stop)))


def task_bounds(offsets: np.ndarray) -> np.ndarray:
    """The first row of each task, and the number of rows last. No task has many rows or many entries."""
    rows, entries = len(offsets) - 1, int(offsets[-1])
    work = max(_LEAST_TASK_WORK, (entries + VERTEX_WORK * rows) // _MOST_TASKS)
    by_entries = np.searchsorted(offsets, np.arange(work, entries, work, dtype=np.int64))
    return np.unique(np.concatenate([by_entries, np.arange(0, rows, max(1, work // 2)), [rows]]))


def rounds_of(bounds: np.ndarray, count: int) -> np.ndarray:
    """The (start, stop) of each round's tasks, some empty. Adjacent ones, often linked, never share one."""
    count = max(1, min(count, len(bounds) - 1))
    bounds = np.pad(bounds, (0, -(len(bounds) - 1) % count), "edge")
    tasks = np.stack([bounds[:-1], bounds[1:]], axis=1)
    return np.ascontiguousarray(tasks.reshape(-1, count, 2).swapaxes(0, 1))
