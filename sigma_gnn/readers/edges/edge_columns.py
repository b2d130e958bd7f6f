"""Which columns of a table are the ends of the edges, which is their weight, and which are left."""

import re
from itertools import combinations
from typing import NamedTuple

from sigma_gnn.errors import InputError
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.cell_kinds import ID_KINDS, are_few, kind_of
from sigma_gnn.readers.edges.end_names import named_pairs, sure_ends
from sigma_gnn.readers.edges.null_ends import ask_about_nulls
from sigma_gnn.readers.edges.sides import ask_about_sides, telling_names
from sigma_gnn.readers.edges.weights import WeightColumn, ask_about_repeats, find_weights
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.text.spelling import is_number

Pair = tuple[int, int]
_NAME_THEM = "Name the ends with --source-column and --target-column"
_MOST_COLUMNS_OFFERED = 6


class EdgeColumns(NamedTuple):
    ends: Pair
    weights: WeightColumn | None
    #: In a table of many graphs, the column that says which.
    graphs: int | None = None

    def others(self, table: Table) -> list[int]:
        used = (*self.ends, self.graphs, self.weights and self.weights.column)
        return [column for column in range(table.width) if column not in used]


def choose_columns(table: Table, options: ReadOptions, relations: int | None = None) -> EdgeColumns:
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
    taken = {weights and weights.column, relations}
    graphs = _graph_column(table, options, {source, target, *taken})
    taken.add(graphs)
    if source is None or target is None:
        free = [c for c in range(table.width) if c not in taken and not table.list_shape(c)]
        source, target = _find_ends(table, free, (source, target), options)
    if source == target or taken & {source, target}:
        raise InputError(f"{table.path}: source, target and weight need a column each. {_NAME_THEM}.")
    # Printed pairs would read as text IDs, with `(1` and `1)` two vertices.
    bracketed = [re.fullmatch(r"[(\[].*[^)\]]", row[source]) for row in table.sample]
    if bracketed and all(bracketed) and not options.string_ids:
        raise table.error(0, "the edges are in brackets. Remove them, or pass --string-ids to keep them.")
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


def _find_ends(table: Table, free: list[int], given: tuple[int | None, ...], options: ReadOptions) -> Pair:
    """The only pair that can be the ends. Of several, the user chooses."""
    known = set(given) - {None}
    if len(free) < 2 or not known <= set(free):
        raise InputError(f"{table.path} has the columns {table.describe(range(table.width))}. {_NAME_THEM}.")
    _check_not_a_matrix(table)
    cells = {column: [row[column] for row in table.sample] for column in free}
    kinds = {column: kind_of(cells[column]) for column in free}
    # R leaves its column of row numbers without a name, so a short header may start at the second column.
    counts_rows = cells.get(0) == [str(row + 1) for row in range(len(table.sample))]
    names = () if not table.names or (counts_rows and not table.names[-1]) else table.names
    sure = sure_ends(names)
    named = [pair for pair in dict.fromkeys([sure, *named_pairs(names)]) if pair and set(pair) <= set(free)]

    def pairs_of(columns: list[int]) -> list[Pair]:
        pairs = [pair for pair in combinations(columns, 2) if known <= set(pair)]
        turned = [pair[::-1] for pair in named] if not known else []
        return [p[::-1] if p in turned or p[0] == given[1] or p[1] == given[0] else p for p in pairs]

    def shared(pair: Pair) -> int:
        return len(set(cells[pair[0]]) & set(cells[pair[1]]))

    # Papers may be called 0704.0001.
    id_kinds = (*ID_KINDS, "amounts") if options.string_ids else ID_KINDS
    ids = [c for c in free if c in known or (kinds[c] in id_kinds and not (names and _is_no_end(names[c])))]
    rivals = [cells[column] for column in ids if column not in (sure or ())]
    if sure in pairs_of(free) and (
        len(rivals) < 2 or _mean_what_they_say(names[sure[0]], sure, cells, rivals)
    ):
        return sure
    if len(free) == 2 or not table.sample:
        only = pairs_of(free)[0]
        if named or options.string_ids or options.bipartite or not _may_be_no_edges(only, cells, kinds):
            return only
        return _ask(table, [only], "This may be no edge list, by its first rows.", options)
    pairs = pairs_of(ids)
    # Numbers overlap by chance, and words hardly ever.
    proven = [p for p in pairs if kinds[p[0]] == "words" and shared(p) and not are_few(cells[p[1]])]
    rest = [kinds[column] for column in ids if proven and column not in proven[0]]
    proven *= len(set(rest)) == len(rest)
    unrivalled = [pair for pair in named if pair in pairs and len(ids) < 4]
    leading = pairs[:1] * (ids[:2] == free[:2] and all(_are_no_ids(cells[c], cells[ids[0]]) for c in ids[2:]))
    for likely in (pairs, proven, unrivalled, leading):
        if len(likely) == 1:
            return likely[0]
    held = report.listed([f"{table.describe([column])} holds {kinds[column]}" for column in free])
    # Where there are too many to offer, categories are passed over first.
    ranked = sorted(ids if pairs else free, key=lambda column: column not in known and are_few(cells[column]))
    offered = sorted(pairs_of(sorted(ranked[:_MOST_COLUMNS_OFFERED])), key=shared, reverse=True)
    return _ask(table, offered, f"It is unclear which two columns are the ends: {held}.", options)


