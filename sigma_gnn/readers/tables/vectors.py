"""Vectors that are written out in one cell: `0.5, 1, 2`, `[0.5 1. 2.]` or `{0.5,1,2}`."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sigma_gnn.readers.tables.text.spelling import BadValue, is_missing, is_number
from sigma_gnn.readers.tables.values import BadCell

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_GAPS = r"[\s,;|]+"
_BARE = re.compile(rf"{_NUMBER}(?:{_GAPS}{_NUMBER})+")
_BRACKETED = re.compile(rf"\[\s*{_NUMBER}\s*\]|[\[({{]\s*{_BARE.pattern}\s*[\])}}]")
_CELLS_LOOKED_AT = 32


def length_of(cells: Sequence[str], decimal: str | None) -> int:
    """The length of the first vector, if these cells are vectors; otherwise 0.

    Cells that are all numbers too, such as 1,5, are vectors only where the user has ruled out the comma.
    """
    cells = [cell for cell in cells[:_CELLS_LOOKED_AT] if not is_missing(cell)]
    if not cells or not all(_BARE.fullmatch(cell) or _BRACKETED.fullmatch(cell) for cell in cells):
        return 0
    lengths = [len(re.findall(_NUMBER, cell)) for cell in cells]
    if all(map(is_number, cells)):
        is_vector = decimal == "." and not all(re.search(r",\d{3}\b| ", cell) for cell in cells)
    else:
        # Telephone numbers have spaces in them too.
        is_vector = len(set(lengths)) == 1 or any(re.search(r"[,.\[]", cell) for cell in cells)
    return lengths[0] if is_vector else 0


def read(cells: pa.Array, length: int, convert: Callable[[pa.Array], np.ndarray]) -> np.ndarray:
    """The numbers of all cells, end to end."""
    bare = pc.replace_substring_regex(cells, r"^[\[({\s]+|[\])}\s]+$", "")
    lists = pc.split_pattern_regex(bare, _GAPS)
    counts = pc.list_value_length(lists).to_numpy()
    if (uneven := np.flatnonzero(counts != length)).size:
        problem = BadValue(f"has {counts[uneven[0]]:,} numbers, and the first row has {length:,}")
        problem.remedy = (
            "Give every row equally many; or, if they are the features that are 1, pass --index-lists."
        )
        raise BadCell(cells, uneven[0], problem)
    try:
        return convert(lists.flatten())
    except BadCell as bad:
        bad.index //= length
        raise
