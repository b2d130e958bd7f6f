"""A request for a partition, checked before any graph is read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sigma_gnn.algorithms.registry import find_algorithm, require_installed
from sigma_gnn.algorithms.spec import Algorithm, Mode, Parameter
from sigma_gnn.errors import SigmaError

MAX_PARTS = 4096
SYSTEM_MODES: dict[str, Mode] = {"distdgl": "vertex", "distgnn": "edge"}
DEFAULT_PARTS: dict[Mode, int] = {"vertex": 2, "edge": 4}
DEFAULT_VERTEX_IMBALANCE: dict[Mode, float] = {"vertex": 0.03, "edge": 0.10}
DEFAULT_EDGE_IMBALANCE = 0.10

_NUM_PARTS = Parameter("num_parts", 2, "", minimum=1, maximum=MAX_PARTS)
_VERTEX_IMBALANCE = Parameter("vertex_imbalance", 0.0, "", minimum=0)
_EDGE_IMBALANCE = Parameter("edge_imbalance", 0.0, "", minimum=0)
_SEED = Parameter("seed", 0, "", minimum=0, maximum=2**32 - 1)


@dataclass(frozen=True)
class Request:
    algorithm: Algorithm
    num_parts: int
    vertex_imbalance: float
    edge_imbalance: float
    seed: int
    parameters: Mapping[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        common = {"vertex_imbalance": self.vertex_imbalance, "edge_imbalance": self.edge_imbalance}
        return {**common, "seed": self.seed, **self.parameters}


def check_request(
    mode: Mode,
    algorithm: str,
    num_parts: int,
    vertex_imbalance: float | None,
    edge_imbalance: float | None,
    seed: int,
    parameters: Mapping[str, Any],
    may_be_absent: bool = False,
) -> Request:
    """Check every value. An imbalance of None takes the mode's default.

    With `may_be_absent`, an algorithm passes although its program is not on the PATH.
    """
    found = find_algorithm(algorithm, mode)
    require_installed(found)
    if not may_be_absent and (absence := found.absence()):
        raise SigmaError(absence)
    return Request(
        found,
        _NUM_PARTS.check(num_parts),
        _VERTEX_IMBALANCE.check(
            DEFAULT_VERTEX_IMBALANCE[mode] if vertex_imbalance is None else vertex_imbalance
        ),
        _EDGE_IMBALANCE.check(DEFAULT_EDGE_IMBALANCE if edge_imbalance is None else edge_imbalance),
        _SEED.check(seed),
        found.resolve(parameters),
    )
