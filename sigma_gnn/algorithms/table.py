"""The table from an algorithm's name to its function."""

from importlib.util import find_spec

from sigma_gnn.algorithms.spec import Algorithm, Mode, Parameter
from sigma_gnn.errors import InputError, SigmaError, suggestion

DEFAULT_ALGORITHM = "sigma-plus"

_EFFORT = Parameter("effort", "default", "trades time for quality", choices=("fast", "default", "best"))
_OBJECTIVE = Parameter("objective", "cut", "minimise cut edges or halo copies", choices=("cut", "halo"))

_STREAM_ORDER = Parameter(
    "stream_order", "natural", "vertices arrive by ID, or shuffled by the seed", choices=("natural", "random")
)
_GAMMA = Parameter("gamma", 2.5, "shapes the penalty on a block's load", minimum=1.1, maximum=100)
_TAU = Parameter("tau", 0.5, "the weight of the replication term; 0 switches it off", minimum=0)
_LAMBDA = Parameter("lambda_", 1.0, "the weight of balance in an edge's score", minimum=0)
_EPSILON = Parameter("epsilon", 1.0, "the constant in the balance terms' denominators", minimum=0)
_SIGMA_COMMON = (
    Parameter("min_scale", 0.9, "the least share of a capacity open at the start", minimum=0, maximum=1),
    Parameter("clustering", True, "cluster first, and preassign what the clusters agree on"),
    Parameter(
        "cluster_tolerance", 0.05, "clustering stops at a round that gains less than this share", minimum=1e-6
    ),
    _STREAM_ORDER,
)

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
    Algorithm(
        "sigma",
        "vertex",
        "sigma.vertices:partition",
        "the paper's algorithm: clustering, then one pass with a Fennel-style score",
        (_GAMMA, _TAU, *_SIGMA_COMMON),
        promises_capacities=True,
    ),
    Algorithm(
        "sigma",
        "edge",
        "sigma.edges:partition",
        "the paper's algorithm: clustering, then one pass with an HDRF-style score",
        (_LAMBDA, _EPSILON, *_SIGMA_COMMON),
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
