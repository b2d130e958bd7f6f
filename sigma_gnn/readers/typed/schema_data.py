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
        chosen: dict[str, Any] = {
            "by_row": by_row or getattr(given, "by_row", False),
            "id_column": getattr(given, "id", None),
        }
        for key in (*_SHARED, *_SHARED_BY_LABELS):
            option = f"table_{key}" if not edges and hasattr(ReadOptions, f"table_{key}") else key
            chosen[option] = (
                getattr(self._options, option) if (own := getattr(given, key, None)) is None else own
            )
        return ReadOptions(**chosen, null_ends=self._options.null_ends)

    def vertices(self, given: Vertices) -> VertexEntry:
        count, first, table = given.count, given.first_id or 0, None
        if given.files:
            table = Source(self.options_for(given), self.paths(given.files)).open()
            if table.in_doubt and not (cell := table.sample[0][0]).isdecimal():
                if given.id not in table.sample[0]:
                    ask(
                        table.path,
                        f"{cell[:40]!r} may be a header.",
                        {"--header": "it is", "--no-header": "a vertex"},
                    )
                table = table.with_header(True)
            if count is None and given.first_id is None and (column := _id_column(table, given)) is not None:
                report.read(table.path, f"IDs from the column {table.describe([column])}")
                return VertexEntry(
                    TypeIds(listed_ids(table, column, given.string_ids), table.path.name), table, column
                )
            if given.count not in (None, count := table.count_rows()):
                raise InputError(
                    f"{table.path} has {count:,} rows, but count is {given.count:,}. Correct one."
                )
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
        for name in given.data:
            if (
                named.get(name)
                or (given.split and name in MASK_NAMES)
                or "/" in name
                or not name.isprintable()
            ):
                raise InputError(f"The data {name!r} needs another name: one without a slash, that is free.")
        sources = {name: self._source(values, given, entry.table) for name, values in named.items() if values}
        others = {name: self._source(values, given, entry.table) for name, values in given.data.items()}
        own = (
            None
            if entry.table is None
            else VertexTable(Source(self._options), entry.table, ids, ids, entry.id_column, {*used})
        )
        if own and lone_last:
            refuse_totals(own)
        return load_data(sources, ids, own, others=others)

    def named_files(self, given: Edges, own: Table) -> list[Path]:
        """The files besides its own that an entry's data is in."""
        named = filter(None, (given.features, given.label, given.split, *given.data.values()))
        return [
            file
            for values in named
            for path in self._source(values, given, own).files
            for file in table_files(path)
        ]

    def _source(self, values: Values, given: Vertices | Edges, own: Table | None) -> Source:
        files, columns = self.paths(values.files or []), values.columns or []
        # A bare name is a column if the entry's own table has one so called, and otherwise a file.
        if columns and not files and (own is None or any(own.find(name) is None for name in columns)):
            paths = self.paths(columns)
            if own is None or all(path.exists() or is_pattern(path) for path in paths):
                files, columns = paths, []
        lists: dict[str, Sequence[Path]] = {}
        if isinstance(values, Split):
            by_role = zip(MASK_NAMES, (values.train, values.val, values.test), strict=True)
            lists = (
                lists_in(files) if files else {mask: self.paths(names) for mask, names in by_role if names}
            )
        return Source(
            self.options_for(values, by_row=isinstance(given, Edges)), files, columns, values.dtype, lists
        )


def _id_column(table: Table, given: Vertices) -> int | None:
    """None where the rows are the vertices 0, 1, 2 and so on."""
    if given.id is not None:
        return table.column(given.id)
    if table.path.suffix in (".npy", ".npz") and table.width > 1:
        return None
    fitting = table.named(column_names.is_vertex_id) or table.index_columns or range(table.width)
    if len(fitting) > 1:
        readings = {f"--id-column {table.spelt(column)}": "this column" for column in fitting[:12]}
        ask(
            table.path,
            "no column is clearly that of the IDs.",
            readings | {"--first-id 0": "the rows count from 0"},
        )
    return fitting[0]
