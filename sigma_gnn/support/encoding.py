"""Which of UTF-8, UTF-16 and Windows-1252 a text is in. Where it does not say, charset-normalizer decides."""

import codecs
import re
from contextlib import suppress
from itertools import islice

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")
# Western words have an accent here and there. The library alone takes short Russian or Hebrew ones for them.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")
_MOST_PASSAGES, _CONTEXT_BYTES = 200, 8
# The library's own limit is for prose. It refuses a table's punctuation, and a label such as été on each row.
_MOST_DISORDER = 1.5


def encoding_of(start: bytes) -> str | None:
    """The encoding that a file's first bytes show. Only its later ones can tell UTF-8 from Windows-1252."""
    for marks, name in _MARKS.items():
        if start.startswith(marks):
            return name
    start = start[: min(len(start), 512) & ~1]
    return _decide(start, ["utf_16_le", "utf_16_be"]) if 4 * start.count(0) > len(start) else None


def as_utf8(lines: bytearray) -> bytearray:
    """Windows-1252 is converted. Anything undecided stays as it is, for whoever needs that text to refuse."""
    if lines.isascii() or not lines.decode(errors="ignore").isascii():
        return lines
    # The library takes samples, which in a table would be nearly all ASCII.
    runs = islice(_NOT_ASCII.finditer(lines), _MOST_PASSAGES)
    passages = (lines[max(0, run.start() - _CONTEXT_BYTES) : run.end() + _CONTEXT_BYTES] for run in runs)
    if not _OTHER_SCRIPT.search(lines) and _decide(b" ".join(passages), ["cp1252"]):
        with suppress(UnicodeError):
            return bytearray(lines.decode("cp1252"), "utf-8")
    return lines


def text_of(raw: bytes, encoding: str | None = None) -> str:
    """A whole file's text, with U+FFFD for what is undecided. A byte-order mark overrules `encoding`."""
    name = encoding_of(raw) or encoding
    return (
        (raw if name else as_utf8(bytearray(raw))).decode(name or "utf-8", "replace").removeprefix("\ufeff")
    )


def _decide(raw: bytes, encodings: list[str]) -> str | None:
    from charset_normalizer import from_bytes

    best = from_bytes(raw, cp_isolation=encodings, threshold=_MOST_DISORDER, enable_fallback=False).best()
    return best.encoding if best else None
