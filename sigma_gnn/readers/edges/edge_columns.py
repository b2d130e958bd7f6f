"""Which columns of a table are the ends of the edges, and which is their weight."""

import re
from typing import NamedTuple

from sigma_gnn.errors import InputError
from sigma_gnn.readers.edges.weights import WeightColumn, find_weights
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.text.spelling import is_number
from sigma_gnn.support import progress

_NAME_THEM = "Name the ends with --source-column and --target-column"
_DIMACS_KEYWORDS = {"a", "c", "e", "p"}
_ARROWS = {"->", "--", "<->", "=>", "-->", "→"}


class EdgeColumns(NamedTuple):
    ends: tuple[int, int]
    weights: WeightColumn | None


def choose_columns(table: Table, options: ReadOptions) -> EdgeColumns:
    if table.width < 2:
        found = f": {table.sample[0][0][:60]!r}" if table.sample else ""
        raise InputError(
            f"{table.path}, {table.place(0)} has one column{found}, and an edge needs two. "
            "Mend the file, or name what separates them with --delimiter."
        )
    source, target = (
        None if wanted is None else table.column(wanted)
        for wanted in (options.source_column, options.target_column)
    )
    weights = None if options.weight_column is None else find_weights(table, options.weight_column)
    weight = None if weights is None else weights.column
    if source is None or target is None:
        usual = [column for column in _usual_ends(table, weight) if column not in (source, target)]
        source = usual.pop(0) if source is None else source
        target = usual.pop() if target is None else target
    if source == target or weight in (source, target):
        raise InputError(f"{table.path}: source, target and weight need a column each. {_NAME_THEM}.")
    if not options.string_ids:
        _check_not_bracketed(table, source, target)
    return EdgeColumns((source, target), weights)


def report_columns(table: Table, columns: EdgeColumns) -> None:
    names = table.names
    if (
        names
        and table.width == 2
        and not (column_names.certain_ends(names) or column_names.possible_ends(names))
    ):
        progress.note(f"{table.path.name}: edges are the columns {table.describe(columns.ends)}")
    used = (*columns.ends, columns.weights and columns.weights.column)
    if unused := [column for column in range(table.width) if column not in used]:
        hint = "; --weight-column makes one the weight" if columns.weights is None else ""
        progress.note(
            f"{table.path.name}: edges are the columns {table.describe(columns.ends)}; "
            f"not used: {table.describe(unused)}{hint}"
        )


def _usual_ends(table: Table, weight: int | None) -> tuple[int, ...]:
    names = table.names
    if names is None:
        _check_not_a_matrix(table)
        _check_no_keyword_column(table)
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


def _check_no_keyword_column(table: Table) -> None:
    """The ends are not the first two cells in `e 1 2`, `1 -> 2` or `ann likes bob`."""
    if table.width < 3 or not table.sample:
        return
    first, second, third = ({row[column] for row in table.sample} for column in range(3))
    if first & second:
        return
    if first <= _DIMACS_KEYWORDS and len(first - {"c", "p"}) == 1 and not any(map(table.holds_words, (1, 2))):
        ends = 2, 3
    elif table.holds_words(1) and not second & third and (first & third or second <= _ARROWS):
        ends = 1, 3
    else:
        return
    raise table.error(
        len(table.sample) - 1,
        f"in {' '.join(table.sample[-1])[:60]!r} the ends of the edge may be the cells {ends[0]} and "
        f"{ends[1]}, not 1 and 2. {_NAME_THEM}, and pass --skip-lines N if N lines come before the edges.",
    )


def _check_not_bracketed(table: Table, source: int, target: int) -> None:
    """Printed pairs would read as text IDs, with `(1` and `1)` two vertices."""
    if table.sample and all(
        re.match(r"[(\[]", row[source]) and row[source][-1] not in ")]" for row in table.sample
    ):
        raise table.error(
            0,
            f"the edges are in brackets, so {table.sample[0][source][:40]!r} and "
            f"{table.sample[0][target][:40]!r} would be IDs. Remove the brackets, or pass --string-ids.",
        )
