"""An outside program's command line, checked before any graph is read. Nothing here is slow to import."""

import re
import shlex
import shutil
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from sigma_gnn.algorithms.spec import Algorithm
from sigma_gnn.errors import InputError, suggestion

PLACEHOLDERS = (
    "graph",
    "output",
    "folder",
    "k",
    "seed",
    "num_vertices",
    "num_edges",
    "vertex_imbalance",
    "edge_imbalance",
    "vertex_imbalance_percent",
    "edge_imbalance_percent",
    "vertex_balance",
    "edge_balance",
)
_PLACEHOLDER = re.compile(r"\{([a-z_]+)\}")


def fill(template: str, values: Mapping[str, object]) -> str:
    """Replace each {name} by its value. Other braces, and braces in the values, stay as they are."""

    def value_of(match: re.Match[str]) -> str:
        if match[1] not in values:
            raise InputError(f"There is no placeholder {match[0]}. {suggestion(match[1], values)}")
        return str(values[match[1]])

    return _PLACEHOLDER.sub(value_of, template)


def arguments(command: str, values: Mapping[str, object]) -> list[str]:
    """Split a line as a shell would, then fill each word in, so that a value never becomes two words."""
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InputError(f"The command {command!r} cannot be split: {error}. Mend its quotes.") from None
    if not words:
        raise InputError("There is no command to run. Give one, as in --command 'prog {graph} {k} {output}'.")
    return [fill(word, values) for word in words]


class CommandAlgorithm(Algorithm):
    """An algorithm whose parameters name a program."""

    def resolve(self, given: Mapping[str, Any]) -> dict[str, Any]:
        parameters = super().resolve(given)
        names = {name: name for name in PLACEHOLDERS}
        program = arguments(parameters["command"], names)[0]
        if shutil.which(program) is None:
            raise InputError(f"The program {program!r} is missing or not executable. Give its full path.")
        output = PurePath(fill(parameters["command_output"], names))
        # Anywhere else, a file left by an earlier run could pass for this run's.
        if output.is_absolute() or ".." in output.parts or not output.parts:
            raise InputError(
                f"command_output is {parameters['command_output']!r}. Give a path relative to {{folder}}."
            )
        return parameters
