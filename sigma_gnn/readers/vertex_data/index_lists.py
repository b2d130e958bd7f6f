"""Cells and rows that list indices, as `4,9,2` does, and those that only look so."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.text.cells import split_cells
from sigma_gnn.readers.tables.text.sample import readable
from sigma_gnn.readers.tables.text.spelling import DecimalMark, is_missing, is_number
from sigma_gnn.readers.tables.text.text_table import TextTable
from sigma_gnn.readers.tables.typed_tables import ArrowTable
from sigma_gnn.readers.tables.values import BadCell, to_integers

_MARKS = r"[\s,;|\[\](){}]+"


def lists_indices(table: Table, column: int, options: ReadOptions) -> bool:
    """Vectors are equally long, but for a broken row, and seldom all ascend."""
    cells = [row[column] for row in table.sample if row[column]]
    if options.index_lists is False or not any(re.search(_MARKS, cell) for cell in cells):
        return False
    lists = [list(filter(None, re.split(_MARKS, cell))) for cell in cells]
    if not all(re.fullmatch(r"0|[1-9]\d{0,6}", index) for own in lists for index in own):
        return False
    if options.index_lists or all(map(is_number, cells)):
        return bool(options.index_lists)
    if 4 * max(Counter(map(len, lists)).values()) <= 3 * len(lists):
        return True
    if ascend := len(lists[0]) > 1 and all((np.diff(np.array(own, int)) > 0).all() for own in lists):
        readings = {"--index-lists": "the features that are 1", "--no-index-lists": "a vector of values"}
        ask(table.path, f"a cell such as {cells[0][:40]!r} can be read in two ways.", readings)
    return ascend


def entries(table: Table, column: int) -> tuple[np.ndarray, np.ndarray]:
    """The row of each listed index, and the index."""
    lists = pc.split_pattern_regex(
        pa.array(table.whole_column(column, as_text=True), pa.large_string()), _MARKS
    )
    filled = pc.not_equal(lists.flatten(), "")
    rows = pc.list_parent_indices(lists).filter(filled).to_numpy()
    try:
        return rows, to_integers(lists.flatten().filter(filled), DecimalMark("."))
    except BadCell as bad:
        raise table.error(int(rows[bad.index]), bad.sentence, column) from None


def check_commas(table: Table, columns: list[int]) -> None:
    """1,0 is a number or a pair. A semicolon between cells, a second such column or a 0,05 show the first."""
    found = [c for c in columns if any("," in row[c] for row in table.sample) and not table.vector_length(c)]
    if len(found) == 1 and table.decimal is None and table.delimiter != ";":
        cells = [row[found[0]] for row in table.sample if not is_missing(row[found[0]])]
        if all(re.fullmatch(r"\d{1,2}(,(0|[1-9]\d?))?", cell) for cell in cells):
            readings = {
                "--decimal ,": "one number with a decimal comma",
                "--index-lists": "the features that are 1",
            }
            readings |= (
                {"--decimal . --no-index-lists": "a vector of two"} if all("," in c for c in cells) else {}
            )
            ask(table.path, f"a cell such as {max(cells, key=len)!r} can be read in several ways.", readings)


def row_lengths(table: Table) -> set[int]:
    """Those of the first rows of text, if some row may be an ID and then a list."""
    lengths = {row.filled for row in table.layout.rows} if isinstance(table, TextTable) else set()
    return lengths if max(lengths, default=0) > max(2, len(table.names or ())) else set()


def rows_as_lists(table: Table, options: ReadOptions) -> Table:
    """Rows of an ID and then any number of cells, as a table of two columns."""
    assert isinstance(table, TextTable)
    skipped, rows = table.layout.skip_lines if table.names else options.table_skip_lines or 0, []
    for cells in (split_cells(block, table.layout.dialect) for block in table.file.blocks(skipped)):
        rows += [list(map(readable, cells.row(row))) for row in np.flatnonzero(cells.filled > 0).tolist()]
    lists = {"id": [row[0] for row in rows], "list": [";".join(filter(None, row[1:])) for row in rows]}
    return ArrowTable(table.path, pa.table(lists))
