"""Matrix Market files. Every stored entry is an edge; values are weights only on request."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, checks
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import MOST_UNCONFIRMED_LONE_VERTICES, Columns, refuse_options
from sigma_gnn.readers.edges.edge_data import spooled
from sigma_gnn.readers.edges.numbered_rows import NumberedRows
from sigma_gnn.readers.formats.matrices import check_square, matrix_graph
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.text.cells import SPACES, Dialect
from sigma_gnn.readers.tables.text.layout import Choices, Layout
from sigma_gnn.readers.tables.text.source import TextFile
from sigma_gnn.readers.tables.text.text_table import TextTable

# Network Repository's files start with a single percent sign.
BANNER = re.compile(rb"\s*%%?\s*MatrixMarket", re.IGNORECASE)
_KIND = re.compile(
    rb"\s+matrix\s+(coordinate|array)\s+(pattern|integer|real|double|complex)"
    rb"\s+(general|symmetric|skew-symmetric|hermitian)\s*"
)
_VALUE_COLUMNS = {b"pattern": (), b"complex": ("real", "imaginary")}


class _Header(NamedTuple):
    line: int  # of the sizes
    shape: tuple[int, int]
    entries: int
    names: tuple[str, ...]
    dense: bool
    symmetry: str


def read(path: Path, options: ReadOptions) -> Graph:
    refuse_options(options, path, "weight_column", "bipartite")
    if options.weight_column in (3, "3", "weight"):
        options = replace(options, weight_column="value")
    file = TextFile(path, options.encoding)
    header = _read_header(file, options)
    _check_vertex_count(path, header, options.num_vertices)
    layout = Layout(Dialect(SPACES), len(header.names), header.line, header.names)
    table = TextTable(file, Choices(skip_lines=header.line, comments="%", decimal=options.decimal), layout)
    weighted = options.weight_column is not None
    graph = matrix_graph(_edges(table, header, options, weighted), header.shape, options, path)
    report.read(path, f"an edge for each entry of a {header.symmetry} matrix")
    values = [name for name in header.names if name not in ("row", "column", options.weight_column)]
    if graph.is_typed or not options.keep_edges:
        remedy = "--weight-column value makes weights" + ", --keep-edges keeps them" * (not graph.is_typed)
        report.left(path, "column", map(repr, values), remedy)
    else:
        data = {name: ArrayRows(_values(table, header, name)) for name in values}
        graph = replace(graph, edge_data={**graph.edge_data, **data})
    return graph if graph.is_typed else replace(graph, original_ids=np.arange(1, header.shape[0] + 1))


def _check_vertex_count(path: Path, header: _Header, confirmed: int | None) -> None:
    vertices = max(header.shape)
    claim = f"{path}, line {header.line}: the header claims {vertices:,} vertices"
    if confirmed not in (None, vertices):
        raise InputError(f"{claim}. Correct --num-vertices, or leave it out.")
    if confirmed is None and vertices > 2 * header.entries + MOST_UNCONFIRMED_LONE_VERTICES:
        raise InputError(
            f"{claim} for only {header.entries:,} entries. Mend it; or, if that is right, pass "
            f"--num-vertices {vertices}."
        )


def _edges(table: TextTable, header: _Header, options: ReadOptions, weighted: bool) -> Iterator[Columns]:
    """The entries, and after each chunk of a symmetric matrix their mirror images."""
    chunks: Iterator[Columns]
    if header.dense:
        values = table.column(options.weight_column or 1)
        chunks = ((*ends, stored[:, values])[: 2 + weighted] for *ends, stored in _dense(table, header))
    else:
        chunks = _coordinates(NumberedRows(table, (0, 1), header.shape, options), table, header)
    for src, dst, *weights in chunks:
        yield src, dst, *weights
        if header.symmetry != "general":
            mirrored = src != dst
            yield dst[mirrored], src[mirrored], *(amounts[mirrored] for amounts in weights)


def _values(table: TextTable, header: _Header, name: str) -> np.ndarray:
    """A value for each edge, in the order of `_edges`."""
    column = table.column(name)
    if header.dense:
        chunks = ((src, dst, stored[:, column]) for src, dst, stored in _dense(table, header))
    else:
        both = zip(table.integers([0, 1]), table.numbers([column], np.float64, missing_ok=True), strict=True)
        chunks = ((ends[:, 0], ends[:, 1], values[:, 0]) for ends, values in both)
    sign = (
        -1
        if header.symmetry == "skew-symmetric" or (header.symmetry, name) == ("hermitian", "imaginary")
        else 1
    )
    pieces = (
        values if header.symmetry == "general" else np.concatenate([values, sign * values[src != dst]])
        for src, dst, values in chunks
    )
    return spooled(pieces, np.float64)


def _check_count(table: TextTable, header: _Header, done: int, finished: bool) -> None:
    if done > header.entries:
        cause = f"there are more entries than the {header.entries:,} that the header claims. Mend the header."
        raise table.error(header.entries, cause)
    if finished and done < header.entries:
        raise table.error(
            done,
            f"the file ends after {done:,} entries, and its header claims {header.entries:,}. "
            "Copy it again if it was cut short, or mend the header.",
        )


def _coordinates(rows: NumberedRows, table: TextTable, header: _Header) -> Iterator[Columns]:
    for chunk in rows.edges():
        _check_count(table, header, rows.count, finished=False)
        yield chunk
    _check_count(table, header, rows.count, finished=True)


def _dense(table: TextTable, header: _Header) -> Iterator[Columns]:
    """Row, column and values of all but the zeros. They run down columns, from the diagonal if symmetric."""
    columns = np.arange(header.shape[1])
    tops = {"general": 0 * columns, "skew-symmetric": columns + 1}.get(header.symmetry, columns)
    starts = np.concatenate([[0], np.cumsum(header.shape[0] - tops)])
    done = 0
    for chunk in table.numbers(dtype=np.float64):
        _check_count(table, header, done + len(chunk), finished=False)
        stored = np.flatnonzero(np.count_nonzero(chunk, axis=1))
        column = np.searchsorted(starts, stored + done, "right") - 1
        yield stored + done - starts[column] + tops[column], column, chunk[stored]
        done += len(chunk)
    _check_count(table, header, done, finished=True)


def _read_header(file: TextFile, options: ReadOptions) -> _Header:
    skipped = options.skip_lines or 0
    lines = file.sample(skipped)[0].splitlines() or [bytearray()]
    first = next((index for index, line in enumerate(lines) if line.strip()), 0)
    banner = BANNER.match(lines[first])
    if not (kind := banner and _KIND.fullmatch(bytes(lines[first][banner.end() :]).lower())):
        raise InputError(
            f"{file.path}, line {skipped + first + 1}: a Matrix Market file starts with a line such as "
            "'%%MatrixMarket matrix coordinate pattern symmetric'. Mend it; or, if it has an edge on each "
            "row, pass --format edgelist."
        )
    dense, symmetry = kind[1] == b"array", kind[3].decode()
    names = (() if dense else ("row", "column")) + _VALUE_COLUMNS.get(kind[2], ("value",))
    index = next((index for index, line in enumerate(lines) if line.lstrip()[:1] not in b"%"), len(lines) - 1)
    sizes = _numbers(lines[index])
    if not dense and (commented := _commented_sizes(lines, index, len(names))):
        index, sizes = commented
    try:
        if not names or len(sizes) != 3 - dense:
            wanted = "rows and columns" if dense else "rows, columns and entries"
            raise InputError(f"expected the numbers of {wanted}. Mend the header.")
        check_square((sizes[0], sizes[1]), options, "the matrix")
        entries = _checked_entries(file, sizes, symmetry, len(names))
    except InputError as error:
        raise InputError(f"{file.path}, line {skipped + index + 1}: {error}") from None
    return _Header(skipped + index + 1, (sizes[0], sizes[1]), entries, names, dense, symmetry)


def _numbers(line: bytearray) -> list[int]:
    """The line's counts; none if it holds anything else."""
    cells = line.split()
    return list(map(int, cells)) if all(cell.isdigit() and len(cell) < 19 for cell in cells) else []


