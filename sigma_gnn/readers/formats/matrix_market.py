"""Matrix Market files. Every stored entry is an edge; values are weights only on request."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, checks
from sigma_gnn.graph.builder import GraphBuilder
from sigma_gnn.readers.edges.edge_arrays import MOST_UNCONFIRMED_LONE_VERTICES, refuse_options
from sigma_gnn.readers.edges.weights import WeightColumn, WeightStream
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.text.cells import SPACES, Dialect
from sigma_gnn.readers.tables.text.layout import Choices, Layout
from sigma_gnn.readers.tables.text.source import TextFile
from sigma_gnn.readers.tables.text.text_table import TextTable
from sigma_gnn.support import progress

# Network Repository's files start with a single percent sign.
BANNER = re.compile(rb"\s*%%?\s*MatrixMarket", re.IGNORECASE)
_KIND = re.compile(
    rb"\s+matrix\s+(coordinate|array)\s+(pattern|integer|real|double|complex)"
    rb"\s+(general|symmetric|skew-symmetric|hermitian)\s*"
)
_VALUE_COLUMNS = {b"pattern": (), b"complex": ("real", "imaginary")}


class _Header(NamedTuple):
    line: int  # of the sizes
    vertices: int
    entries: int
    names: tuple[str, ...]
    dense: bool
    symmetry: str


def read(path: Path, options: ReadOptions) -> Graph:
    refuse_options(options, path, "weight_column")
    file = TextFile(path, options.encoding)
    header = _read_header(file, options.skip_lines or 0)
    _check_vertex_count(path, header, options.num_vertices)
    layout = Layout(Dialect(SPACES), len(header.names), header.line, header.names)
    table = TextTable(file, Choices(skip_lines=header.line, comments="%", decimal=options.decimal), layout)
    weights = None
    if options.weight_column is not None:
        column = table.column(
            "value" if options.weight_column in (3, "3", "weight") else options.weight_column
        )
        weights = WeightStream(table, WeightColumn(column))
    elif "value" in header.names:
        progress.note(
            f"{path.name}: the matrix's values are not used; --weight-column value makes them weights"
        )

    done = 0
    with GraphBuilder(options.keep_edges) as builder:
        with progress.phase("reading edges", 1) as phase:
            for src, dst, stored in (_dense if header.dense else _coordinates)(table, header):
                done += len(stored)
                amounts = None if weights is None else weights.take(len(stored))[stored]
                builder.add(src, dst, amounts)
                if header.symmetry != "general":
                    mirrored = src != dst
                    builder.add(dst[mirrored], src[mirrored], None if amounts is None else amounts[mirrored])
                phase.advance(table.share_read - phase.done)
        if done < header.entries:
            raise table.error(
                done,
                f"the file ends after {done:,} entries, and its header claims {header.entries:,}. "
                "Copy it again if it was cut short, or mend the header.",
            )
        graph = builder.finish(header.vertices)
    return replace(graph, original_ids=np.arange(1, header.vertices + 1))


def _check_vertex_count(path: Path, header: _Header, confirmed: int | None) -> None:
    claim = f"{path}, line {header.line}: the header claims {header.vertices:,} vertices"
    if confirmed not in (None, header.vertices):
        raise InputError(f"{claim}. Correct --num-vertices, or leave it out.")
    if confirmed is None and header.vertices > 2 * header.entries + MOST_UNCONFIRMED_LONE_VERTICES:
        raise InputError(
            f"{claim} for only {header.entries:,} entries. Mend it; or, if that is right, pass "
            f"--num-vertices {header.vertices}."
        )


def _counted(
    table: TextTable, header: _Header, chunks: Iterator[np.ndarray]
) -> Iterator[tuple[int, np.ndarray]]:
    """Each chunk, after the number of entries before it."""
    done = 0
    for chunk in chunks:
        if done + len(chunk) > header.entries:
            cause = (
                f"there are more entries than the {header.entries:,} that the header claims. Mend the header."
            )
            raise table.error(header.entries, cause)
        yield done, chunk
        done += len(chunk)


def _coordinates(table: TextTable, header: _Header) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Sources, targets, and which of the chunk's entries they are."""
    for done, chunk in _counted(table, header, table.integers([0, 1])):
        if chunk.min() < 1 or chunk.max() > header.vertices:
            row = int(np.argmax(((chunk < 1) | (chunk > header.vertices)).any(axis=1)))
            raise table.error(
                done + row,
                f"the entry {tuple(chunk[row].tolist())} is outside the rows and columns 1 to "
                f"{header.vertices}. Mend the line or the header.",
            )
        yield chunk[:, 0] - 1, chunk[:, 1] - 1, np.ones(len(chunk), np.bool_)


