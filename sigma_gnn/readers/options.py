"""The choices that a user can make about how files are read."""
# ruff: noqa: RUF009

import codecs
import os
import reprlib
from collections.abc import Sequence
from dataclasses import Field, dataclass, field, fields
from numbers import Integral
from pathlib import Path
from typing import Any, cast

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.readers.formats import table

FORMATS = tuple(dict.fromkeys(name.split()[0] for name in table.FORMATS))

#: A column's name, or its position counted from 1.
Column = str | int
FilePath = str | os.PathLike[str]
#: Where a table is: a file, a folder of parts, a pattern, or several of these.
Place = FilePath | Sequence[FilePath]
Files = FilePath | tuple[FilePath, ...]
#: Columns or labels, in a list or with commas between.
Names = Sequence[str | int] | str

_FORMAT_ALIASES = {alias: name for name, known in table.FORMATS.items() for alias in known.aliases}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "\\x01": "\x01"}
_COLUMNS_OF_TABLES = {
    "feature_columns": "features",
    "feature_width": "features",
    "label_column": "labels",
    "split_column": "split",
}
#: These act on a graph that has been read, so the cache is the same whatever they are.
_APPLIED_LATER = {*_COLUMNS_OF_TABLES, *_COLUMNS_OF_TABLES.values(), "id_column", "by_row", "seed"}
_APPLIED_LATER |= {"row_order", "feature_dtype", "index_lists", "labels_as", "keep_labels", "merge_labels"}
_CHOICES = {
    "row_order": ("ascending", "table"),
    "labels_as": ("classes", "tags", "numbers"),
    "feature_dtype": ("float16", "float32", "float64"),
    "decimal": (".", ","),
    "repeated_weights": ("sum", "max"),
    "null_ends": ("skip", "keep"),
}
#: What a keyword takes, by its flag's placeholder.
_WANTED: dict[str | None, str] = {
    None: "True or False",
    "COLUMN": "a column's name, or its position counted from 1",
    "FILE": "the path of a file. Arrays go to Graph.from_edges, as vertex_data",
    "A,B,...": "a list of names or numbers",
    **dict.fromkeys(("N", "ID"), "a whole number"),
}

#: The headings under which --help lists the flags.
INPUT, EDGE_LISTS, VERTEX_DATA = "input", "edge lists", "vertex data"


