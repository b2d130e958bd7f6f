"""ORC files, as Hive writes them, and Arrow's own (Feather)."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO

import pyarrow as pa

from sigma_gnn.readers.packing import check_expansion
from sigma_gnn.readers.tables.typed_tables import TypedTable, explaining_damage

ARROW_MAGIC = b"ARROW1\0\0"
ORC_MAGIC = rb"ORC.{0,400}\0"


class _BatchFile(TypedTable):
    """A file that its library reads in batches of its own size."""

    def __init__(self, path: Path, kind: str, read: Callable[[IO[bytes]], Iterator[pa.RecordBatch]]) -> None:
        self.path, self._kind, self._read = path, kind, read
        names, length, size = (), 0, 0
        for batch in self._whole_batches():
            names, length, size = tuple(batch.schema.names), length + batch.num_rows, size + batch.nbytes
            self.metadata = batch.schema.metadata or {}
            check_expansion(path, size, self.stored_bytes)
        super().__init__(path, len(names), names, length)

    def _whole_batches(self) -> Iterator[pa.RecordBatch]:
        with explaining_damage(self.path, self._kind), self.path.open("rb") as file:
            for batch in self._read(file):
                batch.validate(full=True)
                yield batch

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        for batch in self._whole_batches():
            for start in range(0, batch.num_rows, rows):
                yield [batch.column(column).slice(start, rows) for column in columns]


def orc_file(path: Path) -> TypedTable:
    def stripes(file: IO[bytes]) -> Iterator[pa.RecordBatch]:
        from pyarrow.orc import ORCFile

        reader = ORCFile(file)
        yield pa.RecordBatch.from_pylist([], reader.schema)
        yield from map(reader.read_stripe, range(reader.nstripes))

    return _BatchFile(path, "ORC", stripes)


def arrow_file(path: Path) -> TypedTable:
    def batches(file: IO[bytes]) -> Iterator[pa.RecordBatch]:
        reader = pa.ipc.open_file(file)
        yield pa.RecordBatch.from_pylist([], reader.schema)
        yield from map(reader.get_batch, range(reader.num_record_batches))

    return _BatchFile(path, "Arrow", batches)
