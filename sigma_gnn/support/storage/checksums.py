"""The CRC-32 of files, as zlib and `crc32` give it.

A CRC is linear, so that of a file follows from those of its pieces in any order. Shards are thus summed
while each piece is still in the processor's cache, and need not be read back.
"""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from isal.isal_zlib import crc32, crc32_combine

from sigma_gnn.support.tasks import map_tasks

_TASK_BYTES, _READ_BYTES = 64 << 20, 1 << 20


@dataclass
class _Tally:
    size: int
    checksum: int = 0
    bytes_seen: int = 0
    #: When the file was last written, once all its pieces are in.
    finished_ns: int | None = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def add(self, position: int, length: int, checksum: int) -> None:
        share = crc32_combine(checksum, 0, self.size - position - length)
        with self._lock:
            self.checksum ^= share
            self.bytes_seen += length


class _Span(NamedTuple):
    path: Path
    start: int
    length: int


_tallies: dict[Path, _Tally] = {}


@contextmanager
def summing_writes(sizes: Mapping[Path, int]) -> Iterator[None]:
    """Sum what this process writes to these files in the block, for `checksums_of` to use once."""
    _tallies.update({path: _Tally(size) for path, size in sizes.items()})
    try:
        yield
    finally:
        for path, size in sizes.items():
            if _tallies[path].bytes_seen == size and path.is_file():
                _tallies[path].finished_ns = path.stat().st_mtime_ns
            else:
                del _tallies[path]


def note_write(path: Path, position: int, content: memoryview) -> None:
    if tally := _tallies.get(path):
        tally.add(position, content.nbytes, crc32(content))


def checksums_of(paths: Sequence[Path]) -> list[int]:
    """Files that were not summed as they were written are read, on all threads or Dask's workers."""
    tallies, spans = {}, []
    for path in paths:
        status, tally = path.stat(), _tallies.pop(path, None)
        if tally is None or (tally.size, tally.finished_ns) != (status.st_size, status.st_mtime_ns):
            tally = _Tally(size := status.st_size)
            spans += [_Span(path, at, min(_TASK_BYTES, size - at)) for at in range(0, size, _TASK_BYTES)]
        tallies[path] = tally
    for span, checksum in zip(spans, map_tasks(_checksum_of, spans), strict=True):
        tallies[span.path].add(span.start, span.length, checksum)
    return [tallies[path].checksum for path in paths]


def _checksum_of(span: _Span) -> int:
    checksum = 0
    with span.path.open("rb") as file:
        file.seek(span.start)
        for done in range(0, span.length, _READ_BYTES):
            checksum = crc32(file.read(min(_READ_BYTES, span.length - done)), checksum)
    return checksum
