"""The one loader of a type's data, which flags, schema files and manifests describe as `Source`s."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import Rows, VertexType
from sigma_gnn.readers import report
from sigma_gnn.readers.edges.edge_data import read_edge_data
from sigma_gnn.readers.ids.numbering import as_original_ids, positions_in
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.typed.building.columns import Recast, holds_words, table_rows
from sigma_gnn.readers.vertex_data import features, labels, splits
from sigma_gnn.readers.vertex_data.vertex_tables import Source, VertexTable

_TOTALS = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_OPENERS = {"feat": features.open_features, "label": labels.open_labels}


def load_data(
    sources: Mapping[str, Source],
    known: np.ndarray,
    own: VertexTable | None = None,
    grows: bool = False,
    others: Mapping[str, Source] | None = None,
) -> VertexType:
    """The vertices with the IDs `known`, and their data.

    Args:
        sources: Of `feat`, `label` and `split`, those that are given.
        own: The table that lists the vertices, and has the data of each source without files.
        grows: IDs that only a table has become further vertices.
        others: Further data, which is stored as it is under these names.
    """
    tables: dict[str, VertexTable] = {}
    further = {f"data/{name}": source for name, source in (others or {}).items()}
    for name, source in {**sources, **further}.items():
        if source.files and not source.lists:
            tables[name] = _OPENERS.get(name, VertexTable.of)(source, source.open(), known)
        elif not source.lists:
            if own is None:
                raise InputError(f"There is no table for {name!r}. Name its files.")
            tables[name] = replace(own, source=source)
    has_lists = any(source.lists for source in sources.values()) and grows
    for found in tables.values():  # Tables that share an ID column's name may not all have it, but one must.
        sharing = [other.table for other in tables.values() if other.source.options is found.source.options]
        wanted = found.source.options.id_column
        if wanted and not has_lists and all(t.find(wanted) is None for t in sharing):
            max(sharing, key=lambda table: table.names is not None).column(wanted)
    everyone = [*filter(None, [own]), *tables.values()]
    with_ids = [found for found in everyone if found.id_column is not None]
    # Tables with IDs come first, since the others must be as long as the graph has then become.
    for found in sorted(tables.values(), key=lambda found: found.ids is None):
        found.ids = ids_by_row(found, known, with_ids, own) if found.ids is None else found.ids
        known = _with_further(found, known) if grows else known
    used = {found.table.path.resolve(): found.used for found in reversed(everyone)}
    for found in everyone:
        found.known, found.used = known, used[found.table.path.resolve()]

    data: dict[str, Rows] = {}
    class_names = feature_names = None
    if "label" in tables:
        data["label"], class_names = labels.read_labels(tables["label"])
    if "split" in tables:
        data |= splits.read_columns(tables["split"])
    elif "split" in sources:
        orders = (other.ids for other in with_ids if other.ids is not None and len(other.ids) == len(known))
        data |= splits.read_lists(sources["split"], known, next(orders, known))
    data |= {name: _other_data(tables[f"data/{name}"]) for name in others or ()}
    if "feat" in tables:
        answers = labels.answers_of(tables.get("label"), data.get("label"))
        rows, feature_names = features.read_features(tables["feat"], answers)
        data = {"feat": rows, **data}
    for found in everyone:
        unused = sorted(set(range(found.table.width)) - found.used - {found.id_column})
        report.left(found.table.path, "column", (found.table.describe([column]) for column in unused))
    return VertexType(len(known), data, as_original_ids(known), class_names, feature_names=feature_names)


def _other_data(found: VertexTable) -> Rows:
    """Dates become seconds, and words are numbered, as in an edge table."""
    table, dtype = found.table, found.source.dtype
    found.used.update(columns := found.named_columns() or found.numeric_columns())
    is_text = len(columns) == 1 and holds_words(table, columns[0])
    if is_text and len(coded := read_edge_data(table, columns)) == 1:
        return found.in_order(Recast(coded.popitem()[1], table.path, dtype))
    return found.in_order(table_rows(table, columns, dtype))


def refuse_totals(found: VertexTable) -> None:
    """For a table whose last ID is in no edge."""
    if found.ids is not None and len(found.ids) and _TOTALS.fullmatch(last := str(found.ids[-1])):
        cause = f"{last!r} is in no edge, and looks like a row of totals."
        raise found.table.error(len(found.ids) - 1, f"{cause} Remove it; or, if it is a vertex, move it up.")


def _with_further(found: VertexTable, known: np.ndarray) -> np.ndarray:
    assert found.ids is not None
    if found.ids is known or not (is_new := positions_in(known, found.ids) < 0).any():
        return known
    if is_new[-1]:
        refuse_totals(found)
    added = np.unique(found.ids[is_new])
    report.read(
        found.table.path, f"{len(added):,} IDs that are in no edge, such as {added[0]}, as further vertices"
    )
    return np.sort(np.concatenate([known, added]))


def ids_by_row(
    found: VertexTable, known: np.ndarray, with_ids: list[VertexTable], own: VertexTable | None
) -> np.ndarray:
    """The rows of a table without IDs follow the vertices, or else the rows of a table that has them."""
    path, options, rows = found.table.path, found.source.options, found.table.count_rows()
    leader = next((other for other in with_ids if other.ids is not None and len(other.ids) == rows), None)
    order = known if leader is None or leader.ids is None else leader.ids
    is_shuffled = bool((order[1:] < order[:-1]).any())
    if leader is not None and options.row_order == "table":
        return order
    if rows != len(known):
        return _consecutive_ids(found, known, rows)
    if options.by_row or options.row_order:
        return np.sort(known) if options.row_order == "ascending" and own else known
    # A type's own table sets the order, unless its IDs could be row numbers themselves.
    if is_shuffled and leader and (leader is not own or (order.dtype != object and np.ptp(order) < rows)):
        other = leader.table.path.name
        readings = {"--row-order table": f"that of {other}", "--row-order ascending": "that of the IDs"}
        ask(path, "it has no column of IDs, and its rows may follow two orders.", readings)
    elif known.dtype == object and leader is None:
        doubt = f"it has no column of IDs such as {known[0]!r}, which have no obvious order. Add one, or"
        ask(path, f"{doubt} confirm this.", {found.source.no_ids: "the rows follow the IDs sorted as text"})
    elif leader is None and known[-1] - known[0] >= rows:
        report.read(path, "its rows as the vertices in ascending order of ID")
    return known


def _consecutive_ids(found: VertexTable, known: np.ndarray, rows: int) -> np.ndarray:
    """Rows for IDs that no edge names are taken on trust only between the first ID and the last."""
    options = found.source.options
    if known.dtype != object and rows > len(known) > 0 and options.num_vertices is None:
        lowest, highest = int(known.min()), int(known.max())
        firsts = [0, 1] if options.first_id is None else [options.first_id]
        firsts = [first for first in firsts if first <= lowest and highest < first + rows]
        if len(firsts) > 1 or (firsts == [0] and highest < rows - 1 and options.first_id is None):
            readings = {f"--num-vertices {rows} --first-id {i}": f"IDs from {i}" for i in firsts}
            doubt = f"it has {rows:,} rows, and the edges name {len(known):,} IDs from {lowest} to {highest}."
            ask(found.table.path, f"{doubt} The other rows may be vertices without edges.", readings)
        if firsts:
            return np.arange(rows) + firsts[0]
    raise InputError(
        f"{found.table.path} has {rows:,} rows, but the graph has {len(known):,} vertices. "
        "Give a row for each, or a column of IDs (--id-column)."
    )