def _is_no_end(name: str) -> bool:
    return column_names.is_row_number(name) or column_names.is_edge_property(name)


def _mean_what_they_say(name: str, pair: Pair, cells: dict[int, list[str]], rivals: list[list[str]]) -> bool:
    """Numbers under `start` or `from` may be times, and `source` and `target` a channel and a class."""
    one, other = (cells[column] for column in pair)
    beside_categories = all(are_few(a) and are_few(b) and not {*a} & {*b} for a, b in combinations(rivals, 2))
    doubtful = ("start",) if beside_categories or name == "~from" else ("start", "from")  # ~from is Gremlin's
    if column_names.simplified(name) in doubtful and kind_of(one) != "words":
        return False
    categories = are_few(one) and are_few(other) and set(one).isdisjoint(other)
    return not categories and kind_of(one) in ID_KINDS and kind_of(other) in ID_KINDS


def _are_no_ids(cells: list[str], first: list[str]) -> bool:
    """Beside the first column: one value throughout, or times since 1970 where that has short IDs."""
    times = all(re.fullmatch(r"[3-9]\d{8}|1\d{9}(\d{3})?", cell) for cell in cells)
    constant = len(set(cells)) == 1 and len(cells) > 2 and bool(re.fullmatch(r"1(\.0*)?", cells[0]))
    return constant or (times and max(map(len, first)) < 9)


def _may_be_no_edges(pair: Pair, cells: dict[int, list[str]], kinds: dict[int, str]) -> bool:
    """A series of dates or of amounts, or a table of vertices and their classes."""
    first, second = (cells[column] for column in pair)
    is_class = kinds[pair[0]] != kinds[pair[1]] == "words" and are_few(second) and len(set(second)) > 1
    found = {kinds[column] for column in pair}
    is_series = "dates" in found or found in ({"words", "amounts"}, {"words", "flags"})
    return len(first) > 2 and (is_series or (is_class and len(set(first)) == len(first)))


def _ask(table: Table, pairs: list[Pair], doubt: str, options: ReadOptions) -> Pair:
    """Whatever another pair than the first could raise is asked now too, so that one answer is enough."""
    readings = {
        "--source-column {} --target-column {}".format(*map(table.position, pair)): f"the ends are {ends}"
        for pair, ends in zip(pairs, map(table.describe, pairs), strict=True)
    }
    starts = [row[0] for row in table.sample]
    may_list = table.delimiter and not table.names and table.width > 2 and options.weight_column is None
    if may_list and len(set(starts)) == len(starts):
        readings["--format adjlist"] = "each row is a vertex and then all its neighbours"
    doubt += " For triples, see --relation-column." * (table.width == 3)
    ask(table.path, doubt, readings, f"the ends in {table.path}")
    ask_about_sides(table.path, options, [telling_names(table, pair) for pair in pairs])
    ask_about_nulls(table.path, {row[c] for row in table.sample for pair in pairs for c in pair}, options)
    if options.weight_column is not None:
        ask_about_repeats(table.path, options)
    return pairs[0]


def _check_not_a_matrix(table: Table) -> None:
    cells, rows = {cell for row in table.sample for cell in row}, len(table.sample)
    if table.names and not table.names[0] and table.width > _MOST_COLUMNS_OFFERED:
        values = [cell for row in table.sample for cell in row[1:]]
        if 2 * (values.count("0") + values.count("0.0")) > len(values):
            raise InputError(
                f"{table.path} may be a matrix with named rows and columns. Save an edge on each row, as "
                "pandas.read_csv(FILE, index_col=0).stack().loc[lambda v: v != 0].index.to_frame().to_csv("
                f"NEW, index=False, header=['source', 'target']) does. If it has them: {_NAME_THEM}."
            )
    if table.names or table.width < 3 or not all(map(is_number, cells)):
        return
    if rows == 2 and table.width > 4:
        shape = "two long rows, so its edges may run down the columns"
    elif table.width > 32 or (rows == table.width and (rows > 4 or cells <= {"0", "1", "0.0", "1.0"})):
        shape = f"{table.width} unnamed columns of numbers, so it may be an adjacency matrix"
    else:
        return
    raise InputError(
        f"{table.path} has {shape}. Save it as npy, which is read either way. If each row is a vertex and "
        f"its neighbours, pass --format adjlist. If it has an edge on each row: {_NAME_THEM}."
    )
