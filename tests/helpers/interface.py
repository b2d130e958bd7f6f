"""What the importable sigma_gnn offers its users, as lines of text. Run as a script, it prints them.

`scripts/record_release.py` runs this on a release, and keeps the lines that the release's manual shows.
"""

import argparse
import inspect
import typing
from importlib import import_module
from pkgutil import resolve_name
from unittest import mock

from pydantic import BaseModel

import sigma_gnn
from sigma_gnn.cli import COMMANDS

#: What the manual imports from elsewhere than the top.
DEEP_NAMES = (
    "sigma_gnn.api.examining:estimate_epoch",
    "sigma_gnn.dgl_support.importing:import_dgl",
    "sigma_gnn.graph.generator:planted_cut",
    "sigma_gnn.graph.generator:planted_parts",
    "sigma_gnn.pyg:ClusterData",
    "sigma_gnn.pyg:ClusterLoader",
    "sigma_gnn.support.tasks:using_scheduler",
)
CONFIGS = {
    "cluster": "sigma_gnn.training.cluster.config:ClusterConfig",
    "schema": "sigma_gnn.readers.typed.schema_file:SchemaFile",
    "sweep": "sigma_gnn.experiments.config:SweepConfig",
    "training": "sigma_gnn.training.config:TrainingConfig",
}
READ_OPTIONS = "sigma_gnn.readers.options:ReadOptions"


class _Parsing(BaseException):
    """Stops a command at the moment that its parser is complete."""


def _parser_of(command):
    def stop(parser, *arguments, **keywords):
        raise _Parsing(parser)

    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop):
        try:
            import_module(COMMANDS[command][0]).main([])
        except _Parsing as stopped:
            return stopped.args[0]
    raise AssertionError(f"{command} parsed no flags")


def _flags(command):
    for action in _parser_of(command)._actions:
        for flag in action.option_strings:
            yield f"flag {command} {flag}"
        for choice in (action.choices or ()) if action.option_strings else ():
            yield f"choice {command} {max(action.option_strings, key=len)} {choice}"


def _keys(path, annotation):
    if (
        not typing.get_origin(annotation)
        and inspect.isclass(annotation)
        and issubclass(annotation, BaseModel)
    ):
        for name, field in annotation.model_fields.items():
            yield f"{path} {field.alias or name}"
            yield from _keys(f"{path} {field.alias or name}", field.annotation)
    for inner in typing.get_args(annotation):
        yield from _keys(path, inner)


def _parameters(path, function):
    """Each by its name, and by its position if it can be given so."""
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self" and each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            yield f"parameter {path} {each.name}"
            if each.kind is each.POSITIONAL_OR_KEYWORD:
                yield f"position {path} {position} {each.name}"


def _name(path):
    value = resolve_name(path)
    yield f"name {path}"
    if not value.__module__.startswith("sigma_gnn"):
        return
    if inspect.isroutine(value) or "Args:" in (value.__doc__ or ""):
        yield from _parameters(path, value)
    if inspect.isclass(value):
        for member in sorted({*vars(value), *inspect.get_annotations(value)}):
            if member[0] != "_":
                yield f"member {path} {member}"
                if inspect.isroutine(method := getattr(value, member, None)) and callable(method):
                    yield from _parameters(f"{path}.{member}", method)


def lines():
    for command in COMMANDS:
        yield from _flags(command)
    for kind, path in CONFIGS.items():
        yield from _keys(f"key {kind}", resolve_name(path))
    for option in inspect.signature(resolve_name(READ_OPTIONS)).parameters:
        yield f"option load_graph {option}"
    exported = {*sigma_gnn.__all__, *getattr(sigma_gnn, "_HOMES", ())}
    for path in (*sorted(f"sigma_gnn:{name}" for name in exported), *DEEP_NAMES):
        yield from _name(path)


if __name__ == "__main__":
    print("\n".join(dict.fromkeys(lines())))
