"""Writing large files past the page cache, behind the back of the threads that fill them.

Nothing reads shards soon. In the cache they cost a fresh page for each 4 KiB, and push out the graph that
they are made from. So pieces are gathered into aligned blocks, which a few threads hand to the disk. But only
the cache can hide a slow disk, so it takes over once waiting has cost more than it would have.
"""

import errno
import os
import threading
import time
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import LifoQueue, SimpleQueue

import numpy as np

from sigma_gnn.support.storage.descriptors import opened_to_write, write_all
from sigma_gnn.support.threads import thread_count

#: These keep direct and cached writes to different blocks of a file apart, and take several at a time.
_FILE_SYSTEMS = ("ext4", "xfs")
_LEAST_BLOCK_BYTES, _MOST_BLOCK_BYTES, _HUGE_PAGE_BYTES = 64 << 10, 1 << 20, 2 << 20
#: The memory for blocks that are being filled, and for those on their way to the disk.
_FILLING_BYTES, _QUEUED_BYTES = 128 << 20, 24 << 20
_WRITERS = 6
_CACHE_BYTES_PER_SECOND, _SECONDS_OF_GRACE = 1e9, 0.25


@dataclass
class _Block:
    path: Path
    position: int
    buffer: np.ndarray
    #: The (start, stop) of what is filled, in order and apart.
    spans: list[tuple[int, int]] = field(default_factory=list)
    #: How many threads are copying into it.
    users: int = 0

    @property
    def is_full(self) -> bool:
        return self.spans == [(0, len(self.buffer))]

    def mark_filled(self, start: int, stop: int) -> None:
        apart = []
        for span in self.spans:
            if span[1] < start or span[0] > stop:
                apart.append(span)
            else:
                start, stop = min(start, span[0]), max(stop, span[1])
        self.spans = sorted([*apart, (start, stop)])


def takes_direct_writes(path: Path) -> bool:
    device = path.stat().st_dev
    with suppress(OSError):
        for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
            mount, _, source = line.partition(" - ")
            if mount.split()[2] == f"{os.major(device)}:{os.minor(device)}":
                return source.split()[0] in _FILE_SYSTEMS
    return False


def block_bytes_for(streams: int) -> int:
    """The size of a block, if so many places are filled side by side; 0 if those are too many."""
    size = min(_MOST_BLOCK_BYTES, 1 << (_FILLING_BYTES // (2 * streams)).bit_length() >> 1)
    return size if size >= _LEAST_BLOCK_BYTES else 0


class DirectWriter:
    """Any thread may `write`. The bytes are in their files after `close`."""

    def __init__(self, block_bytes: int, streams: int) -> None:
        self._block_bytes = block_bytes
        # Each thread may leave a gap in each stream, until it has written its piece.
        self._most_filling = min(streams * (1 + thread_count()), _FILLING_BYTES // block_bytes)
        count = self._most_filling + thread_count() + 1 + _QUEUED_BYTES // block_bytes
        # On huge pages, a block reaches the device in one piece.
        room = np.empty(count * block_bytes + _HUGE_PAGE_BYTES, np.uint8)
        self._free: LifoQueue[np.ndarray] = LifoQueue()
        for buffer in np.split(room[-room.ctypes.data % _HUGE_PAGE_BYTES :][: count * block_bytes], count):
            self._free.put(buffer)
        self._filling: OrderedDict[tuple[Path, int], _Block] = OrderedDict()
        self._queued: SimpleQueue[_Block | None] = SimpleQueue()
        self._lock, self._seconds_to_wait = threading.Lock(), _SECONDS_OF_GRACE
        self._error: BaseException | None = None
        #: False once the disk has proved slow, or has refused a direct write.
        self.is_worthwhile = True
        self._writers = [threading.Thread(target=self._drain, daemon=True) for _ in range(_WRITERS)]
        for writer in self._writers:
            writer.start()

    def write(self, path: Path, position: int, data: memoryview) -> None:
        values = np.frombuffer(data, np.uint8)
        while len(values):
            if self._error:
                raise self._error
            start = position % self._block_bytes
            size = min(len(values), self._block_bytes - start)
            block = self._enter(path, position - start)
            block.buffer[start : start + size] = values[:size]
            self._leave(block, start, start + size)
            values, position = values[size:], position + size

    def close(self) -> None:
        for block in [*self._filling.values(), *[None] * len(self._writers)]:
            self._queued.put(block)
        for writer in self._writers:
            writer.join()
        if self._error:
            raise self._error

    def _enter(self, path: Path, position: int) -> _Block:
        with self._lock:
            if (key := (path, position)) not in self._filling:
                self._make_room()
                self._filling[key] = _Block(path, position, self._free_buffer())
            self._filling.move_to_end(key)
            self._filling[key].users += 1
            return self._filling[key]

    def _leave(self, block: _Block, start: int, stop: int) -> None:
        with self._lock:
            block.mark_filled(start, stop)
            block.users -= 1
            if block.is_full and not block.users:
                self._queued.put(self._filling.pop((block.path, block.position)))

    def _make_room(self) -> None:
        """Send off the block that has waited longest, as one at the end of an array does."""
        if len(self._filling) >= self._most_filling:
            idle = (key for key, block in self._filling.items() if not block.users)
            if key := next(idle, None):
                self._queued.put(self._filling.pop(key))

    def _free_buffer(self) -> np.ndarray:
        started, buffer = time.perf_counter(), self._free.get()
        self._seconds_to_wait += len(buffer) / _CACHE_BYTES_PER_SECOND - (time.perf_counter() - started)
        if self._seconds_to_wait < 0:
            self.is_worthwhile = False
        return buffer

    def _drain(self) -> None:
        while block := self._queued.get():
            try:
                if not (self._error or self._stored_directly(block)):
                    with opened_to_write(block.path) as descriptor:
                        for start, stop in block.spans:
                            write_all(descriptor, block.position + start, block.buffer[start:stop].data)
            except Exception as error:
                self._error = error
            self._free.put(block.buffer)

    def _stored_directly(self, block: _Block) -> bool:
        if not (block.is_full and self.is_worthwhile):
            return False
        try:
            with opened_to_write(block.path, os.O_DIRECT) as descriptor:
                write_all(descriptor, block.position, block.buffer.data)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            self.is_worthwhile = False
            return False
        return True
