"""How an algorithm and its parameters are described. Nothing here is slow to import."""

import math
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal

from sigma_gnn.errors import InputError, suggestion

if TYPE_CHECKING:
    from sigma_gnn.algorithms.problem import Outcome

Mode = Literal["vertex", "edge"]
_MOST_LAYERS = 64


@dataclass(frozen=True)
class Parameter:
    """A keyword of an algorithm and the flag of the same name. Its default gives its type."""

    name: str
    default: bool | int | float | str
    help: str
    choices: tuple[str, ...] = ()
    minimum: float = -math.inf
    maximum: float = math.inf
    #: An earlier parameter, and the value that it must have for this one to apply.
    only_with: tuple[str, str] | None = None

    @property
    def flag(self) -> str:
        return "--" + self.name.rstrip("_").replace("_", "-")

    def check(self, value: Any) -> Any:
        """Return the value in the parameter's type, or say what it should have been."""
        kind = type(self.default)
        if kind is bool:
            valid, wanted = isinstance(value, bool), "true or false"
        elif kind is str:
            valid = isinstance(value, str) and (not self.choices or value in self.choices)
            wanted = f"one of {', '.join(self.choices)}" if self.choices else "text"
        else:
            valid = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
            valid = valid and math.isfinite(value) and self.minimum <= value <= self.maximum
            wanted = "a whole number" if kind is int else "a number"
            if self.minimum > -math.inf:
                wanted += f" from {self.minimum:.10g}"
                wanted += f" to {self.maximum:.10g}" if self.maximum < math.inf else " up"
        if not valid:
            raise InputError(f"{self.name} ({self.flag}) is {value!r}. Give {wanted}.")
        return kind(value)


class Fanouts(Parameter):
    """A fan-out for each layer: a list, or text with commas."""

    def check(self, value: Any) -> list[int]:
        items = list(value) if isinstance(value, list | tuple) else [value]
        if isinstance(value, str):
            with suppress(ValueError):
                items = [int(word) for word in value.strip("[] ").split(",")]
        whole = all(isinstance(item, Integral) and not isinstance(item, bool) for item in items)
        if not (whole and 0 < len(items) <= _MOST_LAYERS and all(0 < n < 2**31 or n == -1 for n in items)):
            raise InputError(
                f"{self.name} ({self.flag}) is {value!r}. Give a whole number for each layer, such as 25,25: "
                "1 or more, or -1 for all neighbours."
            )
        return [int(item) for item in items]


@dataclass(frozen=True)
class Algorithm:
    """One algorithm in one mode."""

    name: str
    mode: Mode
    #: "module:function" under this package; called as function(problem, **parameters).
    target: str
    summary: str
    parameters: tuple[Parameter, ...] = ()
    #: Whether it balances every dimension of the problem, and warns where one does not hold.
    promises_capacities: bool = False
    #: The module it needs beyond this project's own dependencies, and the command that installs it.
    requires: tuple[str, str] | None = None
    #: The program that it needs on the PATH, and the address of that program's source.
    program: tuple[str, str] | None = None

    def absence(self) -> str | None:
        """Why its program cannot run here, if it cannot."""
        if self.program is None or shutil.which(self.program[0]):
            return None
        name, source = self.program
        return f"{self.name} needs the program {name}. Build it from {source}, and put it on the PATH."

    def load(self) -> Callable[..., "Outcome"]:
        module, function = self.target.split(":")
        return getattr(import_module(f"{__package__}.{module}"), function)

    def resolve(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Check the given parameters and fill in the defaults. `lambda` stands for `lambda_`."""
        known = {parameter.name.rstrip("_"): parameter for parameter in self.parameters}
        checked = {}
        for name, value in given.items():
            parameter = known.get(name.rstrip("_"))
            if parameter is None:
                raise InputError(
                    f"{self.name} has no parameter {name!r} in {self.mode} mode. {suggestion(name, known)}"
                )
            checked[parameter.name] = parameter.check(value)
        values: dict[str, Any] = {}
        for each in self.parameters:
            if each.only_with is None or values[each.only_with[0]] == each.only_with[1]:
                values[each.name] = checked.get(each.name, each.check(each.default))
            elif each.name in checked:
                raise InputError(
                    f"{each.name} ({each.flag}) applies only with --{' '.join(each.only_with)}. "
                    "Add that, or leave it out."
                )
        return values
