"""A text file as blocks of whole lines, whatever its compression and encoding."""

import codecs
import re
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from sigma_gnn.errors import InputError
from sigma_gnn.readers.packing import DAMAGE, Unpacked, is_packed
from sigma_gnn.readers.tables.text.spelling import BadValue
from sigma_gnn.support.encoding import as_utf8, encoding_of

BLOCK_BYTES = 2 << 20
MAX_LINE_BYTES = 128 << 20

_SAMPLE_LINES = 400
_SAMPLE_BYTES = 256 << 10
_LEAST_SAMPLE_LINES = 12
_LONGEST_QUOTE_LINES = 1000
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)")
_OTHER_FORMATS = {
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]|\x1f\x8b|PK\x03\x04": "holds an archive. Unpack it",
    rb"\xff\x06\0\0sNaPpY|\x89LZO|SEQ\x06|Obj\x01": "is in a format of Hadoop's. Save it as CSV or Parquet",
    rb"\xd0\xcf\x11\xe0": "is a spreadsheet. Save it as CSV",
    rb"\x80[\x02-\x05]": "is a pickle, which is not safe to load. Save it as npy, CSV or Parquet",
    rb"version https://git-lfs": "is a Git LFS pointer. Fetch the real file with `git lfs pull`",
    rb"(?i)\s*<(!doctype|html|\?xml|graphml|gexf)": "is HTML or XML. Give an edge list or a table",
    rb"\s*(\{\s*\"|\[\s*[\[{])": "is JSON. Save it as CSV, npy or Parquet",
    rb"\s*```": "starts with a Markdown code fence. Remove the fences",
    rb"[^\n]{0,200}\0": "is not text. Check the path, or name its --format or its --encoding",
}


@dataclass
class BadLine(Exception):
    """A fault as a thread sees it, which does not know how many lines lie before its block."""

    line: int
    cause: str
    problem: BadValue | None = None
    column: int | None = None


class TextFile:
    """Blocks are UTF-8, apart from the bytes of a code page that nobody named and that is undecided."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        if not path.is_file():
            problem = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{path} {problem}. Give the path of a file.")
        self.path = path
        self.stored_bytes = path.stat().st_size
        #: How far the latest pass has come, in stored bytes.
        self.position = 0
        self.compressed = is_packed(path)
        with self._open() as stream:
            start = stream.read(512)
        named = encoding and codecs.lookup(encoding).name
        self.encoding = encoding_of(start) or named or "utf-8"
        for pattern, problem in _OTHER_FORMATS.items() if self.encoding == "utf-8" else ():
            if re.match(pattern, start.removeprefix(codecs.BOM_UTF8), re.DOTALL):
                raise InputError(f"{path} {problem}.")

    def blocks(self, skip_lines: int = 0) -> Generator[bytearray, None, None]:
        """Yield the text after the first lines. Each block ends in a line feed."""
        for block in map(as_utf8, self._whole_lines()):
            if skip_lines:
                ends = [line.end() for line in islice(_LINE.finditer(block), min(skip_lines, len(block)))]
                skip_lines -= len(ends)
                block = block[ends[-1] :]
            if block:
                yield block

    def sample(self, skip_lines: int = 0) -> tuple[bytearray, bool]:
        """The first few hundred lines that are neither blank nor comments, and whether that is all."""
        text, count = bytearray(), 0
        with closing(self.blocks(skip_lines)) as blocks:
            for line in (match[0] for block in blocks for match in _LINE.finditer(block)):
                enough = _LEAST_SAMPLE_LINES if len(text) > _SAMPLE_BYTES else _SAMPLE_LINES
                if count >= enough or len(text) > 8 * BLOCK_BYTES:
                    return _ended(text), False
                text += line
                count += line.lstrip()[:1] not in b"#%"
        return text, True

    def _whole_lines(self) -> Iterator[bytearray]:
        block, first = bytearray(), True
        for piece in self._pieces():
            block += piece
            if first and len(block) >= len(codecs.BOM_UTF8):
                block, first = block.removeprefix(codecs.BOM_UTF8), False
            if cut := _end_of_last_row(block, len(block) - len(piece)):
                rest = block[cut:]
                del block[cut:]
                yield _ended(block)
                block = rest
            elif len(block) > MAX_LINE_BYTES:
                raise InputError(
                    f"{self.path} has a line of over {MAX_LINE_BYTES >> 20} MiB, which is the limit. "
                    "Check that it is a text file with a row on each line."
                )
        if block:
            yield _ended(block)

    def _pieces(self) -> Iterator[bytes]:
        """The text in UTF-8, cut anywhere."""
        decoder = codecs.getincrementaldecoder(self.encoding)()
        lines = 0
        with self._open() as stream:
            while True:
                raw = stream.read(BLOCK_BYTES)
                self.position = stream.position
                if self.encoding == "utf-8":
                    yield raw
                else:
                    text = self._decode(decoder, raw, lines)
                    lines += text.count(b"\n")
                    yield text
                if not raw:
                    return

    def _decode(self, decoder: codecs.IncrementalDecoder, raw: bytes, lines: int) -> bytes:
        try:
            return decoder.decode(raw, final=not raw).encode()
        except UnicodeError as error:
            lines += raw[: getattr(error, "start", 0)].count(b"\n")
            raise InputError(
                f"{self.path}, line {lines + 1}: the text is cut short, or is not {self.encoding}. "
                "Copy the file again, or name its encoding with --encoding."
            ) from None

    @contextmanager
    def _open(self) -> Iterator[Unpacked]:
        with ExitStack() as stack:
            try:
                yield Unpacked(self.path, stack)
            except DAMAGE as error:
                if not self.compressed or getattr(error, "filename", None):
                    raise
                raise InputError(
                    f"{self.path}, line {self._readable_lines() + 1}: the compressed data is truncated or "
                    f"damaged ({error}). Download or copy the file again."
                ) from None

    def _readable_lines(self) -> int:
        lines = 0
        with suppress(*DAMAGE), ExitStack() as stack:
            stream = Unpacked(self.path, stack)
            while piece := stream.read(1 << 12):
                lines += piece.count(b"\n")
        return lines


def count_lines(block: bytearray) -> int:
    return block.count(b"\n") + block.count(b"\r") - block.count(b"\r\n")


def _ended(text: bytearray) -> bytearray:
    if not text.endswith(b"\n"):
        text += b"\n"
    return text


def _end_of_last_row(text: bytearray, new_from: int) -> int:
    """The position after the last line end outside quotes, or 0. Only new bytes can complete a row."""
    start = max(new_from - 1, 0)
    # A carriage return at the very end may be half of a pair.
    last = text.rfind(b"\n", start) + 1 or text.rfind(b"\r", start, -1) + 1
    if text.find(b'"', 0, last) < 0:
        return last
    cut, quotes = last, text.count(b'"', 0, last)
    for _ in range(_LONGEST_QUOTE_LINES):
        if quotes % 2 == 0:
            return cut
        earlier = text.rfind(b"\n", 0, cut - 1) + 1
        cut, quotes = earlier, quotes - text.count(b'"', earlier, cut)
    # The odd quote opens nothing, as in 5" disk.
    return last
