"""What the importable sigma_gnn offers, as lines of text. Run as a script, it prints them.

`scripts/record_release.py` runs this on a release, so it may assume nothing of today's layout.
"""

import argparse
import inspect
import pkgutil
from contextlib import suppress
from importlib import import_module
from unittest import mock

from pydantic import BaseModel

Parameter = inspect.Parameter


class _Parsing(BaseException):
    """Stops a command at the moment that its parser is complete."""


def flags_of(command):
    """Each flag of a command, with its choices."""

    def stop(parser, *arguments, **keywords):
        raise _Parsing(parser)

    cli = import_module("sigma_gnn.cli")
    main = import_module(cli.COMMANDS[command][0]).main
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop):
        try:
            main([])
        except _Parsing as stopped:
            return {
                flag: [str(choice) for choice in action.choices or ()]
                for action in stopped.args[0]._actions
                for flag in action.option_strings
            }
    raise AssertionError(f"{command} parsed no flags")


def parameters_of(function):
    """Such as `graph, parts=, *, seed=`, where = marks a default. None for what has no signature."""
    try:
        parameters = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    except (TypeError, ValueError):
        return None
    words = []
    for parameter in parameters:
        if parameter.kind is Parameter.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        words.append(stars + parameter.name + ("" if parameter.default is Parameter.empty else "="))
    return words


def _is_compiled_only(value):
    """Whether it is part of other kernels, and was never something that a program could call."""
    options = getattr(value, "targetoptions", {})
    return options.get("no_cpython_wrapper") or type(value).__name__ == "_Intrinsic"


def _name_line(path, value):
    is_model = isinstance(value, type) and issubclass(value, BaseModel)
    words = parameters_of(value) if callable(value) and not is_model else None
    return f"name {path}" + ("" if words is None else f"({', '.join(words)})")


def _module_lines(module):
    yield f"module {module.__name__}"
    source = inspect.getsource(module)
    if '__name__ == "__main__"' in source:
        yield f"program {module.__name__}"
    for name in sorted({*vars(module), *getattr(module, "__all__", ())}):
        value, path = getattr(module, name), f"{module.__name__}:{name}"
        is_constant = name.isupper() and (f"\n{name} = " in source or f"\n{name}: " in source)
        is_own = getattr(value, "__module__", None) == module.__name__
        if name[0] == "_" or _is_compiled_only(value):
            continue
        if is_own or is_constant or name in getattr(module, "__all__", ()):
            yield _name_line(path, value)
        if is_own and isinstance(value, type):
            yield from _class_lines(path, value)


def _class_lines(path, kind):
    if issubclass(kind, BaseModel):
        yield from (f"key {path} {field.alias or name}" for name, field in kind.model_fields.items())
    for name in vars(kind):
        if not name.startswith(("_", "model_")):
            with suppress(AttributeError):
                yield _name_line(f"{path}.{name}", getattr(kind, name))


def lines():
    package = import_module("sigma_gnn")
    for command in import_module("sigma_gnn.cli").COMMANDS:
        for flag, choices in flags_of(command).items():
            yield " ".join(["flag", command, flag, *choices])
    yield from _module_lines(package)
    for found in pkgutil.walk_packages(package.__path__, "sigma_gnn."):
        if not found.name.endswith("__main__"):
            yield from _module_lines(import_module(found.name))


if __name__ == "__main__":
    print("\n".join(lines()))
