"""Finding the column of a table that says which vertex each row is."""

import re
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.readers import report
from sigma_gnn.readers.ids.numbering import as_text, positions_in
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import RowError, Table
from sigma_gnn.readers.tables.typed_tables import ArrayTable

# The share of its rows in which a column whose name does not give it away must name a new vertex.
_CONVINCING = 0.9
_LEAST_SAMPLE_TO_SUSPECT = 8
_MOST_COLUMNS_TO_SUSPECT = 64
_SETTLE = "Name the IDs with --id-column, or pass --by-row if the rows are the vertices in order."


class IdColumn(NamedTuple):
    column: int
    ids: np.ndarray
    #: How many of the graph's vertices it names.
    matches: int

    @property
    def counts_rows(self) -> bool:
        if (first := str(self.ids[0])) not in ("0", "1"):
            return False
        numbers = np.arange(len(self.ids)) + int(first)
        return np.array_equal(self.ids, as_text(numbers) if self.ids.dtype == object else numbers)


def find_id_column(table: Table, known: np.ndarray, options: ReadOptions) -> IdColumn | None:
    """The column whose values are the IDs in `known`, each once. None where rows go by their order."""
    if options.by_row or table.width == 1 or not table.sample:
        return None
    chosen = None if options.id_column is None else table.find(options.id_column)
    if isinstance(table, ArrayTable) and table.names is None:
        found = None if chosen is None else _best(table, [chosen], known, _CONVINCING)
    else:
        found = _detect(table, known, options) if chosen is None else _read(table, chosen, known)
    if found is not None:
        _check(table, found, known)
        report.read(table.path, f"IDs from the column {table.describe([found.column])}")
    return found


def _detect(table: Table, known: np.ndarray, options: ReadOptions) -> IdColumn | None:
    taken = (options.label_column, options.split_column, *(options.feature_columns or ()))
    values = {table.find(column) for column in taken if column is not None and table.names}
    values.update(table.named(column_names.is_label))
    row_numbers = table.named(column_names.is_row_number)
    free = [
        column
        for column in range(table.width)
        if column not in {*values, *row_numbers} and not table.list_shape(column)
    ]
    certain = [column for column in table.named(column_names.is_vertex_id) if column in free]
    possible = [column for column in table.named(column_names.is_possible_id) if column in free]
    if known.dtype == object:
        possible += filter(table.holds_words, free[:_MOST_COLUMNS_TO_SUSPECT])

    found = _best(table, certain, known, 0)
    if found is None or found.matches < _CONVINCING * min(len(known), len(found.ids)):
        found = _best(table, [c for c in possible if c not in certain], known, 0.5) or found
    if found is None and certain:
        return _read(table, certain[0], known)
    if found is None and free and not _is_one_of_a_series(table, free[0]):
        found = _best(table, free[:1], known, _CONVINCING)
        if found and table.names is None and found.counts_rows and not table.sample[0][0].isdecimal():
            return None  # 0.0, 1.0, 2.0 is as likely a feature, and the rows go to the same vertices.
    if found is None and (found := _best(table, row_numbers[:1], known, 0)) and found.counts_rows:
        found = None
    if found is None:
        _check_no_ids_elsewhere(table, free[1:_MOST_COLUMNS_TO_SUSPECT], known)
    return found


def _is_one_of_a_series(table: Table, column: int) -> bool:
    """f0 beside f1 is a feature, whatever its values."""
    stems = [re.sub(r"\d+", "#", name) for name in (table.names or ())[column : column + 2]]
    return len(stems) == 2 and stems[0] == stems[1] != "#"


def _read(table: Table, column: int, known: np.ndarray) -> IdColumn:
    ids = table.whole_column(column, as_text=known.dtype == object)
    found = positions_in(known, ids)
    return IdColumn(column, ids, int(np.count_nonzero(np.bincount(found[found >= 0], minlength=1))))


def _best(table: Table, columns: list[int], known: np.ndarray, share: float) -> IdColumn | None:
    """Of the columns that name this share of the vertices they could, the one that names most."""
    candidates = []
    for column in dict.fromkeys(columns):
        try:
            candidate = _read(table, column, known)
        except RowError as error:
            if error.problem is None:
                raise
            continue
        if candidate.matches and candidate.matches >= share * min(len(known), len(candidate.ids)):
            candidates.append(candidate)
    best = max(candidates, key=lambda candidate: candidate.matches, default=None)
    for other in candidates:
        if best and other.matches == best.matches and not np.array_equal(other.ids, best.ids):
            both = table.describe([best.column, other.column])
            raise InputError(
                f"{table.path}: the columns {both} both hold vertex IDs. Name one with --id-column."
            )
    return best


def _check_no_ids_elsewhere(table: Table, columns: list[int], known: np.ndarray) -> None:
    # A few small numbers are the IDs by chance too often.
    telling = (
        len(table.sample) >= _LEAST_SAMPLE_TO_SUSPECT
        or known.dtype == object
        or (known > 2 * len(known)).any()
    )
    for column in columns if telling else ():
        cells = [row[column] for row in table.sample]
        if len(set(cells)) == len(cells) and all(map(str.isdecimal, cells)):
            found = _best(table, [column], known, 1)
            if found and not found.counts_rows:
                raise InputError(
                    f"{table.path}: column {table.describe([column])} may hold vertex IDs. {_SETTLE}"
                )


def _check(table: Table, found: IdColumn, known: np.ndarray) -> None:
    ids, name = found.ids, table.describe([found.column])
    if ids.dtype == object and (empty := np.flatnonzero(ids == "")).size:
        raise table.error(int(empty[0]), "the ID is missing. Mend or remove the row.", found.column)
    if not found.matches:
        raise InputError(
            f"{table.path}: no ID in column {name} (such as {ids[:1].tolist()[0]!r}) is a vertex of the "
            f"graph (such as {', '.join(map(repr, known[:2].tolist()))}). {_SETTLE}"
        )
    table.check_distinct(ids, found.column, _SETTLE)
    if ids.dtype != object and found.matches < len(ids) == len(known):
        shift = np.sort(ids) - np.sort(known)
        if abs(shift[0]) == 1 and (shift == shift[0]).all():
            raise InputError(
                f"{table.path} counts its IDs from {ids.min()} and the graph from {known.min()}, and "
                "otherwise they agree. Number both alike, or remove the IDs so that rows go by their order."
            )
