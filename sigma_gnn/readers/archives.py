"""Zip and tar archives: listed with their claims checked, and unpacked into the cache."""

import atexit
import errno
import os
import re
import shutil
import stat
import struct
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from sigma_gnn.errors import InputError
from sigma_gnn.graph.scratch import check_scratch_space
from sigma_gnn.graph.store import Entry
from sigma_gnn.readers.packing import DAMAGE, Unpacked, check_expansion, count_expansion
from sigma_gnn.support import progress
from sigma_gnn.support.storage.space import cache_folder, explaining_full_disk, scratch_folder

ZIP_MAGIC = b"PK"
TAR_MAGIC = rb".{257}ustar[\0 ]"
MAX_ARCHIVE_FILES = 100_000
_BLOCK_BYTES = 1 << 22
_ARCHIVE_DAMAGE: tuple[type[Exception], ...] = (
    *DAMAGE,
    tarfile.TarError,
    struct.error,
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
    except _ARCHIVE_DAMAGE as error:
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
    check_expansion(path, sum(member.file_size for member in members), size)
    return [member for member in members if not is_clutter(member.filename)]


def unpacked(path: Path) -> Path:
    """A folder with the files of an archive, or with a compressed file. It lasts, for features read later."""
    with path.open("rb") as file:
        is_zip = file.read(2) == ZIP_MAGIC
    files = _zip_files(path, _safe_members(path)) if is_zip else _stream_files(path)
    entry = Entry("archives", [path], {})
    folder, sizes = entry.folder / "files", entry.contents()
    if sizes is None or not all(_has_size(folder / name, size) for name, size in sizes.items()):
        entry.discard()
        sizes = {}
        if scratch_folder() == cache_folder():
            with entry.writing(sizes) as draft:
                sizes.update(_unpack(path, files, draft / "files"))
        else:
            folder = Path(tempfile.mkdtemp(prefix="sigma_gnn-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            sizes = _unpack(path, files, folder)
    entry.keep_for(unpacked)  # That is, until the process ends.
    count_expansion(folder, sum(sizes.values()) / path.stat().st_size)
    return folder


def _safe_members(path: Path) -> dict[str, zipfile.ZipInfo]:
    return {_checked_name(path, m.filename, stat.S_ISLNK(m.external_attr >> 16)): m for m in list_zip(path)}


def _checked_name(path: Path, name: str, is_link: bool) -> str:
    place = PurePosixPath(name.replace("\\", "/"))
    if place.is_absolute() or ".." in place.parts or is_link:
        raise InputError(
            f"{path} holds {name!r}, a link or a path that leads outside its folder. "
            "It is not unpacked: get the archive from a source that you trust."
        )
    return str(place)


def _has_size(path: Path, size: int) -> bool:
    return path.is_file() and path.stat().st_size == size


class _StrictHeader(tarfile.TarInfo):
    """`tarfile` takes a missing or damaged header for the end of the archive. Only zeros are that."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> "_StrictHeader":
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if isinstance(error, tarfile.EOFHeaderError):  # type: ignore[attr-defined]
                raise
            raise EOFError(f"it has a broken or missing header ({error})") from None


def _zip_files(path: Path, members: dict[str, zipfile.ZipInfo]) -> Iterator[tuple[str, Any]]:
    """The name of each file, and its bytes as a stream."""
    check_scratch_space(sum(member.file_size for member in members.values()))
    with zipfile.ZipFile(path) as archive:
        for name, member in members.items():
            with archive.open(member) as packed:
                yield name, packed


def _stream_files(path: Path) -> Iterator[tuple[str, Any]]:
    """The same for a tar archive, compressed or not, and for one compressed file."""
    with ExitStack() as stack:
        is_tar = re.match(TAR_MAGIC, Unpacked(path, stack).read(512), re.DOTALL)
        stream: Any = Unpacked(path, stack)
        if not is_tar:
            yield path.stem, stream
            return
        archive = stack.enter_context(
            tarfile.open(fileobj=stream, mode="r|", bufsize=1 << 20, tarinfo=_StrictHeader)
        )
        for count, member in enumerate(archive):
            _check_count(path, count)
            name = _checked_name(path, member.name, not (member.isfile() or member.isdir()))
            if member.isfile() and not is_clutter(name):
                check_expansion(path, member.size, path.stat().st_size)
                check_scratch_space(member.size)
                yield name, archive.extractfile(member)
        while stream.read(_BLOCK_BYTES):  # The checksum comes last.
            pass


def _check_count(path: Path, count: int) -> None:
    if count >= MAX_ARCHIVE_FILES:
        raise InputError(
            f"{path} holds over {MAX_ARCHIVE_FILES:,} files, which is the limit. "
            "Unpack it yourself, and give the folder."
        )


def _unpack(path: Path, files: Iterator[tuple[str, Any]], folder: Path) -> dict[str, int]:
    """Write the files into a folder. Returns their sizes."""
    folder.mkdir(exist_ok=True)
    sizes: dict[str, int] = {}
    stored_bytes = path.stat().st_size
    with progress.phase("unpacking") as phase, explaining_full_disk(), explaining_damage(path):
        for name, packed in files:
            _check_count(path, len(sizes))
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("wb") as file:
                while block := packed.read(_BLOCK_BYTES):
                    phase.advance(file.write(block))
                    check_expansion(path, int(phase.done), stored_bytes)
                file.flush()
                os.fsync(file.fileno())
                sizes[name] = file.tell()
    return sizes
