"""Classes and splits from a table."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sigma_gnn.errors import InputError
from sigma_gnn.graph import ArrayRows, Graph, Rows
from sigma_gnn.readers import report
from sigma_gnn.readers.ids.text_ids import TextIds
from sigma_gnn.readers.options import Column, ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables import column_names
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.text.spelling import (
    TRUTH,
    BadValue,
    DecimalMark,
    Fraction,
    is_missing,
    is_number,
    parse_integer,
)
from sigma_gnn.readers.tables.typed_tables import ArrayTable
from sigma_gnn.readers.vertex_data.vertex_arrays import MASK_NAMES, as_labels, unlabelled_numbers
from sigma_gnn.readers.vertex_data.vertex_tables import VertexTable
from sigma_gnn.support import progress

# A model has an output for every number up to the largest, so codes such as 90210 are renumbered.
_LARGEST_KEPT_CLASS = 1000
_UNKNOWN = re.compile(
    r"\?+|[<(\[_]*(unk|un(known|labell?ed|assigned|defined|classified|specified|annotated)|missing|none|nil|tbd"
    r"|no[t_ -]*(label(led|ed)?|known|available|data|class))[>)\]_]*",
    re.IGNORECASE,
)
_ROLES = {
    **dict.fromkeys(("train", "training", "tr"), 0),
    **dict.fromkeys(("val", "valid", "validation", "validate", "dev", "va"), 1),
    **dict.fromkeys(("test", "testing", "te"), 2),
    **dict.fromkeys(("unused", "unlabeled", "unlabelled", "ignore", "other"), -1),
}


class Labels(NamedTuple):
    values: Rows
    class_names: tuple[str, ...] | None
    #: Of the table, those that were read.
    columns: list[int]


class _Distinct(NamedTuple):
    """A column as its sorted distinct values, and for each row an index into them."""

    table: Table
    column: int
    names: list[str]
    rows: np.ndarray

    @classmethod
    def read(cls, table: Table, column: int) -> "_Distinct":
        coder = TextIds()
        codes = np.concatenate(list(table.codes([column], coder)))[:, 0]
        rank, names = coder.numbering()
        assert rank is not None
        return cls(table, column, names.tolist(), rank[codes])

    def without(self, labels: Sequence[str | int]) -> "_Distinct":
        """The column with empty cells in place of these labels."""
        dropped = {str(label).strip().casefold() for label in labels}
        return self._replace(names=["" if name.casefold() in dropped else name for name in self.names])

    def mapped(self, meaning: Callable[[str], int]) -> np.ndarray:
        """The meaning of each row's value."""
        meanings = []
        for index, name in enumerate(self.names):
            try:
                meanings.append(meaning(name))
            except BadValue as problem:
                cause = f"{name[:40]!r} {problem}. {problem.remedy}"
                raise self.table.error(int(np.argmax(self.rows == index)), cause, self.column) from None
        return np.array(meanings, np.int64)[self.rows]


def read_labels(source: VertexTable, graph: Graph, options: ReadOptions) -> Labels:
    """Class numbers, -1 where there is none. Named classes are numbered in sorted order."""
    table, names = source.table, None
    whole_array = isinstance(table, ArrayTable) and source.id_column is None and options.label_column is None
    if isinstance(table, ArrayTable) and whole_array and table.rows.dtype.kind in "biuf":
        columns = list(range(table.width))
        given = np.asarray(as_labels(np.asarray(table.rows), len(table.rows), table.path))
        if given.ndim > 1 or given.dtype.kind == "f":  # Multi-label and regression targets stay as they are.
            source.all_vertices(graph)
            report.read(table.path, f"targets of the shape {given.shape}")
            return Labels(ArrayRows(given), None, columns)
    else:
        tests = (column_names.is_label, column_names.is_possible_label)
        columns = [_one_column(source, options.label_column, "--label-column", *tests)]
        column = _Distinct.read(table, columns[0])
        _warn_of_unknowns(column, options)
        given, names = _classes(column.without(options.unlabelled or ()))

    labels = np.full(graph.num_vertices, -1, np.int64)
    if names is None:
        given = np.where(np.isin(given, unlabelled_numbers(options.unlabelled)), -1, given)
    labels[source.vertices(graph)] = given
    classes = np.unique(labels[labels >= 0])
    if not len(classes):
        raise InputError(f"{table.path} labels no vertex. Check the file, and --label-column.")
    # Without the label that means none, the others may no longer count from 0.
    has_gaps = options.unlabelled and classes[-1] >= len(classes)
    if names is None and (has_gaps or classes[-1] > max(_LARGEST_KEPT_CLASS, 2 * len(classes))):
        labels, names = np.where(labels < 0, -1, np.searchsorted(classes, labels)), tuple(map(str, classes))
    unlabelled = np.count_nonzero(labels < 0)
    origin = f" from {table.describe(columns)}" * (table.width > 1)
    report.read(table.path, f"{len(classes):,} classes{origin}, with {unlabelled:,} vertices unlabelled")
    _report_doubtful_classes(table, len(classes), names or ())
    return Labels(ArrayRows(labels), names, columns)


def _warn_of_unknowns(column: _Distinct, options: ReadOptions) -> None:
    """Only the user knows whether `unknown` is a class. Any --unlabelled, even an empty one, settles it."""
    if options.unlabelled is not None:
        return
    numbered = all(is_number(name) or is_missing(name) for name in column.names)
    for index, name in enumerate(column.names):
        if _UNKNOWN.fullmatch(name) and not (numbered and name.lower() == "none"):
            found = f"the label {name!r}, on {np.count_nonzero(column.rows == index):,} of its rows,"
            flag = f"--unlabelled {shlex.quote(name)}"
            ask(column.table.path, f"{found} may mean none.", {flag: "it does", "--unlabelled ''": "a class"})


