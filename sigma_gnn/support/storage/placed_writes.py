"""Files of a known size, which tasks fill in any order: on a disk, or in a store. Quick to import.

An object in a store cannot be written in place. There, each write becomes a piece, named by its position
under the file's path, and `remote.output` joins the pieces at the end.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import filesize

from sigma_gnn.errors import InputError
from sigma_gnn.support.remote.paths import StorePath
from sigma_gnn.support.remote.worker import is_on_worker
from sigma_gnn.support.storage import disk_hints
from sigma_gnn.support.storage.checksums import note_write
from sigma_gnn.support.storage.descriptors import opened_to_write, write_all
from sigma_gnn.support.tasks import current_cluster

if TYPE_CHECKING:
    from sigma_gnn.support.storage.direct_writes import DirectWriter

#: pyarrow uploads 10 MiB at a time, and S3 takes 10,000 such uploads for an object.
_LARGEST_OBJECT_BYTES = 10_000 * (10 << 20)
_RESERVE_FROM_BYTES = 1 << 20
_DIRECT_FROM_BYTES = 16 << 20

_direct_writers: dict[Path, "DirectWriter"] = {}


def is_far(folder: Path) -> bool:
    """Whether writes to this folder cross a network, so that they had better be few and large."""
    return isinstance(folder, StorePath) or current_cluster() is not None


def create_sized(path: Path, size: int) -> None:
    """Start a file. Each of its bytes is then to be written by `write_at`."""
    if isinstance(path, StorePath):
        if size > _LARGEST_OBJECT_BYTES:
            raise InputError(
                f"A part's {path.name} would have {filesize.decimal(size)}, and pyarrow stores objects of up "
                f"to {filesize.decimal(_LARGEST_OBJECT_BYTES)}. Ask for more parts, or write to a disk."
            )
        (path / str(size)).write_bytes(b"")  # An empty piece marks the end.
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    # Not truncated on opening: ext4 takes that for the replacing of a file, and flushes it on closing.
    path.unlink(missing_ok=True)
    with path.open("xb") as file:
        os.ftruncate(file.fileno(), size)
        if size >= _RESERVE_FROM_BYTES:
            disk_hints.reserve(file.fileno(), size)


def write_at(path: Path, position: int, data: Any) -> None:
    """Store bytes at their place. Doing so twice does no harm."""
    content = memoryview(data)
    if not content:
        return
    if isinstance(path, StorePath):
        (path / str(position)).write_bytes(content)
        return
    note_write(path, position, content)
    if (writer := _direct_writers.get(path)) and writer.is_worthwhile:
        writer.write(path, position, content)
        return
    # A worker's writes must outlive its machine. And NFS widens other writes to whole pages, which
    # could undo those of another host.
    with opened_to_write(path, os.O_DSYNC if is_on_worker() else 0) as descriptor:
        write_all(descriptor, position, content)


@contextmanager
def writing_behind(sizes: Mapping[Path, int], streams: int) -> Iterator[None]:
    """Let writes to these files, of these sizes, be done only by the end of the block, if that is quicker.

    `streams` is about how many places in them are filled side by side.
    """
    from sigma_gnn.support.storage.direct_writes import DirectWriter, block_bytes_for, takes_direct_writes

    paths, block_bytes = (
        [path for path, size in sizes.items() if size >= _DIRECT_FROM_BYTES],
        block_bytes_for(streams),
    )
    if not (paths and block_bytes) or is_far(paths[0]) or not takes_direct_writes(paths[0]):
        yield
        return
    with closing(DirectWriter(block_bytes, streams)) as writer:
        _direct_writers.update(dict.fromkeys(paths, writer))
        try:
            yield
        finally:
            for path in paths:
                del _direct_writers[path]
