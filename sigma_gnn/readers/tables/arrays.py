"""NumPy's npy and npz files, read in chunks. Nothing in them is ever unpickled."""

import io
import math
import struct
import tokenize
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib as zlib

from sigma_gnn.errors import InputError
from sigma_gnn.graph.rows import ArrayRows, Rows
from sigma_gnn.graph.scratch import Spool
from sigma_gnn.readers import report
from sigma_gnn.readers.archives import damaged, explaining_damage, list_zip

NPY_MAGIC = b"\x93NUMPY"
_BLOCK_BYTES = 1 << 20


class NpyRows(Rows):
    """An array in a file. Its header has been checked against the number of bytes that follow."""

    def __init__(self, source: str, open_bytes: Callable[[], Any], size: int, seekable: bool = False) -> None:
        """An archive's member is not `seekable`, since its checksum needs it read in order."""
        self.source, self._open_bytes, self._seekable = source, open_bytes, seekable
        with self._bytes() as stream:
            start = io.BytesIO(stream.read(min(size, 1 << 14)))
        try:
            version = "1_0" if np.lib.format.read_magic(start) == (1, 0) else "2_0"
            header = getattr(np.lib.format, f"read_array_header_{version}")(start)
            self.shape, self.column_major, self._stored_dtype = header
        except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
            raise damaged(source, f"it has no valid npy header: {error}") from error
        self.dtype = self._stored_dtype.newbyteorder("=")
        self.size = math.prod(self.shape)
        self._header_bytes = start.tell()
        if self.dtype.hasobject:
            raise InputError(
                f"{source} holds pickled Python objects, which are not safe to load. Save numbers."
            )
        if self.dtype.subdtype or max(self.shape, default=0) >= 1 << 48:
            raise damaged(source, f"its header gives an impossible array: {self.shape} of {self.dtype}")
        claimed, present = self.size * self.dtype.itemsize, size - self._header_bytes
        if min(self.shape, default=0) < 0 or self.dtype.itemsize == 0 or claimed != present:
            sizes = f"{self.shape}, or {claimed:,} bytes, and {present:,} follow"
            raise damaged(source, f"its header gives the shape {sizes}")

    @contextmanager
    def reading(self, skip: int = 0) -> Iterator[Callable[[int], np.ndarray]]:
        """Yield a function that takes the next so many values, in the order in which they are stored."""
        with self._bytes() as stream:
            stream.seek(self._header_bytes + skip * self.dtype.itemsize)

            def take(count: int) -> np.ndarray:
                values = np.empty(count, self._stored_dtype)
                if stream.readinto(values.view(np.uint8).data) != values.nbytes:
                    raise damaged(self.source, "it ends early")
                return values.astype(self.dtype, copy=False)

            yield take

    def values(self, step: int, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
        """The stored values from `start` to `stop`, `step` at a time."""
        stop = self.size if stop is None else stop
        with self.reading(start) as take:
            for position in range(start, stop, step):
                yield take(min(step, stop - position))

    def chunks(self) -> Iterator[np.ndarray]:
        if self.size == 0:
            yield np.empty(self.shape, self.dtype)
        elif self.column_major and len(self.shape) > 1:
            with closing(Spool(self.dtype)) as spool:
                for values in self.values(_BLOCK_BYTES):
                    spool.append(values)
                whole = spool.array().reshape(self.shape, order="F")
            yield from map(np.ascontiguousarray, ArrayRows(whole).chunks())
        else:
            for values in self.values(self.chunk_rows * math.prod(self.shape[1:])):
                yield values.reshape(-1, *self.shape[1:])

    def sections(self) -> list[Rows]:
        if not (self._seekable and self.shape and self.size) or (self.column_major and len(self.shape) > 1):
            return [self]
        sections: list[Rows] = []
        for start, stop in self.spans(self.section_rows):
            sections.append(part := copy(self))
            part._header_bytes += start * self.row_bytes
            part.shape, part.size = (stop - start, *self.shape[1:]), self.size // len(self) * (stop - start)
        return sections

    def load(self) -> np.ndarray:
        with self.reading() as take:
            return take(self.size).reshape(self.shape, order="F" if self.column_major else "C")

    @contextmanager
    def _bytes(self) -> Iterator[Any]:
        with explaining_damage(self.source), self._open_bytes() as stream:
            yield stream


def open_npy(path: Path) -> NpyRows:
    report.opened([path])
    return NpyRows(str(path), partial(path.absolute().open, "rb"), path.stat().st_size, seekable=True)


class Npz(Mapping[str, NpyRows]):
    """The arrays of an npz file, by key. Only those that are asked for are looked at."""

    def __init__(self, path: Path) -> None:
        self.path = path
        report.opened([path])
        self._members = {member.filename.removesuffix(".npy"): member for member in list_zip(path)}

    def __contains__(self, key: object) -> bool:
        return key in self._members

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __getitem__(self, key: str) -> NpyRows:
        if key not in self:
            raise InputError(f"{self.path} has no array {key!r}. It holds: {', '.join(self) or 'nothing'}.")
        member = self._members[key]
        return NpyRows(
            f"{self.path} ({key})", partial(_open_member, self.path.absolute(), member), member.file_size
        )

    def first(self, *keys: str) -> NpyRows | None:
        """The array of the first of these keys that the file has."""
        return next((self[key] for key in keys if key in self), None)


def _open_member(path: Path, member: zipfile.ZipInfo) -> Any:
    if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return closing(_MemberBytes(path, member))
    with zipfile.ZipFile(path) as archive:
        return archive.open(member)


class _MemberBytes:
    """A stored or deflated member, read forwards. `zipfile` takes several times as long, copying."""

    def __init__(self, path: Path, member: zipfile.ZipInfo) -> None:
        self._file, self._member = path.open("rb"), member
        self._inflater = zlib.decompressobj(-15) if member.compress_type == zipfile.ZIP_DEFLATED else None
        self._position = self._checksum = 0
        self._file.seek(member.header_offset + 26)
        self._file.seek(sum(struct.unpack("<HH", self._file.read(4).ljust(4))), io.SEEK_CUR)

    def readinto(self, buffer: memoryview) -> int:
        count = (
            self._file.readinto(buffer) if self._inflater is None else self._inflate(self._inflater, buffer)
        )
        self._position += count
        self._checksum = zlib.crc32(buffer[:count], self._checksum)
        if self._position == self._member.file_size and self._checksum != self._member.CRC:
            raise zipfile.BadZipFile("its checksum is wrong")
        return count

    def read(self, size: int) -> bytes:
        buffer = memoryview(bytearray(size))
        return bytes(buffer[: self.readinto(buffer)])

    def seek(self, position: int) -> None:
        while self._position < position and self.read(min(_BLOCK_BYTES, position - self._position)):
            pass

    def close(self) -> None:
        self._file.close()

    def _inflate(self, inflater: Any, buffer: memoryview) -> int:
        count = 0
        while count < len(buffer) and not inflater.eof:
            packed = inflater.unconsumed_tail or self._file.read(_BLOCK_BYTES // 4)
            data = inflater.decompress(packed, min(_BLOCK_BYTES, len(buffer) - count))
            if not (packed or data):
                break
            buffer[count : count + len(data)] = data
            count += len(data)
        return count