def _option(group: str | None, metavar: str | None, help: str, default: object = None) -> Any:
    """A field and its flag. One without a `metavar` is a switch, and one without a `group` has no flag."""
    return field(default=default, metadata={"group": group, "metavar": metavar, "help": help})


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `load_graph`, each also a flag. Whatever is None is detected.

    It is no pydantic model, since importing pydantic would double the time that --help takes.
    """

    format: str | None = _option(INPUT, "NAME", f"{', '.join(FORMATS)} (default: detected)")
    keep_edges: bool = _option(INPUT, None, "keep direction, self-loops and duplicates in the shards", False)
    matrix: str | None = _option(INPUT, "NAME", "the adjacency matrix in a MAT file (default: detected)")
    encoding: str | None = _option(INPUT, "NAME", "of text files, such as cp1252 (default: detected)")
    decimal: str | None = _option(INPUT, "MARK", "'.' or ',' in text files (default: detected)")
    comments: str | None = _option(INPUT, "MARKS", "what starts a comment, or none (default: #%)")

    source_column: Column | None = _option(EDGE_LISTS, "COLUMN", "where edges start (default: detected)")
    target_column: Column | None = _option(EDGE_LISTS, "COLUMN", "where edges end (default: detected)")
    weight_column: Column | None = _option(EDGE_LISTS, "COLUMN", "edge weights (default: none)")
    repeated_weights: str | None = _option(EDGE_LISTS, "sum|max", "a repeated edge's weight")
    null_ends: str | None = _option(EDGE_LISTS, "skip|keep", "rows with an end like NULL")
    edge_codes: bool | None = _option(EDGE_LISTS, None, "whether edge data like '5 kg' is kept, as codes")
    num_vertices: int | None = _option(
        EDGE_LISTS, "N", "the vertices are N consecutive IDs, with edges or not"
    )
    first_id: int | None = _option(EDGE_LISTS, "ID", "the first of those IDs, such as 0 or 1")
    string_ids: bool = _option(EDGE_LISTS, None, "read IDs as text, so that 007 is not 7", False)
    bipartite: bool | None = _option(
        EDGE_LISTS, None, "whether sources and targets have separate IDs, as users and items do"
    )
    graph_column: Column | None = _option(
        EDGE_LISTS, "COLUMN", "which of many graphs a row is in, or none (default: graph_id)"
    )
    relation_column: Column | None = _option(EDGE_LISTS, "COLUMN", "each of its values is a type of edge")
    reverse_edges: bool = _option(EDGE_LISTS, None, "add NAME-rev to each relation NAME", False)
    header: bool | None = _option(EDGE_LISTS, None, "whether the edge list names its columns")
    delimiter: str | None = _option(EDGE_LISTS, "MARK", "such as ';', '::', tab or space")
    skip_lines: int | None = _option(EDGE_LISTS, "N", "title lines atop the edge list")

    features: Files | None = _option(VERTEX_DATA, "FILE", "numbers for each vertex")
    labels: Files | None = _option(VERTEX_DATA, "FILE", "classes, as numbers or names")
    split: Files | None = _option(
        VERTEX_DATA, "FILE", "train, val or test (default: 60/20/20 of the labelled)"
    )
    id_column: Column | None = _option(VERTEX_DATA, "COLUMN", "the tables' vertex IDs (default: detected)")
    by_row: bool = _option(VERTEX_DATA, None, "the tables list the vertices in order, no IDs", False)
    row_order: str | None = _option(VERTEX_DATA, "ORDER", "of a table without IDs: ascending, or table")
    feature_columns: Names | None = _option(VERTEX_DATA, "A,B,...", "default: all but ID, label and split")
    feature_dtype: str | None = _option(VERTEX_DATA, "TYPE", "round to float16, float32 or float64")
    index_lists: bool | None = _option(VERTEX_DATA, None, "whether a cell lists the features that are 1")
    feature_width: int | None = _option(
        VERTEX_DATA, "N", "of features listed by index (default: to the last)"
    )
    label_column: Column | None = _option(VERTEX_DATA, "COLUMN", "the classes in --labels")
    unlabelled: Names | None = _option(VERTEX_DATA, "A,B,...", "labels that mean none, such as unknown")
    keep_labels: Names | None = _option(VERTEX_DATA, "A,B,...", "labels that are classes, such as NA")
    merge_labels: bool | None = _option(VERTEX_DATA, None, "whether Fraud and fraud are one class")
    labels_as: str | None = _option(VERTEX_DATA, "KIND", "classes, tags or numbers (default: detected)")
    split_column: Column | None = _option(VERTEX_DATA, "COLUMN", "the roles in --split")
    table_header: bool | None = _option(VERTEX_DATA, None, "whether each table names its columns")
    table_delimiter: str | None = _option(VERTEX_DATA, "MARK", "such as ';', '::', tab or space")
    table_skip_lines: int | None = _option(VERTEX_DATA, "N", "title lines atop each table")

    seed: int = _option(None, "N", "of the 60/20/20 split that labels get when they come without one", 0)

    def __post_init__(self) -> None:
        if self.format is not None:
            object.__setattr__(self, "format", _format_named(self.format))
        for name in ("delimiter", "table_delimiter"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _delimiter_named(value))
        for name in ("feature_columns", "unlabelled", "keep_labels"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, tuple(value.split(",")))
        self._check()

    @classmethod
    def from_keywords(cls, **keywords: Any) -> "ReadOptions":
        """Like the constructor, for a caller's values: their names and types are checked too."""
        known = {option.name: option for option in fields(cls)}
        for name in sorted(keywords.keys() - known.keys()):
            raise InputError(f"There is no reading option {name!r}. {suggestion(name, known)}")
        given = {name: value for name, value in keywords.items() if value is not known[name].default}
        return cls(**{name: _typed(known[name], value) for name, value in given.items()})

    @property
    def reads_labels(self) -> bool:
        """Whether an option says how labels are meant."""
        return any(value is not None for value in (self.unlabelled, self.keep_labels, self.labels_as))

    def recipe(self, format_name: str, path: Path) -> dict[str, Any]:
        """What decides the graph that is read from a file, besides its content, as JSON values."""
        options = {name: value for name, value in vars(self).items() if name not in _APPLIED_LATER}
        return {**options, "format": format_name, "file": path.name}

    def _check(self) -> None:
        for column, option in _COLUMNS_OF_TABLES.items():
            if getattr(self, column) is not None and getattr(self, option) is None:
                raise InputError(
                    f"{flag(column)} picks from the table of {flag(option)}, which is not given. "
                    "Add it; one file may serve as features, labels and split."
                )
        for name in ("num_vertices", "skip_lines", "table_skip_lines", "seed"):
            if (value := getattr(self, name)) is not None and value < 0:
                raise InputError(f"{flag(name)} is {value}. Give a whole number, 0 or more.")
        if self.feature_columns is not None and not self.feature_columns:
            raise InputError("--feature-columns names no column. Name some, or leave it out.")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{flag(name)} is {value!r}. Give {' or '.join(map(repr, choices))}.")
        if self.comments not in (None, "none") and not set(self.comments) <= set("#%/!;*$@&~"):
            raise InputError(f"--comments is {self.comments!r}. Give marks such as '#' or '%', or 'none'.")
        if self.first_id is not None and abs(self.first_id) >= 2**62:
            raise InputError(f"--first-id is {self.first_id}, which is too large. Give the lowest vertex ID.")
        if self.by_row and self.id_column is not None:
            raise InputError("--by-row says that there is no ID column, and --id-column names one. Give one.")
        if self.string_ids and not (self.num_vertices is None and self.first_id is None):
            raise InputError("--num-vertices and --first-id are for numeric IDs. Leave out --string-ids.")
        try:
            b"\0\0\0\0".decode(codecs.lookup(self.encoding or "utf-8").name, "ignore")
        except (LookupError, UnicodeError):
            raise InputError(
                f"There is no text encoding {self.encoding!r}. Give one such as utf-8, utf-16 or cp1252."
            ) from None


