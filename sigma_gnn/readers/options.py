"""The choices that a user can make about how files are read."""

import codecs
import os
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.readers.formats import table

FORMATS = tuple(dict.fromkeys(name.split()[0] for name in table.FORMATS))

#: A column's name, or its position counted from 1.
Column = str | int
FilePath = str | os.PathLike[str]
#: Where a table is: a file, a folder of parts, a pattern, or several of these.
Place = FilePath | Sequence[FilePath]

_FORMAT_ALIASES = {alias: name for name, known in table.FORMATS.items() for alias in known.aliases}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "\\x01": "\x01"}
_STRUCTURAL = (
    "format",
    "keep_edges",
    "source_column",
    "target_column",
    "weight_column",
    "num_vertices",
    "first_id",
    "string_ids",
    "header",
    "delimiter",
    "skip_lines",
    "encoding",
    "decimal",
    "comments",
)
# These enter a cache's key only where they are given, so that older entries are still found.
_STRUCTURAL_IF_GIVEN = ("bipartite", "relation_column", "reverse_edges", "graph_column")
_COLUMNS_OF_TABLES = {"feature_columns": "features", "label_column": "labels", "split_column": "split"}
_TYPES: dict[tuple[str, ...], tuple[Any, str]] = {
    ("format", "delimiter", "table_delimiter", "encoding", "decimal", "comments", "matrix"): (str, "text"),
    ("keep_edges", "string_ids", "header", "by_row", "table_header", "bipartite", "reverse_edges"): (
        bool,
        "True or False",
    ),
    ("num_vertices", "first_id", "skip_lines", "table_skip_lines", "seed"): (int, "a whole number"),
    ("features", "labels", "split"): (
        str | os.PathLike | tuple,
        "the path of a file. Arrays go to Graph.from_edges, as vertex_data",
    ),
    (
        "source_column",
        "target_column",
        "weight_column",
        "id_column",
        "label_column",
        "split_column",
        "relation_column",
        "graph_column",
    ): (
        str | int,
        "a column's name, or its position counted from 1",
    ),
    ("feature_columns",): (Sequence, "a list of columns"),
    ("unlabelled",): (Sequence, "a list of labels"),
}


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `load_graph`, each also a flag. Whatever is None is detected."""

    format: str | None = None
    #: Shards get the edges exactly as given, not the simple undirected graph.
    keep_edges: bool = False

    source_column: Column | None = None
    target_column: Column | None = None
    #: Edges have weights only where this is given, or the format declares them.
    weight_column: Column | None = None
    #: The vertices are this many consecutive IDs from `first_id`, whether or not they have edges.
    num_vertices: int | None = None
    first_id: int | None = None
    #: IDs are text even where they look like numbers, so that 007 is not 7.
    string_ids: bool = False
    header: bool | None = None
    delimiter: str | None = None
    #: How many lines at the top of the edge file are neither header nor data.
    skip_lines: int | None = None

    features: FilePath | tuple[FilePath, ...] | None = None
    labels: FilePath | tuple[FilePath, ...] | None = None
    split: FilePath | tuple[FilePath, ...] | None = None
    id_column: Column | None = None
    #: Tables have no ID column: their rows are the vertices in the order of their IDs.
    by_row: bool = False
    feature_columns: Sequence[Column] | None = None
    label_column: Column | None = None
    split_column: Column | None = None
    table_header: bool | None = None
    table_delimiter: str | None = None
    table_skip_lines: int | None = None
    #: Of the 60/20/20 split that labels get when they come without one.
    seed: int = 0

    encoding: str | None = None
    decimal: str | None = None
    #: The characters that start a comment line, or "none". By default # and %.
    comments: str | None = None

    #: Sources and targets are different things, such as users and items, each with IDs of their own.
    bipartite: bool | None = None
    #: Each value in this column is a type of edge.
    relation_column: Column | None = None
    #: Each relation NAME of a typed graph gets its reverse, NAME-rev.
    reverse_edges: bool = False
    #: The labels, such as "unknown", that mean that a vertex has none.
    unlabelled: Sequence[str | int] | None = None
    #: The table holds many graphs, each with IDs of its own, and this column says which; or "none".
    graph_column: Column | None = None
    #: In a MAT file with several matrices, the name of the adjacency matrix.
    matrix: str | None = None

    def __post_init__(self) -> None:
        self._check_types()
        if self.format is not None:
            object.__setattr__(self, "format", _format_named(self.format))
        for name in ("delimiter", "table_delimiter"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _delimiter_named(value))
        for name in ("feature_columns", "unlabelled"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, tuple(value.split(",")))
        self._check()

    @classmethod
    def from_keywords(cls, **keywords: Any) -> "ReadOptions":
        """Like the constructor, but a misspelt keyword gets a suggestion."""
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise InputError(f"There is no reading option {name!r}. {suggestion(name, known)}")
        return cls(**keywords)

    def structure(self) -> dict[str, Any]:
        """The options that shape what is read from the graph's own file, as JSON values."""
        given = [name for name in _STRUCTURAL_IF_GIVEN if getattr(self, name) != getattr(ReadOptions, name)]
        return {name: getattr(self, name) for name in (*_STRUCTURAL, *given)}

    def _check_types(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            kinds, wanted = next(rule for names, rule in _TYPES.items() if field.name in names)
            if value is None and field.default is None:
                continue
            if isinstance(value, Integral) and not isinstance(value, bool):
                object.__setattr__(self, field.name, value := int(value))  # NumPy's are no JSON values.
            if not isinstance(value, kinds) or (isinstance(value, bool) and kinds is not bool):
                raise InputError(f"{field.name} is {reprlib.repr(value)}. Give {wanted}.")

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
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}. Give '.' or ','.")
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
