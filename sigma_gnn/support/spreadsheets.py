"""CSV files in which text stays text.

A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. Text that has such
apostrophes already gets one more, so that taking one away always gives the text back.
"""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from sigma_gnn.support import progress
from sigma_gnn.support.threads import parallel_stream

#: With the full-width forms, which spreadsheets for East Asia run too.
_FORMULA = r"'*(?:[\t\r]|[\s\pZ]*[=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])"
_NUMBER = r"^[+-](?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$"
_NEEDS_QUOTES = r"""[",;\t\r\n]|^[#%\s]|\s$|^$"""

Tables = Callable[[], Iterable[pa.Table]]


def escaped(texts: pa.Array) -> pa.Array:
    runs = compute.and_not(
        compute.match_substring_regex(texts, f"^{_FORMULA}"), compute.match_substring_regex(texts, _NUMBER)
    )
    marked = compute.utf8_replace_slice(texts, 0, 0, "'")
    return compute.if_else(runs, marked, texts)


def unescaped(texts: np.ndarray) -> np.ndarray:
    """The reverse of `escaped`, for an array of strings of any shape."""
    given = pa.array(texts.ravel(), pa.string())
    if not compute.any(compute.starts_with(given, "'")).as_py():
        return texts
    plain = compute.replace_substring_regex(given, f"^'({_FORMULA})", r"\1")
    return np.asarray(compute.if_else(compute.equal(escaped(plain), given), plain, given)).reshape(
        texts.shape
    )


def _title(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', name) else name


def csv_lines(table: pa.Table) -> tuple[pa.Buffer, bool]:
    """The table's rows, and whether any text was escaped."""
    shown, quoted, is_changed, lines = table, False, False, pa.BufferOutputStream()
    for index, column in enumerate(table.columns):
        if pa.types.is_string(column.type):
            shown = shown.set_column(index, table.field(index), escaped(column))
            quoted |= bool(compute.any(compute.match_substring_regex(column, _NEEDS_QUOTES)).as_py())
            is_changed |= not shown.column(index).equals(column)
    style = "needed" if quoted else "none"
    csv.write_csv(
        shown, lines, csv.WriteOptions(include_header=False, batch_size=1 << 16, quoting_style=style)
    )
    return lines.getvalue(), is_changed


def write_csv(path: Path, schema: pa.Schema, tables: Tables, exact_copy: bool = False) -> None:
    """Write the tables' rows. If any text was escaped, or with `exact_copy`, write them as Parquet too."""
    is_changed = False
    with path.open("wb") as file:
        file.write(f"{','.join(map(_title, schema.names))}\n".encode())
        for lines, has_escapes in parallel_stream(csv_lines, tables()):
            file.write(lines)
            is_changed |= has_escapes
    if is_changed or exact_copy:
        write_exact_copy(path, schema, tables(), is_changed)


def write_exact_copy(path: Path, schema: pa.Schema, tables: Iterable[pa.Table], is_changed: bool) -> None:
    """Write Parquet beside a CSV file, and say why if they differ."""
    from pyarrow import parquet

    with parquet.ParquetWriter(path.with_suffix(".parquet"), schema) as writer:
        for table in tables:
            writer.write_table(table)
    if is_changed:
        progress.note(
            f"{path.name}: text that a spreadsheet would run has an apostrophe before it. "
            f"{path.stem}.parquet has the exact values."
        )


def id_type(ids: np.ndarray) -> pa.DataType:
    return pa.int64() if ids.dtype.kind in "iu" else pa.string()
