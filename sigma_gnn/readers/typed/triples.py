"""Knowledge graphs: a head, a relation and a tail on each row. Each relation is a type of edge."""

import re
import unicodedata
from functools import partial
from itertools import islice
from pathlib import Path

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import refuse_flags
from sigma_gnn.readers.edges.edge_headers import settle_header
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_edge_table
from sigma_gnn.readers.typed.building.assembly import cached, completed
from sigma_gnn.readers.typed.building.edge_tables import (
    ANY_RELATION,
    EdgeTable,
    TypeIds,
    edge_columns,
    files_of,
    read_edge_tables,
)

_ENTITY = "entity"
_ROLES = {"train_mask": ("train",), "val_mask": ("valid", "val", "dev"), "test_mask": ("test",)}
_RELATION_NAME = re.compile(
    r"r|p|(rel|relation|relationship|predicate|edgetype|etype|type)(id|name|type)?(token)?"
)
_EVIDENCE_ROWS = 200_000
_NAME_THEM = "Name the columns with --source-column, --relation-column and --target-column."


def read(path: Path, options: ReadOptions) -> Graph:
    """`path` is the only file, or the training file with the others beside it."""
    tables = {mask: open_edge_table(file, options) for mask, file in _files(path).items()}
    return read_triples(tables, options, path)


def read_triples(tables: dict[str | None, Table], options: ReadOptions, path: Path | None = None) -> Graph:
    """The graph of tables by the mask that their edges get. With a path, it is cached."""
    tables = with_one_header(tables, options)
    first = next(iter(tables.values()))
    refuse_flags(options, first.path, "num_vertices", "first_id")
    source, kinds, target = triple_columns(first, options, asked=options.format is not None)
    ends = ("source", "target") if options.bipartite else (_ENTITY, _ENTITY)
    weights = None if options.weight_column is None else first.column(options.weight_column)
    others = [column for column in range(first.width) if column not in (source, kinds, target)]
    edges = []
    for mask, table in tables.items():
        _check_same_order(table, first, kinds)
        data = edge_columns(table, others, weights)
        edges.append(EdgeTable((ends[0], ANY_RELATION, ends[1]), table, (source, target), kinds, mask, data))
        columns = table.describe([source, kinds, target])
        report.read(
            table.path, f"heads, relations and tails from the columns {columns}" + f", as {mask}" * bool(mask)
        )
    types = dict.fromkeys(ends, TypeIds(as_text=options.string_ids))
    build = partial(read_edge_tables, edges, types, weights is not None)
    graph = build() if path is None else cached(build, path, files_of(tables.values()), "triples", options)
    _report_look_alikes(graph, first.path)
    return completed(graph, {}, {}, first.path, options)


def _check_same_order(table: Table, first: Table, kinds: int) -> None:
    """Without a header, only the relations' names can show that the files order their columns differently."""
    known = {row[kinds] for row in first.sample} if first.holds_words(kinds) else set()
    hits = [sum(row[column] in known for row in table.sample) for column in range(table.width)]
    if hits[kinds] < max(hits) / 2:
        raise InputError(
            f"{first.path} has its relations in column {kinds + 1}, and {table.path} has them in column "
            f"{hits.index(max(hits)) + 1}. Give both the same order."
        )


def _report_look_alikes(graph: Graph, path: Path) -> None:
    spellings: dict[str, str] = {}
    for name in (kind.relation[1] for kind in graph.edge_types.values()):
        if (other := spellings.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)) != name:
            report.warn(
                path, f"{other!r} and {name!r} are read as two relations. If they are one, spell them alike."
            )
            return


def with_one_header(tables: dict[str | None, Table], options: ReadOptions) -> dict[str | None, Table]:
    """Tables with the same columns. Whether they have a header is settled on the first."""
    first, *others = tables.values()
    first = settle_header(first, options)
    others = [table.with_header(first.names is not None) if table.in_doubt else table for table in others]
    for table in others:
        if (table.width, table.names) != (first.width, first.names):
            raise InputError(f"{table.path} and {first.path} have different columns. Give both the same.")
    return dict(zip(tables, [first, *others], strict=True))


def _files(path: Path) -> dict[str | None, Path]:
    """By the mask that their edges get. A file that stands alone gives none."""
    stem, dot, ending = path.name.partition(".")
    if stem != "train":
        return {None: path}
    found: dict[str | None, Path] = {}
    for mask, stems in _ROLES.items():
        if files := [file for stem in stems if (file := path.with_name(stem + dot + ending)).exists()]:
            found[mask] = files[0]
    return found if len(found) > 1 else {None: path}


def triple_columns(table: Table, options: ReadOptions, asked: bool) -> tuple[int, int, int]:
    """The head, the relation and the tail. `asked` is whether the user has said that these are triples."""
    if table.width < 3:
        raise InputError(
            f"{table.path} has {table.width} columns, so no relations. Give the path of that file alone, or "
            "list it and the others under train, val and test in a schema file."
        )
    wanted = (options.source_column, options.relation_column, options.target_column)
    source, kinds, target = (None if name is None else table.column(name) for name in wanted)
    if kinds is None:
        kinds = _relation_column(table, {source, target}, asked)
    free = [column for column in range(table.width) if column not in (source, kinds, target)]
    named = table.names and (
        column_names.certain_ends(table.names) or column_names.possible_ends(table.names)
    )
    if named and set(named) <= set(free):
        free = list(named)
    elif None in (source, target) and table.width > 3 and (table.names or kinds > 2):
        raise InputError(f"{table.path} has the columns {table.describe(range(table.width))}. {_NAME_THEM}")
    source = free.pop(0) if source is None else source
    target = free.pop(0) if target is None else target
    if len({source, kinds, target}) < 3:
        raise InputError(f"{table.path}: head, relation and tail need a column each. {_NAME_THEM}")
    return source, kinds, target


def _relation_column(table: Table, taken: set[int | None], asked: bool) -> int:
    """The column with few values, between or beside two that share theirs."""
    named = table.named(lambda name: _RELATION_NAME.fullmatch(column_names.simplified(name)))
    if len(named) == 1 and named[0] not in taken:
        return named[0]
    free = [column for column in range(3) if column not in taken]
    if len(free) == 1 and table.width == 3:
        return free[0]
    rows = list(islice((row for chunk in table.texts(range(3)) for row in chunk.tolist()), _EVIDENCE_ROWS))
    values = [{row[column] for row in rows} for column in range(3)]

    def shared_by_others(column: int) -> float:
        one, other = (values[end] for end in range(3) if end != column)
        return len(one & other) / max(1, len(one | other))

    fitting = [
        column
        for column in free
        if len(values[column]) == min(map(len, values))
        and shared_by_others(column) == max(map(shared_by_others, range(3)))
    ]
    column = 1 if 1 in fitting else fitting[0] if len(fitting) == 1 else None
    # Numbers in the last column are as often ratings, weights or times.
    if column is None or not (asked or table.holds_words(column) or (column == 1 and not table.names)):
        raise InputError(
            f"{table.path}: it is unclear whether a column holds relations, and which. {_NAME_THEM} "
            "If it has none, give the path of the file alone, or name the files in a schema file."
        )
    return column
