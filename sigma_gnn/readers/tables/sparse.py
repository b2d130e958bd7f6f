"""SciPy's sparse matrices inside npz files, read in chunks as edges or as features."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, Rows
from sigma_gnn.readers.archives import damaged
from sigma_gnn.readers.edges.edge_arrays import (
    Columns,
    check_square,
    columns_of,
    matrix_graph,
    refuse_options,
    side_by_side,
    with_weights,
)
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.arrays import NpyRows, Npz

#: A sparse matrix can claim any width at no cost, and shards store features dense.
MAX_FEATURES = 1 << 24
#: Labels with a column for each class are whole in memory for a moment.
MAX_CLASSES = 4096


class SparseMatrix:
    """The arrays `shape`, `data` and so on, whose keys start with `prefix`."""

    def __init__(self, npz: Npz, prefix: str = "") -> None:
        self._npz, self._prefix = npz, prefix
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
        return [self._prefix + part for part in parts if self._prefix + part in self._npz]

    def array(self, key: str, kinds: str = "biuf") -> NpyRows:
        array = self._npz[self._prefix + key]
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

    def graph(self, options: ReadOptions) -> Graph:
        """Each stored entry is an edge. The values are weights only where the user says so."""
        refuse_options(options, self.source, "weight_column", "bipartite")
        check_square(self.shape, options, self.source)
        if options.weight_column not in (None, "data"):
            raise InputError(f"{self.source} is a matrix. To use its values, give --weight-column data.")
        weights = [] if options.weight_column is None else [self.array("data")]
        if self.layout != "coo":
            count, chunks = int(self.offsets[-1]), self._compressed_edges(weights)
        elif f"{self._prefix}coords" in self._npz:
            count, chunks = self._coordinate_edges(weights)
        else:
            ends = [self.array("row", "iu"), self.array("col", "iu")]
            count, chunks = ends[0].size, side_by_side(ends + weights)
        if (values := self._npz.first(f"{self._prefix}data")) is not None and values.size != count:
            raise damaged(self.source, f"it has {count:,} entries and {values.size:,} values")
        return matrix_graph(chunks, self.shape, options, self._npz.path, count)

    def _compressed_edges(self, weights: list[NpyRows]) -> Iterator[Columns]:
        start = 0
        for minor, *rest in side_by_side([self.array("indices", "iu"), *weights]):
            major = rows_of_entries(self.offsets, start, start + len(minor))
            start += len(minor)
            yield (major, minor, *rest) if self.layout == "csr" else (minor, major, *rest)

    def _coordinate_edges(self, weights: list[NpyRows]) -> tuple[int, Iterator[Columns]]:
        coordinates = self.array("coords", "iu")
        if len(coordinates.shape) != 2 or len(coordinates) != 2:
            raise damaged(coordinates.source, f"it has the shape {coordinates.shape}")
        count, chunks = coordinates.shape[1], columns_of(coordinates, 1, [0, 1])
        return count, with_weights(chunks, weights[0], count) if weights else chunks


def rows_of_entries(offsets: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The row of each entry from `start` to `stop`."""
    first, last = np.searchsorted(offsets, start, "right") - 1, np.searchsorted(offsets, stop)
    return np.repeat(
        np.arange(first, last, dtype=np.int32), np.diff(offsets[first : last + 1].clip(start, stop))
    )


def dense_rows(offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    """CSR rows as a float32 array. Repeated entries add up, as in SciPy."""
    dense = np.zeros((len(offsets) - 1, width), np.float32)
    places = np.repeat(np.arange(len(dense)) * width, np.diff(offsets)) + columns.astype(np.int64)
    np.add.at(dense.reshape(-1), places, values.astype(np.float32))
    return dense


class SparseRows(Rows):
    """A CSR matrix, made dense a few rows at a time."""

    def __init__(self, matrix: SparseMatrix) -> None:
        if matrix.layout != "csr" or matrix.shape[1] > MAX_FEATURES:
            raise InputError(
                f"{matrix.source} is a {matrix.layout} matrix of shape {matrix.shape}. "
                f"Save sparse features as CSR, with at most {MAX_FEATURES:,} columns."
            )
        self._matrix, self.shape, self.dtype = matrix, matrix.shape, np.dtype(np.float32)
        self._columns, self._values = matrix.array("indices", "iu"), matrix.array("data")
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
                yield dense_rows(offsets, columns, take_values(len(columns)), self.shape[1])
