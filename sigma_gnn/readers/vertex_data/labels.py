"""Labels from a table: a class, several tags, or numbers for each vertex."""

import re
from dataclasses import replace

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import RowError, Table
from sigma_gnn.readers.tables.sparse import MAX_CLASSES
from sigma_gnn.readers.tables.text.spelling import is_missing, is_number
from sigma_gnn.readers.typed.building.columns import stated_type, table_rows
from sigma_gnn.readers.vertex_data import index_lists
from sigma_gnn.readers.vertex_data.classes import Classes, Distinct, classes_of, settled, tags_of
from sigma_gnn.readers.vertex_data.vertex_arrays import are_whole, as_targets
from sigma_gnn.readers.vertex_data.vertex_tables import Source, VertexTable

_LEAST_NAMES, _NEARLY_ALL = 12, 0.9


def open_labels(source: Source, table: Table, known: np.ndarray) -> VertexTable:
    """Rows of a vertex and then any number of tags become a table of two columns."""
    lengths, wanted = index_lists.row_lengths(table), source.options.labels_as
    if source.columns or wanted not in (None, "tags") or len(lengths) < (1 if wanted else 2):
        table.ragged = table.names is None and len(lengths) > 1
        return VertexTable.of(source, table, known)
    lists = index_lists.rows_as_lists(table, source.options)
    if not wanted and not index_lists.lists_indices(lists, 1, ReadOptions()):
        readings = {"--labels-as tags": "a vertex has several", "--label-column 2": "it has one label"}
        ask(table.path, "its rows differ in length.", readings)
    return VertexTable.of(replace(source, options=replace(source.options, labels_as="tags")), lists, known)


def read_labels(found: VertexTable) -> tuple[Rows, tuple[str, ...] | None]:
    """Class numbers with -1 for none, a flag for each tag, or targets with NaN for none; and the names."""
    table, source = found.table, found.source
    found.used.update(columns := found.named_columns() or _label_columns(found))
    if source.dtype or len(source.columns) > 1:
        report.read(table.path, f"targets from {table.describe(columns)}")
        return found.in_order(table_rows(table, columns, source.dtype)), None
    given, names = _values(found, columns)
    none = np.nan if given.dtype.kind == "f" else -1
    labels = np.full((len(found.known), *given.shape[1:]), none, given.dtype)
    if source.options.labels_as == "tags" and len(given) > len(np.unique(found.vertices)):
        np.maximum.at(labels, found.vertices, given)
    else:
        advice = "If each row gives a vertex one tag, pass --labels-as tags."
        labels[found.distinct_vertices(advice=advice)] = given
    origin = f" from {table.describe(columns)}" * (table.width > len(columns))
    if labels.ndim > 1 or labels.dtype.kind == "f" or source.options.labels_as == "numbers":
        report.read(table.path, f"targets of the shape {labels.shape}{origin}")
    elif count := np.count_nonzero(np.bincount(labels[labels >= 0])):
        report.read(table.path, f"{count:,} classes{origin}, with {(labels < 0).sum():,} vertices unlabelled")
    else:
        raise InputError(f"{table.path} labels no vertex. Check the file, and --label-column.")
    return ArrayRows(labels), names


def answers_of(found: VertexTable | None, labels: Rows | None) -> tuple[str | None, Rows] | None:
    """The name of the labels' column, and the labels. None where that column is only a guess."""
    if found is None or labels is None or len(columns := found.named_columns() or _fitting(found)) != 1:
        return None
    return found.table.names[columns[0]] if found.table.names else None, labels


