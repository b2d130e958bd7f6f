"""Splitting lines into cells, with comments, quotes and runs of blanks."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np

from sigma_gnn.support.jit import kernel, subkernel

#: The delimiter that stands for any run of spaces and tabs.
SPACES = " "

# What a byte is to the splitter. The first four do not end a cell.
PLAIN, QUOTE, MARKER, BRACE, BLANK, DELIMITER, LINE_END = range(7)
# In place of a row's number of cells.
COMMENT, BAD_QUOTES = -1, -2

_LF, _CR, _N, _SLASH, _UNIT_SEPARATOR = b"\n\rN/\x1f"


class Dialect(NamedTuple):
    delimiter: str
    comments: str = "#%"
    quote: str = '"'

    @property
    def mark(self) -> int:
        """The byte that separates cells once `with_marks` has been applied."""
        return ord(self.delimiter) if len(self.delimiter) == 1 else _UNIT_SEPARATOR

    def with_marks(self, block: bytearray) -> bytearray:
        """The text with one byte in place of each delimiter of several characters outside quotes."""
        if len(self.delimiter) == 1:
            return block
        delimiter, mark, quote = self.delimiter.encode(), bytes([self.mark]), self.quote.encode()
        if quote not in block:
            return block.replace(delimiter, mark)
        pattern = b"(%b[^%b\r\n]*%b)|%b" % (quote, quote, quote, re.escape(delimiter))
        return bytearray(re.sub(pattern, lambda found: found[1] or mark, block))


def comment_marks(option: str | None) -> str:
    """What --comments means."""
    return "#%" if option is None else "" if option == "none" else option


class Cells(NamedTuple):
    """A block's cells, unquoted and trimmed, and its rows. Blank lines and comments are rows too."""

    data: np.ndarray  # uint8: the cells end to end
    offsets: np.ndarray  # int32: where each cell starts in `data`, and where the last ends
    firsts: np.ndarray  # int32, by row: its first cell
    counts: np.ndarray  # int32, by row: how many cells, or COMMENT or BAD_QUOTES
    filled: np.ndarray  # int32, by row: how many cells up to the last that is not empty
    lines: np.ndarray  # int32, by row: the lines before it; and lastly those of the whole block

    def row(self, index: int) -> list[bytes]:
        first = self.firsts[index]
        bounds = self.offsets[first : first + max(self.counts[index], 0) + 1]
        text, cuts = self.data[bounds[0] : bounds[-1]].tobytes(), (bounds - bounds[0]).tolist()
        return [text[cuts[cell] : cuts[cell + 1]] for cell in range(len(cuts) - 1)]


@cache
def byte_kinds(dialect: Dialect) -> np.ndarray:
    kinds = np.full(256, PLAIN, np.uint8)
    kinds[list(dialect.comments.encode())] = MARKER
    kinds[list(b" \t\f\v\x1a")] = BLANK
    kinds[list(b"\r\n")] = LINE_END
    kinds[ord(dialect.quote)] = QUOTE
    if dialect.delimiter == SPACES:
        # NetworkX ends each edge with its attributes: {'weight': 2}.
        kinds[ord("{")] = BRACE
    else:
        kinds[dialect.mark] = DELIMITER
    return kinds


@subkernel
def _past_blanks(text: np.ndarray, kinds: np.ndarray, position: int) -> int:
    """The first position from here that holds no blank."""
    while kinds[text[position]] == BLANK:
        position += 1
    return position


@subkernel
def _starts_comment(text: np.ndarray, kinds: np.ndarray, position: int) -> bool:
    """A spreadsheet's #N/A is a cell."""
    return kinds[text[position]] == MARKER and not (text[position + 1] == _N and text[position + 2] == _SLASH)


@subkernel
def _copy_quoted(
    text: np.ndarray, kinds: np.ndarray, position: int, data: np.ndarray, size: int
) -> tuple[int, int, int]:
    """Append a quoted cell to `data`. Returns where it ends (-1: nowhere), the new size and its lines."""
    lines = 0
    position = _past_blanks(text, kinds, position + 1)
    while position < len(text):
        byte = text[position]
        position += 1
        if kinds[byte] == QUOTE:
            if kinds[text[position]] != QUOTE:
                return position, size, lines
            position += 1
        lines += byte == _LF or (byte == _CR and text[position] != _LF)
        data[size] = byte
        size += 1
    return -1, size, lines


@kernel
def _split(text: np.ndarray, kinds: np.ndarray, spaced: bool, out: Cells) -> tuple[int, int]:
    """Fill `out` from text that ends in a line feed. Returns the numbers of rows and cells."""
    data, offsets = out.data, out.offsets
    position = size = cell = row = line = len(text[:0])  # A literal 0 would compile the callees twice.
    while position < len(text):
        row_start = position = _past_blanks(text, kinds, position)
        first, filled, inner_lines = cell, 0, 0
        state = COMMENT if _starts_comment(text, kinds, position) else 0
        more = state == 0 and kinds[text[position]] != LINE_END
        while more:
            kind, lines = kinds[text[position]], 0
            if kind == QUOTE:
                position, size, lines = _copy_quoted(text, kinds, position, data, size)
                if position < 0 or kinds[text[position]] < BLANK:
                    state = BAD_QUOTES
                    break
            else:
                stop = BLANK if spaced and kind != BRACE else DELIMITER
                while kinds[text[position]] < stop:
                    data[size] = text[position]
                    position, size = position + 1, size + 1
            while size > offsets[cell] and kinds[data[size - 1]] == BLANK:
                size -= 1
            filled = cell + 1 - first if size > offsets[cell] else filled
            cell, inner_lines = cell + 1, inner_lines + lines
            offsets[cell] = size

            position = _past_blanks(text, kinds, position)
            kind = kinds[text[position]]
            if kind == DELIMITER:
                position = _past_blanks(text, kinds, position + 1)
            elif kind == LINE_END or (kind == MARKER and kinds[text[position + 1]] >= BLANK):
                more = False
            elif not spaced:
                state, more = BAD_QUOTES, False
        if state == BAD_QUOTES:
            position, cell, size, inner_lines = row_start, first, offsets[first], 0
        while kinds[text[position]] != LINE_END:
            position += 1
        position += 2 if text[position] == _CR and text[position + 1] == _LF else 1
        out.firsts[row], out.counts[row] = first, state if state else cell - first
        out.filled[row], out.lines[row] = 0 if state else filled, line
        row, line = row + 1, line + 1 + inner_lines
    out.lines[row] = line
    return row, cell


def split_cells(block: bytearray, dialect: Dialect) -> Cells:
    """Split a block of whole lines."""
    text = np.frombuffer(dialect.with_marks(block), np.uint8)
    most_rows = np.count_nonzero(text <= _CR)
    firsts, counts, filled, lines = np.empty((4, most_rows + 1), np.int32)
    out = Cells(
        np.empty(len(text), np.uint8), np.empty(len(text) + 1, np.int32), firsts, counts, filled, lines
    )
    out.offsets[0] = 0
    rows, cells = _split(text, byte_kinds(dialect), dialect.delimiter == SPACES, out)
    data, offsets = out.data[: out.offsets[cells]], out.offsets[: cells + 1]
    return Cells(data, offsets, firsts[:rows], counts[:rows], filled[:rows], lines[: rows + 1])
