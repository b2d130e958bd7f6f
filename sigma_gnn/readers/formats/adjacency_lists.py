"""Adjacency lists: each row is a vertex and then its neighbours, as in `1 2 3`, `1: 2, 3` or `1,"[2, 3]"`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.graph.building.builder import GraphBuilder
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import refuse_options
from sigma_gnn.readers.ids.numbering import IntegerIds, as_original_ids
from sigma_gnn.readers.ids.text_ids import TextIds
from sigma_gnn.readers.ids.vertex_sets import with_consecutive_ids
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.part_files import table_files
from sigma_gnn.readers.tables.text.cells import SPACES, Cells, Dialect, split_cells
from sigma_gnn.readers.tables.text.source import BadLine, TextFile
from sigma_gnn.readers.tables.text.spelling import DecimalMark
from sigma_gnn.readers.tables.values import BadCell, binary_array, to_integers
from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_stream

_INTEGER = re.compile(rb"-?\d{1,18}")
_HEADER = re.compile(rb"(?i).*(neighbo|adjacen|friends|targets|links)")
_NEARLY_ALL = 0.9
_OTHERWISE = "If each row is one edge, pass --format edgelist, with --source-column and --target-column."


class _Style(NamedTuple):
    #: What separates IDs, and whether a space does too.
    marks: bytes
    spaced: bool
    comments: str

    def split(self, block: bytearray) -> Cells:
        gap = SPACES if self.spaced else "\t"
        text = block.replace(b"->", b"\t").replace(b": ", b"\t").replace(b":\n", b"\n").replace(b":\r", b"\r")
        table = bytes.maketrans(self.marks, b"\t" * len(self.marks))
        return split_cells(
            text.translate(table, b"\"'" if b"['" in text else b'"'), Dialect(gap, self.comments)
        )


class Lists:
    """The first rows of a file, split in the way that makes most of the neighbours vertices too."""

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        self.skipped = options.skip_lines or 0
        text, self.whole = file.sample(self.skipped)
        comments = {None: "#%", "none": ""}.get(options.comments, options.comments) or ""
        self.style = _Style(b",;|:[](){}" + (options.delimiter or "").encode(), True, comments)
        lines, rows = _rows(self.style.split(text))
        self.numeric = len(rows) > 0 and all(
            _INTEGER.fullmatch(cell) for row in rows[1:] or rows for cell in row
        )
        if not self.numeric:
            marks = (options.delimiter or ",;|").encode() + b"[]{}"
            styles = [_Style(marks, spaced, comments) for spaced in (False, True)]
            self.style = max(styles, key=lambda style: _closure(_rows(style.split(text))[1]))
            lines, rows = _rows(self.style.split(text))
        self.header = rows[0] if rows and self._is_header(rows[0], options.header) else None
        if self.header:
            self.skipped, lines, rows = self.skipped + lines[0] + 1, lines[1:], rows[1:]
        self.rows, all_lines = rows, text.splitlines()
        self._lines = [bytes(all_lines[line]) for line in lines if line < len(all_lines)]
        #: Each row gives its number of neighbours before them.
        self.counted = len({len(row) for row in rows}) > 2 and all(
            row[1:2] == [b"%d" % (len(row) - 2)] for row in rows
        )

    def _is_header(self, row: list[bytes], stated: bool | None) -> bool:
        if stated is not None:
            return stated
        return not any(map(_INTEGER.fullmatch, row)) if self.numeric else bool(_HEADER.match(b" ".join(row)))

    @cached_property
    def _gaps(self) -> list[list[bytes]]:
        """What stands between the numbers of each row, blanks and brackets apart."""
        return [[gap.strip(b" \"'[]{}") for gap in _INTEGER.split(line)[1:-1]] for line in self._lines]

    @property
    def has_weights(self) -> bool:
        """Two kinds of gap among the neighbours, as in `1 2,30 5,7`, pair each with something."""
        later = ({*gaps[1 + self.counted :]} for gaps in self._gaps if self.numeric)
        return any(len(kinds) > 1 and kinds != {b"", b"\t"} for kinds in later)

    def are_lists(self) -> bool:
        """Whether the rows bear out that they are no edges with further columns."""
        rows, widths = self.rows, {len(row) for row in self.rows}
        if (
            len(rows) < 3
            or max(widths) < 3
            or len(self.header or ()) > 2
            or len({r[0] for r in rows}) < len(rows)
        ):
            return False
        if not self.numeric:
            return self.whole and _closure(rows) >= _NEARLY_ALL and self._has_no_repeats()
        if len(widths) > 2:
            return True
        if not self._has_no_repeats():
            return False
        set_apart = all(gaps[0] != gaps[1] for gaps in self._gaps if len(gaps) > 1)
        if self.whole:
            plain_sign = min(widths) > 3 or set_apart or _are_mutual(rows)
            return plain_sign and _closure(rows) >= _NEARLY_ALL
        highest = [max(int(row[column]) for row in rows) for column in range(1, min(widths))]
        return (min(widths) > 3 and max(highest) <= 2 * min(highest)) or (set_apart and len(widths) > 1)

    def _has_no_repeats(self) -> bool:
        return sum(len(set(row[1:])) == len(row) - 1 for row in self.rows) >= _NEARLY_ALL * len(self.rows)


def _rows(cells: Cells) -> tuple[list[int], list[list[bytes]]]:
    kept = np.flatnonzero(cells.filled > 0)
    return cells.lines[kept].tolist(), [list(filter(None, cells.row(row))) for row in kept.tolist()]


def _closure(rows: list[list[bytes]]) -> float:
    """The share of the neighbours that start a row."""
    heads, listed = {row[0] for row in rows}, [cell for row in rows for cell in row[1:]]
    return sum(cell in heads for cell in listed) / max(1, len(listed))


def _are_mutual(rows: list[list[bytes]]) -> bool:
    edges = {(row[0], cell) for row in rows for cell in row[1:]}
    return all((v, u) in edges for u, v in edges)


class _Block(NamedTuple):
    heads: np.ndarray
    degrees: np.ndarray
    neighbours: np.ndarray
    lines: int


def read(path: Path, options: ReadOptions) -> Graph:
    refuse_options(options, path, "first_id", "string_ids")
    files = [TextFile(file, options.encoding) for file in table_files(path)]
    lists = Lists(max(files, key=lambda file: file.stored_bytes), options)
    _check_layout(path, lists, options)
    texts = TextIds() if options.string_ids or not lists.numeric else None
    numbers = IntegerIds(1 << 22)
    heads, all_even = [np.empty(0, np.int32)], True
    with GraphBuilder(options.keep_edges) as builder:
        with progress.phase("reading edges"):
            for block in (block for file in files for block in _blocks(file, lists, options, texts)):
                own, others = (c if texts else numbers.codes(c) for c in (block.heads, block.neighbours))
                builder.add(np.repeat(own, block.degrees), others)
                heads.append(own)
                all_even &= not (block.degrees % 2).any()
            if not builder.num_edges:
                raise InputError(f"{path} has no edges. Check that it was saved in full.")
            numbering = (texts or numbers).numbering()
        graph = builder.finish(len(numbering.ids), numbering.vertex_of_code)
    counted = ", after their number" * lists.counted
    report.read(path, f"each row as a vertex and its neighbours{counted}")
    _warn_of_doubts(
        path, graph, np.concatenate(heads), all_even or len(set(map(len, lists.rows))) == 1, options
    )
    return with_consecutive_ids(
        replace(graph, original_ids=as_original_ids(numbering.ids)), options, str(path)
    )


def _check_layout(path: Path, lists: Lists, options: ReadOptions) -> None:
    rows = lists.rows
    fractions = {cell for row in rows for cell in row[1:] if re.fullmatch(rb"(\S+:)?-?\d*\.\d+(e\S+)?", cell)}
    if lists.has_weights or (fractions and not any(b"." in row[0] for row in rows)):
        raise InputError(
            f"{path} seems to give a weight beside each neighbour, which an adjacency list cannot have. "
            f"Save it with an edge on each row: source, target and weight. {_OTHERWISE}"
        )
    if lists.numeric and options.skip_lines is None and len(rows) > 2 and len(rows[0]) <= 2:
        first, second = int(rows[0][0]), int(rows[1][0])
        if second in (0, 1) and (first == len(rows) - 1 if lists.whole else first > len(rows)):
            raise InputError(
                f"{path}: its first row may count the vertices, or be one. "
                "Pass --skip-lines 1 for the first, or --skip-lines 0 for the second."
            )


def _blocks(file: TextFile, lists: Lists, options: ReadOptions, texts: TextIds | None) -> Iterator[_Block]:
    line = Lists(file, options).skipped if lists.header else lists.skipped
    try:
        for block in parallel_stream(lambda text: _parse(text, lists, texts), file.blocks(line)):
            line += block.lines
            yield block
    except BadLine as bad:
        raise InputError(f"{file.path}, line {line + bad.line + 1}: {bad.cause}") from None


def _parse(text: bytearray, lists: Lists, texts: TextIds | None) -> _Block:
    cells = lists.style.split(text)
    places = np.flatnonzero(np.diff(cells.offsets))
    rows = np.searchsorted(cells.firsts, places, "right") - 1
    array = binary_array(cells.data, cells.offsets).take(places)
    try:
        values = texts.codes(array) if texts else to_integers(array, DecimalMark())
    except BadCell as bad:
        raise BadLine(int(cells.lines[rows[bad.index]]), bad.sentence) from None
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    degrees = np.diff(starts, append=len(values)) - 1 - lists.counted
    if lists.counted and (degrees < 0).any():
        raise BadLine(int(cells.lines[rows[starts[np.argmin(degrees)]]]), "the count is missing. Add it.")
    leading = np.concatenate([starts, starts + lists.counted])
    return _Block(values[starts], degrees, np.delete(values, leading), int(cells.lines[-1]))


def _warn_of_doubts(path: Path, graph: Graph, heads: np.ndarray, even: bool, options: ReadOptions) -> None:
    """`even` rows are all of one length, or could be pairs of a neighbour and a weight."""
    distinct = len(np.unique(heads))
    is_named = options.format is not None or bool({".adjlist", ".adj"} & set(path.suffixes))
    # Rows of other things, such as a vertex's communities, name strangers and the vertex itself by chance.
    odd = distinct < _NEARLY_ALL * graph.num_vertices or graph.cleaning.self_loops_dropped
    if distinct < len(heads):
        report.warn(
            path,
            f"{len(heads) - distinct:,} rows start with a vertex that starts another row. Check that each "
            f"row names its own vertex first. {_OTHERWISE}",
        )
    elif not is_named and graph.cleaning.reverse_edges_added and (even or odd):
        report.warn(
            path,
            "each row was taken as a vertex and all its neighbours, though they do not all list it in "
            f"turn. If that is right, pass --format adjlist. {_OTHERWISE}",
        )
