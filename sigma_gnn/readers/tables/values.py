"""Arrow arrays, of text or of any other type, as checked integers, numbers or strings."""

import unicodedata
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sigma_gnn.readers.tables.text.spelling import (
    BadValue,
    DecimalMark,
    Fraction,
    Missing,
    NotAnInt64,
    parse_integer,
    parse_number,
)
from sigma_gnn.support.jit import kernel

_ZERO, _POINT, _COMMA, _MINUS, _PLUS, _E = b"0.,-+e"
_LOWER_CASE = 0x20
_SAFE_TO_EXTEND = 2**63 // 10 - 1
_EXACT_WITH_EXPONENT = 10**11
WHOLE_COLUMN = "The whole column is like this: name another, or convert it."


class BadCell(Exception):
    """A value that cannot be used, and its index in the array. Tables add the file and the line."""

    def __init__(self, array: pa.Array, index: int, problem: BadValue) -> None:
        value = array[int(index)].as_py()
        text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        self.index = int(index)
        self.problem = problem
        shown = "the value" if value is None or not text else repr(text[:40])
        self.sentence = f"{shown} {problem}. {problem.remedy}"


class UnknownEncoding(BadValue):
    remedy = "Name the file's encoding with --encoding, such as cp1252, cp1251 or gbk."


class _WrongType(BadValue):
    remedy = WHOLE_COLUMN


def is_list(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)


