"""Writing files that `dgl.load_graphs` and `load_tensors` read, with NumPy alone.

A file is planned first, from shapes only. That gives its size and the place of each array, so the
free disk can be checked beforehand and the arrays filled in chunks, in any order.
"""

import math
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sigma_gnn.dgl_support import container
from sigma_gnn.dgl_support.container import StoredArray
from sigma_gnn.dgl_support.container_reader import Matrix, read_graphs
from sigma_gnn.support.files import atomic_file, require_free_disk
from sigma_gnn.support.storage.checksums import summing_writes
from sigma_gnn.support.storage.placed_writes import create_sized, write_at, writing_behind
from sigma_gnn.support.threads import parallel_map

#: An array's element type and shape.
Field = tuple[DTypeLike, tuple[int, ...]]

_TYPE_CODES = {dtype: code for code, dtype in container.DTYPES.items()}
_DISK_BLOCK_BYTES = 4096


class FilePlan:
    """The headers of a file and the gaps between them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        self._headers: list[tuple[int, bytearray]] = [(0, bytearray())]

    def create(self) -> None:
        """Make the file at its full size, with its headers."""
        create_sized(self.path, self.size)
        for offset, header in self._headers:
            write_at(self.path, offset, header)

    def literal(self, content: bytes) -> None:
        self._headers[-1][1].extend(content)
        self.size += len(content)

    def numbers(self, *values: int) -> None:
        self.literal(struct.pack(f"<{len(values)}Q", *values))

    def text(self, value: str) -> None:
        self.numbers(len(value.encode()))
        self.literal(value.encode())

    def gap(self, dtype: DTypeLike, shape: tuple[int, ...]) -> StoredArray:
        """Leave room for an array's elements."""
        array = StoredArray(self.path, self.size, np.dtype(dtype), tuple(map(int, shape)))
        self.size += len(array) * array.row_bytes
        self._headers.append((self.size, bytearray()))
        return array

    def array_header(self, dtype: DTypeLike, shape: tuple[int, ...]) -> None:
        code, bits = _TYPE_CODES[np.dtype(dtype)]
        self.literal(container.ARRAY_HEADER.pack(container.ARRAY_MAGIC, 0, 1, 0, len(shape), code, bits, 1))
        self.numbers(*shape, math.prod(map(int, shape)) * bits // 8)

    def array(self, dtype: DTypeLike, shape: tuple[int, ...]) -> StoredArray:
        self.array_header(dtype, shape)
        return self.gap(dtype, shape)

    def tensors(self, fields: Mapping[str, Field]) -> dict[str, StoredArray]:
        self.numbers(len(fields))
        arrays = {}
        for name, (dtype, shape) in fields.items():
            self.text(name)
            arrays[name] = self.array(dtype, shape)
        return arrays


class TensorFile(NamedTuple):
    plan: FilePlan
    arrays: dict[str, StoredArray]


class GraphFile(NamedTuple):
    plan: FilePlan
    matrices: dict[str, Matrix]
    vertex_data: dict[str, StoredArray]
    edge_data: dict[str, StoredArray]


def create_files(plans: Iterable[FilePlan], destination: Path) -> int:
    """Create files, unless the disk lacks room for them all. Returns their total size."""
    plans = list(plans)
    total = sum(plan.size for plan in plans)
    require_free_disk(destination, total + 2 * _DISK_BLOCK_BYTES * len(plans))
    parallel_map(FilePlan.create, plans)
    return total


@contextmanager
def filling_files(plans: Sequence[FilePlan], destination: Path, streams: int) -> Iterator[None]:
    """Create files for the block to fill, in about so many places side by side. It must not read them."""
    sizes = {plan.path: plan.size for plan in plans}
    with summing_writes(sizes):
        create_files(plans, destination)
        with writing_behind(sizes, streams):
            yield


def plan_tensors(path: Path, fields: Mapping[str, Field]) -> TensorFile:
    plan = FilePlan(path)
    plan.numbers(container.TENSOR_FILE_MAGIC, len(fields))
    return TensorFile(plan, plan.tensors(fields))


def plan_graph(
    path: Path,
    num_vertices: int,
    num_edges: int,
    vertex_fields: Mapping[str, Field],
    edge_fields: Mapping[str, Field],
    formats: Sequence[str] = ("coo",),
    id_type: DTypeLike = np.int64,
) -> GraphFile:
    """Plan a file of one homogeneous graph."""
    plan = FilePlan(path)
    plan.numbers(container.GRAPH_FILE_MAGIC, 2, 2, 1)  # Version 2, typed graphs, one of them.
    plan.literal(bytes(container.GRAPH_HEADER_BYTES - plan.size))
    graph_start = plan.size + 16
    plan.numbers(graph_start, 0)  # No labels of whole graphs.

    plan.numbers(container.TYPED_GRAPH_MAGIC)
    _add_metagraph(plan)
    saved = {form: bit for form, bit in container.FORMAT_BITS.items() if form in formats}
    allowed = sum(container.FORMAT_BITS.values())
    flag = container.FORMAT_SET_FLAG
    plan.numbers(1, container.RELATION_MAGIC, flag | sum(saved.values()), flag | allowed)
    matrices = {form: _add_matrix(plan, form, num_vertices, num_edges, id_type) for form in saved}

    # Each of these is a list by type, and there is one type.
    plan.numbers(1, num_vertices, 1)
    vertex_data = plan.tensors(vertex_fields)
    plan.numbers(1)
    edge_data = plan.tensors(edge_fields)
    for type_name in ("_N", "_E"):
        plan.numbers(1)
        plan.text(type_name)

    plan.numbers(16, 1, graph_start, 16)  # Where each graph starts, between two copies of that list's size.
    return GraphFile(plan, matrices, vertex_data, edge_data)


def _add_metagraph(plan: FilePlan) -> None:
    """The graph of types, in CSR form: one vertex with a self-loop."""
    plan.numbers(container.METAGRAPH_MAGIC, container.CSR_MAGIC, 1, 1)
    for values in ((0, 1), (0,), (0,)):
        plan.array_header(np.int64, (len(values),))
        plan.numbers(*values)
    plan.literal(b"\0")


def _add_matrix(plan: FilePlan, form: str, num_vertices: int, num_edges: int, id_type: DTypeLike) -> Matrix:
    _add_metagraph(plan)
    is_coo = form == "coo"
    plan.numbers(container.COO_MAGIC if is_coo else container.CSR_MAGIC, num_vertices, num_vertices)
    lengths = (num_edges, num_edges, 0) if is_coo else (num_vertices + 1, num_edges, num_edges)
    matrix = Matrix(*(plan.array(id_type, (length,)) for length in lengths))
    plan.literal(bytes(2 if is_coo else 1))  # Not marked as sorted.
    return matrix


def change_formats(path: Path, formats: Sequence[str]) -> None:
    """Rewrite a homogeneous graph file in other sparse formats. Its edges must fit in memory."""
    (graph,) = read_graphs(path)
    (relation,), size = graph.relations, graph.num_vertices["_N"]
    src, dst = relation.edges()
    old_data = (graph.vertex_data["_N"], relation.data)
    fields = [{name: (array.dtype, array.shape) for name, array in data.items()} for data in old_data]
    with atomic_file(path) as temporary:
        new = plan_graph(temporary, size, len(src), fields[0], fields[1], formats)
        create_files([new.plan], path.parent)
        for form, matrix in new.matrices.items():
            columns: tuple[np.ndarray, ...] = (src, dst)
            if form != "coo":
                rows, indices = (src, dst) if form == "csr" else (dst, src)
                order = np.argsort(rows, kind="stable")
                columns = (np.append(0, np.bincount(rows, minlength=size).cumsum()), indices[order], order)
            for array, values in zip(matrix, columns, strict=False):
                array.write(0, values)
        for old, arrays in zip(old_data, (new.vertex_data, new.edge_data), strict=True):
            for name, array in arrays.items():
                array.write(0, old[name].read())
