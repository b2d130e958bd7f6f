"""METIS graph files: a header `n m [format [weights]]`, then a line of neighbours for each vertex."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import Columns, build_graph, refuse_options
from sigma_gnn.readers.edges.edge_data import spooled
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.text.cells import BAD_QUOTES, COMMENT, SPACES, Dialect, split_cells
from sigma_gnn.readers.tables.text.source import BadLine, TextFile
from sigma_gnn.readers.tables.text.spelling import DecimalMark
from sigma_gnn.readers.tables.values import BadCell, binary_array, to_integers, to_numbers
from sigma_gnn.support.threads import parallel_stream

_HEADER = re.compile(rb"\s*(\d{1,18})\s+(\d{1,18})(?:\s+0*([01]{1,3})(?:\s+(\d{1,4}))?)?\s*(?:%.*)?")
_OTHERWISE = "If it is an edge list, pass --format edgelist."
_BLANK = f"A vertex without edges is a blank line. {_OTHERWISE}"
_BOTH_ENDS = "List each edge at both its ends."


class Header(NamedTuple):
    line: int
    vertices: int
    edges: int
    sizes: int  # 1 where each line starts with the vertex's size
    leading: int  # how many numbers precede the neighbours: that size, and the vertex's weights
    step: int  # 2 where a weight follows each neighbour


class _Lines(NamedTuple):
    """A block's lines, comments apart. Each is a vertex, until the header's count is reached."""

    numbers: np.ndarray  # of each, within the block
    total: int  # of all, with comments
    degrees: np.ndarray
    ends: list[np.ndarray]  # the neighbours, and perhaps their weights
    vertex_weights: np.ndarray
    blank: np.ndarray


def find_header(text: bytearray, skipped: int = 0) -> Header | None:
    """The first line that is neither blank nor a comment, if it is a METIS header."""
    for number, line in enumerate(text.splitlines(), start=skipped + 1):
        if line.lstrip()[:1] not in b"%#":
            if not (match := _HEADER.fullmatch(line)):
                return None
            sizes, weighted, edge_weighted = map(int, (match[3] or b"").decode().zfill(3))
            leading = sizes + (max(1, int(match[4] or 1)) if weighted else 0)
            return Header(number, int(match[1]), int(match[2]), sizes, leading, 1 + edge_weighted)
    return None


def read(path: Path, options: ReadOptions) -> Graph:
    refuse_options(options, path)
    file = TextFile(path, options.encoding)
    try:
        header, seen = _checked_header(file, options.skip_lines or 0), list[tuple[np.ndarray, np.ndarray]]()
        graph = build_graph(_edges(file, header, seen), 0, header.vertices, options, path)
        lines, weights = map(np.concatenate, zip(*seen, strict=True))
        if graph.cleaning.reverse_edges_added:
            listed = np.zeros(header.vertices, np.int64)
            for src, dst, *_ in _edges(file, header, []):
                np.add.at(listed, np.unique((src << 32 | dst)[src != dst]) >> 32, 1)
            vertex = int(np.argmax(listed < graph.degrees))
            cause = f"vertex {vertex + 1} does not list every vertex that lists it. {_BOTH_ENDS}"
            raise BadLine(lines[min(vertex, len(lines) - 1)], cause)
    except BadLine as bad:
        raise InputError(f"{path}, line {bad.line}: {bad.cause}") from None
    if options.keep_edges and graph.csr.weights.max(initial=0) >= 2**24:  # float32 has lost whole units.
        given = spooled((chunk[2] for chunk in _edges(file, header, [])), np.float64)
        graph = replace(graph, edge_data={"weight": ArrayRows(given)})
    report.read(path, f"a line of neighbours{' and weights' * (header.step == 2)} for each vertex")
    report.left(path, "vertex sizes", [""] * header.sizes)
    if weights.shape[1]:
        report.read(path, "vertex weights as vertex data (only --vertex-weights are balanced)")
        exact = weights if weights.max(initial=0) >= 2**24 else weights.astype(np.float32)
        graph = replace(graph, vertex_data={"vertex_weights": ArrayRows(exact)})
    return replace(graph, original_ids=np.arange(1, header.vertices + 1))


def _checked_header(file: TextFile, skipped: int) -> Header:
    if (header := find_header(file.sample(skipped)[0], skipped)) is None:
        cause = "a METIS file starts with its numbers of vertices and edges, and perhaps a format code."
        raise BadLine(skipped + 1, f"{cause} {_OTHERWISE}")
    # A vertex takes a byte at least, and an edge two at each end, or two in all if it is a loop.
    if not file.compressed and max(header.vertices - 1, 2 * header.edges) > file.stored_bytes:
        claim = f"the header claims {header.vertices:,} vertices and {header.edges:,} edges"
        raise BadLine(header.line, f"{claim}, more than {file.stored_bytes:,} bytes can hold. {_OTHERWISE}")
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
    array, mark = binary_array(cells.data, cells.offsets), DecimalMark()

    def read(places: np.ndarray, whole: bool) -> np.ndarray:
        part = array if len(places) == len(array) else array.take(places)
        try:
            values = to_integers(part, mark) if whole else to_numbers(part, mark, np.float64)
        except BadCell as bad:
            index, cause = bad.index, bad.sentence
        else:
            if not (faulty := (values < 1) | (values > header.vertices) if whole else values < 0).any():
                return values
            index = int(faulty.argmax())
            outside = f"the neighbour {values[index]} is not among the vertices 1 to {header.vertices}."
            cause = f"{outside} {_OTHERWISE}" if whole else "a weight is negative. Mend the line."
        raise BadLine(numbers[np.searchsorted(firsts, places[index], "right") - 1], cause)

    leading = firsts[counts > 0, None] + np.arange(header.leading)
    entries = np.delete(np.arange(len(array)), leading.ravel())
    vertex_weights = read(leading.ravel(), whole=False).reshape(leading.shape)[:, header.sizes :]
    ends = [read(entries[start :: header.step], whole=not start) for start in range(header.step)]
    return _Lines(numbers, int(cells.lines[-1]), listed // header.step, ends, vertex_weights, counts == 0)


def _edges(file: TextFile, header: Header, seen: list[tuple[np.ndarray, np.ndarray]]) -> Iterator[Columns]:
    """One pass. `seen` gets the vertices' lines and weights, so memory follows those and not the claim."""
    line, vertices, entries, loops = header.line + 1, 0, 0, 0
    seen.append((np.empty(0, np.int64), np.empty((0, header.leading - header.sizes))))
    try:
        for lines in parallel_stream(lambda block: _parse_block(block, header), file.blocks(header.line)):
            count = min(len(lines.numbers), header.vertices - vertices)
            if not lines.blank[count:].all():
                cause = f"there are more lines than the {header.vertices:,} vertices that the header claims."
                raise BadLine(lines.numbers[count + np.argmin(lines.blank[count:])], f"{cause} {_BLANK}")
            if header.leading and lines.blank[:count].any():
                cause = "the line lacks the vertex weights of the header's format. Add them."
                raise BadLine(lines.numbers[np.argmax(lines.blank)], cause)
            src, dst = np.repeat(np.arange(count) + vertices, lines.degrees[:count]), lines.ends[0] - 1
            yield src, dst, *lines.ends[1:]
            seen.append((lines.numbers[:count] + np.int64(line), lines.vertex_weights))
            line, vertices = line + lines.total, vertices + count
            entries, loops = entries + len(src), loops + int(np.count_nonzero(src == dst))
    except BadLine as bad:
        raise BadLine(line + bad.line, bad.cause) from None
    # Programs differ on whether a loop counts once or twice.
    entries_agree = 2 * header.edges in (entries, entries + loops, entries - loops)
    # A last blank line cannot be seen when it has no line end.
    if vertices < header.vertices - (entries_agree and not header.leading):
        cause = f"the file ends after {vertices:,} vertices, and its header claims {header.vertices:,}."
        raise BadLine(line - 1, f"{cause} Copy it again if it was cut short. {_BLANK}")
    if not entries_agree:
        cause = f"the header claims {header.edges:,} edges, and the lines list {entries:,} neighbours."
        raise BadLine(header.line, f"{cause} Check that the file is whole. {_BOTH_ENDS}")