def _report_doubtful_classes(table: Table, count: int, names: tuple[str, ...]) -> None:
    if count == 1:
        progress.note(f"{table.path.name}: one class teaches nothing; a negative number means no label")
    spellings: dict[str, str] = {}
    for name in names:
        other = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            progress.note(f"{table.path.name}: {other!r} and {name!r} look alike, but are two classes")
            return


def _classes(column: _Distinct) -> tuple[np.ndarray, tuple[str, ...] | None]:
    present = [name for name in column.names if not is_missing(name)]
    if present and all(name.lower() in TRUTH for name in present):
        spelt = {"false": "False", "true": "True"} | {name.lower(): name for name in present}
        return column.mapped(lambda name: TRUTH.get(name.lower(), -1)), (spelt["false"], spelt["true"])
    # A word that appears once among numbers is a broken row, not a class.
    words = column.mapped(lambda name: not (is_number(name) or is_missing(name))).sum()
    if words == 0 or (words == 1 and len(present) > 1 and not any(map(_UNKNOWN.fullmatch, present))):
        return column.mapped(_class_number), None
    # Among names, "none" is often a class of its own.
    kept = (name for name in column.names if not is_missing(name) or name.lower() == "none")
    plain = {name: name.replace("\xa0", " ") for name in kept}  # No-break spaces come from web pages.
    numbers = {name: number for number, name in enumerate(sorted(set(plain.values())))}
    return column.mapped(lambda name: numbers[plain[name]] if name in plain else -1), tuple(numbers)


class _NoClass(BadValue):
    remedy = "Give class numbers or names, or save regression targets as npy."


def _class_number(name: str) -> int:
    try:
        return _whole_or_none(name)
    except Fraction as problem:
        raise _NoClass(*problem.args) from None


def _whole_or_none(name: str) -> int:
    return -1 if is_missing(name) else max(-1, parse_integer(name, DecimalMark()))


def read_split(source: VertexTable, graph: Graph, options: ReadOptions) -> tuple[dict[str, Rows], list[int]]:
    """The three masks, from a column of roles or from a column each; and the columns that were read."""
    table = source.table
    flags = {
        column_names.mask_role(table.names[c]): c for c in table.named(column_names.mask_role) if table.names
    }
    if table.names is None and len(values := source.value_columns()) == len(MASK_NAMES):
        flags = dict(zip(("train", "val", "test"), values, strict=True))
    masks = np.zeros((len(MASK_NAMES), graph.num_vertices), np.bool_)
    vertices = source.vertices(graph)
    if flags and options.split_column is None:
        columns = list(flags.values())
        for role, column in flags.items():
            masks[_ROLES[str(role)], vertices] = _Distinct.read(table, column).mapped(_flag)
    else:
        columns = [_one_column(source, options.split_column, "--split-column", column_names.is_split)]
        masks[:, vertices] = _roles(_Distinct.read(table, columns[0])) == np.arange(len(MASK_NAMES))[:, None]
    if (several := np.flatnonzero(masks.sum(axis=0)[vertices] > 1)).size:
        raise table.error(int(several[0]), "the vertex is in more than one of train, val and test. Keep one.")
    train, val, test = masks.sum(axis=1)
    report.read(table.path, f"{train:,} training, {val:,} validation and {test:,} test vertices")
    return {name: ArrayRows(mask) for name, mask in zip(MASK_NAMES, masks, strict=True)}, columns


def _flag(name: str) -> int:
    if is_missing(name) or name.lower() in TRUTH:
        return TRUTH.get(name.lower(), 0)
    value = parse_integer(name, DecimalMark())
    if value not in (0, 1):
        raise BadValue("is not 0, 1, true or false")
    return value


def _roles(column: _Distinct) -> np.ndarray:
    """0 for training, 1 for validation, 2 for test and -1 for none."""
    if all(is_number(name) or is_missing(name) for name in column.names):
        codes = column.mapped(_whole_or_none)
        used = set(np.unique(codes).tolist()) - {-1}
        if used not in ({0, 1, 2}, {1, 2, 3}, {0, 1, 2, 3}):
            raise InputError(
                f"{column.table.path} gives the roles {sorted(used)[:5]}, whose meaning is unclear. "
                "Write train, val and test, or use all of 0, 1 and 2 for them."
            )
        return codes - (max(used) - 2)

    def role(name: str) -> int:
        if not is_missing(name) and name.lower() not in _ROLES:
            raise BadValue("is not train, val or test")
        return _ROLES.get(name.lower(), -1)

    return column.mapped(role)


def _one_column(
    source: VertexTable, wanted: Column | None, flag: str, *tests: Callable[[str], object]
) -> int:
    """The column that the user named, or the only one there is, or the only one with a fitting name."""
    table, values = source.table, source.value_columns()
    if wanted is not None:
        return table.column(wanted)
    for fitting in (values, *([c for c in table.named(test) if c in values] for test in tests)):
        if len(fitting) == 1:
            return fitting[0]
    also = ", and the IDs with --id-column" if source.id_column is None else ""
    raise InputError(
        f"{table.path} has the columns {table.describe(range(table.width))}. "
        f"Name the right one with {flag}{also}."
    )