def _dense(table: TextTable, header: _Header) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The same for the values that are not 0. They run down the columns, from the diagonal if symmetric."""
    columns = np.arange(header.vertices)
    tops = {"general": 0 * columns, "skew-symmetric": columns + 1}.get(header.symmetry, columns)
    starts = np.concatenate([[0], np.cumsum(header.vertices - tops)])
    for done, chunk in _counted(table, header, table.numbers(dtype=np.float64)):
        stored = np.count_nonzero(chunk, axis=1) > 0
        entries = np.flatnonzero(stored) + done
        column = np.searchsorted(starts, entries, "right") - 1
        yield entries - starts[column] + tops[column], column, stored


def _read_header(file: TextFile, skipped: int) -> _Header:
    lines = file.sample(skipped)[0].splitlines() or [bytearray()]
    first = next((index for index, line in enumerate(lines) if line.strip()), 0)
    banner = BANNER.match(lines[first])
    if not (kind := banner and _KIND.fullmatch(bytes(lines[first][banner.end() :]).lower())):
        raise InputError(
            f"{file.path}, line {skipped + first + 1}: a Matrix Market file starts with a line such as "
            "'%%MatrixMarket matrix coordinate pattern symmetric'. Mend it, or name another --format."
        )
    dense, symmetry = kind[1] == b"array", kind[3].decode()
    names = (() if dense else ("row", "column")) + _VALUE_COLUMNS.get(kind[2], ("value",))
    index = next((index for index, line in enumerate(lines) if line.lstrip()[:1] not in b"%"), len(lines) - 1)
    sizes = lines[index].split()
    try:
        if (
            not names
            or len(sizes) != 3 - dense
            or not all(size.isdigit() and len(size) < 19 for size in sizes)
        ):
            wanted = "rows and columns" if dense else "rows, columns and entries"
            raise InputError(f"expected the numbers of {wanted}. Mend the header.")
        vertices, entries = _checked_sizes(file, list(map(int, sizes)), symmetry, len(names))
    except InputError as error:
        raise InputError(f"{file.path}, line {skipped + index + 1}: {error}") from None
    return _Header(skipped + index + 1, vertices, entries, names, dense, symmetry)


def _checked_sizes(file: TextFile, sizes: list[int], symmetry: str, width: int) -> tuple[int, int]:
    rows, columns, *stored = sizes
    if rows != columns:
        raise InputError(
            f"the matrix is {rows:,} by {columns:,}, and a graph's is square. "
            "For a bipartite graph, give an edge list with distinct IDs on the two sides."
        )
    all_values = {"general": rows * rows, "skew-symmetric": rows * (rows - 1) // 2}
    entries = stored[0] if stored else all_values.get(symmetry, rows * (rows + 1) // 2)
    # Deflate shrinks by a thousand at most, and real matrices by far less in any format.
    if 2 * width * entries > (file.stored_bytes + 1) * (10_000 if file.compressed else 1):
        raise InputError(
            f"the header claims {entries:,} entries, more than {file.stored_bytes:,} bytes can hold. "
            "Copy the file again if it was cut short, or mend the header."
        )
    return checks.vertex_count(rows), entries
