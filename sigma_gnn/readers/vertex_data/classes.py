"""What a column of labels means: its classes, which values mean none, and whether it lists tags."""

import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sigma_gnn.readers.ids.text_ids import TextIds
from sigma_gnn.readers.options import ReadOptions
from sigma_gnn.readers.questions import ask
from sigma_gnn.readers.tables.columns import Table
from sigma_gnn.readers.tables.text import spelling
from sigma_gnn.readers.tables.text.spelling import is_missing, is_number, is_word

# A model has an output for every number up to the largest, so codes such as 90210 are renumbered.
_LARGEST_KEPT_CLASS = 1000
#: Only programs write these, and for a gap. NA may be North America.
_GAPS = ("", "#N/A", "<NA>", "nan", "NaN", "\\N")
_UNKNOWN = re.compile(
    r"(?i)\?+|[<(\[_]*(unk|un(known|labell?ed|assigned|defined|classified|specified|annotated)|missing|none"
    r"|nil|tbd|no[t_ -]*(label(led|ed)?|known|available|data|class))[>)\]_]*"
)
#: Spacing, a last full stop, and what terminals, HTML and Markdown leave around a word.
_DRESSING = re.compile(r"\x1b\[[\d;]*m|</?\w+ ?/?>|&nbsp;|[\s\x00-\x1f\u200b`]|(?<=\w)[_-]+(?=\w)|\*\*|\.$")

#: A value for each row, and the names of the classes where they are not their own numbers.
Classes = tuple[np.ndarray, tuple[str, ...] | None]


class Distinct(NamedTuple):
    """A column as its distinct values, and for each row an index into them."""

    table: Table
    column: int
    names: list[str]
    rows: np.ndarray

    @classmethod
    def read(cls, table: Table, column: int) -> "Distinct":
        coder = TextIds()
        codes = np.concatenate(list(table.codes([column], coder)))[:, 0]
        rank, names = coder.numbering()
        assert rank is not None
        return cls(table, column, [name.replace("\xa0", " ") for name in names], rank[codes])

    @classmethod
    def of_numbers(cls, table: Table, column: int, values: np.ndarray) -> "Distinct":
        coded = pa.array(values).dictionary_encode()
        return cls(table, column, list(map(str, coded.dictionary.to_pylist())), coded.indices.to_numpy())

    def mapped(self, meaning: Callable[[str], Any]) -> np.ndarray:
        """The meaning of each row's value."""
        meanings = []
        for index, name in enumerate(self.names):
            try:
                meanings.append(meaning(name))
            except spelling.BadValue as problem:
                cause = f"{name[:40]!r} {problem}. {problem.remedy}"
                raise self.table.error(int(np.argmax(self.rows == index)), cause, self.column) from None
        return np.array(meanings)[self.rows]

    def ask(self, doubt: str, readings: dict[str, str]) -> None:
        within = f"in the column {self.table.describe([self.column])}, " * (self.table.width > 1)
        ask(self.table.path, within + doubt, readings)


def _key(label: object) -> str:
    """The same for a label in a flag and in a file."""
    return re.sub(r"^\+|\.0+$", "", str(label).strip().casefold())


def settled(column: Distinct, options: ReadOptions) -> Distinct:
    """The column with "" for each label that means none, and with one spelling for each class."""
    none, kept = ({*map(_key, labels or ())} for labels in (options.unlabelled, options.keep_labels))
    names = ["" if _key(name) in none else name for name in column.names]
    is_text = any(is_word(name) and not _UNKNOWN.fullmatch(name) for name in names)
    for index, name in enumerate(names):
        if name in _GAPS or is_number(name) or _key(name) in kept:
            names[index] = name if is_number(name) or _key(name) in kept else ""
        elif is_missing(name) and not is_text:
            names[index] = ""
        elif (is_missing(name) and _key(name) != "none") or (_UNKNOWN.fullmatch(name) and none != {""}):
            flags = {f"--{flag} {shlex.quote(name)}": meaning for flag, meaning in _NONE_OR_CLASS.items()}
            column.ask(f"the label {name!r} may mean none.", flags)
            names[index] = ""
    usual: dict[str, str] = {}
    commonest_first = np.argsort(-np.bincount(column.rows, minlength=len(names)), kind="stable")
    for index in commonest_first if is_text else ():
        plain = _DRESSING.sub("", unicodedata.normalize("NFKC", names[index]).casefold())
        other = usual.setdefault(plain or names[index], names[index])
        if other != names[index] and not is_number(other) and options.merge_labels is not False:
            if options.merge_labels is None:
                readings = {"--merge-labels": "such labels are one class", "--no-merge-labels": "they differ"}
                column.ask(f"{other!r} and {names[index]!r} look alike.", readings)
                options = ReadOptions(merge_labels=True)
            names[index] = other
    return column._replace(names=names)


