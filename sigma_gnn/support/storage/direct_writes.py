"""Large writes that go past the page cache, for as long as that is the quicker way.

Nothing reads shards soon. In the cache they cost a fresh page for each 4 KiB, and push out the graph that
they are made from. But only the cache can hide a slow disk. So both ways are timed as the work goes on.
"""

import errno
import mmap
import os
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from sigma_gnn.support.storage.descriptors import write_all

#: These keep direct and cached writes to different blocks of a file apart, and take several at a time.
_FILE_SYSTEMS = ("ext4", "xfs")
_BUFFER_BYTES, _HUGE_PAGE_BYTES = 4 << 20, 2 << 20
#: The slower way is tried for this share of the time, since either may change.
_TRIAL_SHARE = 1 / 16
#: What the figures of a way keep of their weight with each new write.
_MEMORY = 0.9

_buffers = threading.local()


class Way:
    """One way to write to a device. Threads update it unlocked, since a lost figure does no harm."""

    def __init__(self) -> None:
        self.seconds = self._recent_seconds = self._recent_bytes = 0.0

    @property
    def seconds_per_byte(self) -> float:
        return self._recent_seconds / max(self._recent_bytes, 1)

    def note(self, size: int, seconds: float) -> None:
        self.seconds += seconds
        self._recent_seconds = _MEMORY * self._recent_seconds + seconds
        self._recent_bytes = _MEMORY * self._recent_bytes + size


class Device:
    def __init__(self, takes_direct: bool) -> None:
        self.takes_direct = takes_direct
        self.cached, self.direct = Way(), Way()

    def next_way(self) -> Way:
        if not self.takes_direct:
            return self.cached
        quick, slow = sorted((self.direct, self.cached), key=lambda way: way.seconds_per_byte)
        return slow if slow.seconds < _TRIAL_SHARE * quick.seconds else quick


@cache
def device_of(number: int) -> Device:
    with suppress(OSError):
        for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
            mount, _, source = line.partition(" - ")
            if mount.split()[2] == f"{os.major(number)}:{os.minor(number)}":
                return Device(source.split()[0] in _FILE_SYSTEMS)
    return Device(False)


def write_large(path: Path, descriptor: int, position: int, data: memoryview) -> None:
    """Store bytes in the file at `path`, which is open as `descriptor`."""
    status = os.fstat(descriptor)
    device, block = device_of(status.st_dev), max(status.st_blksize, mmap.PAGESIZE)
    head = min(-position % block, len(data))
    tail = head + (len(data) - head) // block * block
    way, started = device.next_way(), time.perf_counter()
    if way is device.direct and _write_direct(device, path, position + head, data[head:tail]):
        write_all(descriptor, position, data[:head])
        write_all(descriptor, position + tail, data[tail:])
    else:
        write_all(descriptor, position, data)
    way.note(len(data), time.perf_counter() - started)


def _write_direct(device: Device, path: Path, position: int, data: memoryview) -> bool:
    """Store whole blocks. False if the device refuses, which it is then not asked again."""
    buffer, values = _aligned_buffer(), np.frombuffer(data, np.uint8)
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_DIRECT)
        try:
            for start in range(0, len(values), len(buffer)):
                piece = buffer[: len(values) - start]
                piece[:] = values[start : start + len(piece)]
                write_all(descriptor, position + start, piece.data)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        device.takes_direct = False
        return False
    return True


def _aligned_buffer() -> np.ndarray:
    """This thread's. On huge pages, a write reaches the device in few pieces."""
    if not hasattr(_buffers, "own"):
        room = np.empty(_BUFFER_BYTES + _HUGE_PAGE_BYTES, np.uint8)
        _buffers.own = room[-room.ctypes.data % _HUGE_PAGE_BYTES :][:_BUFFER_BYTES]
    buffer: np.ndarray = _buffers.own
    return buffer
