"""What a column's first cells look like."""

import re
from collections.abc import Sequence

from sigma_gnn.readers.tables.text.spelling import TRUTH, is_dressed_number, is_missing, is_number

_WHOLE = re.compile(r"[-+]?\d+([.,]0*|[eE]\d+)?|\d(\.\d+)?[eE]\+\d\d")
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])(\d\d?|[A-Za-z]{3})\3(\d\d){1,2}|\d{4}-(0\d|1[0-2]))"
    r"([T ]\d.*|Z)?"
    r"|\d\d?:\d\d(:\d\d(\.\d+)?)?"
    r"|(\w{3},? )?([A-Z][a-z]{2,8} \d\d?,?|\d\d? [A-Z][a-z]{2,8}) (\d\d:.* )?\d{4}.*"
)
ID_KINDS = ("integers", "words")


def kind_of(cells: Sequence[str]) -> str:
    """One of `ID_KINDS`; or "dates", "amounts", "flags" or "gaps". A stray cell does not count."""
    kinds = [_kind_of_cell(cell) for cell in cells if not is_missing(cell)]
    usual = max(sorted(set(kinds)), key=kinds.count, default="gaps")
    return "amounts" if usual == "integers" and kinds.count("amounts") > max(1, len(kinds) // 20) else usual


def are_few(cells: Sequence[str]) -> bool:
    """A few values, over and over, such as ratings or the names of relations."""
    return len(set(cells)) <= min(16, len(cells) // 3)


def _kind_of_cell(cell: str) -> str:
    if _WHOLE.fullmatch(cell) and ("e+" not in cell.lower() or float(cell).is_integer()):
        return "integers"
    if _DATE.fullmatch(cell):
        return "dates"
    if is_number(cell) or is_dressed_number(cell) or cell[0] == "{":
        return "amounts"
    return "flags" if cell.lower() in TRUTH else "words"
