"""Compressed files as streams, and the limit on how far anything may expand."""

import bz2
import lzma
import os
import re
import zipfile
import zlib
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

from isal import igzip, isal_zlib

from sigma_gnn.errors import InputError

#: Edge lists shrink to between a third and a fiftieth. Deflate at its best, on nothing but zeros, gives 1032.
MAX_EXPANSION = 400
#: Up to this size, anything may be unpacked.
FREE_BYTES = 256 << 20
#: What the libraries raise for data that is cut short or damaged.
DAMAGE: tuple[type[Exception], ...] = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
DAMAGE += (isal_zlib.error,)  # type: ignore[operator]  # Its stubs call the class an instance.

_LIMIT_VARIABLE = "SIGMA_GNN_MAX_EXPANSION"
_ZIP = rb"PK(\x03\x04|\x05\x06)"
#: Folders, hidden files and notes, which may lie beside the one file of a zip archive.
_ASIDE = r"(?is).*/|__MACOSX.*|(.*/)?(\.|readme|licen[cs]e)[^/]*"
#: For each folder that an archive was unpacked into, how far it expanded. Packing twice thus gains nothing.
expansions: dict[Path, float] = {}


def _by_arrow(codec: str, stored: IO[bytes]) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(stored, codec)


_DECOMPRESSORS: dict[bytes, Any] = {
    rb"\x1f\x8b": igzip.open,
    rb"BZh\d(1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": partial(_by_arrow, "zstd"),
    rb"\x04\x22\x4d\x18": partial(_by_arrow, "lz4"),
}
PACKED_SUFFIXES = {".gz", ".bz2", ".xz", ".zst", ".zstd", ".lz4", ".zip", ".tar", ".tgz"}


def check_expansion(path: Path, unpacked_bytes: int, stored_bytes: int) -> None:
    """Refuse a file of which so many stored bytes have become, or claim to become, so many unpacked."""
    if unpacked_bytes <= FREE_BYTES:
        return
    outer = max((ratio for folder, ratio in expansions.items() if folder in path.parents), default=1)
    text = os.environ.get(_LIMIT_VARIABLE) or str(MAX_EXPANSION)
    if not re.fullmatch(r"[1-9]\d*(\.\d+)?(e\d+)?|inf", text):
        raise InputError(f"{_LIMIT_VARIABLE} is {text!r}. Set it to a factor such as 2000, or to inf.")
    if unpacked_bytes * outer > (limit := float(text)) * stored_bytes:
        raise InputError(
            f"{path} expands to over {limit:,g} times its size, and past {FREE_BYTES >> 20} MiB, which is "
            f"the limit. If you trust it, set {_LIMIT_VARIABLE} to a larger factor, or to inf."
        )


def is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(8)
    return any(re.match(pattern, start) for pattern in (*_DECOMPRESSORS, _ZIP))


class Unpacked:
    """A file's bytes, decompressed if need be. A zip archive must hold one file. `stack` closes it."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path, self._done = path, 0
        self._stream = self._stored = stored = stack.enter_context(path.open("rb"))
        start = stored.peek(8)
        for pattern, decompress in _DECOMPRESSORS.items():
            if re.match(pattern, start):
                self._stream = stack.enter_context(decompress(stored))
        if re.match(_ZIP, start):
            try:
                archive = stack.enter_context(zipfile.ZipFile(stored))
                self._stream = stack.enter_context(archive.open(self._only_member(archive)))  # type: ignore[arg-type]
            except (RuntimeError, UnicodeError) as error:
                raise InputError(f"{path} cannot be opened ({error}). Unpack it first.") from None

    @property
    def position(self) -> int:
        """How many stored bytes have been taken."""
        return self._stored.tell()

    def read(self, size: int) -> bytes:
        data = self._stream.read(size)
        self._done += len(data)
        check_expansion(self._path, self._done, self.position)
        return data

    def _only_member(self, archive: zipfile.ZipFile) -> str:
        names = [name for name in archive.namelist() if not re.fullmatch(_ASIDE, name)]
        if "[Content_Types].xml" in names or "content.xml" in names:
            raise InputError(f"{self._path} is a spreadsheet. Save it as CSV.")
        if len(names) != 1:
            raise InputError(f"{self._path} holds {len(names)} files. Unpack it, and name the one to read.")
        return names[0]
