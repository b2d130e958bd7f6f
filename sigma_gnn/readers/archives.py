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
from sigma_gnn.readers.packing import DAMAGE, Unpacked, check_expansion, expansions
from sigma_gnn.support import progress
from sigma_gnn.support.storage.space import cache_folder, explaining_full_disk, scratch_folder

ZIP_MAGIC = b"PK"
TAR_MAGIC = rb".{257}ustar[\0 ]"
MAX_ARCHIVE_FILES = 100_000
_BLOCK_BYTES = 1 << 22
_TAR_AND_ZIP_DAMAGE = (tarfile.TarError, struct.error, NotImplementedError, UnicodeError, OverflowError)
_BY_HAND = "Unpack it yourself, and give the folder."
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
    except DAMAGE + _TAR_AND_ZIP_DAMAGE as error:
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
        if member.compress_type not in _METHODS or member.flag_bits & 1:
            raise InputError(f"{path} is encrypted, or is packed by an unknown method. {_BY_HAND}")
        most = member.compress_size * _BEST_RATIOS.get(member.compress_type, member.file_size)
        if not 0 <= member.header_offset <= size - member.compress_size or member.file_size > most:
            raise damaged(path, f"it claims {member.file_size:,} bytes for {member.filename}")
    check_expansion(path, sum(member.file_size for member in members), size)
    return [member for member in members if not is_clutter(member.filename)]


def unpacked(path: Path) -> Path:
    """A folder with the files of an archive, or with a compressed file. It lasts, for features read later."""
    with path.open("rb") as file:
        members = list_zip(path) if file.read(2) == ZIP_MAGIC else []
    zipped = {_checked_name(path, m.filename, stat.S_ISLNK(m.external_attr >> 16)): m for m in members}
    entry = Entry("archives", [path], {})
    folder, sizes = entry.folder / "files", entry.contents()
    if sizes is None or sizes != _sizes_in(folder):
        entry.discard()
        sizes = {}
        if scratch_folder() == cache_folder():
            with entry.writing(sizes) as draft:
                sizes.update(_unpack(path, zipped, draft / "files"))
        else:
            folder = Path(tempfile.mkdtemp(prefix="sigma_gnn-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            sizes = _unpack(path, zipped, folder)
    entry.keep_for(unpacked)  # That is, until the process ends.
    expansions[folder] = max(1, sum(sizes.values()) / path.stat().st_size)
    return folder


def _sizes_in(top: Path) -> dict[str, int]:
    return {str(file.relative_to(top)): file.stat().st_size for file in top.rglob("*") if file.is_file()}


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


def _checked_name(path: Path, name: str, is_link: bool) -> str:
    if (place := PurePosixPath(name.replace("\\", "/"))).is_absolute() or ".." in place.parts or is_link:
        cause = f"{path} holds {name!r}, a link or a path that leads outside its folder"
        raise InputError(f"{cause}. It is not unpacked: get it from a source that you trust.")
    return str(place)


def _members(path: Path, zipped: dict[str, zipfile.ZipInfo], stack: ExitStack) -> Iterator[tuple[str, Any]]:
    """Each member's name, and for a file its bytes as a stream."""
    if zipped:
        check_scratch_space(sum(member.file_size for member in zipped.values()))
        archive = stack.enter_context(zipfile.ZipFile(path))
        yield from ((name, archive.open(member)) for name, member in zipped.items())
    elif not re.match(TAR_MAGIC, Unpacked(path, stack).read(512), re.DOTALL):
        yield path.stem, Unpacked(path, stack)
    else:
        stream: Any = Unpacked(path, stack)
        tar = stack.enter_context(tarfile.open(None, "r|", stream, 1 << 20, tarinfo=_StrictHeader))  # noqa: SIM115
        for member in tar:
            check_expansion(path, member.size, path.stat().st_size)
            check_scratch_space(member.size)
            name = _checked_name(path, member.name, not (member.isfile() or member.isdir()))
            yield name, not is_clutter(name) and tar.extractfile(member)
        while stream.read(_BLOCK_BYTES):  # The checksum comes last.
            pass


def _unpack(path: Path, zipped: dict[str, zipfile.ZipInfo], folder: Path) -> dict[str, int]:
    """Write the files into a folder. Returns their sizes."""
    folder.mkdir(exist_ok=True)
    with explaining_full_disk(), explaining_damage(path), ExitStack() as stack:
        phase, stored_bytes = stack.enter_context(progress.phase("unpacking")), path.stat().st_size
        for count, (place, packed) in enumerate(_members(path, zipped, stack)):
            if count >= MAX_ARCHIVE_FILES:
                raise InputError(f"{path} holds over {MAX_ARCHIVE_FILES:,} files, the limit. {_BY_HAND}")
            if packed:
                (folder / place).parent.mkdir(parents=True, exist_ok=True)
                with (folder / place).open("wb") as file:
                    while block := packed.read(_BLOCK_BYTES):
                        phase.advance(file.write(block))
                        check_expansion(path, int(phase.done), stored_bytes)
                    file.flush()
                    os.fsync(file.fileno())
    return _sizes_in(folder)
