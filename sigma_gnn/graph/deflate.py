"""zlib's interface, from ISA-L where that is installed: it inflates and checksums several times faster."""

from typing import Any

zlib: Any
try:
    from isal import isal_zlib as zlib
except ImportError:
    import zlib

__all__ = ["zlib"]
