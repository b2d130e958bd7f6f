"""Which columns of a table are the ends of the edges, which is their weight, and which are left."""

import re
from typing import NamedTuple

import pyarrow as pa

from sigma_gnn.errors import InputError
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.end_names import named_pairs
from sigma_gnn.readers.edges.evidence import EndsVerdict, Evidence, Pair
from sigma_gnn.readers.edges.profiles import Profile
from sigma_gnn.readers.edges.weights import WeightColumn, find_weights
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.text.spelling import is_number

_NAME_THEM = "Name the ends with --source-column and --target-column"


class EdgeColumns(NamedTuple):
    ends: tuple[int, int]
    weights: WeightColumn | None
    #: In a table of many graphs, the column that says which.
    graphs: int | None = None

    def others(self, table: Table) -> list[int]:
        used = (*self.ends, self.graphs, self.weights and self.weights.column)
        return [column for column in range(table.width) if column not in used]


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
    taken = {weights and weights.column}
    graphs = _graph_column(table, options, {source, target, *taken})
    taken.add(graphs)
    if source is None or target is None:
        known = target if source is None else source
        found_ends = [end for end in _find_ends(table, options, known, taken) if end != known]
        source = found_ends.pop(0) if source is None else source
        target = found_ends.pop() if target is None else target
    if source == target or taken & {source, target}:
        raise InputError(f"{table.path}: source, target and weight need a column each. {_NAME_THEM}.")
    if not options.string_ids:
        _check_not_bracketed(table, source, target)
    return EdgeColumns((source, target), weights, graphs)


def report_columns(table: Table, columns: EdgeColumns, keep_edges: bool = False) -> None:
    what = f"edges from the columns {table.describe(columns.ends)}"
    if columns.weights:
        what += f", weights from {table.describe([columns.weights.column])}"
    report.read(table.path, what)
    if not keep_edges:
        remedy = "--keep-edges keeps edge data" + ", --weight-column makes weights" * (not columns.weights)
        report.left(table.path, "column", (table.describe([c]) for c in columns.others(table)), remedy)


def _graph_column(table: Table, options: ReadOptions, taken: set[int | None]) -> int | None:
    if options.graph_column is not None:
        return None if options.graph_column == "none" else table.column(options.graph_column)
    named = [column for column in table.named(column_names.is_graph_id) if column not in taken]
    return named[0] if named and table.width > 2 and not options.bipartite else None


def _find_ends(table: Table, options: ReadOptions, known: int | None, taken: set[int | None]) -> Pair:
    free = [c for c in range(table.width) if c == known or (c not in taken and not table.list_shape(c))]
    if len(free) < 2:
        raise InputError(f"{table.path} has the columns {table.describe(range(table.width))}. {_NAME_THEM}.")
    if table.names is None:
        _check_not_a_matrix(table)
    if len(free) == 2 or not table.sample:
        return _only_pair(table, free, options)
    cells, whole = table.spread(free)
    profiles = {column: Profile(array, whole) for column, array in zip(free, cells, strict=True)}
    if options.string_ids:
        for profile in profiles.values():  # 0704.0001 is a paper
            profile.kind = "words" if profile.kind == "amounts" and not profile.is_few else profile.kind
    verdict = Evidence(profiles, table.names, known).verdict()
    if verdict is None:
        kinds = [f"{table.describe([column])} holds {profile.kind}" for column, profile in profiles.items()]
        raise InputError(
            f"{table.path} has no two columns of IDs: {report.listed(kinds)}. Check that it lists edges. If "
            f"so: {_NAME_THEM}."
        )
    # The two sides of a bipartite graph need not overlap, so their place or their names are all there is.
    if verdict.rival and not (options.bipartite and verdict.ends == tuple(free[:2])):
        _tell_of_rival(table, verdict, verdict.rival)
    return verdict.ends


def _only_pair(table: Table, free: list[int], options: ReadOptions) -> Pair:
    """There is nothing to choose, but the table may be no edge list at all."""
    named = [pair[:2] for pair in named_pairs(table.names or ()) if set(pair[:2]) <= set(free)]
    ends = named[0] if named else (free[0], free[1])
    if not named and not options.string_ids and not options.bipartite and len(table.sample) > 2:
        one, other = (Profile(pa.array([row[c].encode() for row in table.sample]), False) for c in ends)
        for column, profile, partner in ((ends[0], one, other), (ends[1], other, one)):
            is_category = profile.kind == "words" and profile.is_few and len(profile.distinct) > 1
            lists_vertices = is_category and partner.is_unique and not profile.fit(partner).overlap
            if lists_vertices or (not profile.can_be_ids and any(map(table.holds_words, ends))):
                kind = "a few words" if is_category else profile.kind
                held = f"column {table.describe([column])} holds {kind}"
                report.warn(
                    table.path, f"{held}, so this may be no edge list. If it is, pass {_flags(ends)}."
                )
    return ends


def _tell_of_rival(table: Table, verdict: EndsVerdict, rival: Pair) -> None:
    first, second = (" and ".join(table.describe([c]) for c in pair) for pair in (verdict.ends, rival))
    choice = f"Pass {_flags(verdict.ends)} for the first, or {_flags(rival)} for the second."
    if table.width == 3 and verdict.refuted and rival == (0, 2):
        choice += " For triples, --format triples keeps the relations."
    if verdict.refuted:
        raise InputError(
            f"{table.path}: the ends of the edges may be the columns {first}, but the values of the columns "
            f"{second} overlap far more. {choice}"
        )
    report.warn(table.path, f"the columns {first} were taken as the ends, but {second} may be. {choice}")


def _flags(ends: Pair) -> str:
    return f"--source-column {ends[0] + 1} --target-column {ends[1] + 1}"


def _check_not_a_matrix(table: Table) -> None:
    cells = {cell for row in table.sample for cell in row}
    if table.width < 3 or not all(map(is_number, cells)):
        return
    if len(table.sample) == 2 and table.width > 4:
        shape = "two long rows, so its edges may run down the columns"
    elif len(table.sample) == table.width and cells <= {"0", "1", "0.0", "1.0"}:
        shape = "as many rows as columns, all 0 and 1, so it may be an adjacency matrix"
    elif table.width > 32 or len(table.sample) == table.width > 4:
        shape = f"{table.width} unnamed columns of numbers, so it may be a matrix"
    else:
        return
    raise InputError(
        f"{table.path} has {shape}. Save it as npy, which is read either way. If it has an edge on each "
        f"row: {_NAME_THEM}."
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
