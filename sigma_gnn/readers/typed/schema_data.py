"""The entries of a schema file, as the description of tables that the loader of vertex data reads."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import checks
from sigma_gnn.graph.schema import VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.part_files import is_pattern, table_files
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.typed.building.edge_tables import TypeIds, listed_ids
from sigma_gnn.readers.typed.schema_file import Edges, Split, TableFiles, Values, Vertices
from sigma_gnn.readers.vertex_data.loader import load_data, refuse_totals
from sigma_gnn.readers.vertex_data.splits import lists_in
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES
from sigma_gnn.readers.vertex_data.vertex_tables import Source, VertexTable
from sigma_gnn.support.remote.paths import as_path

#: The keys whose flags give their defaults.
_SHARED = ("header", "delimiter", "skip_lines", "encoding", "decimal", "comments", "row_order", "index_lists")
_SHARED_BY_LABELS = ("unlabelled", "keep_labels", "merge_labels", "labels_as")


class VertexEntry(NamedTuple):
    """A type's own table and its IDs, as far as they are known without the edges."""

    ids: TypeIds
    table: Table | None = None
    id_column: int | None = None


class Folder:
    """The place of a schema file. The command's flags for text are the defaults of all its tables."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options

    def paths(self, names: Iterable[object]) -> tuple[Path, ...]:
        if any("\0" in name or not 0 < len(name) < 4096 for name in map(str, names)):
            raise InputError("A file's name is empty or impossible. Mend it.")
        return tuple(self._path.parent / as_path(str(name)).expanduser() for name in names)

    def options_for(self, given: TableFiles, edges: bool = False, by_row: bool = False) -> ReadOptions:
        own, chosen = given.model_dump(exclude_none=True), dict[str, Any](null_ends=self._options.null_ends)
        for key in (*_SHARED, *_SHARED_BY_LABELS):
            option = f"table_{key}" if not edges and hasattr(ReadOptions, f"table_{key}") else key
            chosen[option] = own.get(key, getattr(self._options, option))
        return ReadOptions(**chosen, by_row=by_row or own.get("by_row", False), id_column=own.get("id"))

    def vertices(self, given: Vertices) -> VertexEntry:
        count, first, table = given.count, given.first_id or 0, None
        if given.files:
            table = Source(self.options_for(given), self.paths(given.files)).open()
            if table.in_doubt and not (cell := table.sample[0][0]).isdecimal():
                if given.id not in table.sample[0]:
                    readings = {"--header": "it is", "--no-header": "it is a vertex"}
                    ask(table.path, f"{cell[:40]!r} may be a header.", readings)
                table = table.with_header(True)
            table.gaps = table.width > 1
            if count is None and given.first_id is None and (column := _id_column(table, given)) is not None:
                report.read(table.path, f"IDs from the column {table.describe([column])}")
                listed = listed_ids(table, column, given.string_ids)
                return VertexEntry(TypeIds(listed, table.path.name), table, column)
            if given.count not in (None, count := table.count_rows()):
                raise InputError(f"{table.path} has {count:,} rows. Correct count, which is {given.count:,}.")
            report.read(table.path, f"a vertex on each row, with IDs from {first}")
        if count is None:
            return VertexEntry(TypeIds(as_text=given.string_ids))
        ids = np.arange(checks.vertex_count(count)) + first
        return VertexEntry(TypeIds(ids, f"its {count:,} IDs, which count from {first}"), table)

    def data(
        self,
        given: Vertices | Edges,
        entry: VertexEntry,
        ids: np.ndarray,
        used: Iterable[int | None] = (),
        lone_last: bool = False,
    ) -> VertexType:
        """The data of an entry's vertices or edges.

        Args:
            used: The columns of its own table that are taken already.
            lone_last: Its last vertex is in no edge.
        """
        named = {"feat": given.features, "label": given.label, "split": given.split}
        taken = [name for name, values in named.items() if values] + [*MASK_NAMES] * bool(given.split)
        for name in given.data:
            if name in taken or "/" in name or not name.isprintable():
                raise InputError(f"The data {name!r} needs another name: one without a slash, that is free.")
        sources = {name: self._source(values, given, entry.table) for name, values in named.items() if values}
        others = {name: self._source(values, given, entry.table) for name, values in given.data.items()}
        if entry.table is None:
            return load_data(sources, ids, others=others)
        own = VertexTable(Source(self._options), entry.table, ids, ids, entry.id_column, {*used})
        if lone_last:
            refuse_totals(own)
        return load_data(sources, ids, own, others=others)

    def named_files(self, given: Edges, own: Table) -> list[Path]:
        """The files besides its own that an entry's data is in."""
        named = filter(None, (given.features, given.label, given.split, *given.data.values()))
        paths = [path for values in named for path in self._source(values, given, own).files]
        return [file for path in paths for file in table_files(path)]

    def _source(self, values: Values, given: Vertices | Edges, own: Table | None) -> Source:
        files, columns = self.paths(values.files or []), values.columns or []
        # A bare name is a column if the entry's own table has one so called, and otherwise a file.
        if columns and not files and (own is None or any(own.find(name) is None for name in columns)):
            paths = self.paths(columns)
            if own is None or all(path.exists() or is_pattern(path) for path in paths):
                files, columns = paths, []
        by_role = {f"{role}_mask": getattr(values, role, None) for role in ("train", "val", "test")}
        lists: dict[str, Sequence[Path]] = {mask: self.paths(own) for mask, own in by_role.items() if own}
        options = self.options_for(values, by_row=isinstance(given, Edges))
        has_lists = files and isinstance(values, Split)
        lists = lists_in(files) if has_lists else lists
        return Source(options, files, columns, values.dtype, lists, width=getattr(values, "width", None))


def _id_column(table: Table, given: Vertices) -> int | None:
    """None where the rows are the vertices 0, 1, 2 and so on."""
    if given.id is not None:
        return table.column(given.id)
    if table.path.suffix in (".npy", ".npz") and table.width > 1:
        return None
    fitting = table.named(column_names.is_vertex_id) or table.index_columns or range(table.width)
    if len(fitting) > 1:
        readings = {f"--id-column {table.spelt(column)}": "this column" for column in fitting[:12]}
        readings["--first-id 0"] = "none: the rows are the vertices 0, 1, 2 and so on"
        ask(table.path, "no column is clearly that of the IDs.", readings)
    return fitting[0]
