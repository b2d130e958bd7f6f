"""Matrix Market files. Every stored entry is an edge; values are weights only on request."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows, checks
from sigma_gnn.graph.rows import InStep
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import Columns, check_claim
from sigma_gnn.readers.edges.edge_data import spooled
from sigma_gnn.readers.formats.matrices import check_square, matrix_graph
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.text.cells import SPACES, Dialect
from sigma_gnn.readers.tables.text.layout import Choices, Layout
from sigma_gnn.readers.tables.text.source import TextFile
from sigma_gnn.readers.tables.text.text_table import TextTable
from sigma_gnn.readers.typed.building.assembly import Edges
from sigma_gnn.readers.typed.building.manifests import numbered_edges

# Network Repository's files start with a single percent sign.
BANNER = re.compile(rb"\s*%%?\s*MatrixMarket", re.IGNORECASE)
_KIND = re.compile(
    rb"\s+matrix\s+(coordinate|array)\s+(pattern|integer|real|double|complex)"
    rb"\s+(general|symmetric|skew-symmetric|hermitian)\s*"
)
_VALUE_COLUMNS = {"pattern": (), "complex": ("real", "imaginary")}


class _Matrix(NamedTuple):
    table: TextTable
    shape: tuple[int, int]
    num_entries: int
    field: str
    symmetry: str
    dense: bool

    def entries(self, column: int | None = None) -> Iterator[Columns]:
        """Rows, columns and one column's values; after each chunk of a symmetric matrix, its mirror image."""
        imaginary = self.symmetry == "hermitian" and column == self.table.width - 1
        sign = -1 if imaginary or self.symmetry == "skew-symmetric" else 1
        for src, dst, *values in self._not_zero(column) if self.dense else self._listed(column):
            yield src, dst, *values
            if self.symmetry != "general":
                mirrored = src != dst
                yield dst[mirrored], src[mirrored], *(sign * own[mirrored] for own in values)

    def values(self, column: int) -> Rows:
        exact = np.int64 if self.field == "integer" else np.float64
        return ArrayRows(spooled((chunk[2] for chunk in self.entries(column)), exact))

    def _numbers(self, columns: range) -> Iterator[np.ndarray]:
        if self.field == "integer":
            return self.table.integers(columns)
        return self.table.numbers(columns, np.float64, missing_ok=not self.dense)

    def _listed(self, column: int | None) -> Iterator[Columns]:
        values = None if column is None else InStep(self._numbers(range(column, column + 1)))
        for src, dst in numbered_edges(
            [self.table], self.shape, self.num_entries, columns=(0, 1), first_id=1
        ):
            yield (src, dst) if values is None else (src, dst, values.take(len(src))[:, 0])

    def _not_zero(self, column: int | None) -> Iterator[Columns]:
        """The values run down the columns, from the diagonal if the matrix is symmetric."""
        columns, done = np.arange(self.shape[1]), 0
        tops = {"general": 0 * columns, "skew-symmetric": columns + 1}.get(self.symmetry, columns)
        starts = np.cumsum(np.append(0, self.shape[0] - tops))
        for chunk in self._numbers(range(self.table.width)):
            stored = np.flatnonzero(chunk[: max(0, self.num_entries - done)].any(axis=1))
            dst = np.searchsorted(starts, stored + done, "right") - 1
            src, done = stored + done - starts[dst] + tops[dst], done + len(chunk)
            yield (src, dst) if column is None else (src, dst, chunk[stored, column])
        if done != self.num_entries:
            cause = f"the header claims {self.num_entries:,} values, and there are {done:,}."
            raise self.table.error(min(done, self.num_entries), f"{cause} Mend it, or copy the file again.")


def read(path: Path, options: ReadOptions) -> Graph:
    matrix = _open(TextFile(path, options.encoding), options)
    names = _VALUE_COLUMNS.get(matrix.field, ("value",))
    values = {name: partial(matrix.values, matrix.table.column(name)) for name in names}
    report.read(path, f"an edge for each entry of a {matrix.symmetry} matrix")
    return matrix_graph(Edges(matrix.entries(), values), matrix.shape, path, options, first_id=1)