def flag(option: str) -> str:
    """The command-line spelling of an option."""
    return "--" + option.replace("_", "-")


def _typed(option: Field, value: Any) -> Any:
    from pydantic import TypeAdapter, ValidationError

    plain = _plain(value)
    try:
        TypeAdapter(cast(Any, option.type)).validate_python(plain, strict=True)
    except ValidationError:
        wanted = _WANTED.get(option.metadata["metavar"], "text")
        raise InputError(f"{option.name} is {reprlib.repr(value)}. Give {wanted}.") from None
    return plain


def _plain(value: Any) -> Any:
    """NumPy's integers are neither pydantic's nor JSON's."""
    if isinstance(value, list | tuple | range):
        return tuple(map(_plain, value))
    return int(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def _format_named(name: str) -> str:
    chosen = _FORMAT_ALIASES.get(name.lower(), name.lower())
    if chosen not in FORMATS:
        raise InputError(f"There is no format {name!r}. {suggestion(chosen, FORMATS)}")
    return chosen


def _delimiter_named(name: str) -> str:
    chosen = _DELIMITER_NAMES.get(name.lower(), name.strip(" ") or name[:1])
    if not chosen or not chosen.isascii() or chosen.isalnum() or set(chosen) & set('"\r\n'):
        raise InputError(
            f"{name!r} cannot be a delimiter. Give punctuation such as ';' or '::', 'tab' or 'space'."
        )
    return chosen
