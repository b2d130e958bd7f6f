"""Knowledge graphs: a head, a relation and a tail on each row. Each relation is a type of edge."""

import re
import shlex
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Graph
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_arrays import refuse_flags
from sigma_gnn.readers.edges.edge_columns import choose_columns
from sigma_gnn.readers.edges.edge_data import read_edge_data
from sigma_gnn.readers.edges.edge_headers import settle_header
from sigma_gnn.readers.edges.loader import TypeIds
from sigma_gnn.readers.edges.null_ends import with_whole_edges
from sigma_gnn.readers.edges.weights import find_weights, weight_data
from sigma_gnn.readers.formats.table import FORMATS, load
from sigma_gnn.readers.formats.text_formats import detect_text_format
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_edge_table
from sigma_gnn.readers.typed.building.assembly import cached, completed
from sigma_gnn.readers.typed.building.edge_tables import ANY_RELATION, EdgeTable, files_of, read_edge_tables

_ENTITY = "entity"
_ROLES = {"train_mask": ("train",), "val_mask": ("valid", "val", "dev"), "test_mask": ("test",)}
_RELATION_NAME = re.compile(
    r"r|p|(rel|relation|relationship|predicate|edgetype|etype|type)(id|name|type)?(token)?"
)
_EVIDENCE_ROWS = 200_000
_IN_A_SCHEMA = "A schema file can list them under train, val and test."


def read(path: Path, options: ReadOptions) -> Graph:
    """`path` is the only file, or the training file with the others beside it."""
    asked = options.format is not None or options.relation_column is not None
    tables = {mask: open_edge_table(file, options) for mask, file in _files(path).items()}
    first, *others = tables.values()
    alike = all(table.width == first.width for table in others)
    if asked or (alike and first.width > 2 and detect_text_format(path, options) == "edgelist"):
        return read_triples(tables if alike else {None: first}, options, path)
    doubt = f"These files are no triples with the same columns. {_IN_A_SCHEMA}"
    ask(path.parent, doubt, {f"--graph {shlex.quote(str(path))}": "the graph is the training edges"})
    return load(FORMATS[detect_text_format(path, options)].read_graph)(path, options)


def read_triples(tables: dict[str | None, Table], options: ReadOptions, path: Path | None = None) -> Graph:
    """The graph of tables by the mask that their edges get. With a path, it is cached."""
    tables = with_one_header(tables, options)
    first = next(iter(tables.values()))
    refuse_flags(options, first.path, "num_vertices", "first_id")
    source, kinds, target = triple_columns(first, options, asked=options.format is not None)
    ends = ("source", "target") if options.bipartite else (_ENTITY, _ENTITY)
    weights = None if options.weight_column is None else find_weights(first, options.weight_column)
    others = [c for c in range(first.width) if c not in (source, kinds, target, weights and weights.column)]
    edges = []
    for mask, given in tables.items():
        _check_same_order(given, first, kinds)
        table = with_whole_edges(given, (source, target), options)
        data = weight_data(table, weights)
        data |= read_edge_data(table, others, data, options)
        edges.append(EdgeTable((ends[0], ANY_RELATION, ends[1]), table, (source, target), kinds, mask, data))
        columns = table.describe([source, kinds, target])
        report.read(
            table.path, f"heads, relations and tails from the columns {columns}" + f", as {mask}" * bool(mask)
        )
    types = dict.fromkeys(ends, TypeIds(as_text=options.string_ids))
    build = partial(read_edge_tables, edges, types, weights is not None, options)
    graph = build() if path is None else cached(build, path, files_of(tables.values()), "triples", options)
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
            f"{table.path} has {table.width} columns, so no relations. Read it alone, as an edge list. "
            f"{_IN_A_SCHEMA}"
        )
    if options.relation_column is None:
        ends = {
            table.column(end) for end in (options.source_column, options.target_column) if end is not None
        }
        kinds = _relation_column(table, ends, asked)
    else:
        kinds = table.column(options.relation_column)
    if table.names is None and kinds < 3 and options.source_column is options.target_column is None:
        source, target = (column for column in range(3) if column != kinds)
    else:
        source, target = choose_columns(table, replace(options, bipartite=True), kinds).ends
    return source, kinds, target


def _relation_column(table: Table, taken: set[int], asked: bool) -> int:
    """The column that is called so; or the one with the fewest values, where the others share theirs."""
    named = table.named(lambda name: _RELATION_NAME.fullmatch(column_names.simplified(name)))
    if len(named) == 1 and named[0] not in taken:
        return named[0]
    free = [column for column in range(3) if column not in taken]
    if len(free) == 1 and table.width == 3:
        return free[0]
    rows = list(islice((row for chunk in table.texts(range(3)) for row in chunk.tolist()), _EVIDENCE_ROWS))
    values = [{row[column] for row in rows} for column in range(3)]
    shared = [len(values[column - 1] & values[column - 2]) for column in range(3)]
    fitting = [c for c in free if len(values[c]) == min(map(len, values)) and shared[c] == max(shared)]
    column = 1 if 1 in fitting else (fitting or free)[0]
    # Numbers in the last column are as often ratings, weights or times.
    is_likely = asked or table.holds_words(column) or (column == 1 and not table.names)
    if not (is_likely and (fitting == [column] or column == 1 in fitting)):
        readings = {
            f"--relation-column {table.position(c)}": f"{table.describe([c])} holds them" for c in free
        }
        doubt = "It is unclear which column holds relations. If none does, give this file alone."
        ask(table.path, f"{doubt} {_IN_A_SCHEMA}", readings)
    return column
