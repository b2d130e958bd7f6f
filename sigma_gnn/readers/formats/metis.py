"""METIS graph files: a header `n m [format [weights]]`, then a line of neighbours for each vertex."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, checks
from sigma_gnn.graph.building.builder import GraphBuilder
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import naming, refuse_options
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.text.cells import BAD_QUOTES, COMMENT, SPACES, Dialect, split_cells
from sigma_gnn.readers.tables.text.source import BadLine, TextFile
from sigma_gnn.readers.tables.text.spelling import DecimalMark
from sigma_gnn.readers.tables.values import BadCell, binary_array, to_integers, to_numbers
from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_stream

_HEADER = re.compile(rb"\s*(\d{1,18})\s+(\d{1,18})(?:\s+0*([01]{1,3})(?:\s+(\d{1,4}))?)?\s*(?:%.*)?")
_OTHERWISE = "If it is an edge list, pass --format edgelist."


class Header(NamedTuple):
    line: int
    vertices: int
    edges: int
    sizes: int  # 1 where each line starts with the vertex's size
    vertex_weights: int  # how many follow that
    step: int  # 2 where a weight follows each neighbour

    @property
    def leading(self) -> int:
        return self.sizes + self.vertex_weights


class _Lines(NamedTuple):
    """A block's lines, comments apart. Each is a vertex, until the header's count is reached."""

    numbers: np.ndarray  # of each, within the block
    total: int  # of all, with comments
    degrees: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray | None
    vertex_weights: np.ndarray
    blank: np.ndarray


def find_header(text: bytearray, skipped: int = 0) -> Header | None:
    """The first line that is neither blank nor a comment, if it is a METIS header."""
    for number, line in enumerate(text.splitlines(), start=skipped + 1):
        if line.lstrip()[:1] not in b"%#":
            if not (match := _HEADER.fullmatch(line)):
                return None
            sizes, weighted, edge_weighted = map(int, (match[3] or b"").decode().zfill(3))
            vertex_weights = max(1, int(match[4] or 1)) if weighted else 0
            return Header(number, int(match[1]), int(match[2]), sizes, vertex_weights, 1 + edge_weighted)
    return None


def read(path: Path, options: ReadOptions) -> Graph:
    refuse_options(options, path)
    file = TextFile(path, options.encoding)
    header = _checked_header(file, options.skip_lines or 0)
    if options.num_vertices not in (None, header.vertices):
        raise InputError(f"{path} has {header.vertices:,} vertices. Correct --num-vertices, or leave it out.")
    reading = _Reading(file, header)
    with GraphBuilder(options.keep_edges) as builder:
        with progress.phase("reading edges", file.stored_bytes) as phase:
            for src, dst, weights in reading.edges():
                builder.add(src, dst, weights)
                phase.advance(file.position - phase.done)
        reading.check_counts(builder.num_edges)
        graph = builder.finish(header.vertices)
    reading.check_symmetry(graph)
    report.read(path, f"a line of neighbours{' and weights' * (header.step == 2)} for each vertex")
    report.left(path, "vertex sizes", [""] * header.sizes)
    if header.vertex_weights:
        report.read(path, "vertex weights as vertex data (only --vertex-weights are balanced)")
        graph = replace(
            graph, vertex_data={"vertex_weights": ArrayRows(np.concatenate(reading.vertex_weights))}
        )
    return replace(graph, original_ids=np.arange(1, header.vertices + 1))


def _checked_header(file: TextFile, skipped: int) -> Header:
    text, _ = file.sample(skipped)
    header = find_header(text, skipped)
    if header is None:
        lines = enumerate(text.splitlines(), start=skipped + 1)
        line = next((number for number, line in lines if line.lstrip()[:1] not in b"%#"), 1)
        raise InputError(
            f"{file.path}, line {line}: a METIS file starts with its numbers of vertices and edges, "
            f"and perhaps a format such as 011. {_OTHERWISE}"
        )
    # A vertex takes a byte at least, and an edge two at each end, or two in all if it is a loop.
    if not file.compressed and max(header.vertices - 1, 2 * header.edges) > file.stored_bytes:
        raise InputError(
            f"{file.path}, line {header.line}: the header claims {header.vertices:,} vertices and "
            f"{header.edges:,} edges, more than {file.stored_bytes:,} bytes can hold. "
            f"Mend it, or copy the file again. {_OTHERWISE}"
        )
    with naming(f"{file.path}, line {header.line}"):
        checks.vertex_count(header.vertices)
    return header


def _parse_block(block: bytearray, header: Header) -> _Lines:
    cells = split_cells(block, Dialect(SPACES))
    rows = np.flatnonzero(cells.counts != COMMENT)
    numbers, counts, firsts = cells.lines[rows], cells.counts[rows], cells.firsts[rows]
    listed = np.maximum(counts - header.leading, 0)
    faults = {
        "a stray quote": counts == BAD_QUOTES,
        "too few vertex weights for the header's format": (counts > 0) & (counts < header.leading),
        "a neighbour without its edge weight": listed % header.step != 0,
    }
    for cause, faulty in faults.items():
        if faulty.any():
            raise BadLine(numbers[np.argmax(faulty)], f"{cause}. Mend the line or the header.")
    array = binary_array(cells.data, cells.offsets)

    def read(places: np.ndarray, whole: bool) -> np.ndarray:
        part = array if len(places) == len(array) else array.take(places)
        try:
            values = (
                to_integers(part, DecimalMark()) if whole else to_numbers(part, DecimalMark(), np.float32)
            )
        except BadCell as bad:
            place, cause = places[bad.index], bad.sentence
        else:
            faulty = (values < 1) | (values > header.vertices) if whole else values < 0
            if not faulty.any():
                return values
            place, value = places[np.argmax(faulty)], values[np.argmax(faulty)]
            cause = f"the weight {value:g} is negative. Mend the line."
            if whole:
                cause = (
                    f"the neighbour {value} is not among the vertices 1 to {header.vertices}. {_OTHERWISE}"
                )
        raise BadLine(numbers[np.searchsorted(firsts, place, "right") - 1], cause)

    leading = firsts[counts > 0, None] + np.arange(header.leading)
    entries = np.delete(np.arange(len(array)), leading.ravel())
    vertex_weights = read(leading.ravel(), whole=False).reshape(leading.shape)[:, header.sizes :]
    neighbours = read(entries[:: header.step], whole=True) - 1
    weights = read(entries[1::2], whole=False) if header.step == 2 else None
    return _Lines(
        numbers, int(cells.lines[-1]), listed // header.step, neighbours, weights, vertex_weights, counts == 0
    )


class _Reading:
    """One pass over the lines. Memory follows those that are there, not the header's claim."""

    def __init__(self, file: TextFile, header: Header) -> None:
        self.file, self.header = file, header
        self.vertex_weights: list[np.ndarray] = [np.empty((0, header.vertex_weights), np.float32)]
        self._line, self._vertices, self._loops = header.line + 1, 0, 0
        self._line_of_vertex: list[np.ndarray] = []

    def edges(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
        blocks = self.file.blocks(self.header.line)
        try:
            for lines in parallel_stream(lambda block: _parse_block(block, self.header), blocks):
                count = min(len(lines.numbers), self.header.vertices - self._vertices)
                self._check_blanks(lines, count)
                src = np.repeat(np.arange(count) + self._vertices, lines.degrees[:count])
                yield src, lines.neighbours, lines.weights
                self.vertex_weights.append(lines.vertex_weights)
                self._line_of_vertex.append(lines.numbers[:count] + np.int64(self._line))
                self._loops += int(np.count_nonzero(src == lines.neighbours))
                self._line, self._vertices = self._line + lines.total, self._vertices + count
        except BadLine as bad:
            raise self._error(self._line + bad.line, bad.cause) from None

    def check_counts(self, entries: int) -> None:
        header = self.header
        # Programs differ on whether a loop counts once or twice.
        entries_agree = 2 * header.edges in (entries, entries + self._loops, entries - self._loops)
        # A last blank line cannot be seen when it has no line end.
        last_is_blank = entries_agree and not header.leading
        if self._vertices < header.vertices - last_is_blank:
            raise self._error(
                self._line - 1,
                f"the file ends after {self._vertices:,} vertices, and its header claims "
                f"{header.vertices:,}. Copy it again if it was cut short; a vertex without edges "
                f"needs a blank line. {_OTHERWISE}",
            )
        if not entries_agree:
            raise self._error(
                header.line,
                f"the header claims {header.edges:,} edges, or {2 * header.edges:,} neighbours, and the "
                f"lines list {entries:,}. List each edge at both its ends, and check that the file is whole.",
            )

    def check_symmetry(self, graph: Graph) -> None:
        if not graph.cleaning.reverse_edges_added:
            return
        lines = np.concatenate([*self._line_of_vertex, [self._line]])
        listed = np.zeros(graph.num_vertices, np.int64)
        for src, dst, _ in _Reading(self.file, self.header).edges():
            np.add.at(listed, np.unique((src << 32 | dst)[src != dst]) >> 32, 1)
        vertex = int(np.argmax(listed < graph.degrees))
        raise self._error(
            lines[vertex],
            f"vertex {vertex + 1} does not list every vertex that lists it. List each edge at both its ends.",
        )

    def _check_blanks(self, lines: _Lines, count: int) -> None:
        if not lines.blank[count:].all():
            raise BadLine(
                lines.numbers[count + np.argmin(lines.blank[count:])],
                f"there are more lines than the {self.header.vertices:,} vertices that the header claims. "
                f"Mend the header; a blank line is a vertex without edges. {_OTHERWISE}",
            )
        if self.header.leading and lines.blank[:count].any():
            cause = "the line lacks the vertex weights of the header's format. Add them."
            raise BadLine(lines.numbers[np.argmax(lines.blank)], cause)

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.file.path}, line {line}: {cause}")
