"""DIMACS and PACE files: comments `c`, a line `p KIND n m`, and edges `a u v w`, `e u v` or `u v`."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables.text.cells import SPACES, Dialect
from sigma_gnn.readers.tables.text.layout import Choices, Layout
from sigma_gnn.readers.tables.text.sample import Sample
from sigma_gnn.readers.tables.text.source import TextFile
from sigma_gnn.readers.tables.text.text_table import TextTable
from sigma_gnn.readers.typed.building.assembly import Edges, assemble, plain
from sigma_gnn.readers.typed.building.columns import table_rows
from sigma_gnn.readers.typed.building.manifests import numbered_edges

_PROBLEM = re.compile(rb"\s*p\s+([a-z]+)\s+(\d{1,18})\s+(\d{1,18})\s*")
#: What starts the lines that are no edges: comments, and lines about vertices or the problem.
_OTHER_LINES = "bcdfghijklmnopqrstuvwxyz"
_NO_GRAPHS = (b"cnf", b"wcnf", b"sat", b"hs", b"htd")


def read(path: Path, options: ReadOptions) -> Graph:
    file = TextFile(path, options.encoding)
    line, count, num_edges = _problem(file, options.skip_lines or 0)
    kinds = {chr(row[0]) for row in file.sample(line)[0].splitlines() if row} & set(_OTHER_LINES) - {"c"}
    report.left(path, "line kind", map(repr, sorted(kinds)))
    table = _table(file, line, Dialect(SPACES, _OTHER_LINES))
    names, first = table.names or (), table.column("source")
    data = {names[column]: partial(table_rows, table, [column]) for column in range(first + 2, table.width)}
    if options.weight_column is not None:
        options = replace(options, weight_column=names[table.column(options.weight_column)])
    edges = Edges(numbered_edges([table], (count, count), columns=(first, first + 1), first_id=1), data)
    graph = assemble(plain(VertexType(count), edges), path, options)
    # Files differ on whether an edge that is listed both ways counts once or twice.
    if num_edges not in (rows := graph.cleaning.input_edges, 2 * rows, rows / 2):
        cause = f"line {line}: the header claims {num_edges:,} edges, and the file has {rows:,}"
        raise InputError(f"{path}, {cause}. Copy it again if it was cut short, or mend the header.")
    return replace(graph, original_ids=np.arange(1, count + 1))


def _problem(file: TextFile, skipped: int) -> tuple[int, int, int]:
    """The number of the line that starts with p, and its numbers of vertices and edges."""
    lines = enumerate((line for block in file.blocks(skipped) for line in block.splitlines()), skipped + 1)
    number, line = next((pair for pair in lines if pair[1].lstrip()[:1] not in b"c"), (1, bytearray()))
    if not (match := _PROBLEM.fullmatch(line)) or match[1] in _NO_GRAPHS:
        cause = "a DIMACS graph starts with a line such as 'p edge 5 8', which counts vertices and edges"
        raise InputError(f"{file.path}, line {number}: {cause}. Mend it, or name another --format.")
    return number, int(match[2]), int(match[3])


def _table(file: TextFile, line: int, dialect: Dialect) -> TextTable:
    """The first edge sets the columns. Any number of lines about vertices may come before it."""
    firsts = (re.search(rb"(?<![^\r\n])[ \t]*[ae\d][^\r\n]*", block) for block in file.blocks(line))
    first = next(filter(None, firsts), None)
    rows = Sample.of(bytearray(first[0] + b"\n"), dialect).rows if first else []
    cells = rows[0].cells if rows else []
    names = ("kind",) * (cells[:1] in (["a"], ["e"])) + ("source", "target")
    more = len(cells) - len(names)
    names += ("weight",) if more == 1 else tuple(f"value_{index + 1}" for index in range(more))
    layout = Layout(dialect, len(names), line, names, rows)
    return TextTable(file, Choices(skip_lines=line, comments=dialect.comments), layout)
