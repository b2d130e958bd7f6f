"""Finding the column of a table that says which vertex each row is."""

import re
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.readers.ids.numbering import positions_in
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import RowError, Table
from sigma_gnn.support.spreadsheets import unescaped

# The share of its rows in which a column whose name does not give it away must name a new vertex.
_CONVINCING = 0.9
# Fewer small numbers are the IDs by chance too often.
_LEAST_ROWS_TO_SUSPECT = 8
_MOST_COLUMNS_TO_SUSPECT = 64


class IdColumn(NamedTuple):
    column: int
    ids: np.ndarray
    #: How many of the graph's vertices it names.
    matches: int


def find_id_column(
    table: Table, known: np.ndarray, options: ReadOptions, values: set[int | None], no_ids: str
) -> IdColumn | None:
    """The column that holds the IDs in `known`. None where rows go by their order.

    Args:
        values: The columns that the user has named as something else.
        no_ids: The flag which says that this table has no IDs.
    """
    if options.by_row or table.width == 1:
        return None
    chosen = None if options.id_column is None else table.find(options.id_column)
    if table.names is None and table.number_type(0) is not None:  # A plain array has none unless told.
        return None if chosen is None else _best(table, [chosen], known, _CONVINCING)
    if chosen is not None:
        return _read(table, chosen, known)
    row_numbers = table.named(column_names.is_row_number)
    # Among text IDs, a column called `label` may hold the vertices' names.
    as_names = [c for c in table.named(column_names.is_label) if c not in values and known.dtype == object]
    values = {*values, *row_numbers, *table.named(column_names.is_label)}
    free = [column for column in range(table.width) if column not in values and not table.list_shape(column)]
    certain = [column for column in table.named(column_names.is_vertex_id) if column in free]
    possible = [c for c in (*table.named(column_names.is_possible_id), *table.index_columns) if c in free]
    possible += filter(table.holds_words, free[:_MOST_COLUMNS_TO_SUSPECT] if known.dtype == object else ())

    found = _best(table, certain, known, 0)
    if found is None or found.matches < _CONVINCING * min(len(known), len(found.ids)):
        found = _best(table, [column for column in possible if column not in certain], known, 0.5) or found
    if found or certain:
        return found or _read(table, certain[0], known)
    for column in free[:_MOST_COLUMNS_TO_SUSPECT]:
        cells = [row[column] for row in table.sample]
        if column != free[0] and not (len(set(cells)) == len(cells) and all(map(str.isdecimal, cells))):
            continue
        found = _best(table, [column], known, _CONVINCING)
        if found and _is_taken(table, found, known, column == free[0], None if options.row_order else no_ids):
            return found
    found = _best(table, as_names, known, _CONVINCING) or _best(table, row_numbers[:1], known, 0)
    return None if found is None or _counts_rows(found.ids) else found


def _is_taken(table: Table, found: IdColumn, known: np.ndarray, is_first: bool, no_ids: str | None) -> bool:
    """Whether to take a column that only its values suggest. A rank or a shuffled count has them too."""
    stems = [re.sub(r"\d+", "#", name) for name in (table.names or ())[found.column : found.column + 2]]
    if _counts_rows(found.ids):  # The rows keep their order anyway, and f0 beside f1, or 0.0, is a feature.
        is_series = len(stems) == 2 and stems[0] == stems[1] != "#"
        return is_first and not is_series and bool(table.names or table.sample[0][0].isdecimal())
    by_chance = known.dtype != object and known.max() <= 2 * len(known) and len(found.ids) == len(known)
    if is_first and not (by_chance and table.names):
        return True
    if no_ids is None or (by_chance and not is_first and len(known) < _LEAST_ROWS_TO_SUSPECT):
        return False
    readings = {f"--id-column {table.spelt(found.column)}": "it does", no_ids: "the rows are in order of ID"}
    ask(table.path, f"the column {table.describe([found.column])} may hold the vertices' IDs.", readings)
    return True


def _counts_rows(ids: np.ndarray) -> bool:
    return str(ids[0]) in ("0", "1") and np.array_equal(
        ids, (np.arange(len(ids)) + int(ids[0])).astype(ids.dtype)
    )


def _read(table: Table, column: int, known: np.ndarray) -> IdColumn:
    ids = table.whole_column(column, as_text=known.dtype == object)
    found = positions_in(known, ids)
    if known.dtype == object and table.delimiter and ((plain := unescaped(ids)) != ids).any():
        ids = np.where(positions_in(known, plain) < 0, ids, plain)  # We write '=1+1 for =1+1.
        found = positions_in(known, ids)
    return IdColumn(column, ids, int(np.count_nonzero(np.bincount(found[found >= 0], minlength=1))))


def _best(table: Table, columns: list[int], known: np.ndarray, share: float) -> IdColumn | None:
    """Of the columns that name this share of the vertices they could, the one that names most."""
    candidates = []
    for column in dict.fromkeys(columns):
        try:
            candidates.append(_read(table, column, known))
        except RowError as error:
            if error.problem is None:
                raise
    most = max((found.matches for found in candidates), default=0)
    best = [c for c in candidates if c.matches == most >= max(1, share * min(len(known), len(c.ids)))]
    if any(not np.array_equal(other.ids, best[0].ids) for other in best[1:]):
        readings = {f"--id-column {table.spelt(found.column)}": "this one" for found in best}
        ask(table.path, "several columns hold vertex IDs.", readings)
    return next(iter(best), None)


def check_ids(table: Table, found: IdColumn, known: np.ndarray) -> None:
    """Refuse a column that has a gap, or is not about this graph."""
    column, ids, matches = found
    if ids.dtype == object and (empty := np.flatnonzero(ids == "")).size:
        raise table.error(int(empty[0]), "the ID is missing. Mend or remove the row.", column)
    if not matches:
        raise InputError(
            f"{table.path}: no ID in column {table.describe([column])} (such as {ids[:1].tolist()[0]!r}) is "
            f"a vertex of the graph (such as {', '.join(map(repr, known[:2].tolist()))}). Name the IDs with "
            "--id-column, or pass --by-row if the rows are the vertices in order."
        )
    if ids.dtype != object and matches < len(ids) == len(known):
        shift = np.sort(ids) - np.sort(known)
        if abs(shift[0]) == 1 and (shift == shift[0]).all():
            raise InputError(
                f"{table.path} counts its IDs from {ids.min()} and the graph from {known.min()}, and "
                "otherwise they agree. Number both alike, or remove the IDs so that rows go by their order."
            )
