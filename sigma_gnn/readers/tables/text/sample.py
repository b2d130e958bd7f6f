"""The first rows of a file, and the delimiter that they show."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sigma_gnn.readers.tables.column_names import names_vertex_table
from sigma_gnn.readers.tables.text.cells import BAD_QUOTES, SPACES, Dialect, split_cells
from sigma_gnn.readers.tables.text.spelling import is_missing, is_number, is_word

# In order of trust: a comma is often inside a cell, and a space more often still.
DELIMITERS = ("\t", ";", ",", "|", SPACES)
# Hive's, a doubled mark, an arrow, |~| and <SEP>.
_RARE_DELIMITER = re.compile(rb"\x01|<?[-=]+>|([:|~#@$^*!-])\1+|([|~^#])[|~^#*@]\2|<[A-Z]+>")
_SINGLY_QUOTED = re.compile(rb"(^|[\t;,|]) ?'[^']+'($|[\t;,| ])")


class Row(NamedTuple):
    line: int  # how many come before it
    cells: list[str]
    filled: int  # cells up to the last that is not empty

    def fits(self, width: int) -> bool:
        """A row whose quotes are broken has no cells, and fits nothing."""
        return bool(self.cells) and self.filled <= width <= len(self.cells)


@dataclass(frozen=True)
class Sample:
    """Rows without blank lines and comments. The later half, free of titles, sets the standard."""

    dialect: Dialect
    rows: list[Row]

    @classmethod
    def of(cls, text: bytearray, dialect: Dialect) -> "Sample":
        cells = split_cells(text, dialect)
        kept = ((cells.filled > 0) | (cells.counts == BAD_QUOTES)).nonzero()[0].tolist()
        rows = [
            Row(int(cells.lines[row]), [readable(cell) for cell in cells.row(row)], int(cells.filled[row]))
            for row in kept
        ]
        return cls(dialect, rows)

    @cached_property
    def later_rows(self) -> list[Row]:
        return self.rows[len(self.rows) // 2 :]

    @cached_property
    def width(self) -> int:
        """The usual number of cells, less those at the end that are always empty."""
        later = Counter(len(row.cells) for row in self.later_rows)
        overall = Counter(len(row.cells) for row in self.rows)
        usual = max(later, key=lambda count: (later[count] + overall[count], count), default=0)
        return max((row.filled for row in self.rows if len(row.cells) == usual), default=0)

    @cached_property
    def typical_rows(self) -> list[Row]:
        return [row for row in self.later_rows if row.fits(self.width)]

    @cached_property
    def numeric_columns(self) -> list[int]:
        """The columns in which at least half of the values are numbers."""
        columns = []
        for column in range(self.width):
            values = [row.cells[column] for row in self.typical_rows if not is_missing(row.cells[column])]
            if values and 2 * sum(map(is_word, values)) <= len(values):
                columns.append(column)
        return columns

    def padded(self) -> "Sample":
        """The rows with the empty last cells that they leave out, under a header that is longer than most."""
        if not (counts := [len(row.cells) for row in self.rows]):
            return self
        header = self.rows[top := counts.index(most := max(counts))]
        is_header = header.filled == most and all(map(is_word, header.cells)) and top < 3
        if not (is_header and most > self.width > 1 and self.dialect.delimiter != SPACES):
            return self
        if most not in counts[top + 1 :] and not names_vertex_table(header.cells):
            return self
        below = [row._replace(cells=row.cells + [""] * (most - len(row.cells))) for row in self.rows[top:]]
        return Sample(self.dialect, self.rows[:top] + below)

    def has_full_row(self) -> bool:
        """Whether some row, such as the header, fills every column."""
        return any(len(row.cells) == self.width > 1 and all(row.cells[1:]) for row in self.rows)

    def merit(self) -> tuple[bool, bool, int]:
        """How much this looks like a table; greater is better."""
        steady = 2 * len(self.typical_rows) >= len(self.later_rows)
        numeric = 2 * sum(map(self._is_plainly_data, self.typical_rows)) >= len(self.typical_rows)
        return steady, numeric, sum(row.fits(self.width) for row in self.rows)

    def _is_plainly_data(self, row: Row) -> bool:
        if all(map(is_number, row.cells[:2])):
            return True
        # Two names, then attributes or a weight whose comma is no delimiter.
        last = row.cells[-1]
        spaced = self.dialect.delimiter == SPACES and self.width == 3
        return spaced and (last.startswith("{") or ("," in last and is_number(last)))


def delimiters_in(text: bytearray) -> list[str]:
    """The usual delimiters, and after them any rarer one that is on every line of the later half."""
    lines = [line for line in text.splitlines() if line.lstrip()[:1] not in b"#%"]
    lines = lines[len(lines) // 2 :]
    found = dict.fromkeys(bytes(match[0]) for match in _RARE_DELIMITER.finditer(b"".join(lines[-1:])))
    rare = [mark.decode() for mark in found if all(mark in line for line in lines)]
    # Where all bars are double, a single one is no delimiter.
    return [mark for mark in DELIMITERS if not any(mark in other for other in rare)] + rare


def quote_of(text: bytearray) -> str:
    """The single quote, if it encloses a cell on most lines and no double quote is about."""
    lines = [line for line in text.splitlines() if line.lstrip()[:1] not in b"#%"]
    quoted = sum(bool(_SINGLY_QUOTED.search(line)) for line in lines if b"'" in line and b'"' not in line)
    return "'" if 2 * quoted > len(lines) else '"'


def readable(raw: bytes | bytearray) -> str:
    """Text to detect things in, and to show."""
    return raw.decode(errors="replace").strip()
