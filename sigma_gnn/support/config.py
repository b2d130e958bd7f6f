"""Reading YAML files into pydantic models, with messages that say what to mend and where."""

import reprlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator
from pydantic_core import ErrorDetails

from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.support.yaml_files import Document, read_document

_MAX_PROBLEMS_SHOWN = 8
_EXPECTED = {
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "a whole number"),
    **dict.fromkeys(("float_type", "float_parsing"), "a number, such as 0.5 or 5e-4"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "true or false"),
    **dict.fromkeys(("list_type", "tuple_type", "set_type"), "a list, such as [a, b]"),
    **dict.fromkeys(("model_type", "dict_type", "model_attributes_type"), "`key: value` lines"),
    **dict.fromkeys(("string_type", "path_type"), "text, in quotes if it looks like anything else"),
}

Keys = tuple[str | int, ...]


class Config(BaseModel):
    """The base of every config model: unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @field_validator("*", mode="wrap")
    @classmethod
    def _truth_is_no_number(cls, given: Any, convert: Any) -> Any:
        """Pydantic would take `epochs: yes` for one epoch."""
        value = convert(given)
        before = given if isinstance(given, list | tuple) else [given]
        after = value if isinstance(value, list | tuple) else [value]
        if any(
            type(old) is bool and type(new) in (int, float) for old, new in zip(before, after, strict=False)
        ):
            raise ValueError("true and false are not numbers. Give a number")
        return value


Model = TypeVar("Model", bound=BaseModel)


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a YAML file."""
    return read_document(Path(path)).values


def validate(model: type[Model], values: dict[str, Any], source: str) -> Model:
    """Check values against a model; `source` names where they came from."""
    return _validate(model, Document(values), source)


def load_config(model: type[Model], path: Path) -> Model:
    """Read and check a YAML file."""
    return _validate(model, read_document(Path(path)), str(path))


def _validate(model: type[Model], document: Document, source: str) -> Model:
    try:
        return model.model_validate(document.values)
    except ValidationError as error:
        problems = _problems(error.errors(), document.values)
    lines = []
    for keys, problem in list(problems.items())[:_MAX_PROBLEMS_SHOWN]:
        line = document.line_of(keys)
        place = source if line is None else f"{source}, line {line}"
        lines.append(f"{place}: {_describe(model, keys, problem)}")
    if len(problems) > len(lines):
        lines.append(f"and {len(problems) - len(lines)} more problems.")
    raise InputError("\n".join(lines))


def _problems(errors: list[ErrorDetails], values: Any) -> dict[Keys, ErrorDetails]:
    """One error for each faulty value, unknown keys first. A union gives one for each of its members."""
    found: dict[Keys, ErrorDetails] = {}
    for error in sorted(errors, key=lambda e: (e["type"] != "extra_forbidden", e["type"].endswith("_type"))):
        found.setdefault(_written_keys(error, values), error)
    outer = {keys[:length] for keys in found for length in range(len(keys))}
    return {keys: error for keys, error in found.items() if keys not in outer}


def _written_keys(error: ErrorDetails, values: Any) -> Keys:
    """An error's location, less the names of union members and of whatever validators wrapped."""
    keys = []
    for key in error["loc"]:
        in_list = isinstance(values, list | tuple) and isinstance(key, int) and key < len(values)
        if in_list or (isinstance(values, Mapping) and key in values):
            keys.append(key)
            values = values[key]
    if error["type"] in ("missing", "extra_forbidden") and keys[-1:] != [error["loc"][-1]]:
        keys.append(error["loc"][-1])
    return tuple(keys)


def _describe(model: type[BaseModel], keys: Keys, error: ErrorDetails) -> str:
    kind, name = error["type"], _dotted(keys)
    if kind in ("extra_forbidden", "invalid_key"):
        inside = f" in {_dotted(keys[:-1])}" if len(keys) > 1 else ""
        unknown = str(keys[-1] if kind == "extra_forbidden" else error["input"])
        hint = suggestion(unknown.lower(), set(_known_keys(model, error["loc"][:-1])))
        return f"unknown key {unknown!r}{inside}. {hint}"
    if kind == "missing":
        return f"{name} is missing. Add it."
    if kind in ("value_error", "assertion_error"):
        sentence = str(error["ctx"]["error"])
        return f"{name}{': ' if name else ''}{sentence}{'' if sentence.endswith(('.', '?')) else '.'}"
    given = "empty" if error["input"] is None else reprlib.repr(error["input"])
    if kind in _EXPECTED:
        return f"{name} is {given}. Give {_EXPECTED[kind]}."
    return f"{name} is {given}. {error['msg'].replace('Input should', 'It should').rstrip('.')}."


def _dotted(keys: Keys) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")


def _known_keys(annotation: Any, location: Sequence[str | int]) -> Iterator[str]:
    """The field names of the models that may stand at this location inside a type."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _known_keys(arguments[0], location)
    elif origin in (Union, UnionType):
        # Unless the union only adds None, pydantic puts the member's name into the location.
        named = sum(member is not type(None) for member in arguments) > 1
        for member in arguments:
            yield from _known_keys(member, location[named:])
    elif origin is not None:
        for member in arguments if location else ():
            yield from _known_keys(member, location[1:])
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        if not location:
            yield from fields
        elif location[0] in fields:
            yield from _known_keys(fields[str(location[0])].annotation, location[1:])
