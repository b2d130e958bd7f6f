"""gzip and zlib, from ISA-L where that is installed: it inflates and checksums several times faster."""

from importlib import import_module

try:
    gzip, zlib = import_module("isal.igzip"), import_module("isal.isal_zlib")
except ImportError:
    gzip, zlib = import_module("gzip"), import_module("zlib")
