"""Locks between processes. Each is a file, since a lock on a folder does not hold across NFS hosts.

Some cluster file systems have no locks. Work goes on there without them, and leftovers stay.
"""

import glob
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from filelock import FileLock, Timeout

_SUFFIX = ".lock"


@contextmanager
def taking_turns(
    lock: Path, waiting: Callable[[], AbstractContextManager] = nullcontext, most_seconds: float = -1
) -> Iterator[None]:
    """Hold a lock. Any wait for it takes place within `waiting`, and past the limit work goes on without."""
    with ExitStack() as held:
        with suppress(OSError):
            try:
                held.enter_context(FileLock(lock, timeout=0))
            except Timeout:
                with waiting():
                    held.enter_context(FileLock(lock, most_seconds, poll_interval=0.005))
        yield


@contextmanager
def alone_with(lock: Path) -> Iterator[bool | None]:
    """Try for a lock, and remove its file afterwards. Yields whether it was free; None if that is unknown."""
    with ExitStack() as held:
        is_free: bool | None = True
        try:
            held.enter_context(FileLock(lock, timeout=0))
        except OSError as error:
            is_free = False if isinstance(error, Timeout) else None
        try:
            yield is_free
        finally:
            if is_free is not False:
                with suppress(OSError):
                    lock.unlink()


@contextmanager
def workspace(home: Path, prefix: str) -> Iterator[Path]:
    """A new folder that lasts for the block. Its lock is an empty file beside it, and takes no disk block."""
    folder = home / f"{prefix}{secrets.token_hex(4)}"
    with alone_with(Path(f"{folder}{_SUFFIX}")):
        try:
            folder.mkdir()
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def remove_abandoned(home: Path, prefix: str) -> None:
    """Remove the workspaces whose processes were killed."""
    for name in {path.name.removesuffix(_SUFFIX) for path in home.glob(f"{glob.escape(prefix)}*")}:
        with alone_with(home / f"{name}{_SUFFIX}") as is_free:
            if is_free:
                shutil.rmtree(home / name, ignore_errors=True)
