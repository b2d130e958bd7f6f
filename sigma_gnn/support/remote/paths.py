"""Addresses in an S3-compatible store, as paths that readers use like any other. Quick to import."""

import atexit
import errno
import io
import os
import posixpath
import re
import shutil
import stat
import tempfile
import threading
from argparse import ArgumentTypeError
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path, PosixPath, PurePosixPath
from typing import Any

from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.support import progress
from sigma_gnn.support.remote.s3 import ObjectReader, explaining_refusals, file_system
from sigma_gnn.support.signals import signals_deferred
from sigma_gnn.support.storage.space import check_scratch_room, explaining_full_disk, scratch_folder

_SCHEME = "s3:"
_BUFFER_BYTES = 2 << 20

_downloads: dict[tuple[str, int, int], str] = {}
_downloading = threading.Lock()


class _BadAddress(InputError, ArgumentTypeError):
    """For any other error, argparse would print the address, with whatever secret is in it."""


def as_path(given: str | os.PathLike[str]) -> Path:
    """A user's path: a `StorePath` for s3://BUCKET/KEY, and else a plain one."""
    if isinstance(given, StorePath):
        return given
    path = Path(given)
    if path.parts[:1] != (_SCHEME,):
        return path
    bucket, text = "".join(path.parts[1:2]), str(path)
    if ":" in bucket or "@" in bucket or re.search(r"\?[\w-]+=", text):
        raise _BadAddress(
            "An s3:// address holds credentials or options, which would end up in logs. Give "
            "s3://BUCKET/KEY alone, and set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL."
        )
    if not bucket:
        raise _BadAddress("An s3:// address names no bucket. Give s3://BUCKET/KEY.")
    return StorePath(text)


class StorePath(PosixPath):
    """An object in a store, or the folder of those whose keys start with it. It holds no credential."""

    def __str__(self) -> str:
        return super().__str__().replace(f"{_SCHEME}/", f"{_SCHEME}//", 1)

    def __fspath__(self) -> str:
        """For a library that needs a real file: a copy in the scratch folder, which lasts for the process."""
        status = self.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(
                f"The folder {self} cannot be used in a store. Copy it to a disk, and give that."
            )
        version = str(self), status.st_size, status.st_mtime_ns
        with _downloading:
            if version not in _downloads:
                _downloads[version] = self._download(status.st_size)
        return _downloads[version]

    def __truediv__(self, name: Any) -> Any:
        other = as_path(name)
        return other if other.is_absolute() else super().__truediv__(name)

    def __rtruediv__(self, folder: Any) -> "StorePath":
        return self

    @property
    def key(self) -> str:
        """BUCKET/KEY, as pyarrow takes it."""
        return posixpath.normpath("/".join(self.parts[1:]))

    def is_absolute(self) -> bool:
        return True

    def absolute(self) -> "StorePath":
        return self

    def expanduser(self) -> "StorePath":
        return self

    def resolve(self, strict: bool = False) -> "StorePath":
        return StorePath(_SCHEME, self.key)

    def relative_to(self, *other: Any, **options: Any) -> Any:
        return Path(*super().relative_to(*other, **options).parts)

    def stat(self, **_: Any) -> os.stat_result:
        with explaining_refusals(self):
            info = file_system(self.key).get_file_info(self.key)
            if info.type.name == "NotFound":
                raise FileNotFoundError
        mode = stat.S_IFREG | 0o644 if info.is_file else stat.S_IFDIR | 0o755
        times = {"st_atime_ns": 0, "st_mtime_ns": info.mtime_ns or 0, "st_ctime_ns": 0}
        return os.stat_result(
            (mode, 0, 0, 1, 0, 0, info.size or 0, 0, times["st_mtime_ns"] // 10**9, 0), times
        )

    def exists(self, **_: Any) -> bool:
        return self._mode() != 0

    def is_file(self, **_: Any) -> bool:
        return stat.S_ISREG(self._mode())

    def is_dir(self, **_: Any) -> bool:
        return stat.S_ISDIR(self._mode())

    def is_symlink(self) -> bool:
        return False

    def iterdir(self) -> Any:
        return (self / info.base_name for info in self._listing(recursive=False))

    def glob(self, pattern: Any, **_: Any) -> Any:
        return self._matches(PurePosixPath(pattern).parts)

    def rglob(self, pattern: Any, **_: Any) -> Any:
        return self.glob(f"**/{pattern}")

    def sizes(self) -> dict[str, int]:
        """The size of every object under this folder, by its path from here."""
        found = self._listing(recursive=True)
        return {info.path[len(self.key) + 1 :]: info.size for info in found if info.is_file}

    def open(  # type: ignore[override]
        self, mode: str = "r", buffering: int = -1, *text_settings: Any, **text_options: Any
    ) -> Any:
        if mode.strip("bt") != "r":
            raise OSError(errno.EROFS, "an object in a store is written whole", str(self))
        stream = io.BufferedReader(ObjectReader(self.key, str(self)), _BUFFER_BYTES)
        return stream if "b" in mode else io.TextIOWrapper(stream, *text_settings, **text_options)

    def write_bytes(self, data: Any) -> int:
        self.upload([data])
        return len(data)

    def upload(self, chunks: Iterable[Any]) -> None:
        """Store these bytes. A failure leaves neither an object nor the parts of one."""
        with explaining_refusals(self):
            stream = file_system(self.key).open_output_stream(self.key, compression=None)
        try:
            for chunk in chunks:
                with explaining_refusals(self):
                    stream.write(chunk)
            with explaining_refusals(self):
                stream.close()
        except BaseException:
            # pyarrow cannot abort an upload. Completing it turns its parts into an object to delete.
            with signals_deferred():
                with suppress(OSError, ValueError):
                    stream.close()
                with suppress(SigmaError):
                    self.unlink(missing_ok=True)
            raise

    def unlink(self, missing_ok: bool = False) -> None:
        with suppress(*[FileNotFoundError] * missing_ok), explaining_refusals(self):
            file_system(self.key).delete_file(self.key)

    def remove_folder(self) -> None:
        """Delete everything under this folder, if it is there."""
        with suppress(FileNotFoundError), explaining_refusals(self):
            file_system(self.key).delete_dir(self.key)

    def _mode(self) -> int:
        try:
            return self.stat().st_mode
        except FileNotFoundError:
            return 0

    def _listing(self, recursive: bool) -> list[Any]:
        from pyarrow.fs import FileSelector

        with explaining_refusals(self):
            found = file_system(self.key).get_file_info(FileSelector(self.key, True, recursive))
        return sorted(found, key=lambda info: info.path)

    def _matches(self, patterns: tuple[str, ...]) -> Iterator["StorePath"]:
        first, rest = patterns[0], patterns[1:]
        if first == "**":
            yield from self._matches(rest) if rest else [self]
        elif first == "..":
            yield from (self / first)._matches(rest) if rest else [self / first]
        for info in self._listing(recursive=False):
            entry, deeper = self / info.base_name, patterns if first == "**" else rest
            if fnmatchcase(info.base_name, first) and not (deeper and info.is_file):
                yield from entry._matches(deeper) if deeper else [entry]

    def _download(self, size: int) -> str:
        check_scratch_room(size)
        folder = tempfile.mkdtemp(prefix="download-", dir=scratch_folder())
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        progress.note_once(f"The {self.suffix} files are copied to this machine, to be read from a disk.")
        with explaining_full_disk(), self.open("rb") as source, Path(folder, self.name).open("wb") as copy:
            shutil.copyfileobj(source, copy, 4 * _BUFFER_BYTES)
        return copy.name