_NONE_OR_CLASS = {"unlabelled": "its vertices have no label", "keep-labels": "it is a class"}


def classes_of(column: Distinct, options: ReadOptions) -> Classes:
    """Class numbers, and -1 for none, of a settled column. Names are numbered in sorted order."""
    present = sorted(set(column.names) - {""})
    truth = spelling.TRUTH | {"0": 0, "1": 1}
    if all(name.lower() in truth for name in present) and not all(map(is_number, present)):
        spelt = {"false": "False", "true": "True"} | {name.lower(): name for name in present}
        return column.mapped(lambda name: truth.get(name.lower(), -1)), (spelt["false"], spelt["true"])
    # A word that appears once among numbers is a broken row, not a class.
    words = column.mapped(lambda name: bool(name) and not is_number(name)).sum()
    is_broken = words == 1 and len(present) > 1 and not (options.keep_labels or options.unlabelled)
    if words == 0 or (is_broken and options.labels_as is None):
        values = column.mapped(lambda name: spelling.parse_number(name, spelling.DecimalMark()))
        if not (values % 1 > 0).any():
            return _numbered(column, options)
        if options.labels_as is None:
            readings = {
                "--labels-as numbers": "they are targets for regression",
                "--labels-as classes": "classes",
            }
            column.ask(f"some labels, such as {values[values % 1 > 0][0]}, are no whole numbers.", readings)
    numbers = {name: number for number, name in enumerate(present)}
    return column.mapped(lambda name: numbers.get(name, -1)), tuple(present)


def _numbered(column: Distinct, options: ReadOptions) -> Classes:
    """-1, and the -100 of torch, mean none. But beside 1 alone, -1 is the other class."""
    column.mapped(lambda name: spelling.parse_integer(name or "0", spelling.DecimalMark()))  # For its line.
    values = {name: spelling.parse_integer(name, spelling.DecimalMark()) for name in column.names if name}
    classes, kept = sorted(set(values.values())), {*map(_key, options.keep_labels or ())}
    signed = [label for label in classes if label < 0 and str(label) not in kept]
    if signed and classes != [-1, 1] and options.labels_as != "classes":
        if not ({*signed} <= {-1, -100} and classes[-1] != 0):
            readings = {f"--unlabelled={','.join(map(str, signed[:99]))}": "they mean none"}
            readings |= {
                "--labels-as classes": "they are classes",
                "--labels-as numbers": "all are for regression",
            }
            column.ask(f"some labels are negative, such as {signed[0]}.", readings)
        classes = [label for label in classes if label not in signed]
    is_sparse = bool(classes) and classes[-1] > max(_LARGEST_KEPT_CLASS, 2 * len(classes))
    rows = int(column.mapped(bool).sum())
    if is_sparse and options.labels_as is None and 2 * len(classes) > rows > 2:
        if len(classes) == rows and classes[-1] <= 2**53:  # No two vertices share a class.
            return column.mapped(lambda name: float(values.get(name, np.nan))), None
        readings = {
            "--labels-as numbers": "they are targets for regression",
            "--labels-as classes": "classes",
        }
        column.ask(f"{rows:,} vertices have {len(classes):,} different labels.", readings)
    # Without the label that means none, the others may no longer count from 0.
    renumber = is_sparse or (
        classes and (classes[0] < 0 or (options.unlabelled and classes[-1] >= len(classes)))
    )
    numbers = {label: index if renumber else label for index, label in enumerate(classes)}
    labels = column.mapped(lambda name: numbers.get(values[name], -1) if name else -1)
    return labels, tuple(map(str, classes)) if renumber else None


def tags_of(column: Distinct, options: ReadOptions) -> dict[str, list[str]] | None:
    """The tags in each value, such as `news;sport` or `[1, 3]`, if the values are lists of them."""
    has_marks = any(re.search(r"[;|,]", name) for name in column.names)
    tags = {
        name: [
            tag
            for part in re.split(r"[;|,]" if has_marks else "[ /+]", name)
            if (tag := part.strip("[](){}'\" "))
        ]
        for name in column.names
    }
    if options.labels_as is not None:
        return tags if options.labels_as == "tags" else None
    uses = Counter(tag for own in tags.values() for tag in set(own))
    for name, own in tags.items():
        # Most names with a space or a slash in them are just names.
        recur = (
            any(uses[tag] > 1 for tag in own) if has_marks else all(t in tags or t.isdecimal() for t in own)
        )
        if len(own) > 1 and recur and not re.fullmatch(r"\d+([, ]\d{3})+|\d+,0+", name):
            readings = {
                "--labels-as tags": "a vertex may have several",
                "--labels-as classes": "it is one class",
            }
            column.ask(f"{name[:60]!r} may be a list of tags.", readings)
            return tags
    return None