def _open(file: TextFile, options: ReadOptions) -> _Matrix:
    skipped = options.skip_lines or 0
    lines = file.sample(skipped)[0].splitlines() or [bytearray()]
    index = next((index for index, line in enumerate(lines) if line.strip()), 0)
    try:
        banner = BANNER.match(lines[index])
        if not (kind := banner and _KIND.fullmatch(bytes(lines[index][banner.end() :]).lower())):
            raise InputError(
                "a Matrix Market file starts with a line such as '%%MatrixMarket matrix coordinate pattern "
                "symmetric'. Mend it; or, if it has an edge on each row, pass --format edgelist."
            )
        dense, field, symmetry = kind[1] == b"array", kind[2].decode(), kind[3].decode()
        names = (() if dense else ("row", "column")) + _VALUE_COLUMNS.get(field, ("value",))
        index = len(list(takewhile(lambda line: line.lstrip()[:1] in b"%", lines[:-1])))
        commented = None if dense else _commented_sizes(lines, index, len(names))
        index, sizes = commented or (index, _counts(lines[index]))
        if not names or len(sizes) != 3 - dense:
            wanted = "rows and columns" if dense else "rows, columns and entries"
            raise InputError(f"expected the numbers of {wanted}. Mend the header.")
        entries = _num_entries(file, sizes, symmetry, len(names), options)
    except InputError as error:
        raise InputError(f"{file.path}, line {skipped + index + 1}: {error}") from None
    choices = Choices(skip_lines=skipped + index + 1, comments="%", decimal=options.decimal)
    table = TextTable(file, choices, Layout(Dialect(SPACES), len(names), skipped + index + 1, names))
    return _Matrix(table, (sizes[0], sizes[1]), entries, field, symmetry, dense)


def _counts(line: bytearray, most: int | None = None) -> list[int]:
    """The counts that a line starts with; none if it holds anything else."""
    cells = line.split()[:most]
    return list(map(int, cells)) if all(cell.isdigit() and len(cell) < 19 for cell in cells) else []


def _commented_sizes(lines: list[bytearray], index: int, width: int) -> tuple[int, list[int]] | None:
    """Some collections put the sizes in the last comment. The line after it is then an entry."""
    last = max((above for above in range(index) if lines[above].strip()), default=0)
    sizes, own = _counts(lines[last].strip().lstrip(b"%")), _counts(lines[index])
    if len(sizes) != 3 or len(lines[index].split()) != width:
        return None
    entries = [ends for line in lines[index + 1 :] if len(ends := _counts(line, 2)) == 2]
    if len(own) == 3 and len(entries) <= own[2] and all(u <= own[0] and v <= own[1] for u, v in entries):
        return None
    # KONECT counts the entries first.
    return last, [*sizes[1:], sizes[0]] if sizes[0] != sizes[1] == sizes[2] else sizes


def _num_entries(file: TextFile, sizes: list[int], symmetry: str, width: int, options: ReadOptions) -> int:
    rows, columns, *stored = sizes
    check_square((rows, columns), options, "the matrix")
    if rows != columns and symmetry != "general":
        raise InputError(f"a {symmetry} matrix cannot be {rows:,} by {columns:,}. Mend the header.")
    all_values = {"general": rows * columns, "skew-symmetric": rows * (rows - 1) // 2}
    entries = stored[0] if stored else all_values.get(symmetry, rows * (rows + 1) // 2)
    # Deflate shrinks by a thousand at most, and real matrices by far less in any format.
    if 2 * width * entries > (file.stored_bytes + 1) * (10_000 if file.compressed else 1):
        cause = f"the header claims {entries:,} entries, more than {file.stored_bytes:,} bytes can hold"
        raise InputError(f"{cause}. Copy the file again if it was cut short, or mend the header.")
    check_claim(checks.vertex_count(max(rows, columns)), entries, options)
    return entries
