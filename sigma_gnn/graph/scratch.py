"""Working arrays that move to disk when they outgrow a fixed budget."""

import math
import mmap
import os
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from sigma_gnn.support.storage import disk_hints
from sigma_gnn.support.storage.descriptors import read_all, write_all
from sigma_gnn.support.storage.space import check_scratch_room, explaining_full_disk, scratch_folder

MEMORY_BUDGET_BYTES = 64 << 20


def check_scratch_space(size: int) -> None:
    """Refuse work whose scratch files cannot fit, before it starts."""
    if size > MEMORY_BUDGET_BYTES:
        check_scratch_room(size)


def scratch_array(shape: int | tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """A zeroed array: in memory when small, else mapped from a file that vanishes with it."""
    size = math.prod(np.atleast_1d(shape).tolist()) * np.dtype(dtype).itemsize
    if size <= MEMORY_BUDGET_BYTES:
        return np.zeros(shape, dtype)
    with explaining_full_disk(), tempfile.TemporaryFile(dir=scratch_folder()) as file:
        # Reserved now, since a full disk under a mapping would kill the process.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        else:
            file.truncate(size)
        mapping = mmap.mmap(file.fileno(), size)
    # Scattered access to small pages spends much of its time on translating addresses.
    with suppress(AttributeError, OSError):
        mapping.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(mapping, dtype).reshape(shape)


class Spool:
    """A growing 1-D array, in memory at first and then in a file that vanishes with it.

    The file is read and written, not mapped, so data that only passes through never counts as
    resident memory. One thread may write, or many may read.
    """

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self.length = 0
        self._memory = bytearray()
        self._file: IO[bytes] | None = None

    def append(self, values: np.ndarray) -> None:
        self.write(self.length, values)

    def write(self, start: int, values: np.ndarray) -> None:
        data = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8).data
        position = start * self.dtype.itemsize
        end = position + len(data)
        self.length = max(self.length, start + len(values))
        # Several spools are open at once, and share the budget.
        if self._file is None and end <= MEMORY_BUDGET_BYTES // 4:
            self._memory += bytes(max(0, position - len(self._memory)))
            if position == len(self._memory):
                self._memory += data
            else:
                self._memory[position:end] = data
            return
        with explaining_full_disk():
            if self._file is None:
                self._file = nameless_file(scratch_folder())
                write_all(self._file.fileno(), 0, memoryview(self._memory))
                self._memory = bytearray()
            write_all(self._file.fileno(), position, data)

    def read(self, start: int, stop: int) -> np.ndarray:
        """A copy of a slice."""
        return self.gather([start], [max(start, min(stop, self.length))])

    def gather(self, starts: Sequence[int], stops: Sequence[int]) -> np.ndarray:
        """A copy of several slices, one after the other."""
        values = np.empty(sum(stops) - sum(starts), self.dtype)
        rest, size = values.view(np.uint8).data, self.dtype.itemsize
        for start, stop in zip(starts, stops, strict=True):
            part, rest = rest[: (stop - start) * size], rest[(stop - start) * size :]
            if self._file is None:
                part[:] = self._memory[start * size : stop * size]
            else:
                read_all(self._file.fileno(), start * size, part)
        return values

    def prefetch(self, start: int, stop: int) -> None:
        """Say that all of a slice will soon be read."""
        if self._file is not None:
            disk_hints.prefetch(self._file.fileno(), start * self.dtype.itemsize, stop * self.dtype.itemsize)

    def discard(self, start: int, stop: int) -> None:
        """Give back the disk space of a slice that will not be read again."""
        if self._file is not None:
            disk_hints.discard(self._file.fileno(), start * self.dtype.itemsize, stop * self.dtype.itemsize)

    def array(self) -> np.ndarray:
        """All that was written, read-only. It stays valid after `close`."""
        if self._file is None:
            return np.frombuffer(memoryview(self._memory).toreadonly(), self.dtype)
        mapping = _SpoolMapping(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        mapping.descriptor = os.dup(self._file.fileno())
        weakref.finalize(mapping, os.close, mapping.descriptor)
        return np.frombuffer(mapping, self.dtype)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._memory, self.length = None, bytearray(), 0


def link_spooled(array: np.ndarray, path: Path) -> bool:
    """Give a name to the file behind `Spool.array`, which saves copying it. False if that cannot be."""
    owner = _owner(array)
    if not (isinstance(owner, _SpoolMapping) and array.flags.c_contiguous and array.nbytes == len(owner)):
        return False
    return give_name(owner.descriptor, path)


def let_go(array: np.ndarray) -> None:
    """Take a stretch of a read-only file mapping out of resident memory. Reading it brings it back."""
    if isinstance(owner := _owner(array), mmap.mmap) and array.size and array.flags.c_contiguous:
        whole = np.frombuffer(owner, np.uint8)
        if not whole.flags.writeable:
            start = array.ctypes.data - whole.ctypes.data
            slack = start % mmap.PAGESIZE
            with suppress(AttributeError, OSError):
                owner.madvise(mmap.MADV_DONTNEED, start - slack, array.nbytes + slack)


def in_passing(array: np.ndarray, step: int = 1 << 21) -> Iterator[np.ndarray]:
    """Yield stretches of a 1-D array that is read once, and let each go when the next is asked for."""
    for start in range(0, len(array), step):
        yield array[start : start + step]
        let_go(array[start : start + step])


def _owner(array: np.ndarray) -> Any:
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    return owner


class _SpoolMapping(mmap.mmap):
    descriptor: int


def nameless_file(folder: Path) -> IO[bytes]:
    """Like `TemporaryFile`, except that on Linux it may be given a name later."""
    with suppress(AttributeError, OSError):
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b")
    return tempfile.TemporaryFile(dir=folder)


def give_name(descriptor: int, path: Path) -> bool:
    """Make a `nameless_file` appear at a path that is free. False where the system cannot."""
    try:
        # Only with a folder's descriptor does Python call linkat, which can follow the link in /proc.
        os.link(f"/proc/self/fd/{descriptor}", path.absolute(), src_dir_fd=descriptor)
    except OSError:
        return False
    return True
