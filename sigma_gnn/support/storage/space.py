"""Where scratch files go, and whether there is room for them. Quick to import."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_cache_dir
from rich import filesize

from sigma_gnn.errors import SigmaError

_REMEDY = "Free some space, or set SIGMA_GNN_CACHE to a folder on another disk."


def cache_folder() -> Path:
    """Where graph caches and scratch files live: $SIGMA_GNN_CACHE, else the user's cache folder."""
    try:
        return Path(os.environ.get("SIGMA_GNN_CACHE") or user_cache_dir("sigma_gnn"))
    except RuntimeError:  # no home, as in a container that is run under a bare user ID
        return Path(os.devnull)


def scratch_folder() -> Path:
    """The cache folder, or the system's temporary folder where that cannot be written."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        if os.access(cache_folder(), os.W_OK | os.X_OK):
            return cache_folder()
    except OSError:
        pass
    return Path(tempfile.gettempdir())


def check_scratch_room(size: int) -> None:
    """Refuse work whose scratch files cannot fit, before it starts."""
    if size > (free := shutil.disk_usage(scratch_folder()).free):
        raise SigmaError(
            f"This graph needs {filesize.decimal(size)} of disk space in {scratch_folder()}, "
            f"and {filesize.decimal(free)} is free. {_REMEDY}"
        )


@contextmanager
def explaining_full_disk() -> Iterator[None]:
    """Scratch files have no name, so the system's own error would not say which disk is full."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise SigmaError(f"There is no disk space left in {scratch_folder()}. {_REMEDY}") from error
