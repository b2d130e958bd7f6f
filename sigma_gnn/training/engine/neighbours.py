"""What a layer asks of a graph. Sampled blocks, split vertices and evaluation differ only behind this."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from torch import Tensor

from sigma_gnn.training.engine.attention import Heads

#: From a row for each source to, for each target, the sum over its in-edges and their number.
Aggregate = Callable[[Tensor], tuple[Tensor, Tensor]]


class Neighbours(Protocol):
    """The edges into some targets. A linear map commutes with a sum, so each kind chooses its own order.

    On a typed graph a weight is a stack, of the shape (relations, inputs, outputs). Each relation then has a
    mean of its own, and these are added up.
    """

    def mean(self, inputs: Any, weight: Tensor) -> Tensor:
        """The mean of each target's neighbours, and of itself where it has a loop, times `weight.T`."""

    def own(self, inputs: Any, weight: Tensor | None) -> Tensor:
        """The targets' own inputs, times `weight.T` if there is one."""


class Attending(Neighbours, Protocol):
    def attend(self, inputs: Any, weight: Tensor, heads: Heads) -> Tensor:
        """By target and head, the mean of the projected neighbours under attention."""


def times(rows: Tensor, weight: Tensor | None) -> Tensor:
    return rows if weight is None else rows @ weight.T


def narrows(weight: Tensor) -> bool:
    return weight.shape[1] > weight.shape[0]


class NarrowSide(NamedTuple):
    """Sums the narrower of the inputs and their projections. The targets are the first sources."""

    aggregate: Aggregate
    num_targets: int
    loops: bool
    #: For the sources, where their owners have made them already.
    messages: Tensor | None = None

    def mean(self, inputs: Tensor, weight: Tensor) -> Tensor:
        messages = messages_of(inputs, weight) if self.messages is None else self.messages
        sums, degrees = self.aggregate(messages)
        sums, degrees = (sums + messages[: len(sums)], degrees + 1) if self.loops else (sums, degrees)
        means = sums / degrees.clamp(min=1).unsqueeze(1)
        return means if narrows(weight) else means @ weight.T

    def own(self, inputs: Tensor, weight: Tensor | None) -> Tensor:
        return times(inputs[: self.num_targets], weight)


def messages_of(inputs: Tensor, weight: Tensor) -> Tensor:
    return inputs @ weight.T if narrows(weight) else inputs
