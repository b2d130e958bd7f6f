"""Finding the table in a text file: its delimiter, the titles above it, and its header."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sigma_gnn.errors import InputError
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.text.cells import SPACES, Dialect, comment_marks
from sigma_gnn.readers.tables.text.sample import Row, Sample, delimiters_in, quote_of, readable
from sigma_gnn.readers.tables.text.source import BadLine, TextFile
from sigma_gnn.readers.tables.text.spelling import is_missing, is_number, is_word

_MOST_TITLE_ROWS = 40
_UNLIKE_TWO_INTEGERS = re.compile(r"^-0,|,0\d")
_EMPTY_TAB_CELL = re.compile(rb"(?m)\t\t|^\t|\t\r?$")
_EXCEL_DELIMITER = re.compile(rb'"?sep=([\t;,|])"?\s*$', re.IGNORECASE)


class Choices(NamedTuple):
    """What the user said about a file. The rest is detected."""

    edges: bool = False  # an edge list, not a table of vertices
    header: bool | None = None
    delimiter: str | None = None
    skip_lines: int | None = None
    comments: str | None = None
    decimal: str | None = None

    def flag(self, name: str) -> str:
        """The spelling of a flag for this kind of file."""
        return f"--{name}" if self.edges else f"--table-{name}".replace("table-no-", "no-table-")


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    width: int
    #: The lines before the first row of data.
    skip_lines: int
    names: tuple[str, ...] | None = None
    #: The first rows of data.
    rows: Sequence[Row] = ()
    #: The first row may be a header: nothing in the file itself tells.
    in_doubt: bool = False
    titles: Sequence[str] = ()
    #: The comment lines above the data.
    remarks: Sequence[str] = ()


def find_layout(file: TextFile, choices: Choices) -> Layout:
    skipped = choices.skip_lines or 0
    text, whole = file.sample(skipped)
    if declared := _EXCEL_DELIMITER.match(b"".join(text.splitlines()[:1])):
        choices = choices._replace(delimiter=choices.delimiter or declared[1].decode())
        skipped += 1
        text, _ = file.sample(skipped)
    sample = _best_sample(file, text, choices)
    if not sample.rows:
        hint = ", or pass --comments none if its rows start with # or %" if re.search(rb"[#%]", text) else ""
        raise InputError(f"{file.path} has no rows. Check that it was saved in full{hint}.")
    if choices.skip_lines is None and _starts_with_a_count(sample, whole, choices):
        count = skipped + sample.rows[0].line + 1
        readings = {f"{choices.flag('skip-lines')} {count}": "the table starts below it"}
        ask(file.path, f"Line {count} seems to be a count. If it is a row, mend it.", readings)
        return find_layout(file, choices._replace(skip_lines=count))
    lines = [readable(line) for line in text.splitlines()]
    try:
        header, start = _HeaderSearch(sample, choices, lines).run()
    except BadLine as unclear:
        raise InputError(f"{file.path}, line {skipped + unclear.line + 1}: {unclear.cause}") from None

    rows = sample.rows[start:]
    first_line = rows[0].line if rows else len(lines)
    remarks = [line for line in lines[:first_line] if line and line[0] in sample.dialect.comments]
    layout = Layout(
        sample.dialect,
        max(sample.width, 1),
        skipped + _first_data_line(sample.rows[:start], first_line, lines, header is not None),
        rows=rows,
        in_doubt=header is None and choices.header is None and _may_be_header(sample, rows),
        titles=[lines[row.line] for row in sample.rows[:start] if header is None or row.line != header.line],
        remarks=remarks,
    )
    if header is not None:
        return replace(layout, names=tuple([*header.cells, *[""] * layout.width][: layout.width]))
    return layout if choices.header is False else _with_commented_header(layout, choices)


def _starts_with_a_count(sample: Sample, whole: bool, choices: Choices) -> bool:
    """OpenKE puts the number of rows above them, and word2vec adds their length."""
    first, below = sample.rows[0].cells, len(sample.rows) - 1
    if not (0 < len(first) < min(3, sample.width) and all(map(str.isdecimal, first))):
        return False
    counts_rows = any(int(cell) == below if whole else int(cell) >= below for cell in first if len(cell) < 19)
    return counts_rows or (choices.edges and len(first) == 1)


def _first_data_line(above: list[Row], first_row_line: int, lines: list[str], has_header: bool) -> int:
    """Blank lines before the first row stay with the data, since in one column they may be gaps.

    So do comments below a header, which are then looked at like all others among the rows.
    """
    line, top = first_row_line, above[-1].line + 1 if above else 0
    while line > top and (not lines[line - 1].strip('"') or (has_header and lines[line - 1][0] in "#%")):
        line -= 1
    return line


def _best_sample(file: TextFile, text: bytearray, choices: Choices) -> Sample:
    comments = comment_marks(choices.comments)
    quote = quote_of(text)
    if choices.delimiter is not None:
        return Sample.of(text, Dialect(choices.delimiter, comments, quote))
    unused = set(comments) | ({","} if choices.decimal == "," and b'"' not in text else set())
    samples = {
        mark: Sample.of(text, Dialect(mark, comments, quote))
        for mark in delimiters_in(text)
        if mark not in unused
    }
    if not choices.edges:
        samples = {mark: sample.padded() for mark, sample in samples.items()}
        if "\t" in samples and _EMPTY_TAB_CELL.search(text) and samples["\t"].has_full_row():
            samples.pop(SPACES, None)  # It would close up the empty cells.
    tables = [sample for sample in samples.values() if sample.width > 1 and _is_credible(sample, choices)]
    if not tables and choices.edges and "," in unused:  # The decimal comma is another file's.
        return _best_sample(file, text, choices._replace(decimal=None))
    if not tables:
        # One column, perhaps with a delimiter after it.
        return max(samples.values(), key=lambda sample: (sample.width == 1, len(sample.numeric_columns)))
    best, *others = sorted(tables, key=Sample.merit, reverse=True)
    for other in others:
        marks = best.dialect.delimiter, other.dialect.delimiter
        if marks == ("\t", SPACES) and choices.edges and other.rows == best.rows and best.merit()[1]:
            return other  # which reads the same, and takes spaces further down too
        inside = (cell for row in best.typical_rows for cell in row.cells if marks[1] in cell)
        if other.merit() == best.merit() and set(marks) <= set(",;|") and any(map(is_word, inside)):
            readings = {f"{choices.flag('delimiter')} '{mark}'": "this separates the cells" for mark in marks}
            ask(file.path, f"Both {marks[0]!r} and {marks[1]!r} split the rows evenly.", readings)
    return best


def _is_credible(sample: Sample, choices: Choices) -> bool:
    """A table of vertices may be one column of phrases, whose first words are no IDs."""
    if choices.edges or sample.dialect.delimiter != SPACES or 0 in sample.numeric_columns:
        return True
    if len(sample.numeric_columns) > 1 or column_names.names_vertex_table(sample.rows[0].cells):
        return True
    firsts = [row.cells[0] for row in sample.rows if row.cells]
    return sample.merit()[0] and len(set(firsts)) == len(firsts)


def _may_be_header(sample: Sample, rows: list[Row]) -> bool:
    if not rows or not rows[0].fits(sample.width):
        return False
    no_numbers = all(is_missing(rows[0].cells[column]) for column in sample.numeric_columns)
    return no_numbers or _counts_columns(rows[0].cells[: sample.width])


def _counts_columns(cells: Sequence[str]) -> bool:
    """Pandas names columns 0, 1, 2 unless told otherwise."""
    return list(cells) == [str(column) for column in range(len(cells))]


def _with_commented_header(layout: Layout, choices: Choices) -> Layout:
    """SNAP and numpy.savetxt put the names into the last comment."""
    if not layout.remarks:
        return layout
    line = layout.remarks[-1].lstrip(layout.dialect.comments + " ")
    rows = Sample.of(bytearray(line.encode() + b"\n"), layout.dialect).rows
    if not rows or rows[0].filled != layout.width:
        return layout
    names = tuple(rows[0].cells[: layout.width])
    known = _is_known_header(choices)(names) or (choices.edges and column_names.possible_ends(names))
    if not known and (layout.dialect.delimiter == SPACES or layout.in_doubt or not all(map(is_word, names))):
        return layout
    return replace(layout, names=names, in_doubt=False, remarks=layout.remarks[:-1])


def _is_known_header(choices: Choices) -> Callable[[Sequence[str]], object]:
    return column_names.certain_ends if choices.edges else column_names.names_vertex_table


class _HeaderSearch:
    """A row that may be data is never passed over: it starts the data, and is refused there if it is bad."""

    def __init__(self, sample: Sample, choices: Choices, lines: list[str]) -> None:
        self.sample, self.choices, self.lines = sample, choices, lines
        self.rows, self.width = sample.rows, sample.width

    def run(self) -> tuple[Row | None, int]:
        """The header if there is one, and the index of the first row of data."""
        if self.choices.skip_lines is not None and self.choices.header is not None:
            return (self.rows[0], 1) if self.choices.header else (None, 0)
        top = self.rows[: 1 if self.choices.skip_lines is not None else _MOST_TITLE_ROWS]
        above = top[: next((index for index in range(len(top)) if self._starts_data(top[index:])), len(top))]
        if self.choices.header is not False and (header := self._header_among(above)):
            start = self.rows.index(header) + 1
            return self._aligned(header), start
        start = next((index for index, row in enumerate(top) if not self._is_title(row)), 0)
        if self.choices.header:
            return self.rows[start], start + 1
        self._check_not_one_column(start)
        return None, start

    def _starts_data(self, rows: list[Row]) -> bool:
        """`Exported,2024` is a title, and no broken row, where names that we know come next."""
        if not self._is_data(rows[0]):
            return False
        cells = rows[0].cells
        wordy = is_word(cells[0]) and (0 in self.sample.numeric_columns or not any(map(is_number, cells)))
        return not (wordy and any(_is_known_header(self.choices)(row.cells) for row in rows[1:4]))

    def _is_data(self, row: Row) -> bool:
        """Whether a row has numbers where the others have, or else only gaps there."""
        if not row.fits(self.width) or self._is_surely_header(row):
            return False
        cells = [row.cells[column] for column in self._telling_columns()]
        gaps = bool(cells) and row.filled > 1 and all(map(is_missing, cells))
        # Pandas leaves its index without a name, but has whole numbers there, and names that do not recur.
        if gaps and not row.cells[0]:
            below = [other.cells for other in self.rows if other.line > row.line and other.cells]
            recurs = any(not set(filter(is_word, row.cells)).isdisjoint(other) for other in below)
            gaps = self.choices.edges and (recurs or any("." in other[0] for other in below))
        return gaps or any(cell and not is_word(cell) for cell in cells)

    def _telling_columns(self) -> list[int]:
        # "Rows:,120" above the table has a number too, but not at the front.
        columns = self.sample.numeric_columns
        return [0] if self.width == 2 and columns[:1] == [0] and not self.choices.edges else columns

    def _is_surely_header(self, row: Row) -> bool:
        names = row.cells[: self.width]
        if _is_known_header(self.choices)(names):
            return True
        unnumbered = not names[0] or (is_word(names[0]) and 0 in self.sample.numeric_columns)
        if unnumbered and self.width > 1 and _counts_columns(names[1:]) and (self.width > 2 or not names[0]):
            return not self.choices.edges or (self.width > 2 and not names[0])
        fractions = any("." in cell for other in self.sample.typical_rows for cell in other.cells)
        return not self.choices.edges and self.width > 2 and fractions and _counts_columns(names)

    def _is_title(self, row: Row) -> bool:
        line = self.lines[row.line]
        if self.choices.skip_lines is not None or re.match(r"\W{0,2}\d", line) or self.width == 1:
            return False
        return not row.fits(self.width) or (row.filled == 1 and not self._is_data(row))

    def _header_among(self, above: list[Row]) -> Row | None:
        full = [row for row in above if row.fits(self.width) and row.filled >= min(2, self.width)]
        numeric = bool(self.sample.numeric_columns)
        for index, row in enumerate(full):
            if self._is_surely_header(row) and (numeric or index < 2 or self._follows_gap(row)):
                return row
        if above and (short := self._short_header(above[-1] if numeric else above[0])):
            return short
        if not numeric:
            return full[0] if full and not full[0].cells[0] and not self.choices.edges else None
        if len(full) > 1 and not self._follows_gap(full[-1]):
            raise BadLine(
                full[-2].line,
                "this row and the next have text where the others have numbers, so it is unclear where the "
                f"data starts. Pass {self.choices.flag('skip-lines')} N for the N lines above the header, or "
                f"{self.choices.flag('no-header')} --string-ids if they are data.",
            )
        return full[-1] if full else None

    def _follows_gap(self, row: Row) -> bool:
        return row.line > 0 and not self.lines[row.line - 1].strip(",;|\t ")

    def _short_header(self, row: Row) -> Row | None:
        """A header that leaves out the last columns; or, quoted as R writes it, the first."""
        if not 0 < len(row.cells) < self.width:
            return None
        # A title has spaces, so only another delimiter shows that these are names.
        are_names = self.choices.edges and self.sample.dialect.delimiter != SPACES and row.filled > 1
        are_names = are_names and bool(self.sample.numeric_columns) and all(map(str.isidentifier, row.cells))
        known = _is_known_header(self.choices)(row.cells)
        return row if known or are_names or self._omits_row_names(row) else None

    def _omits_row_names(self, row: Row) -> bool:
        quoted = all(self.lines[other.line].startswith('"') for other in (row, *self.sample.typical_rows))
        return quoted and len(row.cells) == self.width - 1 and all(map(is_word, row.cells))

    def _aligned(self, header: Row) -> Row:
        return header._replace(cells=["", *header.cells]) if self._omits_row_names(header) else header

    def _check_not_one_column(self, start: int) -> None:
        """0,5 may be a half: under a single name, or beside the likes of 0,05 and -0,5."""
        chosen = self.choices.delimiter or self.choices.decimal
        if self.choices.edges or chosen or self.sample.dialect.delimiter != ",":
            return
        lines = [self.lines[row.line] for row in self.rows[start:]]
        named = start > 0 and " " not in self.lines[self.rows[start - 1].line]
        if all(map(is_number, lines)) and (named or any(map(_UNLIKE_TWO_INTEGERS.search, lines))):
            raise BadLine(
                self.rows[start].line,
                "this may be one number with a decimal comma, or two columns. "
                "Pass --decimal ',' for the first, or --table-delimiter ',' for the second.",
            )
