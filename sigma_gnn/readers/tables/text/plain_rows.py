"""The fast way through a block whose wanted cells are all plain digits, as in most edge lists."""

from collections.abc import Sequence

import numpy as np

from sigma_gnn.readers.tables.text.cells import PLAIN, SPACES, Dialect, byte_kinds
from sigma_gnn.support.intrinsics import load_word, trailing_zeros
from sigma_gnn.support.jit import kernel, subkernel

_LF, _CR, _ZERO = ord("\n"), ord("\r"), ord("0")
_MOST_DIGITS = 19
_U = np.uint64


@subkernel
def _digits_at(text: np.ndarray, position: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The number that the digits here spell, and the position after them. The first eight go at once."""
    value = _U(0)
    if position + _U(8) <= _U(len(text)):
        word = load_word(text, position) ^ _U(0x3030303030303030)
        others = (word | (word + _U(0x7676767676767676))) & _U(0x8080808080808080)
        count = _U(trailing_zeros(others)) >> _U(3)
        # With the digits at the top, neighbours merge into pairs, fours and one eight.
        word <<= (_U(64) - count * _U(8)) & _U(63)
        word = (word * _U(10 << 8 | 1) >> _U(8)) & _U(0x00FF00FF00FF00FF)
        word = (word * _U(100 << 16 | 1) >> _U(16)) & _U(0x0000FFFF0000FFFF)
        value = word * _U(10000 << 32 | 1) >> _U(32)
        position += count
        if others:
            return value, position
    while _U(text[position]) - _U(_ZERO) < _U(10):
        value = value * _U(10) + _U(text[position]) - _U(_ZERO)
        position += _U(1)
    return value, position


@kernel
def _parse(
    text: np.ndarray, kinds: np.ndarray, separators: tuple[int, int], slots: np.ndarray, out: np.ndarray
) -> int | np.int64:
    """Put each row's cell c into out[slots[c]], where that is not -1. Returns the rows, or -1 to give up."""
    position, row, last = _U(0), _U(0), len(slots) - 1
    while position < _U(len(text)):
        for column in range(len(slots)):
            start = position
            if slots[column] >= 0:
                value, position = _digits_at(text, position)
                length = position - start
                padded = (text[start] == _ZERO) & (length > _U(1))
                if padded | (length > _U(_MOST_DIGITS)) | (np.int64(value) < 0):
                    return -1
                out[_U(slots[column]), row] = value
            else:
                while kinds[text[position]] == PLAIN:
                    position += _U(1)
            if position == start:
                return -1
            mark = text[position]
            position += _U(1)
            if column < last:
                if (mark != separators[0]) & (mark != separators[1]):
                    return -1
            elif mark != _LF:
                if mark != _CR or text[position] != _LF:
                    return -1
                position += _U(1)
        row += _U(1)
    return np.int64(row)


def plain_integers(
    block: bytearray, dialect: Dialect, width: int, columns: Sequence[int]
) -> np.ndarray | None:
    """The (rows, columns) int64 values, each column contiguous. None where anything is unusual."""
    if len(set(columns)) < len(columns):
        return None
    slots = np.full(width, -1, np.int64)
    slots[list(columns)] = np.arange(len(columns))
    separators = dialect.mark, ord("\t") if dialect.delimiter == SPACES else dialect.mark
    block = dialect.with_marks(block)
    # A cell takes two bytes at least, and the last row may be begun in vain.
    out = np.empty((len(columns), len(block) // (2 * width) + 1), np.int64)
    rows = _parse(np.frombuffer(block, np.uint8), byte_kinds(dialect), separators, slots, out)
    return None if rows < 0 else out[:, :rows].T
