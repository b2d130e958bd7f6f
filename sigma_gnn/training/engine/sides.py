"""Where in a layer to multiply by the weight, by counting operations and bytes. Needs no torch.

A layer sums own rows into bags, sends the other ranks theirs, and adds up what arrives. The weight may come:

    before   the sums: every source is projected, and projections cross
    between  the sums and the network: each bag is projected, and projections cross
    after    the network: only the targets are projected, and inputs cross
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

Side = Literal["before", "between", "after"]
SIDES: tuple[Side, ...] = ("before", "between", "after")

#: Its first batch is counted, to choose the sides. Training starts at 1.
TRIAL_EPOCH = 0

_NUMBER_BYTES = 4
#: Rough rates of a core and of a link of 1 Gbit/s, each a second. Only their ratios matter.
_OPERATIONS, _STREAMED_BYTES, _SUMMED_BYTES, _SENT_BYTES = 70e9, 9e9, 10e9, 125e6
_GPU_SPEED_UP = 50
#: Sums of features cross while an earlier step is computed, so only a share of their time counts.
_SHARE_NOT_HIDDEN = 0.4


class Wiring(NamedTuple):
    """What a model's layers ask of their edges."""

    #: Each target counts among its own neighbours.
    loops: bool
    #: In place of a mean, an edge weighs one over the root of its ends' degrees, as in GCN.
    symmetric: bool = False
    attends: bool = False

    @property
    def drops_stored_loops(self) -> bool:
        """As PyG's layers do, before they add their own."""
        return self.loops and (self.symmetric or self.attends)


class Work(NamedTuple):
    """One layer of one batch, over all ranks."""

    sources: float
    edges: float
    targets: float
    #: The bags that are sent.
    bags: float


class Layer(NamedTuple):
    in_width: int
    out_width: int
    #: Its inputs are features, which need no gradient.
    is_first: bool
    #: Where the model leaves no choice.
    only_side: Side | None = None

    def bytes_a_bag(self, side: Side) -> int:
        """A row goes out, and its gradient comes back."""
        if side == "after":
            return self.in_width * _NUMBER_BYTES * (2 - self.is_first)
        return self.out_width * _NUMBER_BYTES * 2

    def cheapest(self, work: Work, on_gpus: bool = False) -> Side:
        """
        >>> Layer(767, 16, True).cheapest(Work(sources=13_000, edges=220_000, targets=11_000, bags=3_000))
        'before'
        """
        speed = _GPU_SPEED_UP if on_gpus else 1
        return self.only_side or min(SIDES, key=lambda side: self._seconds(side, work, speed))

    def _seconds(self, side: Side, work: Work, speed: float) -> float:
        rows = {"before": work.sources, "between": work.targets + work.bags, "after": work.targets}[side]
        # Forward, the weight's gradient, and the inputs'. Features are gathered for both of theirs.
        passes, gathers = 3 - self.is_first, 2 * (self.is_first and side == "before")
        products = rows * self.in_width * self.out_width * 2 * passes / _OPERATIONS
        streams = (
            rows * (self.in_width + self.out_width) * _NUMBER_BYTES * (passes + gathers) / _STREAMED_BYTES
        )
        summed = 2 * self.out_width if side == "before" else self.in_width * (2 - self.is_first)
        sums = work.edges * summed * _NUMBER_BYTES / _SUMMED_BYTES
        hidden = _SHARE_NOT_HIDDEN if self.is_first and side == "after" else 1
        return (products + streams + sums) / speed + hidden * work.bags * self.bytes_a_bag(side) / _SENT_BYTES


def choose_sides(layers: Sequence[Layer], work: Sequence[Work], on_gpus: bool) -> list[tuple[Layer, Side]]:
    return [(layer, layer.cheapest(own, on_gpus)) for layer, own in zip(layers, work, strict=True)]


def fetch_of(first: Side) -> Literal["rows", "projected"]:
    """What the first layer sends, in the words of the setting `fetch`."""
    return "rows" if first == "after" else "projected"
