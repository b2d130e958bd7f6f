"""SciPy's sparse matrices inside npz files, read in chunks as edges or as features."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows
from sigma_gnn.graph.rows import ComputedRows
from sigma_gnn.readers.archives import damaged
from sigma_gnn.readers.tables.arrays import NpyRows, Npz
from sigma_gnn.readers.vertex_data.vertex_arrays import lossless_type

#: A sparse matrix can claim any width at no cost, and shards store features dense.
MAX_FEATURES = 1 << 24
#: Labels with a column for each class are whole in memory for a moment.
MAX_CLASSES = 4096


class SparseMatrix:
    """The arrays `shape`, `data` and so on, whose keys start with `prefix`."""

    def __init__(self, npz: Npz, prefix: str = "") -> None:
        self.npz, self.prefix = npz, prefix
        self.source = f"{npz.path} ({prefix.rstrip('._')})" if prefix else str(npz.path)
        shape = self.array("shape", "iu")
        if shape.shape != (2,) or min(sizes := shape.load().tolist()) < 0:
            raise damaged(shape.source, "it is not the shape of a matrix")
        self.shape: tuple[int, int] = tuple(sizes)
        self.layout = "csr" if f"{prefix}indptr" in npz else "coo"
        if (stated := npz.first(f"{prefix}format")) is not None and stated.size == 1:
            name = stated.load().item()
            self.layout = name.decode("latin-1") if isinstance(name, bytes) else name
        if self.layout not in ("csr", "csc", "coo"):
            raise InputError(f"{self.source} is a {self.layout!r} matrix. Save it as CSR, CSC or COO.")

    @classmethod
    def find(cls, npz: Npz, *prefixes: str) -> "SparseMatrix | None":
        for prefix in prefixes:
            if any(prefix + key in npz for key in ("indptr", "format")) or (
                f"{prefix}shape" in npz and f"{prefix}row" in npz
            ):
                return cls(npz, prefix)
        return None

    @property
    def keys(self) -> list[str]:
        """Those of its arrays."""
        parts = ("format", "shape", "indptr", "indices", "row", "col", "coords", "data", "_is_array")
        return [self.prefix + part for part in parts if self.prefix + part in self.npz]

    def array(self, key: str, kinds: str = "biuf") -> NpyRows:
        array = self.npz[self.prefix + key]
        if array.dtype.kind not in kinds:
            raise damaged(array.source, f"it holds {array.dtype} values")
        return array

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each row of a CSR matrix, or column of a CSC one, starts."""
        stored, count = self.array("indptr", "iu"), self.shape[self.layout == "csc"]
        if stored.shape != (count + 1,):
            raise damaged(self.source, f"its shape is {self.shape}, and indptr has {stored.size:,} values")
        offsets, entries = stored.load().astype(np.int64), self.array("indices").size
        if offsets[0] != 0 or offsets[-1] != entries or (offsets[1:] < offsets[:-1]).any():
            raise damaged(self.source, f"indptr does not ascend from 0 to its {entries:,} indices")
        return offsets


def rows_of_entries(offsets: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The row of each entry from `start` to `stop`."""
    first, last = np.searchsorted(offsets, start, "right") - 1, np.searchsorted(offsets, stop)
    return np.repeat(
        np.arange(first, last, dtype=np.int32), np.diff(offsets[first : last + 1].clip(start, stop))
    )


def _dense_rows(offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    """CSR rows as an array. Repeated entries add up, as in SciPy."""
    dense = np.zeros((len(offsets) - 1, width), values.dtype)
    places = np.repeat(np.arange(len(dense)) * width, np.diff(offsets)) + columns.astype(np.int64)
    np.add.at(dense.reshape(-1), places, values)
    return dense


class SparseRows(Rows):
    """A CSR matrix, made dense a few rows at a time."""

    def __init__(self, matrix: SparseMatrix) -> None:
        if matrix.layout != "csr" or matrix.shape[1] > MAX_FEATURES:
            raise InputError(
                f"{matrix.source} is a {matrix.layout} matrix of shape {matrix.shape}. "
                f"Save sparse features as CSR, with at most {MAX_FEATURES:,} columns."
            )
        self._matrix, self.shape = matrix, matrix.shape
        self._columns, self._values = matrix.array("indices", "iu"), matrix.array("data")
        self.dtype = lossless_type(self._values.dtype, self._values.chunks())
        if self._values.size != matrix.offsets[-1]:
            raise damaged(
                matrix.source, f"it has {matrix.offsets[-1]:,} entries and {self._values.size:,} values"
            )

    def chunks(self) -> Iterator[np.ndarray]:
        with self._columns.reading() as take_columns, self._values.reading() as take_values:
            for start in range(0, len(self), self.chunk_rows):
                offsets = self._matrix.offsets[start : start + self.chunk_rows + 1]
                columns = take_columns(int(offsets[-1] - offsets[0]))
                if len(columns) and not 0 <= columns.min() <= columns.max() < self.shape[1]:
                    raise damaged(self._matrix.source, f"an entry lies outside its {self.shape[1]:,} columns")
                yield _dense_rows(
                    offsets, columns, take_values(len(columns)).astype(self.dtype), self.shape[1]
                )


def entry_rows(shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> Rows:
    """A table that is zero but for these entries, made dense a few rows at a time."""
    order = np.argsort(rows, kind="stable")
    rows, columns, values = (
        rows[order],
        columns[order],
        values[order].astype(lossless_type(values.dtype, [values])),
    )

    def dense(start: int, stop: int) -> np.ndarray:
        offsets = np.searchsorted(rows, np.arange(start, stop + 1))
        entries = slice(offsets[0], offsets[-1])
        return _dense_rows(offsets, columns[entries], values[entries], shape[1])

    return ComputedRows(shape[0], dense)
