"""Which columns of a table are the ends of the edges, and whether its first row is one."""

import re
from typing import NamedTuple

from sigma_gnn import progress
from sigma_gnn.errors import InputError
from sigma_gnn.readers import column_names
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.table import Table
from sigma_gnn.readers.text.spelling import is_number

_NAME_THEM = "Name the ends with --source-column and --target-column"


class EdgeColumns(NamedTuple):
    ends: tuple[int, int]
    weight: int | None


def choose_columns(table: Table, options: ReadOptions) -> EdgeColumns:
    if table.width < 2:
        found = f": {table.sample[0][0][:60]!r}" if table.sample else ""
        raise InputError(
            f"{table.path}, {table.place(0)} has one column{found}, and an edge needs two. "
            "Mend the file, or name what separates them with --delimiter."
        )
    source, target, weight = (
        None if wanted is None else table.column(wanted)
        for wanted in (options.source_column, options.target_column, options.weight_column)
    )
    if source is None or target is None:
        usual = [column for column in _usual_ends(table, weight) if column not in (source, target)]
        source = usual.pop(0) if source is None else source
        target = usual.pop() if target is None else target
    if source == target or weight in (source, target):
        raise InputError(f"{table.path}: source, target and weight need a column each. {_NAME_THEM}.")
    return EdgeColumns((source, target), weight)


def report_columns(table: Table, columns: EdgeColumns) -> None:
    if unused := [c for c in range(table.width) if c not in (*columns.ends, columns.weight)]:
        hint = "; --weight-column makes one the weight" if columns.weight is None else ""
        progress.note(
            f"{table.path.name}: edges are the columns {table.describe(columns.ends)}; "
            f"not used: {table.describe(unused)}{hint}"
        )


def _usual_ends(table: Table, weight: int | None) -> tuple[int, ...]:
    names = table.names
    if names is None:
        _check_not_a_matrix(table)
    elif ends := column_names.certain_ends(names) or column_names.possible_ends(names):
        return ends
    if table.width == 2:
        return 0, 1
    others = {weight, *table.named(column_names.is_row_number), *table.named(column_names.is_edge_property)}
    left = [column for column in range(table.width) if column not in others]
    # A first column `id` numbers the edges as often as it is one of their ends.
    if len(left) < 2 or (len(left) > 2 and names and column_names.simplified(names[left[0]]) == "id"):
        raise InputError(f"{table.path} has the columns {table.describe(range(table.width))}. {_NAME_THEM}.")
    return left[0], left[1]


def _check_not_a_matrix(table: Table) -> None:
    cells = {cell for row in table.sample for cell in row}
    if table.width < 3 or not all(map(is_number, cells)):
        return
    if len(table.sample) == 2 and table.width > 4:
        shape = "two long rows, so its edges may run down the columns"
    elif len(table.sample) == table.width and cells <= {"0", "1", "0.0", "1.0"}:
        shape = "as many rows as columns, all 0 and 1, so it may be an adjacency matrix"
    elif table.width > 32:
        shape = f"{table.width} unnamed columns of numbers, so it may be a matrix"
    else:
        return
    raise InputError(f"{table.path} has {shape}. Save an edge on each row. If it has that: {_NAME_THEM}.")


def settle_header(table: Table, options: ReadOptions) -> Table:
    """Where the IDs are text, tell a header from a first edge."""
    if not table.in_doubt or table.width < 2:
        return table
    first, *others = table.sample
    if is_number(first[0]) or is_number(first[1]):
        return table.with_header(False)
    wanted = (options.source_column, options.target_column, options.weight_column)
    if any(name in first and not str(name).isdecimal() for name in wanted):
        return table.with_header(True)
    if _recurs(first[:2], [row[:2] for row in others]) or _recurs_later(table):
        return table.with_header(False)

    usual_names = column_names.possible_ends(first) is not None
    alike = any(list(map(_shape, row)) == list(map(_shape, first)) for row in others)
    numbered = [all(re.search(r"\d", row[column]) for row in others) for column in range(table.width)]
    if not others or (alike and not usual_names and any(numbered)):
        return table.with_header(False)
    unnumbered = any(
        digits and not re.search(r"\d", name) for digits, name in zip(numbered, first, strict=True)
    )
    if not alike and (usual_names or unnumbered):
        progress.note(f"{table.path.name}: took {', '.join(first)[:60]!r} for the header")
        return table.with_header(True)
    raise table.error(
        0,
        f"{first[0][:40]!r} and {first[1][:40]!r} appear on no other line, so they may be column names or "
        "the ends of an edge. Pass --header for the first, or --no-header for the second.",
    )


def _recurs(first: list[str], rows: list[list[str]]) -> bool:
    """A header that is repeated whole, as when files are joined, does not count."""
    return any(row != first and (row[0] in first or row[1] in first) for row in rows)


def _recurs_later(table: Table) -> bool:
    chunks = (chunk.tolist() for chunk in table.texts([0, 1]))
    rows = next(chunks)
    return _recurs(rows[0], rows) or any(_recurs(rows[0], later) for later in chunks)


def _shape(cell: str) -> str:
    """What a cell looks like: user12 and user345 are alike, and so are two hexadecimal hashes."""
    if re.fullmatch(r"[0-9a-fA-F-]{16,}", cell):
        return "hash"
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]", "a", cell))
