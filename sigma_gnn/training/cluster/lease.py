"""The folders and shared memory that one run holds on one host, and giving them back."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import lock_descriptor

from sigma_gnn.support.locks import alone_with

SHARED_MEMORY = Path("/dev/shm")
_TAG_PREFIX = "sigma-gnn-"
_RECORD_SUFFIX = "-lease"
_FIXED_NAMES_LOCK = "sigma-gnn.lock"
_LONGEST_TMPDIR = 48


def host_tag(run_id: str, host_index: int) -> str:
    """The word in the name of every file that a run keeps on a host."""
    return f"{_TAG_PREFIX}{run_id}-{host_index}"


def remove_openmp_mark(pid: int) -> None:
    """LLVM's OpenMP, which conda's torch uses, keeps a file for each process, and leaves it after a kill."""
    _unlink([SHARED_MEMORY / f"__KMP_REGISTERED_LIB_{pid}_{os.getuid()}"])


class Lease:
    """Owns two folders, and each shared-memory file with `TAG-` in its name.

    A locked record lists them, so that a later run can clear up after an agent that was killed.
    """

    def __init__(self, tag: str, work_dir: str | None) -> None:
        _reclaim_abandoned()
        self.tag = tag
        temporary = tempfile.gettempdir()
        self.folder = Path(work_dir or temporary).expanduser().absolute() / tag
        # The workers' TMPDIR. Samplers put Unix sockets there, whose paths must stay short.
        self.scratch = Path(temporary if len(temporary) <= _LONGEST_TMPDIR else "/tmp", tag)
        self._fixed_names: Sequence[str] = ()
        self._fixed_names_lock = ExitStack()
        with suppress(OSError):  # DistGNN runs without /dev/shm too
            record = os.open(SHARED_MEMORY / f"{tag}{_RECORD_SUFFIX}", os.O_CREAT | os.O_WRONLY, 0o600)
            lock_descriptor(record)
            os.write(record, json.dumps([str(self.folder), str(self.scratch)]).encode())

    def make_folders(self) -> None:
        for folder in {self.folder, self.scratch}:
            folder.mkdir(mode=0o700, parents=True)

    def claim_fixed_names(self, patterns: Sequence[str]) -> bool:
        """Take shared-memory names that carry no tag. Only one run on a host can have them."""
        is_free = self._fixed_names_lock.enter_context(alone_with(SHARED_MEMORY / _FIXED_NAMES_LOCK))
        available = bool(is_free) and not any(_matches(patterns))
        if available:
            self._fixed_names = patterns
        else:
            self.waive_fixed_names()
        return available

    def waive_fixed_names(self) -> None:
        self._fixed_names = ()
        self._fixed_names_lock.close()

    def release(self) -> None:
        _unlink(_matches(self._fixed_names))
        self.waive_fixed_names()
        _remove(self.tag, [self.folder, self.scratch])


def _matches(patterns: Sequence[str]) -> Iterator[Path]:
    for pattern in patterns:
        yield from SHARED_MEMORY.glob(pattern)


def _unlink(paths: Iterable[Path]) -> None:
    for path in list(paths):
        with suppress(OSError):
            path.unlink()


def _remove(tag: str, folders: Iterable[Path]) -> None:
    for folder in folders:
        if folder.name == tag:
            shutil.rmtree(folder, ignore_errors=True)
    _unlink(_matches([f"*{tag}-*"]))


def _reclaim_abandoned() -> None:
    for path in SHARED_MEMORY.glob(f"{_TAG_PREFIX}*{_RECORD_SUFFIX}"):
        # A record that is locked, or still empty, belongs to a living agent.
        with suppress(OSError, ValueError):
            if path.lstat().st_uid != os.getuid():
                continue
            with path.open() as record:
                if lock_descriptor(record.fileno(), blocking=False):
                    _remove(path.name.removesuffix(_RECORD_SUFFIX), map(Path, json.load(record)))