def _values(found: VertexTable, columns: list[int]) -> Classes:
    """For each row of the table."""
    table, options, column = found.table, found.source.options, columns[0]
    cells = [row[column] for row in table.sample if not is_missing(row[column])]
    fractions = sum(is_number(cell) and bool(re.search(r"[.,]\d*[1-9](?!\d*[eE]\+)", cell)) for cell in cells)
    is_vector = table.vector_length(column) and all(re.fullmatch(r"[\W01]*|.*\..*", cell) for cell in cells)
    is_vector = is_vector and len({len(re.findall(r"[^\s,;|]+", cell)) for cell in cells}) == 1
    is_measured = options.labels_as is None and 2 * fractions > len(cells) and not table.holds_words(column)
    stated = stated_type(table, columns)
    if len(columns) > 1 or is_vector or is_measured or options.labels_as == "numbers" or stated:
        index_lists.check_commas(table, columns)
        try:
            values = np.asarray(table_rows(table, columns))
        except RowError:  # A column of whole numbers may have gaps.
            values = np.asarray(table_rows(table, columns, np.float64))
        values = values if options.labels_as == "numbers" and values.ndim > 1 else as_targets(values)
        if values.ndim > 1:
            return values.astype(np.int64) if values.dtype.kind in "bu" else values, None
        if options.labels_as == "numbers" or (options.labels_as is None and not are_whole(values)):
            none = [
                float(label) for label in options.unlabelled or () if re.fullmatch(r"-?\d+\.?\d*", str(label))
            ]
            is_exact = values.dtype.kind == "f" or np.abs(values).max() <= 2**53
            return np.where(np.isin(values, none), np.nan, values) if is_exact else values, None
    is_read = (stated and not table.names) or len(columns) > 1 or is_vector
    distinct = Distinct.of_numbers(table, column, values) if is_read else Distinct.read(table, column)
    if (tags := tags_of(distinct, options)) is None:
        return classes_of(settled(distinct, options), options)
    return _flags(distinct, tags, options)


def _flags(distinct: Distinct, tags: dict[str, list[str]], options: ReadOptions) -> Classes:
    """A column for each tag. Tags are named and numbered as classes are."""
    listed = sorted({tag for own in tags.values() for tag in own})
    each = distinct._replace(names=listed, rows=np.arange(len(listed)))
    classes, names = classes_of(settled(each, options), options)
    if (width := int(classes.max(initial=0)) + 1) > MAX_CLASSES:
        raise InputError(f"{distinct.table.path} has {width:,} tags. Keep {MAX_CLASSES:,} at most.")
    numbers = dict(zip(listed, classes.tolist(), strict=True))

    def flags(name: str) -> np.ndarray:
        own = [numbers[tag] for tag in tags[name]]
        is_labelled = max(own, default=0) >= 0 and name
        return np.isin(np.arange(width), own).astype(np.int8) if is_labelled else np.full(width, -1, np.int8)

    return distinct.mapped(flags), names


def _names_each_vertex(table: Table, column: int) -> bool:
    """Gephi calls the column of its vertices' names `Label`."""
    first = [row[column] for row in table.sample]
    if len(set(first)) < max(len(first), _LEAST_NAMES) or not table.holds_words(column):
        return False
    return len(set(names := table.whole_column(column, as_text=True))) > _NEARLY_ALL * len(names)


def _fitting(found: VertexTable) -> list[int]:
    """The only column there is, or the only one with a fitting name; otherwise all that could be meant."""
    table, values = found.table, found.value_columns()
    values = [column for column in values if not _names_each_vertex(table, column)] or values
    tests = column_names.is_label, column_names.is_possible_label
    named = ([column for column in table.named(test) if column in values] for test in tests)
    return next((fitting for fitting in (values, *named) if len(fitting) == 1), values)


def _label_columns(found: VertexTable) -> list[int]:
    table, options, columns = found.table, found.source.options, _fitting(found)
    if not columns:
        raise InputError(f"{table.path} has only IDs. Name the labels with --label-column.")
    if options.labels_as is None and _names_each_vertex(table, columns[0]):
        raise InputError(
            f"{table.path} has a name for each vertex in {table.describe(columns)}, and no classes. "
            "Leave out --labels; or, if they are classes, choose them with --label-column."
        )
    if len(columns) > 1 and options.labels_as == "numbers":
        return found.numeric_columns()
    if len(columns) > 1:
        readings = {f"--label-column {table.spelt(column)}": "this column" for column in columns[:40]}
        words = list(filter(table.holds_words, columns[:40]))
        readings |= {} if words else {"--labels-as numbers": "all of them, as several targets"}
        ask(table.path, "several columns may be the labels.", readings)
        for column in words:  # Their doubts belong in the same question.
            if 2 * len({row[column] for row in table.sample}) <= max(len(table.sample), 16):
                tags_of(settled(Distinct.read(table, column), options), options)
        return words[:1] or columns[-1:]
    return columns
