"""Advice to Linux about large files. It saves time or space, and a system that refuses it loses no data."""

import ctypes
import os
import sys
from contextlib import suppress

_KEEP_SIZE, _PUNCH_HOLE = 1, 2
#: Linux reads no more than its read-ahead for one piece of advice.
_PREFETCH_STEP_BYTES = 128 << 10


def reserve(descriptor: int, size: int) -> None:
    """Claim a file's disk blocks at once, which makes the writes that follow much cheaper.

    Not `os.posix_fallocate`: where a file system lacks the call, that writes the whole file instead.
    """
    _call("fallocate64", descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size))


def discard(descriptor: int, start: int, stop: int) -> None:
    """Give back the space of bytes that will not be read again."""
    _call("fallocate64", descriptor, _KEEP_SIZE | _PUNCH_HOLE, *map(ctypes.c_int64, (start, stop - start)))


def prefetch(descriptor: int, start: int, stop: int) -> None:
    """Start reading these bytes in order, ahead of many small reads among them."""
    with suppress(AttributeError, OSError):
        for position in range(start, stop, _PREFETCH_STEP_BYTES):
            os.posix_fadvise(descriptor, position, _PREFETCH_STEP_BYTES, os.POSIX_FADV_WILLNEED)


def return_free_memory() -> None:
    """Give the system the memory that threads have freed, which only they would use again."""
    _call("malloc_trim", 0)
    if "pyarrow" in sys.modules:
        import pyarrow  # This waits, if another thread is still importing it.

        pyarrow.default_memory_pool().release_unused()


def _call(name: str, *arguments: object) -> None:
    if function := getattr(ctypes.CDLL(None), name, None):
        function(*arguments)
