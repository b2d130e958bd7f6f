"""What the formats that a library reads have in common."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from sigma_gnn.errors import InputError
from sigma_gnn.readers.packing import Unpacked


def library(name: str, path: Path, extra: str = "formats") -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        remedy = f"In a clone of sigma_gnn, run pip install '.[{extra}]'"
        raise InputError(f"Reading {path} needs {name} ({error}). {remedy}.") from None


@contextmanager
def explaining_failure(path: Path, kind: str) -> Iterator[None]:
    """A library meets a broken file with any error at all."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = str(error).strip().split("\n")[0][:200].rstrip(".") or type(error).__name__
        remedy = "Mend it or copy it again; or, if it is of another format, name that with --format"
        raise InputError(f"{path} cannot be read as {kind} ({cause}). {remedy}.") from None


def whole_file(path: Path, kind: str) -> bytes:
    with explaining_failure(path, kind), ExitStack() as stack:
        stream = Unpacked(path, stack)
        return b"".join(iter(lambda: stream.read(1 << 22), b""))


def checked_matrix(matrix: Any) -> Any:
    """SciPy's kernels trust a CSR or CSC matrix, and its own check passes over one that ends empty."""
    matrix.check_format(full_check=True)
    if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
        raise ValueError("its offsets do not ascend")
    return matrix
