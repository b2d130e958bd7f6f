"""Adjacency lists: each row is a vertex and then its neighbours, as in `1 2 3`, `1: 2, 3` or `1,"[2, 3]"`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import refuse_options
from sigma_gnn.readers.edges.loader import Coders, Edges, EdgeSource, load_edges
from sigma_gnn.readers.edges.sides import ask_about_sides
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.part_files import table_files
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables.text.cells import SPACES, Cells, Dialect, comment_marks, split_cells
from sigma_gnn.readers.tables.text.source import BadLine, TextFile
from sigma_gnn.readers.tables.text.spelling import DecimalMark
from sigma_gnn.readers.tables.values import BadCell, binary_array, to_integers
from sigma_gnn.readers.typed.bipartite import types_of
from sigma_gnn.readers.typed.building.assembly import completed
from sigma_gnn.support.threads import parallel_stream

_INTEGER = re.compile(rb"-?\d{1,18}")
_HEADER = re.compile(rb"(?i).*(neighbo|adjacen|friends|targets|links)")
_NEARLY_ALL = 0.9
_AS_EDGES = "--format edgelist --source-column 1 --target-column 2"


class _Style(NamedTuple):
    #: What separates IDs, and whether a space does too.
    marks: bytes
    spaced: bool
    comments: str

    def split(self, block: bytearray) -> Cells:
        text = block.replace(b"->", b"\t").replace(b": ", b"\t").replace(b":\n", b"\n").replace(b":\r", b"\r")
        tabs, quotes = bytes.maketrans(self.marks, b"\t" * len(self.marks)), b"\"'" if b"['" in text else b'"'
        dialect = Dialect(SPACES if self.spaced else "\t", self.comments)
        return split_cells(text.translate(tabs, quotes), dialect)

    def rows(self, text: bytearray) -> dict[int, list[bytes]]:
        """By line."""
        cells = self.split(text)
        kept = np.flatnonzero(cells.filled > 0).tolist()
        return {int(cells.lines[row]): list(filter(None, cells.row(row))) for row in kept}


class Lists:
    """The first rows of a file, split in the way that makes most of the neighbours vertices too."""

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        self.skipped, comments = options.skip_lines or 0, comment_marks(options.comments)
        text, self.whole = file.sample(self.skipped)
        self.style = _Style(b",;|:[](){}" + (options.delimiter or "").encode(), True, comments)
        rows = list((by_line := self.style.rows(text)).values())
        self.numeric = bool(rows) and all(_INTEGER.fullmatch(c) for row in rows[1:] or rows for c in row)
        if not self.numeric:
            marks = (options.delimiter or ",;|").encode() + b"[]{}"
            styles = [_Style(marks, spaced, comments) for spaced in (False, True)]
            self.style = max(styles, key=lambda style: _closure(list(style.rows(text).values())))
            rows = list((by_line := self.style.rows(text)).values())
        self.header = rows.pop(0) if rows and self._is_header(rows[0], options.header) else None
        if self.header:
            self.skipped += min(by_line) + 1
        self.rows, lines = rows, [line for at, line in enumerate(text.splitlines()) if at in by_line]
        #: What stands between the numbers of each row, blanks and brackets apart.
        self.gaps = [[bytes(g.strip(b" \"'[]{}")) for g in _INTEGER.split(line)[1:-1]] for line in lines]
        self.widths = set(map(len, rows))
        #: Each row gives its number of neighbours before them.
        self.counted = len(self.widths) > 2 and all(row[1:2] == [b"%d" % (len(row) - 2)] for row in rows)

    def _is_header(self, row: list[bytes], stated: bool | None) -> bool:
        if stated is not None:
            return stated
        return not any(map(_INTEGER.fullmatch, row)) if self.numeric else bool(_HEADER.match(b" ".join(row)))

    def are_lists(self) -> bool:
        """Whether the rows are no table: each starts with a new vertex, and they differ in length."""
        rows = self.rows
        if len({row[0] for row in rows}) < max(3, len(rows)) or len(self.header or ()) > 2:
            return False
        if not self.numeric:
            # A table with gaps has uneven rows too, but its header names no vertex.
            named = {row[0] for row in rows}.issuperset(rows[0][1:])
            return (
                self.whole
                and named
                and max(self.widths) > max(2, min(self.widths))
                and _closure(rows) >= _NEARLY_ALL
            )
        set_apart = max(self.widths) > 2 and all(gaps[0] != gaps[1] for gaps in self.gaps if len(gaps) > 1)
        return len(self.widths) > 2 or (set_apart and (len(self.widths) > 1 or _closure(rows) == 1))

    def blocks(self, file: TextFile, skipped: int, coders: tuple) -> Iterator[tuple[np.ndarray, ...]]:
        """The vertex of each row, its number of neighbours, and those."""
        try:
            for *block, lines in parallel_stream(partial(self._parse, coders), file.blocks(skipped)):
                skipped += lines
                yield tuple(block)
        except BadLine as bad:
            raise InputError(f"{file.path}, line {skipped + bad.line + 1}: {bad.cause}") from None

    def _parse(self, converters: tuple, text: bytearray) -> tuple:
        cells = self.style.split(text)
        places = np.flatnonzero(np.diff(cells.offsets))
        rows = np.searchsorted(cells.firsts, places, "right") - 1
        starts = np.flatnonzero(np.diff(rows, prepend=-1))
        degrees = np.diff(starts, append=len(places)) - 1 - self.counted
        if (degrees < 0).any():
            raise BadLine(int(cells.lines[rows[starts[np.argmin(degrees)]]]), "the count is missing. Add it.")
        others = np.delete(np.arange(len(places)), np.concatenate([starts, starts + self.counted]))
        ends = []
        for convert, chosen in zip(converters, (starts, others), strict=True):
            try:
                ends.append(convert(binary_array(cells.data, cells.offsets).take(places[chosen])))
            except BadCell as bad:
                raise BadLine(int(cells.lines[rows[chosen[bad.index]]]), bad.sentence) from None
        return ends[0], degrees, ends[1], int(cells.lines[-1])


def _closure(rows: list[list[bytes]]) -> float:
    """The share of the neighbours that start a row."""
    heads, listed = {row[0] for row in rows}, [cell for row in rows for cell in row[1:]]
    return sum(cell in heads for cell in listed) / max(1, len(listed))


def read(path: Path, options: ReadOptions) -> Graph:
    refuse_options(options, path, "first_id", "string_ids", "bipartite")
    files = [TextFile(file, options.encoding) for file in table_files(path)]
    lists = Lists(max(files, key=lambda file: file.stored_bytes), options)
    _check_layout(path, lists, options)
    as_text = options.string_ids or not lists.numeric
    relation, types = types_of(replace(options, string_ids=as_text))
    heads = []

    def edges(coders: Coders) -> Iterator[Edges]:
        # Only text may be coded on any thread.
        own, other = coders[relation[0]].codes, coders[relation[2]].codes
        converters = (own, other) if as_text else (partial(to_integers, decimal=DecimalMark()),) * 2
        for file in files:
            skipped = Lists(file, options).skipped if lists.header else lists.skipped
            for src, degrees, dst in lists.blocks(file, skipped, converters):
                heads.append(src)
                src, dst = (src, dst) if as_text else (own(src), other(dst))
                yield Edges(relation, np.repeat(src, degrees), dst, {})

    source = EdgeSource(path, types, edges, sum(file.stored_bytes for file in files))
    graph = load_edges(source, replace(options, bipartite=bool(options.bipartite)))
    report.read(path, "each row as a vertex and its neighbours" + ", after their number" * lists.counted)
    if graph.is_typed:
        return completed(graph, {}, {}, path, options)
    # Lists of other things, such as a user's items, name strangers and the vertex itself by chance.
    strangers = len(np.unique(np.concatenate(heads))) < _NEARLY_ALL * graph.num_vertices
    if (
        graph.cleaning.reverse_edges_added
        and (strangers or graph.cleaning.self_loops_dropped)
        and not as_text
    ):
        ask_about_sides(path, options)
    return graph


def _check_layout(path: Path, lists: Lists, options: ReadOptions) -> None:
    rows = lists.rows
    # Two kinds of gap among the neighbours, as in `1 2,30 5,7`, pair each with something.
    later = [{*gaps[1 + lists.counted :]} for gaps in lists.gaps if lists.numeric]
    paired = any(len(kinds) > 1 and kinds != {b"", b"\t"} for kinds in later)
    fractions = any(re.fullmatch(rb"(\S+:)?-?\d*\.\d+(e\S+)?", cell) for row in rows for cell in row[1:])
    if paired or (fractions and not any(b"." in row[0] for row in rows)):
        raise InputError(
            f"{path} seems to give a weight beside each neighbour, which an adjacency list cannot have. "
            f"Save it with an edge on each row: source, target and weight. If it has, pass {_AS_EDGES}."
        )
    is_named = options.format is not None or {".adjlist", ".adj"} & set(path.suffixes)
    if not is_named and lists.numeric and len(rows) > 7 and all(width % 2 for width in lists.widths):
        doubt = "Each row has an even number of neighbours, so every other one may be a weight."
        ask(path, doubt + " If so, save an edge on each row.", {"--format adjlist": "all are neighbours"})
    if lists.numeric and options.skip_lines is None and len(rows) > 2 and len(rows[0]) <= 2:
        first, second = int(rows[0][0]), int(rows[1][0])
        if second in (0, 1) and (first == len(rows) - 1 if lists.whole else first > len(rows)):
            readings = {"--skip-lines 1": "it is a count", "--skip-lines 0": "it is a vertex"}
            ask(path, "The first row may count the vertices.", readings)