def _commented_sizes(lines: list[bytearray], index: int, width: int) -> tuple[int, list[int]] | None:
    """Some collections put the sizes in the last comment. The line after it is then an entry."""
    last = max((above for above in range(index) if lines[above].strip()), default=0)
    sizes, own = _numbers(lines[last].strip().lstrip(b"%")), _numbers(lines[index])
    if len(sizes) != 3 or len(lines[index].split()) != width:
        return None
    entries = [
        ends
        for line in lines[index + 1 :]
        if len(ends := _numbers(bytearray(b" ".join(line.split()[:2])))) == 2
    ]
    if len(own) == 3 and len(entries) <= own[2] and all(u <= own[0] and v <= own[1] for u, v in entries):
        return None
    # KONECT counts the entries first.
    return last, [*sizes[1:], sizes[0]] if sizes[0] != sizes[1] == sizes[2] else sizes


def _checked_entries(file: TextFile, sizes: list[int], symmetry: str, width: int) -> int:
    rows, columns, *stored = sizes
    if rows != columns and symmetry != "general":
        raise InputError(f"a {symmetry} matrix cannot be {rows:,} by {columns:,}. Mend the header.")
    all_values = {"general": rows * columns, "skew-symmetric": rows * (rows - 1) // 2}
    entries = stored[0] if stored else all_values.get(symmetry, rows * (rows + 1) // 2)
    # Deflate shrinks by a thousand at most, and real matrices by far less in any format.
    if 2 * width * entries > (file.stored_bytes + 1) * (10_000 if file.compressed else 1):
        raise InputError(
            f"the header claims {entries:,} entries, more than {file.stored_bytes:,} bytes can hold. "
            "Copy the file again if it was cut short, or mend the header."
        )
    checks.vertex_count(max(rows, columns))
    return entries
