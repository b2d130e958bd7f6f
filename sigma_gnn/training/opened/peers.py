"""Questions between ranks, as plain arrays on gloo's sends. A thread for each peer answers at any time.

So no loader has to keep step with another rank's, and none can wait for one that is not running.
"""

import atexit
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import distributed

from sigma_gnn.errors import SigmaError
from sigma_gnn.support.recycling import recycled_array

_HEADER, _QUESTION, _LENGTH, _ANSWER = range(4)
_GOODBYE = _FAILED = -1
_PATIENCE = timedelta(minutes=10)
#: A rank that has ended goes on answering, until the others have ended too or have been quiet this long.
LINGER_SECONDS = 30.0

#: Arrays of one length.
Answer = Sequence[np.ndarray]


class Question(NamedTuple):
    numbers: np.ndarray
    #: Empty arrays with the types and the row shapes of the answer's.
    like: Answer


def _bytes(values: np.ndarray) -> list[torch.Tensor]:
    return [torch.from_numpy(values.reshape(-1).view(np.uint8))]


class Peers:
    """Making one is a collective call."""

    def __init__(self, answer: Callable[[np.ndarray], Answer]) -> None:
        self.rank, self.size = distributed.get_rank(), distributed.get_world_size()
        self._answer, self._lock, self._last_asked = answer, threading.Lock(), 0.0
        self._others = [rank for rank in range(self.size) if rank != self.rank]
        if self._others:
            # Called by its own methods, the group outlives the user's `destroy_process_group`.
            self._group: Any = distributed.new_group(backend="gloo", timeout=timedelta(days=365))
            self._threads = [
                threading.Thread(target=self._serve, args=[rank], daemon=True) for rank in self._others
            ]
            for thread in self._threads:
                thread.start()
            atexit.register(self._leave)

    def _send(self, rank: int, tag: int, arrays: Answer) -> list[Any]:
        return [
            self._group.send(_bytes(np.ascontiguousarray(each)), rank, tag) for each in arrays if each.size
        ]

    def _receive(self, rank: int, tag: int, arrays: Answer, *timeout: timedelta) -> Answer:
        for work in [self._group.recv(_bytes(each), rank, tag) for each in arrays if each.size]:
            work.wait(*timeout)
        return arrays

    def _serve(self, rank: int) -> None:
        with suppress(RuntimeError):  # The peer has gone.
            while (count := self._receive(rank, _HEADER, [np.empty(1, np.int64)])[0][0]) != _GOODBYE:
                (numbers,) = self._receive(rank, _QUESTION, [np.empty(count, np.int64)])
                try:
                    length = len((arrays := self._answer(numbers))[0])
                except Exception:
                    traceback.print_exc()
                    length, arrays = _FAILED, []
                for work in [
                    *self._send(rank, _LENGTH, [np.array([length])]),
                    *self._send(rank, _ANSWER, arrays),
                ]:
                    work.wait()
                self._last_asked = time.monotonic()

    def ask(self, questions: Mapping[int, Question]) -> dict[int, Answer]:
        """By rank. This rank's own question is answered while the others' travel."""
        remote = {rank: question for rank, question in questions.items() if rank != self.rank}
        if not remote:
            return {rank: self._answer(question.numbers) for rank, question in questions.items()}
        with self._lock:
            rank, sending, answers = self.rank, {}, {}
            try:
                for rank, (numbers, _) in remote.items():
                    sending[rank] = self._send(rank, _HEADER, [np.array([len(numbers)])])
                    sending[rank] += self._send(rank, _QUESTION, [numbers])
                if self.rank in questions:
                    answers[self.rank] = self._answer(questions[self.rank].numbers)
                for rank, (_, like) in remote.items():
                    for work in sending[rank]:
                        work.wait(_PATIENCE)
                    if (
                        length := self._receive(rank, _LENGTH, [np.empty(1, np.int64)], _PATIENCE)[0][0]
                    ) == _FAILED:
                        raise SigmaError(f"rank {rank} could not read its part. Its output has the cause.")
                    arrays = [recycled_array((length, *each.shape[1:]), each.dtype) for each in like]
                    answers[rank] = self._receive(rank, _ANSWER, arrays, _PATIENCE)
            except RuntimeError as error:
                raise SigmaError(
                    f"the connection closed to rank {rank}, whose part this loader needs. If it has simply "
                    "ended, make it wait with torch.distributed.barrier(). Otherwise see its output."
                ) from error
            return answers

    def _leave(self) -> None:
        """Not for ever: the others may be waiting for this rank in a collective, which only its exit ends."""
        if hasattr(sys, "last_value"):  # The script has failed.
            return
        self._last_asked, goodbyes = time.monotonic(), []
        for rank in self._others:
            with suppress(RuntimeError):
                goodbyes += self._send(rank, _HEADER, [np.array([_GOODBYE])])
        for work in goodbyes:
            with suppress(RuntimeError):
                work.wait(timedelta(seconds=LINGER_SECONDS))
        for thread in self._threads:
            while thread.is_alive() and time.monotonic() - self._last_asked < LINGER_SECONDS:
                thread.join(0.1)
