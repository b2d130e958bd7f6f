"""What one cell means: the many ways to write a number, and to write that there is none."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

MISSING = frozenset(("", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "?", "-", "\\n"))
TRUTH = {"true": 1, "false": 0}

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,4})?", re.ASCII)
_GROUPED = {
    mark: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}([{other} ']\d{{3}})+|\d*)([{mark}]\d*)?(e[-+]?\d{{1,4}})?", re.ASCII
    )
    for mark, other in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_REMARK = re.compile(r"\s+#.*")
_DRESSED = re.compile(r"[-+]?[$€£¥] ?-?[\d.,]+|-?[\d.,]+ ?[$€£¥%-]|[(\[] *-?[\d.][-+\d.,e\s]*[)\]]")
_INT64 = range(-(2**63), 2**63)
# From here on, spreadsheets round a number to six digits and an exponent.
_ROUNDED_FROM = 10**11
_LONGEST_NUMBER = 400


class DecimalMark(NamedTuple):
    """A table's decimal mark: None where nothing shows it."""

    mark: str | None = None
    chosen_by_user: bool = False


class BadValue(Exception):
    """Says what is wrong, as the rest of a sentence that starts with the value."""

    remedy = "Mend or remove the row."


class Missing(BadValue):
    """A gap where a value is needed."""


class NoInteger(BadValue):
    """Text or a fraction where a whole number is needed."""


class Fraction(NoInteger):
    """A number, but no whole one."""


class AmbiguousNumber(BadValue):
    remedy = "Name the decimal mark with --decimal '.' or --decimal ','."


class NotAnInt64(BadValue):
    """A run of digits that only text can keep: too long, or with leading zeros."""


def _tidy(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return (_REMARK.sub("", text) if "#" in text else text).strip().lower()


def _readings(text: str) -> dict[str, str]:
    """The number in Python's spelling, for each decimal mark under which the text is one."""
    if len(text) > _LONGEST_NUMBER:
        return {}
    spellings = {
        mark: re.sub(rf"[^-+\de{mark}]", "", text).replace(mark, ".")
        for mark, pattern in _GROUPED.items()
        if pattern.fullmatch(text)
    }
    return {mark: spelling for mark, spelling in spellings.items() if _PLAIN.fullmatch(spelling)}


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _readings(_tidy(cell)))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number, a truth value nor a gap."""
    return not (
        is_number(cell) or is_missing(cell) or cell.lower().lstrip("+-") in (*TRUTH, "inf", "infinity")
    )


def is_dressed_number(cell: str) -> bool:
    """Whether a cell holds numbers in a form that is not read: $5, 5%, (5), 5- or [5, 6]."""
    return bool(_DRESSED.fullmatch(cell))


def decimal_mark_of(cells: Iterable[str]) -> DecimalMark:
    """The mark that most of the cells which can be read only one way have."""
    votes = [next(iter(ways)) for ways in map(_readings, set(cells)) if len(ways) == 1]
    return DecimalMark(max(".,", key=votes.count) if votes else None)


def _spelling(text: str, decimal: DecimalMark) -> str:
    ways = _readings(text)
    if not ways:
        raise NoInteger("is not a number")
    if decimal.chosen_by_user:
        if decimal.mark not in ways:
            raise AmbiguousNumber(f"is not a number with the decimal mark {decimal.mark!r}")
        return ways[decimal.mark]
    if not _EITHER_WAY.fullmatch(text):
        return next(iter(ways.values()))
    own_mark = text[-4]
    if own_mark != (decimal.mark or "."):
        raise AmbiguousNumber(f"may be {ways[own_mark]} or {text.replace(own_mark, '')}")
    return ways[own_mark]


def parse_number(cell: str, decimal: DecimalMark) -> float:
    """A cell's value; NaN where it is missing."""
    text = _tidy(cell)
    if text in MISSING:
        return float("nan")
    if text.lstrip("+-") in ("inf", "infinity"):
        return float("inf")
    return TRUTH[text] if text in TRUTH else float(_spelling(text, decimal))


def parse_integer(cell: str, decimal: DecimalMark, padded_ok: bool = True) -> int:
    """A cell's exact value, however it is written: 12, 12.0 or 1.2e1."""
    text = _tidy(cell)
    if text in MISSING:
        raise Missing("is missing")
    # Programs that write a number with an exponent give it a sign.
    if not padded_ok and re.fullmatch(r"\d+e\d+", text):
        raise NotAnInt64("has a letter among its digits")
    number = Decimal(_spelling(text, decimal))
    if number != number.to_integral_value():
        raise Fraction("is not a whole number")
    value = int(number)
    if (
        "e" in text
        and abs(value) >= _ROUNDED_FROM
        and (int(number.as_tuple().exponent) > 0 or abs(value) > 2**53)
    ):
        raise BadValue("has been rounded, as spreadsheets and floats do to long numbers")
    if value not in _INT64:
        raise NotAnInt64("does not fit in 64 bits")
    if not padded_ok and re.fullmatch(r"0\d+", text):
        raise NotAnInt64("has leading zeros")
    return value


def present(name: str) -> str:
    """An ID or a name, which may be anything but a gap."""
    if name in ("", "#N/A"):
        raise Missing("is missing")
    return name
