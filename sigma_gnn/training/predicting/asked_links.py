"""The user's table of pairs to score, or of vertices to find links for."""

from pathlib import Path

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.readers.ids.numbering import positions_in
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.shards.description import some_of
from sigma_gnn.support.spreadsheets import unescaped
from sigma_gnn.training.engine.keys import Links, marked
from sigma_gnn.training.launcher.inputs import Shards
from sigma_gnn.training.predicting.vertex_ids import VertexIds
from sigma_gnn.training.problem import Problem
from sigma_gnn.training.survey.relations import middle_name, named_relation


def read_asked_links(
    path: Path, shards: Shards, problem: Problem, relation: str | None, are_pairs: bool
) -> Links:
    """Where they are no pairs, each source stands for its own target too."""
    table = open_table(path, header=False)
    if table.names is None and table.sample and _is_header(table.sample[0], shards):
        table = open_table(path, header=True)
    if not table.sample:
        raise InputError(f"{path} has no rows. List the {'pairs' if are_pairs else 'vertices'} in it.")
    ends, of_relations = _columns(table, shards, problem, are_pairs)
    relations = _relations(table, of_relations, problem, relation)
    keys = [
        _keys(table, column, shards, np.array([getattr(each, end) for each in problem.relations])[relations])
        for column, end in zip(ends, ("source", "target"), strict=False)
    ]
    return Links(keys[0], keys[-1], relations)


def _is_end(name: str, shards: Shards) -> bool:
    core = column_names.core_of(name)
    is_typical = (
        not core
        or core in (*column_names.SOURCES, *column_names.TARGETS)
        or column_names.is_possible_id(name)
    )
    return not any(map(str.isdigit, name)) and (
        is_typical or core in map(column_names.core_of, shards.type_sizes)
    )


def _is_header(row: list[str], shards: Shards) -> bool:
    """Only by names that are no vertex's ID, so that a row with a wrong ID is never dropped."""
    names = [name for name in row if _is_end(name, shards) or column_names.possible_ends(row)]
    listed = (VertexIds(shards, kind) for kind in shards.type_sizes)
    texts = (ids.of_stored(np.concatenate(ids.by_part)) for ids in listed if ids.are_text)
    return bool(names) and not any((positions_in(own, np.array(names, object)) >= 0).all() for own in texts)


def _columns(table: Table, shards: Shards, problem: Problem, are_pairs: bool) -> tuple[list[int], int | None]:
    """Those of the ends, and of the relation if there is one."""
    count, names = 1 + are_pairs, table.names or ()
    relation = next(
        iter(table.named(lambda name: column_names.simplified(name) in ("relation", "rel", "predicate"))),
        None,
    )
    if not names and problem.is_typed and table.width == count + 1:
        relation = 1
    others = [column for column in range(table.width) if column != relation]
    others = [
        column for column in others if not (names and column_names.is_row_number(names[column]))
    ] or others
    if are_pairs and (ends := column_names.certain_ends(names) or column_names.possible_ends(names)):
        return list(ends), relation
    named = [column for column in others if names and _is_end(names[column], shards)]
    if len(others := named if len(named) == count else others) != count:
        wanted = "source and target" if are_pairs else "id"
        raise InputError(
            f"{table.path} has {table.width} column(s). Give it a header that calls the right ones {wanted}."
        )
    # Columns that are named after their types may stand in either order.
    cores = [column_names.core_of(names[column]) for column in others] if names else []
    pairs = [
        list(map(column_names.core_of, (each.source, each.target)))
        for each in problem.relations
        if each.is_predicted
    ]
    return others[::-1] if cores[::-1] in pairs and cores not in pairs else others, relation


def _relations(table: Table, column: int | None, problem: Problem, relation: str | None) -> np.ndarray:
    numbers = {each.name: number for number, each in enumerate(problem.relations) if each.is_predicted}
    if column is not None and problem.is_typed:
        if relation is not None:
            raise InputError(f"{table.path} names each row's relation. Leave out --relation.")
        names, rows = np.unique(table.whole_column(column, as_text=True), return_inverse=True)
        return np.array([numbers[named_relation(name, [*numbers])] for name in names])[rows]
    if relation is None and len(numbers) > 1:
        raise InputError(
            f"the model predicts several relations: {some_of([*map(middle_name, numbers)])}. "
            f"Choose one with --relation, or give {table.path} a column `relation`."
        )
    return np.full(
        table.count_rows(), numbers[named_relation(relation, [*numbers]) if relation else next(iter(numbers))]
    )


def _keys(table: Table, column: int, shards: Shards, kinds: np.ndarray) -> np.ndarray:
    listed = [VertexIds(shards, kind) for kind in np.unique(kinds).tolist()]
    given = table.whole_column(column, as_text=any(ids.are_text for ids in listed))
    keys = np.empty(len(given), np.int64)
    for ids in listed:
        rows, stored = np.flatnonzero(kinds == ids.kind), np.unique(np.concatenate(ids.by_part))
        found = positions_in(known := ids.of_stored(stored), given[rows])
        if given.dtype == object and (found < 0).any():
            found = np.where(found < 0, positions_in(known, unescaped(given[rows])), found)
        for row in rows[found < 0][:1].tolist():
            what = ids.kind if len(shards.type_sizes) > 1 else "vertex"
            header = " If this is a header, call the columns source and target, or id." * (
                not row and not table.names
            )
            cause = f"the shards have no {what} {given[row : row + 1].tolist()[0]!r}."
            raise table.error(row, f"{cause} Remove the row, or add it to the graph.{header}", column)
        keys[rows] = marked(stored[found], ids.number)
    return keys
