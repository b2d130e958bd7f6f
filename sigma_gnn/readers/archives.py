"""Zip archives: listed with their claims checked, and unpacked into the cache."""

import atexit
import errno
import lzma
import os
import shutil
import stat
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from sigma_gnn.errors import InputError
from sigma_gnn.graph import deflate
from sigma_gnn.graph.scratch import cache_folder, check_scratch_space, explaining_full_disk, scratch_folder
from sigma_gnn.graph.store import Entry
from sigma_gnn.support import progress

ZIP_MAGIC = b"PK"
_ZIP_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    deflate.zlib.error,
    lzma.LZMAError,
    struct.error,
    EOFError,
    NotImplementedError,
    UnicodeDecodeError,
    OverflowError,
)
# bzip2 gives no number; the others come from names and positions that make no sense.
_DAMAGE_NUMBERS = (None, errno.EINVAL, errno.EEXIST, errno.EISDIR, errno.ENOTDIR, errno.ENAMETOOLONG)
# The most that each method can shrink its input.
_BEST_RATIOS = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: 1032}
_METHODS = (*_BEST_RATIOS, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


def damaged(source: object, cause: str) -> InputError:
    return InputError(f"{source} is truncated or damaged: {cause}. Download or save it again.")


@contextmanager
def explaining_damage(source: object) -> Iterator[None]:
    """Turn the many errors of a broken archive into one that names it."""
    try:
        yield
    except (*_ZIP_ERRORS, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _DAMAGE_NUMBERS:
            raise
        raise damaged(source, str(error) or "it ends early") from error


def is_clutter(name: str) -> bool:
    """Whether a path is one that an operating system or an editor leaves beside real files."""
    parts = PurePosixPath(name.replace("\\", "/")).parts
    return any(part == "__MACOSX" or (part[0] == "." and part != "..") for part in parts)


def list_zip(path: Path) -> list[zipfile.ZipInfo]:
    """The files in an archive, once it is sure that the archive can hold them."""
    with explaining_damage(path), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename[-1:] not in ("", "/")]
    size = path.stat().st_size
    if sum(member.compress_size for member in members) > size:
        raise damaged(path, "its files claim more bytes than it holds")
    for member in members:
        if member.compress_type not in _METHODS:
            raise InputError(
                f"{path} is packed by an unknown method. Unpack it yourself, and give the folder."
            )
        if member.flag_bits & 1:
            raise InputError(f"{path} is encrypted. Unpack it yourself, and give the folder.")
        most = member.compress_size * _BEST_RATIOS.get(member.compress_type, member.file_size)
        if not 0 <= member.header_offset <= size - member.compress_size or member.file_size > most:
            raise damaged(
                path, f"it claims {member.file_size:,} bytes for {member.filename}, more than it holds"
            )
    return [member for member in members if not is_clutter(member.filename)]


def unpacked(path: Path) -> Path:
    """A folder with the archive's files. It lasts, since features are read from it later."""
    members = list_zip(path)
    for member in members:
        name = PurePosixPath(member.filename.replace("\\", "/"))
        if name.is_absolute() or ".." in name.parts or stat.S_ISLNK(member.external_attr >> 16):
            raise InputError(
                f"{path} holds {member.filename!r}, a link or a path that leads outside its folder. "
                "It is not unpacked: get the archive from a source that you trust."
            )
    entry = Entry("archives", [path], {})
    if entry.contents() is not None:
        if all(_has_size(_place(entry.folder, member), member.file_size) for member in members):
            return entry.folder / "files"
        entry.discard()
    check_scratch_space(sum(member.file_size for member in members))
    if scratch_folder() == cache_folder():
        with entry.writing({}) as draft:
            _unpack(path, members, draft)
        return entry.folder / "files"
    folder = Path(tempfile.mkdtemp(prefix="sigma_gnn-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    _unpack(path, members, folder)
    return folder / "files"


def _place(folder: Path, member: zipfile.ZipInfo) -> Path:
    return folder / "files" / member.filename.replace("\\", "/")


def _has_size(path: Path, size: int) -> bool:
    return path.is_file() and path.stat().st_size == size


def _unpack(path: Path, members: list[zipfile.ZipInfo], folder: Path) -> None:
    (folder / "files").mkdir()
    total = sum(member.file_size for member in members)
    with (
        progress.phase("unpacking", total) as phase,
        explaining_full_disk(),
        explaining_damage(path),
        zipfile.ZipFile(path) as archive,
    ):
        for member in members:
            _place(folder, member).parent.mkdir(parents=True, exist_ok=True)
            with archive.open(member) as packed, _place(folder, member).open("wb") as file:
                while block := packed.read(1 << 22):
                    phase.advance(file.write(block))
                file.flush()
                os.fsync(file.fileno())
