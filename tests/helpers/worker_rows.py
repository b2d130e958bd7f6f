"""Tables and tasks that misbehave on a Dask worker, which imports them from here."""

import os
import signal
import threading
import time

import psutil

from sigma_gnn import InputError
from sigma_gnn.graph import ArrayRows


class WatchedRows(ArrayRows):
    """Rows in sections of ten, which refuse to be read by the process that made them.

    The section that starts at `fault_row` calls `fault` when it has given half of its rows.
    """

    def __init__(self, array, fault=None, fault_row=50):
        super().__init__(array)
        self._client, self._fault, self._fault_row = os.getpid(), fault, fault_row

    def sections(self):
        return [
            WatchedRows(self.array[start : start + 10], self._fault if start == self._fault_row else None)
            for start in range(0, len(self), 10)
        ]

    def chunks(self):
        assert os.getpid() != self._client, "the client read the features"
        yield self.array[:5]
        if self._fault:
            self._fault()
        yield self.array[5:]


class HeldRows(ArrayRows):
    """Rows that hold something of their process, and so cannot be pickled."""

    def __init__(self, array):
        super().__init__(array)
        self._lock = threading.Lock()

    def sections(self):
        return [self]


def die_once(mark):
    if not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)


def refuse():
    raise InputError("Row 55 is NaN. Replace it.")


_kept = []


def fragment_heap(megabytes):
    """Free this much in small blocks, between others that stay. Returns the RSS beforehand, in MB."""
    before = psutil.Process().memory_info().rss >> 20
    blocks = [b"x" * (64 << 10) for _ in range(16 * megabytes)]
    _kept.extend(blocks[::64])
    return before


def hoard(megabytes, seconds):
    """Hold this much for so long, or with None for good."""
    _kept.append(b"x" * (megabytes << 20))
    time.sleep(seconds or 1)
    if seconds:
        _kept.pop()
