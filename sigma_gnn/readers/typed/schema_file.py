"""What a schema file may say. docs/typed-graphs.md explains each key."""

import json
import re
import shlex
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, StrictInt, model_validator

from sigma_gnn.support.config import Config

VERSION = 1
Column = StrictInt | str
Dtype = Literal["bool", "uint8", "int8", "int16", "int32", "int64", "float16", "float32", "float64"]


def _as_list(value: Any) -> Any:
    return value if value is None or isinstance(value, list) else [value]


def _as_mapping(value: Any) -> Any:
    """A bare name, or a list of them, is short for columns or for files, which the reader tells apart."""
    return value if value is None or isinstance(value, dict) else {"columns": value}


def _as_table(value: Any) -> Any:
    return {} if value is None else value if isinstance(value, dict) else {"files": value}


Files = Annotated[Annotated[list[str], Field(min_length=1)] | None, BeforeValidator(_as_list)]
Columns = Annotated[Annotated[list[Column], Field(min_length=1)] | None, BeforeValidator(_as_list)]


class TableFiles(Config):
    """The files of one table, and how they are written. Whatever is None is detected."""

    files: Files = None
    header: bool | None = None
    delimiter: str | None = None
    skip_lines: NonNegativeInt | None = None
    encoding: str | None = None
    decimal: str | None = None
    comments: str | None = None


class Values(TableFiles):
    """Columns of the type's own table, or of other files."""

    columns: Columns = None
    id: Column | None = None
    by_row: bool = False
    row_order: Literal["ascending", "table"] | None = None
    index_lists: bool | None = None
    dtype: Dtype | None = None


class FeatureSource(Values):
    width: int | None = None


class LabelSource(Values):
    unlabelled: Columns = None
    keep_labels: Columns = None
    merge_labels: bool | None = None
    labels_as: Literal["classes", "tags", "numbers"] | None = None


class Split(Values):
    """A column of roles, a column for each role, or files that list the members of each."""

    train: Files = None
    val: Files = None
    test: Files = None

    @model_validator(mode="after")
    def _one_way(self) -> "Split":
        if (self.train or self.val or self.test) and (self.files or self.columns):
            raise ValueError("give train, val and test, or else files and columns, but not both")
        return self


Data = dict[str, Annotated[Values, BeforeValidator(_as_mapping)]]


def _as_data(value: Any) -> Any:
    """A list of columns keeps their names."""
    return {str(name): name for name in _as_list(value)} if isinstance(value, list | str) else value


class _Entry(TableFiles):
    features: Annotated[FeatureSource | None, BeforeValidator(_as_mapping)] = None
    label: Annotated[LabelSource | None, BeforeValidator(_as_mapping)] = None
    data: Annotated[Data, BeforeValidator(_as_data)] = Field(default_factory=dict)


class Vertices(_Entry):
    id: Column | None = None
    count: NonNegativeInt | None = None
    first_id: int | None = Field(None, gt=-(2**62), lt=2**62)
    string_ids: bool = False
    split: Annotated[Split | None, BeforeValidator(_as_mapping)] = None

    @model_validator(mode="after")
    def _one_source_of_ids(self) -> "Vertices":
        if self.id is not None and not self.files:
            raise ValueError("id names a column, but there is no table. Add files")
        if (self.id is not None or self.string_ids) and not (self.count is None and self.first_id is None):
            raise ValueError("count and first_id number the vertices, so leave out id and string_ids")
        if self.first_id is not None and self.count is None and not self.files:
            raise ValueError("first_id needs to know how many vertices there are. Add count")
        return self


class Edges(_Entry):
    train: Files = None
    val: Files = None
    test: Files = None
    source: Column | None = None
    target: Column | None = None
    relation: Column | None = None
    weight: Column | None = None
    reverse: bool | str | None = None
    split: Annotated[Values | None, BeforeValidator(_as_mapping)] = None

    @model_validator(mode="after")
    def _one_way(self) -> "Edges":
        by_role = bool(self.train or self.val or self.test)
        if by_role == bool(self.files):
            raise ValueError("give either files, or the files of train, val and test")
        if by_role and self.split:
            raise ValueError("train, val and test give the split already. Leave out split")
        return self


class SchemaFile(Config):
    version: int = VERSION
    name: str | None = None
    reverse: bool = False
    vertices: dict[str, Annotated[Vertices, BeforeValidator(_as_table)]] = Field(min_length=1)
    edges: dict[str, Annotated[Edges, BeforeValidator(_as_table)]] = Field(min_length=1)


_KEYS = {f"{key}_column": key for key in ("id", "source", "target", "relation", "weight")}
_KEYS |= {"num_vertices": "count", "feature_dtype": "dtype"}
_KEYS |= dict.fromkeys(("feature_columns", "label_column", "split_column"), "columns")
_FIELDS = Vertices.model_fields | Edges.model_fields | LabelSource.model_fields


def _key_of(flag: str) -> str | None:
    """A flag's key; for a switch, with its value."""
    name = flag.removeprefix("no-").removeprefix("table-").replace("-", "_")
    if (name := _KEYS.get(name, name)) not in _FIELDS:
        return None
    is_switch = _FIELDS[name].annotation in (bool, bool | None)
    return f"{name}: {str(not flag.startswith('no-')).lower()}" if is_switch else name


def with_keys_for_flags(message: str) -> str:
    """The table readers advise flags, for which a schema file has keys."""

    def key(match: re.Match[str]) -> str:
        verb = {"Pass ": "Set ", "pass ": "set "}.get(match[1], "")
        return f"{verb}`{name}`" if (name := _key_of(match[2])) else match[0]

    return re.sub(r"([Pp]ass )?(?<![\w/'-])--([a-z][a-z-]*)", key, message)


def as_keys(flags: str) -> str:
    """A reading's flags as YAML: `--id-column rank --no-header` gives `id: rank, header: false`."""
    keys: list[str] = []
    for word in shlex.split(re.sub(r"(--[a-z-]+)=", r"\1 ", flags)):
        if word.startswith("--"):
            keys.append(_key_of(word[2:]) or word)
            continue
        items = word.split(",") if keys[-1] in ("columns", "unlabelled", "keep_labels") else [word]
        value = ", ".join(item if re.fullmatch(r"-?[1-9]\d*|0", item) else json.dumps(item) for item in items)
        keys[-1] += f": [{value}]" if len(items) > 1 else f": {value}"
    return ", ".join(keys)
