"""A digest of all that goes into a kernel's machine code, so that no edit leaves stale code running."""

import hashlib
import inspect
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

_LIBRARIES = ("numba", "numpy", "math", "builtins")


def fingerprint(function: FunctionType) -> str:
    """Covers the function's file, the globals that it reads, and the same of all that it calls."""
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    # The decorators' options are part of the code too.
    digest.update(_file_digest(str(Path(__file__).with_name("jit.py"))))
    for piece in _pieces(function, (), set()):
        digest.update(piece)
    return digest.hexdigest()


@cache
def _file_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


def _names(code: CodeType) -> tuple[str, ...]:
    inner = [name for value in code.co_consts if isinstance(value, CodeType) for name in _names(value)]
    return (*code.co_names, *inner)


def _pieces(value: Any, attributes: tuple[str, ...], seen: set[int]) -> Iterator[bytes]:
    """`attributes` are the names that the reader of `value` may look up in it."""
    if isinstance(value, int | float | str | bytes | np.generic | np.dtype | None):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _pieces(item, (), seen)
    elif isinstance(value, type):
        yield repr((value.__qualname__, getattr(value, "_fields", None))).encode()
    elif isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] not in _LIBRARIES:
            for name in (name for name in attributes if name in vars(value)):
                yield from _pieces(
                    vars(value)[name], tuple(other for other in attributes if other != name), seen
                )
    elif callable(value):
        yield from _function_pieces(inspect.unwrap(value), seen)


def _function_pieces(function: Any, seen: set[int]) -> Iterator[bytes]:
    if not isinstance(function, FunctionType) or function.__module__.partition(".")[0] in _LIBRARIES:
        yield getattr(function, "__name__", "").encode()
    elif id(function) not in seen:
        seen.add(id(function))
        yield function.__qualname__.encode() + _file_digest(function.__code__.co_filename)
        yield from _pieces(function.__defaults__, (), seen)
        names = _names(function.__code__)
        for name in (name for name in names if name in function.__globals__):
            yield from _pieces(function.__globals__[name], names, seen)
