"""Reading what `dgl.save_graphs` and `save_tensors` write, with NumPy alone.

Only headers are parsed. Arrays come back as `StoredArray`s, checked to lie within the file.
"""

import math
import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

import numpy as np

from sigma_gnn.dgl_support import container
from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.errors import InputError
from sigma_gnn.support.remote.paths import as_path

Item = TypeVar("Item")
Tensors = dict[str, StoredArray]

_MAX_DIMENSIONS = 32
_MAX_NAME_BYTES = 1 << 16


class Matrix(NamedTuple):
    """One sparse format of a relation: (src, dst, -) for COO, else (offsets, indices, edge IDs)."""

    first: StoredArray
    second: StoredArray
    edge_ids: StoredArray


@dataclass(frozen=True)
class StoredRelation:
    """The edges of one type."""

    name: tuple[str, str, str]
    num_sources: int
    num_destinations: int
    #: By format: `coo`, `csr` or `csc`.
    matrices: dict[str, Matrix]
    data: Tensors

    @property
    def num_edges(self) -> int:
        return len(next(iter(self.matrices.values())).second)

    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Sources and destinations, in the order of the edge IDs."""
        return next(self.edge_chunks(max(1, self.num_edges)), (np.empty(0, np.int64), np.empty(0, np.int64)))

    def edge_chunks(self, size: int = 1 << 20) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """`edges()`, this many at a time. Memory stays bounded where the file holds COO."""
        form, matrix = next(iter(self.matrices.items()))
        whole = None if form == "coo" else self.decompressed(form)
        for start in range(0, self.num_edges, size):
            if whole is None:
                src, dst = matrix.first.read(start, start + size), matrix.second.read(start, start + size)
            else:
                src, dst = whole[0][start : start + size], whole[1][start : start + size]
            for ends, count in ((src, self.num_sources), (dst, self.num_destinations)):
                if ends.min() < 0 or ends.max() >= count:
                    raise damaged(matrix.first.path, f"an edge names a vertex outside 0 to {count - 1}")
            yield src.astype(np.int64, copy=False), dst.astype(np.int64, copy=False)

    def decompressed(self, form: str) -> tuple[np.ndarray, np.ndarray]:
        """The sources and destinations that the `csr` or `csc` matrix holds."""
        offsets, indices, edge_ids = (array.read() for array in self.matrices[form])
        path = self.matrices[form].first.path
        if not len(offsets) or offsets[0] != 0 or offsets[-1] != len(indices) or (np.diff(offsets) < 0).any():
            raise damaged(path, "its row offsets do not add up")
        rows = np.repeat(np.arange(len(offsets) - 1, dtype=indices.dtype), np.diff(offsets))
        if len(edge_ids):
            order = np.argsort(edge_ids)
            if not np.array_equal(edge_ids[order], np.arange(len(indices))):
                raise damaged(path, "its edge IDs are not each used once")
            rows, indices = rows[order], indices[order]
        return (rows, indices) if form == "csr" else (indices, rows)


@dataclass(frozen=True)
class StoredGraph:
    """A graph by type. A homogeneous one has the vertex type `_N` and one relation."""

    num_vertices: dict[str, int]
    vertex_data: dict[str, Tensors]
    relations: list[StoredRelation]


def read_tensors(path: Path) -> Tensors:
    """The named arrays of a file that `save_tensors` wrote."""
    with _parsing(path) as parser:
        if parser.number() != container.TENSOR_FILE_MAGIC:
            raise InputError(f"{path} is not a DGL tensor file. Check the path, or write the file again.")
        parser.number()
        return parser.tensors()


def read_graphs(path: Path) -> list[StoredGraph]:
    """The graphs of a file that `save_graphs` wrote."""
    with _parsing(path) as parser:
        if parser.number() != container.GRAPH_FILE_MAGIC:
            raise InputError(f"{path} is not a DGL graph file. Check the path, or write the file again.")
        version, _, count = parser.number(), parser.number(), parser.number()
        if version not in (1, 2):
            raise InputError(f"{path} has DGL's file version {version}, not 1 or 2. Upgrade sigma-gnn.")
        parser.skip(container.GRAPH_HEADER_BYTES - parser.file.tell())
        if version == 1:
            return _early_graphs(parser)
        parser.number()
        parser.tensors()  # Labels of whole graphs.
        graphs = [_typed_graph(parser) for _ in range(count)]
        parser.skip(parser.number())  # Where each graph starts.
        parser.number()
        return graphs


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Copy or write it again.")


class _Parser:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path = path
        self.file = file
        self.size = path.stat().st_size

    def require(self, condition: bool, cause: str) -> None:
        if not condition:
            raise damaged(self.path, f"{cause} (at byte {self.file.tell():,})")

    def _require_bytes(self, count: int) -> None:
        if (end := self.file.tell() + count) > self.size:
            raise InputError(
                f"{self.path} is truncated: it has {self.size:,} bytes, and its headers call for at least "
                f"{end:,}. Copy or write it again."
            )

    def take(self, count: int) -> bytes:
        self._require_bytes(count)
        return self.file.read(count)

    def skip(self, count: int) -> None:
        self._require_bytes(count)
        self.file.seek(count, os.SEEK_CUR)

    def number(self) -> int:
        return int.from_bytes(self.take(8), "little")

    def magic(self, expected: int, what: str) -> None:
        self.require(self.number() == expected, f"{what} is missing")

    def text(self) -> str:
        length = self.number()
        self.require(length <= _MAX_NAME_BYTES, "a name is impossibly long")
        return self.take(length).decode(errors="replace")

    def sequence(self, read_item: Callable[[], Item]) -> list[Item]:
        count = self.number()
        self._require_bytes(8 * count)
        return [read_item() for _ in range(count)]

    def array(self) -> StoredArray:
        header = container.ARRAY_HEADER
        magic, _, _, _, dimensions, code, bits, lanes = header.unpack(self.take(header.size))
        self.require(magic == container.ARRAY_MAGIC, "an array is missing")
        self.require((code, bits) in container.DTYPES and lanes == 1, "an array has an unknown element type")
        self.require(0 <= dimensions <= _MAX_DIMENSIONS, "an array has an impossible shape")
        shape = struct.unpack(f"<{dimensions}Q", self.take(8 * dimensions))
        size = self.number()
        self.require(size == math.prod(shape) * bits // 8, "an array's size and shape disagree")
        self.require(max(shape, default=0) < 1 << 48, "an array has an impossible shape")
        array = StoredArray(self.path, self.file.tell(), container.DTYPES[code, bits], shape)
        self.skip(size)
        return array

    def tensors(self) -> Tensors:
        return dict(self.sequence(lambda: (self.text(), self.array())))

    def index_arrays(self) -> Matrix:
        matrix = Matrix(self.array(), self.array(), self.array())
        is_index = all(array.dtype.kind == "i" and len(array.shape) == 1 for array in matrix)
        self.require(is_index, "edges are not stored as lists of integers")
        return matrix

    def matrix(self, form: str) -> Matrix:
        self.magic(container.COO_MAGIC if form == "coo" else container.CSR_MAGIC, "a sparse matrix")
        self.skip(16)  # Its size, which the vertex counts repeat.
        matrix = self.index_arrays()
        self.require(form != "coo" or len(matrix.first) == len(matrix.second), "an edge lacks an end")
        self.skip(2 if form == "coo" else 1)  # Whether it is sorted.
        return matrix

    def metagraph(self) -> Matrix:
        self.magic(container.METAGRAPH_MAGIC, "the table of types")
        return self.matrix("csr")

    def relation(self) -> dict[str, Matrix]:
        self.magic(container.RELATION_MAGIC, "an edge type")
        saved, _ = self.number(), self.number()
        bits = saved if saved & container.FORMAT_SET_FLAG else {1: 1, 2: 2, 3: 4}.get(saved, 0)
        matrices = {}
        for form, bit in container.FORMAT_BITS.items():
            if bits & bit:
                self.metagraph()
                matrices[form] = self.matrix(form)
        self.require(len({len(matrix.second) for matrix in matrices.values()}) == 1, "edge counts disagree")
        return matrices

    def require_rows(self, tensors: Tensors, count: int) -> Tensors:
        for name, array in tensors.items():
            self.require(len(array) == count, f"{name!r} has {len(array):,} rows for {count:,} elements")
        return tensors


@contextmanager
def _parsing(path: Path) -> Iterator[_Parser]:
    with as_path(path).open("rb") as file:
        yield _Parser(as_path(path), file)


def _typed_graph(parser: _Parser) -> StoredGraph:
    parser.magic(container.TYPED_GRAPH_MAGIC, "a graph")
    metagraph = parser.metagraph()
    matrices = parser.sequence(parser.relation)
    counts = parser.sequence(parser.number)
    vertex_data, edge_data = parser.sequence(parser.tensors), parser.sequence(parser.tensors)
    vertex_types, edge_types = parser.sequence(parser.text), parser.sequence(parser.text)
    agree = len(counts) == len(vertex_data) == len(vertex_types) and max(counts, default=0) < 1 << 48
    agree &= len(matrices) == len(edge_data) == len(edge_types) == len(metagraph.second)
    parser.require(agree, "its lists of types disagree")

    # The types themselves form a graph, with an edge for each edge type.
    sources, destinations = StoredRelation(
        ("", "", ""), len(counts), len(counts), {"csr": metagraph}, {}
    ).edges()
    relations = [
        StoredRelation((vertex_types[u], name, vertex_types[v]), counts[u], counts[v], forms, data)
        for u, v, name, forms, data in zip(
            sources, destinations, edge_types, matrices, edge_data, strict=True
        )
    ]
    for relation in relations:
        parser.require_rows(relation.data, relation.num_edges)
    for data, count in zip(vertex_data, counts, strict=True):
        parser.require_rows(data, count)
    return StoredGraph(
        dict(zip(vertex_types, counts, strict=True)),
        dict(zip(vertex_types, vertex_data, strict=True)),
        relations,
    )


def _early_graphs(parser: _Parser) -> list[StoredGraph]:
    """File version 1, from before DGL 0.5: homogeneous graphs in CSC form."""
    count = parser.number()
    for _ in range(3):  # Positions, vertex counts and edge counts.
        parser.sequence(parser.number)
    parser.tensors()
    graphs = []
    for _ in range(count):
        matrix = parser.index_arrays()
        size = max(0, len(matrix.first) - 1)
        vertex_data = parser.require_rows(parser.tensors(), size)
        edge_data = parser.require_rows(parser.tensors(), len(matrix.second))
        relation = StoredRelation(("_N", "_E", "_N"), size, size, {"csc": matrix}, edge_data)
        graphs.append(StoredGraph({"_N": size}, {"_N": vertex_data}, [relation]))
    return graphs
