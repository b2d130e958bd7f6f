"""Reading columns from a text file whose layout is known, a block on each thread."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa

from sigma_gnn.readers import report
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables.columns import Convert, Table
from sigma_gnn.readers.tables.text.cells import BAD_QUOTES, COMMENT, Cells, split_cells
from sigma_gnn.readers.tables.text.layout import Choices, Layout, find_layout
from sigma_gnn.readers.tables.text.plain_rows import plain_integers
from sigma_gnn.readers.tables.text.sample import Sample, readable
from sigma_gnn.readers.tables.text.source import BadLine, TextFile, count_lines
from sigma_gnn.readers.tables.text.spelling import NoInteger
from sigma_gnn.readers.tables.values import BadCell, binary_array
from sigma_gnn.support.threads import parallel_stream

_MARK_THEN_TEXT = re.compile(rb"(?:^|(?<=[\r\n]))[ \t]*([#%][^\s#%][^\r\n]*)")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")


class TextTable(Table):
    def __init__(self, file: TextFile, choices: Choices, layout: Layout | None = None) -> None:
        self.file, self.choices = file, choices
        self.layout = layout = layout or find_layout(file, choices)
        sample = [row.cells[: layout.width] for row in layout.rows if row.fits(layout.width)]
        super().__init__(file.path, layout.width, layout.names, sample, choices.decimal)
        self.in_doubt = layout.in_doubt
        self.remarks, self.delimiter = layout.remarks, layout.dialect.delimiter
        if choices.comments is None and layout.names is None:
            for line in filter(self._may_be_a_row, layout.remarks):
                readings = {f"--comments '{line[0]}'": "it is a comment", "--comments none": "it is a row"}
                ask(self.path, f"{line[:60]!r} may be a comment or a row.", readings, "comments")

    def with_header(self, header: bool) -> "TextTable":
        choices = self.choices._replace(header=header)
        if not header and self.in_doubt:
            return TextTable(self.file, choices, replace(self.layout, in_doubt=False))
        return TextTable(self.file, choices)

    def next_part(self, file: TextFile) -> "TextTable":
        """Another file of the same table. It may repeat the header or not, and may have no rows."""
        layout, skipped = self.layout, self.choices.skip_lines or 0
        rows = Sample.of(file.sample(skipped)[0] or bytearray(b"\n"), layout.dialect).rows
        if rows and layout.names and rows[0].cells[: layout.width] == list(layout.names):
            skipped, rows = skipped + rows[0].line + 1, rows[1:]
        elif rows and layout.names and (self.choices.header or set(rows[0].cells) >= set(layout.names)):
            return TextTable(file, self.choices)
        return TextTable(
            file, self.choices, Layout(layout.dialect, layout.width, skipped, layout.names, rows)
        )

    def report_titles(self) -> None:
        if titles := self.layout.titles:
            more = f" and {len(titles) - 1} more" if len(titles) > 1 else ""
            report.left(self.path, "title", [f"{titles[0][:60]!r}{more}"])

    def count_rows(self) -> int:
        def rows(block: bytearray) -> np.ndarray:
            cells = split_cells(block, self.layout.dialect)
            self._check_comments(block, cells)
            return self._data_rows(cells)

        return sum(map(len, self._each_block(rows)))

    def place(self, row: int) -> str:
        line = self.layout.skip_lines + 1
        for block in self._blocks():
            cells = split_cells(block, self.layout.dialect)
            rows = self._data_rows(cells)
            if row < len(rows):
                return f"line {line + cells.lines[rows[row]]}"
            row, line = row - len(rows), line + int(cells.lines[-1])
        return f"line {line - 1}"

    def _integer_chunks(self, columns: Sequence[int], convert: Convert) -> Iterator[np.ndarray]:
        def read(block: bytearray) -> np.ndarray:
            plain = plain_integers(block, self.layout.dialect, self.width, columns)
            return self._convert_block(block, columns, convert) if plain is None else plain

        return self._each_block(read)

    def _chunks(self, columns: Sequence[int], convert: Convert) -> Iterator[np.ndarray]:
        return self._each_block(lambda block: self._convert_block(block, columns, convert))

    def _blocks(self) -> Iterator[bytearray]:
        return self.file.blocks(self.layout.skip_lines)

    def _each_block(self, read: Callable[[bytearray], np.ndarray]) -> Iterator[np.ndarray]:
        blocks = 0
        try:
            for chunk in parallel_stream(read, self._blocks()):
                blocks += 1
                if len(chunk):
                    yield chunk
        except BadLine as bad:
            line = bad.line + sum(map(count_lines, islice(self._blocks(), blocks)))
            cause = bad.cause
            may_be_above_data = bad.problem is None or isinstance(bad.problem, NoInteger)
            if line == 0 and may_be_above_data and self.names is None and self.choices.skip_lines is None:
                cause += (
                    f" Pass {self.choices.flag('header')} if it is a header, or "
                    f"{self.choices.flag('skip-lines')} N if the first N lines are no data."
                )
            place = f"line {self.layout.skip_lines + line + 1}"
            raise self.error_at(place, cause, bad.column, bad.problem) from None

    def _data_rows(self, cells: Cells) -> np.ndarray:
        if self.gaps and self.width == 1:
            return np.flatnonzero(cells.counts != COMMENT)
        return np.flatnonzero((cells.filled > 0) | (cells.counts == BAD_QUOTES))

    def _convert_block(self, block: bytearray, columns: Sequence[int], convert: Convert) -> np.ndarray:
        cells = split_cells(block, self.layout.dialect)
        rows = self._data_rows(cells)
        self._check_comments(block, cells)
        self._check_widths(cells, rows, max(columns))
        wanted = np.asarray(columns, np.int32)
        array = binary_array(cells.data, cells.offsets)
        every_cell = len(array) == len(rows) * self.width and list(columns) == list(range(self.width))
        if self.gaps or self.ragged or not every_cell:
            absent = (wanted >= cells.counts[rows, None]).ravel() if self.gaps else None
            array = array.take(pa.array((cells.firsts[rows, None] + wanted).ravel(), mask=absent))
        try:
            return convert(array).reshape(len(rows), len(columns))
        except BadCell as bad:
            row, slot = divmod(bad.index, len(columns))
            raise BadLine(cells.lines[rows[row]], bad.sentence, bad.problem, columns[slot]) from None

    def _check_widths(self, cells: Cells, rows: np.ndarray, last_wanted: int) -> None:
        counts, filled = cells.counts[rows], cells.filled[rows]
        least = 0 if self.gaps else last_wanted + 1 if self.ragged else self.width
        faulty = (counts < least) | ((filled > self.width) & (not self.ragged))
        if not faulty.any():
            return
        row = int(np.argmax(faulty))
        line = cells.lines[rows[row]]
        if counts[row] == BAD_QUOTES:
            raise BadLine(line, "a quote is not closed, or text follows it. Mend the row.")
        found = [readable(cell) for cell in cells.row(rows[row])[:8]]
        shown = self.layout.dialect.delimiter.join(found)[:60]
        remedy = "Mend the row, or copy the file again if it was cut short."
        if self.choices.edges and (counts[row] > last_wanted or self.width > 2):
            remedy = (
                "If each row is a vertex and then all its neighbours, pass --format adjlist. If each row is "
                "one edge, mend it, or name --source-column and --target-column to ignore all other cells."
            )
        raise BadLine(
            line, f"{shown!r} has {counts[row]} cell{'s' * int(counts[row] != 1)}, not {self.width}. {remedy}"
        )

    def _check_comments(self, block: bytearray, cells: Cells) -> None:
        if self.choices.comments is not None or COMMENT not in cells.counts:
            return
        for match in _MARK_THEN_TEXT.finditer(block):
            if self._may_be_a_row(text := readable(match[1])):
                line = len(block[: match.start()].splitlines())
                if cells.counts[np.searchsorted(cells.lines[:-1], line, "right") - 1] == COMMENT:
                    advice = f"Pass --comments '{text[0]}' for the first, or --comments none for the second."
                    raise BadLine(line, f"{text[:60]!r} may be a comment or a row. {advice}")

    def _may_be_a_row(self, line: str) -> bool:
        """Hashtags, and a spreadsheet's #N/A, start rows of data with the comment mark."""
        if not (
            _MARK_THEN_TEXT.match(line.encode()) and (self.holds_words(0) or _SPREADSHEET_ERROR.match(line))
        ):
            return False
        dialect = self.layout.dialect._replace(comments="")
        return Sample.of(bytearray(line.encode() + b"\n"), dialect).rows[0].fits(self.width)