def binary_array(data: np.ndarray, offsets: np.ndarray) -> pa.Array:
    return pa.Array.from_buffers(
        pa.binary(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    )


def _is_textual(kind: pa.DataType) -> bool:
    return str(kind).removeprefix("large_").removesuffix("_view") in ("string", "binary")


def as_binary(array: pa.Array) -> pa.Array:
    """Any array as text without nulls."""
    if array.type != pa.binary():
        try:
            if is_list(array.type):
                array = pc.binary_join(array.cast(pa.list_(pa.string())), ";")
            array = (array if _is_textual(array.type) else array.cast(pa.string())).cast(pa.binary())
        except pa.ArrowException:
            raise BadCell(array, 0, _WrongType(f"is of the type {array.type}")) from None
    return array.fill_null(b"") if array.null_count else array


def buffers(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of a binary array, and where each value starts in them."""
    _, offsets, data = array.buffers()
    starts = np.frombuffer(offsets, np.int32)[array.offset : array.offset + len(array) + 1]
    text = np.frombuffer(data or b"", np.uint8)[: starts[-1]]
    text.flags.writeable = starts.flags.writeable = False
    return text, starts


def each_distinct(array: pa.Array, convert: Callable[[str], Any], dtype: Any) -> np.ndarray:
    """Convert in Python, each distinct value once."""
    encoded = array.dictionary_encode()
    codes = encoded.indices.to_numpy()

    def converted() -> Iterator[Any]:
        for code, raw in enumerate(encoded.dictionary.to_pylist()):
            try:
                yield convert(decoded(raw))
            except BadValue as problem:
                raise BadCell(array, int(np.argmax(codes == code)), problem) from None

    return np.fromiter(converted(), dtype, len(encoded.dictionary))[codes]


def decoded(raw: bytes) -> str:
    if raw.isascii():
        return raw.decode()
    try:
        text = raw.decode()
    except UnicodeError:
        raise UnknownEncoding("is not UTF-8, and not clearly Windows-1252") from None
    # An accent is one character on most systems, and two on a Mac.
    return unicodedata.normalize("NFC", text).strip("\xa0\ufeff")


@kernel
def _whole_numbers(data: np.ndarray, offsets: np.ndarray, values: np.ndarray, unusual: np.ndarray) -> None:
    """Read cells such as -12, 12.0 and 1.2e+01 exactly, and mark all others as unusual."""
    for cell in range(len(values)):
        position, stop = np.int64(offsets[cell]), offsets[cell + 1]
        negative = position < stop and data[position] == _MINUS
        start = position = position + negative
        value = 0
        while position < stop and 0 <= data[position] - _ZERO <= 9 and value <= _SAFE_TO_EXTEND:
            value, position = value * 10 + (data[position] - _ZERO), position + 1
        usual = position > start and (data[start] != _ZERO or position == start + 1)
        # Digits that did not fit must not pass for zeros behind the point.
        usual = usual and (position == stop or data[position] != _ZERO)

        # An exponent of two digits moves that many digits from behind the point.
        scaled = stop - position >= 4 and data[stop - 4] | _LOWER_CASE == _E and data[stop - 3] == _PLUS
        shift = 0
        if scaled:
            tens, units = data[stop - 2] - _ZERO, data[stop - 1] - _ZERO
            shift, stop = tens * 10 + units, stop - 4
            usual = usual and tens >= 0 and 0 <= units <= 9 and shift <= 12 and position == start + 1
        if position < stop and data[position] == _POINT:
            # 1.000 may be a thousand.
            usual = usual and (scaled or stop - position != 4)
            position += 1
        for _ in range(shift if usual else 0):
            digit = data[position] - _ZERO if position < stop else 0
            usual = usual and 0 <= digit <= 9
            value, position = value * 10 + digit, min(position + 1, stop)
        while position < stop and data[position] == _ZERO:
            position += 1
        values[cell] = -value if negative else value
        unusual[cell] = not usual or position < stop or (scaled and value >= _EXACT_WITH_EXPONENT)


def to_integers(array: pa.Array, decimal: DecimalMark, padded_ok: bool = True) -> np.ndarray:
    """Exact int64 values."""
    if array.null_count:
        raise BadCell(array, pc.index(array.is_null(), True).as_py(), Missing("is missing"))
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        return _numbers_to_integers(array)
    array = as_binary(array)
    values, unusual = np.empty(len(array), np.int64), np.empty(len(array), np.bool_)
    _whole_numbers(*buffers(array), values, unusual)
    if (places := np.flatnonzero(unusual)).size:
        try:
            values[places] = each_distinct(
                array.take(places), lambda cell: parse_integer(cell, decimal, padded_ok), np.int64
            )
        except BadCell as bad:
            raise BadCell(array, places[bad.index], bad.problem) from None
    return values


def _numbers_to_integers(array: pa.Array) -> np.ndarray:
    values = array.to_numpy()
    if values.dtype.kind == "f":
        _refuse(array, ~np.isfinite(values) | (values != np.rint(values)), Fraction("is not a whole number"))
        exact_below = 2.0 ** (np.finfo(values.dtype).nmant + 1)
        _refuse(
            array,
            np.abs(values) >= exact_below,
            _WrongType(f"is too long for {values.dtype} to keep exactly"),
        )
    elif values.dtype == np.uint64:
        _refuse(array, values >= np.uint64(2**63), NotAnInt64("does not fit in 64 bits"))
    return values.astype(np.int64, copy=False)


def to_numbers(array: pa.Array, decimal: DecimalMark, dtype: Any, missing_ok: bool = False) -> np.ndarray:
    """Finite floats, and NaN for missing ones where those are allowed."""
    if is_numeric(array.type):
        if array.null_count and np.dtype(dtype).kind != "f":
            raise BadCell(array, pc.index(array.is_null(), True).as_py(), Missing("is missing"))
        values = (array.cast(pa.int8()) if array.type == pa.bool_() else array).to_numpy(zero_copy_only=False)
    else:
        values = _text_to_numbers(as_binary(array), decimal)
    with np.errstate(over="ignore"):
        values = values.astype(dtype, copy=False)
    if not np.isfinite(values).all():
        if not missing_ok:
            _refuse(array, np.isnan(values), BadValue("is missing or NaN"))
        _refuse(array, np.isinf(values), BadValue(f"is infinite, or too large for {values.dtype}"))
    return values


def _text_to_numbers(array: pa.Array, decimal: DecimalMark) -> np.ndarray:
    pointed = array
    if decimal.mark == ",":
        data, offsets = buffers(array)
        # The marks change places, so that Arrow refuses a point.
        swapped = np.arange(256, dtype=np.uint8)
        swapped[[_COMMA, _POINT]] = _POINT, _COMMA
        pointed = binary_array(swapped[data], offsets)
    try:
        return pointed.view(pa.string()).cast(pa.float64()).to_numpy()
    except (pa.ArrowInvalid, UnicodeError):
        return each_distinct(array, lambda cell: parse_number(cell, decimal), np.float64)


def _refuse(array: pa.Array, faulty: np.ndarray, problem: BadValue) -> None:
    if faulty.any():
        raise BadCell(array, int(np.argmax(faulty)), problem)
