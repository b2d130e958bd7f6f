"""The vertices that an entry of a schema file lists, and the data that it gives vertices or edges."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows, checks
from sigma_gnn.graph.csr import make_csr
from sigma_gnn.graph.schema import VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_data import read_edge_data
from sigma_gnn.readers.ids.numbering import ids_of, positions_in
from sigma_gnn.readers.options import Column, ReadOptions
from sigma_gnn.readers.part_files import is_pattern
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.opening import open_table
from sigma_gnn.readers.typed.building.columns import Recast, holds_words, in_vertex_order, table_rows
from sigma_gnn.readers.typed.building.edge_tables import TypeIds, files_of, listed_ids
from sigma_gnn.readers.typed.schema_file import Edges, LabelSource, Split, TableFiles, Values, Vertices
from sigma_gnn.readers.vertex_data.labels import read_labels, read_split
from sigma_gnn.readers.vertex_data.long_features import LongTable
from sigma_gnn.readers.vertex_data.split_lists import is_in_lists, read_split_lists
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES, as_features
from sigma_gnn.readers.vertex_data.vertex_tables import VertexTable
from sigma_gnn.support.remote.paths import as_path


class Folder:
    """The place of a schema file. The command's flags for text are the defaults of all its tables."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options

    def paths(self, names: list[str]) -> tuple[Path, ...]:
        if any("\0" in name or not 0 < len(name) < 4096 for name in names):
            raise InputError("A file's name is empty or impossible. Mend it.")
        return tuple(self._path.parent / as_path(name).expanduser() for name in names)

    def has(self, name: object) -> bool:
        return isinstance(name, str) and any(p.exists() or is_pattern(p) for p in self.paths([name]))

    def options_for(self, layout: TableFiles, edges: bool = False) -> ReadOptions:
        prefix, chosen = "" if edges else "table_", {}
        for key in ("header", "delimiter", "skip_lines", "encoding", "decimal", "comments"):
            option = prefix + key if hasattr(ReadOptions, prefix + key) else key
            own = getattr(layout, key)
            chosen[option] = getattr(self._options, option) if own is None else own
        return ReadOptions(**chosen, unlabelled=self._options.unlabelled, null_ends=self._options.null_ends)

    def vertices(self, given: Vertices) -> "VertexEntry":
        if not given.files:
            if given.count is None:
                return VertexEntry(TypeIds(as_text=given.string_ids))
            return VertexEntry(_counted(given.count, given.first_id or 0))
        table = self.open(given.files, given, given.id)
        column = None if given.count is not None or given.first_id is not None else _id_column(table, given)
        if column is None:
            if (count := table.count_rows()) != given.count and given.count is not None:
                raise InputError(
                    f"{table.path} has {count:,} rows, but count is {given.count:,}. Correct one."
                )
            report.read(table.path, f"a vertex on each row, with IDs from {given.first_id or 0}")
            return VertexEntry(_counted(count, given.first_id or 0), table)
        report.read(table.path, f"IDs from the column {table.describe([column])}")
        listed = listed_ids(table, column, given.string_ids)
        if len(listed) and re.fullmatch(r"(?i)(grand )?totals?:?|sum:?", str(listed[-1])):
            raise table.error(len(listed) - 1, f"{listed[-1]!r} looks like totals. Remove it, or move it up.")
        return VertexEntry(TypeIds(listed, table.path.name), table, column)

    def open(self, files: list[str], layout: TableFiles, named: object = None) -> Table:
        """A table, which has a header if that is in doubt and a column of it is called by name."""
        table = open_table(self.paths(files), self.options_for(layout))
        if table.in_doubt and not table.sample[0][0].isdecimal():
            if isinstance(named, str) and named in table.sample[0]:
                return table.with_header(True)
            cause = f"{table.sample[0][0][:40]!r} may be a column's name or a value."
            raise table.error(0, f"{cause} Pass --header or --no-header.")
        return table


def _counted(count: int, first: int) -> TypeIds:
    return TypeIds(
        np.arange(checks.vertex_count(count)) + first, f"its {count:,} IDs, which count from {first}"
    )


def _id_column(table: Table, given: Vertices) -> int | None:
    """None where the rows are the vertices 0, 1, 2 and so on."""
    if given.id is not None:
        return table.column(given.id)
    if table.path.suffix in (".npy", ".npz") and table.width > 1:
        return None
    for fitting in (table.named(column_names.is_vertex_id), range(table.width * (table.width == 1))):
        if len(fitting) == 1:
            return fitting[0]
    raise InputError(
        f"{table.path} has the columns {table.describe(range(table.width))}. Name that of the IDs with `id`, "
        "or set `first_id: 0` if the rows are the vertices 0, 1, 2 and so on."
    )


