"""What reading and writing DGL's `.dgl` and `.bin` files share: their constants, and arrays in them."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sigma_gnn.errors import InputError
from sigma_gnn.support.storage.placed_writes import write_at

GRAPH_FILE_MAGIC = 0xDD2E4FF046B4A13F
TENSOR_FILE_MAGIC = 0xDD5A9FBE3FA2443F
ARRAY_MAGIC = 0xDD5E40F096B4A13F
TYPED_GRAPH_MAGIC = 0xDD589FBE35224ABF
METAGRAPH_MAGIC = 0xDD3C5FFE20046ABF
RELATION_MAGIC = 0xDD2E60F0F6B4A127
COO_MAGIC = 0xDD61FFD305DFF127
CSR_MAGIC = 0xDD6CD31205DFF127

_CHUNK_BYTES = 16 << 20

GRAPH_HEADER_BYTES = 4096
#: In the order in which a file holds them.
FORMAT_BITS = {"coo": 1, "csr": 2, "csc": 4}
#: Marks a format field as a set of bits; older files hold the number of one format.
FORMAT_SET_FLAG = 1 << 32
#: Magic, reserved, device type, device number, dimensions, type code, bits, lanes.
ARRAY_HEADER = struct.Struct("<QQiiiBBH")

#: NumPy has no such type, so its bits travel as a record.
BFLOAT16 = np.dtype([("bfloat16", "<u2")])
#: The element types that DGL and torch share, by DGL's type code and width.
DTYPES: dict[tuple[int, int], np.dtype] = {
    **{(0, bits): np.dtype(f"int{bits}") for bits in (8, 16, 32, 64)},
    (1, 8): np.dtype("uint8"),
    **{(2, bits): np.dtype(f"float{bits}") for bits in (16, 32, 64)},
    (4, 16): BFLOAT16,
}


@dataclass(frozen=True)
class StoredArray:
    """An array at a known place in a file. It keeps no file open, and threads may share it."""

    path: Path
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Load these rows, by default all, into an array of their own."""
        count = max(0, (len(self) if stop is None else min(int(stop), len(self))) - int(start))
        values = np.empty((count, *self.shape[1:]), self.dtype)
        with self.path.open("rb") as file:
            file.seek(self.offset + int(start) * self.row_bytes)
            if file.readinto(values.reshape(-1).view(np.uint8).data) != values.nbytes:
                raise InputError(f"{self.path} is truncated. Copy or write it again.")
        return values

    def chunks(self) -> Iterator[np.ndarray]:
        """All rows in order, a bounded number of bytes at a time."""
        step = max(1, _CHUNK_BYTES // max(1, self.row_bytes))
        return (self.read(start, start + step) for start in range(0, len(self), step))

    def write(self, start: int, values: ArrayLike) -> None:
        """Store rows from row `start` on."""
        rows = np.ascontiguousarray(values, self.dtype)
        if rows.shape[1:] != self.shape[1:] or not 0 <= start <= len(self) - len(rows):
            raise ValueError(f"rows {rows.shape} at {start} do not fit an array of shape {self.shape}")
        write_at(self.path, self.offset + int(start) * self.row_bytes, rows.reshape(-1).view(np.uint8))


def as_numbers(values: np.ndarray) -> np.ndarray:
    """The values in a type that NumPy can compute with. A bfloat16 is the upper half of a float32."""
    if values.dtype != BFLOAT16:
        return values
    return (values.view(np.uint16).astype(np.uint32) << 16).view(np.float32)
