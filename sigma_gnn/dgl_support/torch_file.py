"""Writing a dictionary of int64 vectors as `torch.save` does, without torch.

The file is a zip archive. One member is a pickle that rebuilds each tensor from a member of raw bytes.
"""

import pickle
import struct
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np


def write_torch_vectors(path: Path, vectors: Iterable[tuple[str, np.ndarray]]) -> None:
    """Store vectors by name, one at a time. `torch.load` reads them, with `weights_only` too."""

    def member(name: str) -> zipfile.ZipInfo:
        return zipfile.ZipInfo(f"archive/{name}")  # undated, so that equal contents give equal files

    program = pickle.PROTO + b"\x02" + pickle.EMPTY_DICT
    with zipfile.ZipFile(path, "w") as archive:
        for key, (name, values) in enumerate(vectors):
            program += _text(name) + _tensor(str(key), len(values)) + pickle.SETITEM
            with archive.open(member(f"data/{key}"), "w", force_zip64=values.size >= 1 << 27) as file:
                file.write(np.ascontiguousarray(values, "<i8").view(np.uint8).data)
        archive.writestr(member("data.pkl"), program + pickle.STOP)
        archive.writestr(member("byteorder"), "little")
        archive.writestr(member("version"), "3\n")


def _tensor(key: str, length: int) -> bytes:
    storage = _tuple(_text("storage"), _name("torch", "LongStorage"), _text(key), _text("cpu"), _int(length))
    offset, shape, strides = _int(0), _tuple(_int(length)), _tuple(_int(1))
    needs_gradient, hooks = pickle.NEWFALSE, _name("collections", "OrderedDict") + _tuple() + pickle.REDUCE
    arguments = _tuple(storage + pickle.BINPERSID, offset, shape, strides, needs_gradient, hooks)
    return _name("torch._utils", "_rebuild_tensor_v2") + arguments + pickle.REDUCE


def _text(text: str) -> bytes:
    return pickle.BINUNICODE + struct.pack("<I", len(text.encode())) + text.encode()


def _int(number: int) -> bytes:
    return pickle.BININT + struct.pack("<i", number)


def _name(module: str, name: str) -> bytes:
    return pickle.GLOBAL + f"{module}\n{name}\n".encode()


def _tuple(*items: bytes) -> bytes:
    return pickle.MARK + b"".join(items) + pickle.TUPLE
