"""The other columns of an edge table, as data that goes into the shards."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from functools import partial

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Rows
from sigma_gnn.graph.scratch import Spool
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.cell_kinds import kind_of
from sigma_gnn.readers.edges.weights import ATTRIBUTE, attribute_of
from sigma_gnn.readers.ids.text_ids import TextIds
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import RowError, Table
from sigma_gnn.readers.tables.text.spelling import BadValue, is_missing
from sigma_gnn.readers.typed.building.columns import table_rows

# Names that DGL's shards use for their own arrays.
_RESERVED = re.compile(r"_.*|inner_edge|")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?Z?)?")
_WITH_UNIT = re.compile(r"-?[\d.,]+ ?[^\W\d]{1,4}")


def read_edge_data(
    table: Table, columns: Sequence[int], taken: Iterable[str] = (), options: ReadOptions | None = None
) -> dict[str, Rows]:
    """Numbers and vectors as they are, dates as seconds since 1970, and words numbered in sorted order."""
    data: dict[str, Rows] = {}
    names, told = set(taken), []
    for column in columns:
        name = table.names[column] if table.names else f"column_{column + 1}"
        if column_names.is_row_number(name) and not name.endswith("id"):
            report.left(table.path, "column", [table.describe([column])], "it numbers the rows")
            continue
        try:
            arrays, how = _arrays_of(table, column, name, options.edge_codes if options else None)
        except RowError as error:
            arrays, how = {}, str(error.problem or error)
        if not arrays:
            report.left(table.path, "column", [table.describe([column])], how)
        for key, array in arrays.items():
            key = free_name(key, names)
            data[key] = ArrayRows(array)
            told.append(f"{key!r}{how}")
    if told:
        report.read(table.path, f"edge data {report.listed(told)}")
    return data


def free_name(wanted: str, taken: set[str]) -> str:
    """A name that shards can hold, and that is not yet in `taken`. It is added there."""
    name = wanted.replace("/", "_")
    while name in taken or _RESERVED.fullmatch(name):
        name = f"edge_{name}"
    taken.add(name)
    return name


def spooled(chunks: Iterable[np.ndarray], dtype: np.typing.DTypeLike) -> np.ndarray:
    """Chunks of rows as one array, which is mapped from a scratch file where it is large."""
    shape: tuple[int, ...] = ()
    with closing(Spool(dtype)) as spool:
        for chunk in chunks:
            spool.append(chunk.reshape(-1))
            shape = chunk.shape[1:]
        return spool.array().reshape(-1, *shape)


def _arrays_of(table: Table, column: int, name: str, coded: bool | None) -> tuple[dict[str, np.ndarray], str]:
    """What a column holds, by name; and a remark on how it is coded, or on why it is not."""
    cells = [row[column] for row in table.sample if not is_missing(row[column])]
    if table.vector_length(column):
        rows = table_rows(table, [column])
        return {name: spooled(rows.chunks(), rows.dtype)}, ""
    if cells and all(cell.startswith("{") for cell in cells):
        found = [pair for cell in cells for pair in ATTRIBUTE.findall(cell)]
        if not any(value.startswith(("'", '"', "[", "(", "{")) for _, value in found):
            parsers = {key: partial(attribute_of, name=key) for key, _ in found}
            return {key: _parsed(table, column, parse, np.float32) for key, parse in parsers.items()}, ""
    with suppress(RowError):
        if cells and all(map(_ISO_TIME.fullmatch, cells)):
            return {name: _parsed(table, column, _seconds, np.float64)}, " (seconds since 1970)"
        if not table.holds_words(column):
            return {name: _numbers(table, column)}, ""
    if kind_of(cells) not in ("words", "gaps") or (cells and all(map(_WITH_UNIT.fullmatch, cells))):
        if coded is None:
            doubt = f"Column {table.describe([column])} is not all finite numbers, or dates like 2024-05-01."
            readings = {
                "--edge-codes": "keep a code for each distinct text",
                "--no-edge-codes": "leave it out",
            }
            ask(table.path, f"{doubt} Mend it, to keep its meaning.", readings, "edge codes")
        if not coded:
            return {}, "--edge-codes keeps a code for each distinct text"
    coder = TextIds()
    codes = spooled(table.codes([column], coder), np.int32)[:, 0]
    rank = coder.numbering().vertex_of_code
    assert rank is not None
    pieces = (rank[chunk] for chunk in ArrayRows(codes).chunks())
    return {name: spooled(pieces, np.int64)}, " (text, numbered in sorted order)"


def _numbers(table: Table, column: int) -> np.ndarray:
    """In the type that vertex data would have. Gaps make floats of whole numbers."""
    try:
        rows = table_rows(table, [column])
        return spooled(rows.chunks(), rows.dtype)
    except InputError:
        return spooled(table.numbers([column], np.float64, missing_ok=True), np.float64)[:, 0]


def _parsed(table: Table, column: int, parse: Callable[[str], float], dtype: type) -> np.ndarray:
    return spooled(table.parsed([column], parse, dtype), dtype)[:, 0]


def _seconds(cell: str) -> float:
    if is_missing(cell):
        return float("nan")
    with suppress(ValueError):
        if _ISO_TIME.fullmatch(cell):
            return np.datetime64(cell.removesuffix("Z"), "us").astype(np.int64) / 1e6
    raise BadValue("is not a date")
