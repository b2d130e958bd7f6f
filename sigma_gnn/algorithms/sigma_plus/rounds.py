"""How threads share a pass and still give one result: they work in rounds.

In a round, threads claim tasks and read a state that nobody changes. Each task writes its proposals to a
place of its own. One thread then commits them in the order of the tasks, which is quick.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sigma_gnn.support.intrinsics import atomic_add
from sigma_gnn.support.jit import subkernel
from sigma_gnn.support.threads import on_every_thread

#: A task's cost is counted in CSR entries, and a vertex costs about as much as this many.
VERTEX_WORK = 8
_MOST_TASKS = 1 << 13
_LEAST_TASK_WORK = 1 << 12


@subkernel
def claim(counter: np.ndarray) -> int:
    """The number of a task that no other thread has. It may be past the last."""
    return atomic_add(counter, 0, 1)


def share_out(work: Callable[[np.ndarray, int], Any], tasks: int) -> None:
    """Run `work(counter, thread)` on every thread, for a kernel that claims its tasks from the counter."""
    counter = np.zeros(1, np.int64)
    on_every_thread(lambda thread: work(counter, thread), max(1, tasks))


def task_bounds(offsets: np.ndarray) -> np.ndarray:
    """The first row of each task, and the number of rows last. No task has many rows or many entries."""
    rows, entries = len(offsets) - 1, int(offsets[-1])
    work = max(_LEAST_TASK_WORK, (entries + VERTEX_WORK * rows) // _MOST_TASKS)
    by_entries = np.searchsorted(offsets, np.arange(work, entries, work, dtype=np.int64))
    return np.unique(np.concatenate([by_entries, np.arange(0, rows, max(1, work // 2)), [rows]]))


def rounds_of(bounds: np.ndarray, count: int) -> list[np.ndarray]:
    """The tasks of each round, as rows of (start, stop). Adjacent tasks, often linked, never share one."""
    tasks = np.stack([bounds[:-1], bounds[1:]], axis=1)
    return [tasks[first::count].copy() for first in range(min(count, len(tasks)))]
