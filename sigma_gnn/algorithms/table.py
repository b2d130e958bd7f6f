"""The table from an algorithm's name to its function."""

from importlib.util import find_spec

from sigma_gnn.algorithms.spec import Algorithm, Mode, Parameter
from sigma_gnn.errors import InputError, SigmaError, suggestion

DEFAULT_ALGORITHM = "sigma-plus"

_EFFORT = Parameter("effort", "default", "trades time for quality", choices=("fast", "default", "best"))
_OBJECTIVE = Parameter("objective", "cut", "minimise cut edges or halo copies", choices=("cut", "halo"))

ALGORITHMS: tuple[Algorithm, ...] = (
    Algorithm(
        "sigma-plus",
        "vertex",
        "plus.vertices:partition",
        "multilevel restreaming that holds every capacity",
        (_EFFORT, _OBJECTIVE),
        promises_capacities=True,
    ),
    Algorithm(
        "sigma-plus",
        "edge",
        "plus.edges:partition",
        "multilevel restreaming and replica eviction that hold every capacity",
        (_EFFORT,),
        promises_capacities=True,
    ),
)


def algorithm_names(mode: Mode) -> list[str]:
    return [algorithm.name for algorithm in ALGORITHMS if algorithm.mode == mode]


def find_algorithm(name: str, mode: Mode) -> Algorithm:
    for algorithm in ALGORITHMS:
        if (algorithm.name, algorithm.mode) == (name, mode):
            return algorithm
    if any(algorithm.name == name for algorithm in ALGORITHMS):
        elements = "vertices (DistDGL)" if mode == "vertex" else "edges (DistGNN)"
        raise InputError(
            f"{name} does not partition {elements}. Choose from: {', '.join(algorithm_names(mode))}."
        )
    raise InputError(f"There is no {mode} algorithm {name!r}. {suggestion(str(name), algorithm_names(mode))}")


def require_installed(algorithm: Algorithm) -> None:
    if algorithm.requires and find_spec(algorithm.requires[0]) is None:
        module, command = algorithm.requires
        raise SigmaError(f"{algorithm.name} needs {module}, which is not installed. Run: {command}")
