"""Folders in the cache that were made from source files, and last until those change.

An entry is written under a temporary name and renamed once whole. Its name is a digest of the sources'
state and of our code, so neither can change and find an old entry, and runs that race make the same one.

The cache may lie in a home folder that several hosts share. So the clean-up never looks at the sources of
other entries, and a process that uses an entry holds a shared lock on its manifest.
"""

import fcntl
import hashlib
import json
import os
import shutil
import time
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sigma_gnn.support.code_version import code_version
from sigma_gnn.support.locks import remove_abandoned, workspace
from sigma_gnn.support.remote.paths import as_path
from sigma_gnn.support.storage.space import cache_folder

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_UNFINISHED = "unfinished-"
_KEPT_UNUSED_SECONDS = 30 * 24 * 3600


def file_state(path: str) -> list[int] | None:
    """What changes whenever the file does. A program can set the modification time back, but not ctime."""
    try:
        status = as_path(path).stat()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


class Entry:
    """The place for what `recipe` makes of `sources`, as they are now."""

    def __init__(self, kind: str, sources: Iterable[Path], recipe: dict[str, Any]) -> None:
        self._sources = {
            path: file_state(path) for path in sorted(str(as_path(path).resolve()) for path in sources)
        }
        self._identity = {
            "format_version": FORMAT_VERSION,
            "sigma_gnn": code_version(),
            "sources": self._sources,
            "recipe": recipe,
        }
        digest = hashlib.sha256(json.dumps(self._identity, sort_keys=True).encode()).hexdigest()
        self.folder = cache_folder() / kind / digest[:32]

    def contents(self) -> Any:
        """What was recorded with the entry; None if there is no entry."""
        if not os.path.isdir(self.folder):
            return None
        try:
            self._hold(self.folder)
            recorded = json.loads((self.folder / MANIFEST).read_bytes())["contents"]
        except (OSError, ValueError, KeyError, TypeError):
            self.discard()
            return None
        with suppress(OSError):
            os.utime(self.folder)
        return recorded

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def sources_changed(self) -> bool:
        return any(file_state(path) != state for path, state in self._sources.items())

    def keep_for(self, user: object) -> None:
        """Keep every clean-up away for as long as this object lives, and not only while the `Entry` does."""
        weakref.finalize(user, lambda entry: None, self)

    @contextmanager
    def writing(self, contents: dict[str, Any]) -> Iterator[Path]:
        """Yield a folder to fill. When the block ends, it becomes the entry, with `contents` recorded."""
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        self.remove_stale()
        with workspace(self.folder.parent, _UNFINISHED) as draft:
            draft.chmod(0o700)
            yield draft
            (draft / MANIFEST).write_text(json.dumps({**self._identity, "contents": contents}, indent=1))
            try:
                self._hold(draft)
                draft.rename(self.folder)
            except OSError:
                if not (self.folder / MANIFEST).exists():  # else another run was first
                    raise
                self._hold(self.folder)

    def remove_stale(self) -> None:
        """Remove entries of these sources' earlier states, long unused ones, and killed runs' drafts."""
        for folder in list(self.folder.parent.glob("[0-9a-f]" * 32)):
            with suppress(OSError):
                recorded = _recorded_sources(folder).items()
                changed = any(self._sources.get(path, state) != state for path, state in recorded)
                unused = time.time() - folder.stat().st_mtime > _KEPT_UNUSED_SECONDS
                if changed or unused:
                    _remove_unless_held(folder, even_without_locks=unused)
        remove_abandoned(self.folder.parent, _UNFINISHED)

    def _hold(self, folder: Path) -> None:
        manifest = os.open(folder / MANIFEST, os.O_RDONLY)
        weakref.finalize(self, os.close, manifest)
        with suppress(OSError):  # Some cluster file systems have no locks.
            fcntl.flock(manifest, fcntl.LOCK_SH)


def _remove_unless_held(folder: Path, even_without_locks: bool) -> None:
    with (folder / MANIFEST).open("ab") as manifest:  # NFS gives an exclusive lock only to a writer.
        try:
            fcntl.flock(manifest, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if isinstance(error, BlockingIOError) or not even_without_locks:
                return
        shutil.rmtree(folder, ignore_errors=True)
    shutil.rmtree(folder, ignore_errors=True)  # NFS keeps a file for as long as it is open.


def _recorded_sources(folder: Path) -> dict[str, Any]:
    """Empty where the manifest is damaged, or of a version that this one does not know."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        return dict(manifest["sources"]) if manifest["format_version"] == FORMAT_VERSION else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}
