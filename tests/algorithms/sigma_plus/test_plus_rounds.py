"""Threads that stay in one kernel still take its rounds strictly in turn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigma_gnn.algorithms.sigma_plus.rounds import (
    ends_round,
    next_task,
    open_next_round,
    rounds_of,
    run_rounds,
)
from sigma_gnn.support.jit import kernel
from sigma_gnn.support.threads import using_threads


@kernel
def relay_sums(seen, proposals, total, relay):
    """Each task notes the total that it sees, and proposes to add its own number."""
    number, task = next_task(relay)
    while number >= 0:
        seen[number, task], proposals[task] = total[0], task
        if ends_round(relay):
            for index in range(len(proposals)):
                total[0] += proposals[index]
                proposals[index] = -1000
            open_next_round(relay)
        number, task = next_task(relay)


@given(
    st.integers(1, 5),
    st.integers(0, 3),
    st.integers(0, 200),
    st.integers(1, 9),
    st.sampled_from([0, 1 << 30]),
)
def test_a_task_sees_all_earlier_rounds_and_none_of_its_own(threads, first, count, tasks, work):
    seen, proposals, total = np.full((first + count, tasks), -1), np.zeros(tasks, int), np.zeros(1, int)
    with using_threads(threads):
        run_rounds(
            lambda relay, _: relay_sums(seen, proposals, total, relay), range(first, len(seen)), tasks, work
        )
    by_round = sum(range(tasks))
    assert seen.tolist() == [[-1] * tasks] * first + [[by_round * done] * tasks for done in range(count)]
    assert total[0] == by_round * count


def test_a_thread_that_fails_leaves_none_waiting():
    def work(relay, thread):
        while (turn := next_task(relay))[0] >= 0:
            if turn == (1, 0):
                raise IndexError("lost its task")
            if ends_round(relay):
                open_next_round(relay)

    with using_threads(3), pytest.raises(IndexError, match="lost its task"):
        run_rounds(work, range(4), 3)


@given(st.integers(1, 50), st.integers(1, 8))
def test_rounds_hold_each_row_once(tasks, count):
    rounds = rounds_of(3 * np.arange(tasks + 1), count)
    rows = [row for start, stop in rounds.reshape(-1, 2) for row in range(start, stop)]
    assert sorted(rows) == list(range(3 * tasks))
