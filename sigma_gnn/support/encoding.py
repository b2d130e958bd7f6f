"""Telling which encoding a text file is in."""

import codecs
import re

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# Western text has an accent here and there. Other scripts run on, use bytes that cp1252 lacks, or pass for
# UTF-8 in places.
_OTHER_SCRIPT = re.compile(
    "[\udc80-\udcff]{4}|[\udc81\udc8d\udc8f\udc90\udc9d]"
    "|[\udc80-\udcff][\x80-\ud7ff]|[\x80-\ud7ff][\udc80-\udcff]"
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0:512:2], start[1:512:2]
    for name, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if len(high) >= 2 and 0 not in low and high.count(0) > len(high) / 2:
            return name
    return None


def decode_western(raw: bytes) -> str | None:
    """Decode UTF-8, and stray bytes as Windows-1252. None where they look like another code page."""
    text = raw.decode("utf-8", "surrogateescape")
    if _OTHER_SCRIPT.search(text):
        return None
    return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252"), text)