class VertexEntry(NamedTuple):
    """A type's own table and its IDs, as far as they are known without the edges."""

    ids: TypeIds
    table: Table | None = None
    id_column: int | None = None


class DataReader:
    """Reads the data of one entry's vertices or edges, from its own table or from other files."""

    def __init__(
        self,
        folder: Folder,
        given: Vertices | Edges,
        own: VertexEntry,
        kind: VertexType,
        used: Iterable[int | None] = (),
    ) -> None:
        """Edges come as a `kind` without IDs, and the columns in `used` are taken already."""
        self._folder, self._given, self._own = folder, given, own
        # The readers of vertex tables match rows to a graph's IDs, so they get one without edges.
        csr = make_csr(np.zeros(kind.count + 1, np.int64), np.empty(0, np.int32))
        self._blank = Graph(csr, original_ids=kind.original_ids)
        self._tables: dict[Path, Table] = {}
        self._used: dict[Path, set[int | None]] = defaultdict(set)
        self.class_names: tuple[str, ...] | None = None
        if own.table is not None:
            self._take(VertexTable(own.table, None, own.id_column), used)

    @property
    def files(self) -> list[Path]:
        return files_of(self._tables.values())

    def read(self) -> dict[str, Rows]:
        given, data = self._given, {}
        if given.label:
            data["label"] = self._labels(given.label)
        if given.split:
            data |= self._masks(given.split)
        for name, values in given.data.items():
            if name in data or (name == "feat" and given.features) or "/" in name or not name.isprintable():
                raise InputError(f"The data {name!r} needs another name: one without a slash, that is free.")
            data[name] = self._numbers(values)
        if given.features:
            data = {"feat": self._numbers(given.features, are_features=True), **data}
        report.opened(self.files)
        for path, table in self._tables.items():
            unused = [column for column in range(table.width) if column not in self._used[path]]
            report.left(path, "column", [table.describe([c]) for c in unused], "`data` names those to keep")
        return data

    def _place(self, values: Values) -> tuple[tuple[Path, ...], list[Column] | None]:
        """The other files with these values, if any, and the names of their columns."""
        files, names, own = values.files, values.columns, self._own.table
        # A bare name is a column if the entry's own table has one so called, and otherwise a file.
        in_own = own is not None and all(own.find(name) is not None for name in names or ())
        if not files and names and not in_own and (own is None or all(map(self._folder.has, names))):
            files, names = list(map(str, names)), None
        return self._folder.paths(files or []), names

    def _source(self, values: Values, may_be_long: bool = False) -> tuple[VertexTable, list[int] | None]:
        """The table with these values, and their columns there if they are named."""
        paths, names = self._place(values)
        if paths:
            source = self._other_table(paths, values, may_be_long and not names)
        elif self._own.table is not None:
            source = VertexTable(self._own.table, None, self._own.id_column)
        else:
            raise InputError("There is no table for this data. Name its files.")
        return source, [source.table.column(name) for name in names] if names else None

    def _other_table(self, paths: tuple[Path, ...], values: Values, may_be_long: bool) -> VertexTable:
        by_row = values.by_row or isinstance(self._given, Edges)
        options = replace(self._folder.options_for(values), id_column=values.id, by_row=by_row)
        table = open_table(paths, options)
        if may_be_long and (long := LongTable.find(table, self._blank, options)):
            return long
        source = VertexTable.of(table, self._blank, options, gaps=isinstance(values, LabelSource | Split))
        if values.id is not None:
            source.table.column(values.id)
        if source.ids is None:
            self._check_order(source.table, by_row)
        return source

    def _check_order(self, table: Table, by_row: bool) -> None:
        """A table without IDs has a row for each element, in the entry's order."""
        elements, wanted = "edges" if isinstance(self._given, Edges) else "vertices", self._blank.num_vertices
        if (count := table.count_rows()) != wanted:
            is_open = elements == "vertices" and self._own.ids.listed is None
            remedy = "If some have no edges, give the type a count." if is_open else "Give a row for each."
            raise InputError(f"{table.path} has {count:,} rows for {wanted:,} {elements}. {remedy}")
        ids, own = self._blank.original_ids, self._own.table
        if by_row or ids is None or not count:
            return
        shuffled = ids.dtype != object and ids.max() - ids.min() == count - 1 and (ids[1:] < ids[:-1]).any()
        if shuffled or (ids.dtype == object and own is None):
            order = "the IDs sorted as text" if own is None else f"the rows of {own.path.name}"
            raise InputError(
                f"{table.path} has no column of IDs, and the order of its rows is unclear. "
                f"Name one with --id-column, or pass --by-row if they follow {order}."
            )

    def _with_ids(self, source: VertexTable) -> VertexTable:
        return source if source.ids is not None else replace(source, ids=ids_of(self._blank))

    def _take(self, source: VertexTable, columns: Iterable[int | None]) -> None:
        self._tables[source.table.path] = source.table
        self._used[source.table.path].update([source.id_column, *columns])

    def _numbers(self, values: Values, are_features: bool = False) -> Rows:
        source, columns = self._source(values, may_be_long=are_features)
        table = source.table
        if isinstance(source, LongTable):
            self._take(source, source.columns)
            return Recast(source.features(self._blank), table.path, values.dtype)
        if columns is None:
            # A model must not find its answers among its features.
            tests = (column_names.is_label, column_names.is_split, column_names.mask_role)
            answers = set().union(self._used[table.path], *map(table.named, tests)) if are_features else ()
            columns = source.numeric_columns(column for column in answers if column is not None)
        self._take(source, columns)
        report.read(table.path, "features" if are_features else "data")
        is_text = len(columns) == 1 and not are_features and holds_words(table, columns[0])
        if is_text and isinstance(self._given, Edges) and len(coded := read_edge_data(table, columns)) == 1:
            return Recast(coded.popitem()[1], table.path, values.dtype)
        rows = table_rows(table, columns, values.dtype)
        if source.ids is not None:
            rows = in_vertex_order(rows, source.all_vertices(self._blank))
        if not are_features:
            return rows
        rows = Recast(rows, table.path, row_shape=[1]) if len(rows.shape) == 1 else rows
        return as_features(rows, len(rows), table.path) if values.dtype is None else rows

    def _labels(self, values: LabelSource) -> Rows:
        if values.dtype is not None or len(values.columns or ()) > 1:  # Regression, or several labels each.
            return self._numbers(values)
        source, columns = self._source(values)
        options = self._folder.options_for(values)
        options = replace(
            options,
            labels=source.table.path,
            label_column=columns[0] + 1 if columns else None,
            unlabelled=values.unlabelled or options.unlabelled,
        )
        labels, self.class_names, columns = read_labels(self._with_ids(source), self._blank, options)
        self._take(source, columns)
        return labels

    def _masks(self, values: Values) -> dict[str, Rows]:
        if isinstance(values, Split) and (values.train or values.val or values.test):
            return self._listed_masks(values)
        if isinstance(values, Split) and (paths := self._place(values)[0]) and is_in_lists(paths):
            options = replace(self._folder.options_for(values), id_column=values.id, by_row=values.by_row)
            return read_split_lists(paths, self._blank, options)
        source, columns = self._source(values)
        is_one = columns is not None and len(columns) == 1
        of_roles = columns and is_one and columns[0] not in source.table.named(column_names.mask_role)
        options = ReadOptions(
            split=source.table.path, split_column=columns[0] + 1 if columns and of_roles else None
        )
        masks, read = read_split(self._with_ids(source), self._blank, options)
        if columns and set(read) != set(columns):
            raise InputError("split names one column of roles, or all the columns such as train_mask.")
        self._take(source, read)
        return masks

    def _listed_masks(self, split: Split) -> dict[str, Rows]:
        roles, known = np.full(self._blank.num_vertices, -1, np.int8), ids_of(self._blank)
        for role, files in enumerate((split.train, split.val, split.test)):
            if not files:
                continue
            table = open_table(self._folder.paths(files), self._folder.options_for(split))
            if table.in_doubt and known.dtype == object:
                table = table.with_header(table.sample[0][0] not in known)
            if split.id is None and table.width > 1:
                raise InputError(f"{table.path} has several columns. Name that of the IDs with --id-column.")
            column = table.column(split.id or 1)
            ids = listed_ids(table, column, known.dtype == object)
            vertices = positions_in(known, ids)
            if (faulty := np.flatnonzero(np.append(roles, 0)[vertices] >= 0)).size:
                row = int(faulty[0])
                fault = "is no vertex of this type" if vertices[row] < 0 else "has a role already"
                raise table.error(row, f"the ID {ids[row]} {fault}. Remove the row.", column)
            roles[vertices] = role
            report.opened(files_of([table]))
            report.read(table.path, f"the {len(ids):,} vertices of {MASK_NAMES[role]}")
        return {name: ArrayRows(roles == role) for role, name in enumerate(MASK_NAMES)}
