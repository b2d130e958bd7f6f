"""A request for a partition, checked before any graph is read."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from sigma_gnn.algorithms.registry import DEFAULT_ALGORITHM, find_algorithm, require_installed
from sigma_gnn.algorithms.spec import Algorithm, Mode, Parameter
from sigma_gnn.errors import InputError, SigmaError

MAX_PARTS = 4096
SYSTEM_MODES: dict[str, Mode] = {"distdgl": "vertex", "distgnn": "edge"}
DEFAULT_PARTS: dict[Mode, int] = {"vertex": 2, "edge": 4}
DEFAULT_VERTEX_IMBALANCE: dict[Mode, float] = {"vertex": 0.03, "edge": 0.10}
DEFAULT_EDGE_IMBALANCE = 0.10
DEFAULT_MOVE_PRICE = 1.0
_MOST_UNEVEN = 100

_NUM_PARTS = Parameter("num_parts", 2, "", minimum=1, maximum=MAX_PARTS)
_VERTEX_IMBALANCE = Parameter("vertex_imbalance", 0.0, "", minimum=0)
_EDGE_IMBALANCE = Parameter("edge_imbalance", 0.0, "", minimum=0)
_SHARE = Parameter("shares", 1.0, "", minimum=1e-15, maximum=1e15)
_MOVE_PRICE = Parameter("move_price", 0.0, "", minimum=0, maximum=1e6)
_SEED = Parameter("seed", 0, "", minimum=0, maximum=2**32 - 1)


class Earlier(NamedTuple):
    """An earlier partition, of which only the description has been read."""

    name: str
    mode: str
    num_parts: int
    shares: tuple[float, ...]
    #: For a graph: chunks of its vertices with their parts, or of both ends and parts. What is gone is -1.
    listing: Callable[[Any], Iterable[tuple[Any, ...]]]


@dataclass(frozen=True)
class Request:
    algorithm: Algorithm
    num_parts: int
    vertex_imbalance: float
    edge_imbalance: float
    seed: int
    parameters: Mapping[str, Any]
    #: Each part's size, in any unit. Empty if they are equal.
    shares: tuple[float, ...] = ()
    #: None unless it starts from an earlier partition.
    move_price: float | None = None

    @property
    def settings(self) -> dict[str, Any]:
        common = {"vertex_imbalance": self.vertex_imbalance, "edge_imbalance": self.edge_imbalance}
        shares = {"shares": list(self.shares)} if self.shares else {}
        price = {} if self.move_price is None else {"move_price": self.move_price}
        return {**common, "seed": self.seed, **self.parameters, **shares, **price}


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


def _require_sigma_plus(request: Request, flag: str, *objectives: str) -> None:
    if request.algorithm.name != DEFAULT_ALGORITHM:
        raise InputError(f"{flag} works only with {DEFAULT_ALGORITHM}. Leave out one of it and --algorithm.")
    if (objective := request.parameters.get("objective", "cut")) not in objectives:
        raise InputError(f"{flag} does not work with --objective {objective}. Leave out one of them.")


def with_shares(request: Request, shares: Iterable[float] | None) -> Request:
    if shares is None:
        return request
    _require_sigma_plus(request, "--shares", "cut", "halo")
    sizes = tuple(map(_SHARE.check, shares if isinstance(shares, Iterable) else [shares]))
    if len(sizes) != request.num_parts:
        raise InputError(f"There are {len(sizes)} shares for {request.num_parts} parts. Give one for each.")
    if max(sizes) > _MOST_UNEVEN * min(sizes):
        raise InputError(f"One share is over {_MOST_UNEVEN} times another. Leave out the smallest parts.")
    return replace(request, shares=sizes)


def continued(request: Request, earlier: Earlier | None, move_price: float | None) -> Request:
    """The request for a run from an earlier partition, whose shares hold unless others are given."""
    if earlier is None:
        if move_price is not None:
            raise InputError("--move-price applies only with --previous. Add that, or leave it out.")
        return request
    _require_sigma_plus(request, "--previous", "cut")
    if earlier.mode != request.algorithm.mode:
        split, flags = (
            ("vertices", "distdgl") if earlier.mode == "vertex" else ("edges", "distgnn or --mode edge")
        )
        raise InputError(
            f"{earlier.name} is a partition of {split}, as for --system {flags}. Ask for the same kind, or "
            "leave out --previous."
        )
    if earlier.shares and not request.shares:
        if earlier.num_parts != request.num_parts:
            raise InputError(f"{earlier.name} has --shares. Give them for the {request.num_parts} parts too.")
        request = with_shares(request, earlier.shares)
    return replace(
        request, move_price=_MOVE_PRICE.check(DEFAULT_MOVE_PRICE if move_price is None else move_price)
    )
