"""Joint batches: all ranks sample together, and each vertex only where it lives. All calls are collective."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sigma_gnn.training.engine.bags import Bags, Renumbering, grouped
from sigma_gnn.training.engine.blocks import AttendingBlock, Block, Join, SummingBlock, TableBlock
from sigma_gnn.training.engine.exchange import HostLink, Pull, Routes
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.ones import Ones, Sums
from sigma_gnn.training.engine.parts import Part
from sigma_gnn.training.engine.relations import ByRelation
from sigma_gnn.training.engine.routing import Routed, Router, requested_bags
from sigma_gnn.training.engine.sampling import Sample, sample
from sigma_gnn.training.engine.shard import Shard, Slots, open_slots
from sigma_gnn.training.engine.sides import Layer, Side, Wiring, Work

#: From the slots of some edges' sources and targets, and their relations, to those that a batch must not see.
Withheld = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Hop(NamedTuple):
    """A layer's edges at one rank."""

    targets: np.ndarray
    picked: Sample
    #: Of own rows: a bag for each run of a target, and then those that the other ranks have asked for.
    bags: Bags
    routed: Routed
    routes: Routes


class Batch(NamedTuple):
    """The input layer first."""

    blocks: list[Block]
    targets: list[np.ndarray]
    counts: Counter[str]


def open_own_slots(part: Part, link: HostLink, meter: Meter) -> Slots:
    def find_owners(parts: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Any rank of a part knows, so each asks the one that has its own place."""
        with meter.doing("communication"):
            return link.look_up(
                part.owners(), parts * part.ranks_per_part + link.rank % part.ranks_per_part, rows
            )

    return open_slots(part, link.rank, find_owners, meter.advance)


def _column(values: np.ndarray) -> Tensor:
    return torch.from_numpy(values.astype(np.float32, copy=False)[:, None])


class JointSampler:
    """One thread at a time may use it."""

    def __init__(self, shard: Shard, link: HostLink, wiring: Wiring) -> None:
        self.shard, self.link, self.wiring = shard, link, wiring
        self._router = Router(shard, link.size, pushes=not wiring.attends)
        self._renumbering = Renumbering(shard.part.size)

    def hop(
        self,
        targets: np.ndarray,
        fanout: int,
        salt: np.uint64,
        meter: Meter,
        withheld: Withheld | None = None,
    ) -> Hop:
        picked = sample(self.shard.edges, self.shard.part.keys, targets, fanout, salt)
        if withheld:
            runs = np.repeat(np.arange(len(picked.runs)), np.diff(picked.offsets))
            slots = picked.sources ^ (picked.sources >> 31)
            picked = picked.without(
                withheld(slots, targets[picked.targets][runs], self._relations(picked)[runs])
            )
        routed = self._router.route(picked, targets if self.wiring.loops else targets[:0])
        ours = routed.requests.counts
        with meter.doing("communication"):
            theirs = self.link.swap(ours)
            asked = self.link.carry(
                routed.requests.members, Routes(ours[:, 0].tolist(), theirs[:, 0].tolist())
            )
        routes = Routes(theirs[:, 1].tolist(), ours[:, 1].tolist())
        return Hop(targets, picked, routed.local.followed_by(requested_bags(asked)), routed, routes)

    def _relations(self, picked: Sample) -> np.ndarray:
        return (
            self.shard.edges.relations[picked.runs]
            if self.shard.part.is_typed
            else np.zeros_like(picked.runs)
        )

    def work(
        self, seeds: np.ndarray, fanouts: Sequence[int], salts: Sequence[np.uint64], meter: Meter
    ) -> list[Work]:
        """What each layer of this batch would be, over all ranks."""
        counts = []
        for fanout, salt in zip(reversed(fanouts), reversed(salts), strict=True):
            hop = self.hop(seeds, fanout, salt, meter)
            seeds = self._renumbering.apply(seeds, hop.bags.members)
            counts.append([len(seeds), len(hop.bags.members), len(hop.picked.runs), sum(hop.routes.sent)])
        with meter.doing("communication"):
            return [Work(*own) for own in self.link.gather(np.array([counts[::-1]])).sum(axis=0).tolist()]

    def batch(
        self,
        seeds: np.ndarray,
        layers: Sequence[tuple[Layer, Side]],
        fanouts: Sequence[int],
        salts: Sequence[np.uint64],
        meter: Meter,
        withheld: Withheld | None = None,
    ) -> Batch:
        batch = Batch([], [], Counter())
        for (layer, side), fanout, salt in reversed(list(zip(layers, fanouts, salts, strict=True))):
            hop = self.hop(seeds, fanout, salt, meter, withheld)
            if layer.is_first and side != "before":
                batch.blocks.insert(
                    0, TableBlock(side, seeds, hop.bags, self.join(hop, meter, side != "after"))
                )
            else:
                block = self.attending(hop, meter) if self.wiring.attends else self.summing(hop, side, meter)
                batch.blocks.insert(0, block)
                seeds = block.sources
            batch.targets.insert(0, hop.targets)
            batch.counts.update(hop.routed.traffic(self._router.is_far, layer.bytes_a_bag(side)))
        return batch

    def symmetric_scales(self, rows: np.ndarray) -> Tensor:
        return _column((self.shard.edges.degrees(rows) + 1) ** -0.5)

    def join(self, hop: Hop, meter: Meter, goes_back: bool) -> Join:
        arriving, picked, loops = hop.routed.arriving, hop.picked, self.wiring.loops
        returning = Ones.of(*arriving.transposed(sum(hop.routes.received))) if goes_back else None
        scales = _column(np.maximum(np.diff(picked.offsets) + loops, 1)).reciprocal_()
        if self.wiring.symmetric:  # The sample's mean stands for each of the run's edges.
            offsets = self.shard.edges.offsets
            scales *= _column(offsets[picked.runs + 1] - offsets[picked.runs] + loops)
            scales *= self.symmetric_scales(hop.targets[picked.targets])
        return Join(hop.routes, Ones.of(*arriving), returning, scales, meter)

    def _runs(self, hop: Hop) -> ByRelation | None:
        return (
            ByRelation.of(hop.picked.targets, self._relations(hop.picked))
            if self.shard.part.is_typed
            else None
        )

    def summing(self, hop: Hop, side: Side, meter: Meter) -> SummingBlock:
        sources = self._renumbering.apply(hop.targets, hop.bags.members)
        gather = Sums(Ones.of(*hop.bags), Ones.of(*hop.bags.transposed(len(sources))))
        scales = self.symmetric_scales(sources) if self.wiring.symmetric else None
        join = self.join(hop, meter, goes_back=True)
        return SummingBlock(sources, len(hop.targets), self._runs(hop), side, gather, join, scales)

    def attending(self, hop: Hop, meter: Meter) -> AttendingBlock:
        sources = self._renumbering.apply(hop.targets, hop.bags.members)
        local, arriving, pairs = hop.routed.local, hop.routed.arriving, None
        own, served = np.split(hop.bags.members, [len(local.members)])
        runs = np.concatenate([local.bag_of_each(), arriving.bag_of_each()])
        members = np.concatenate([own, arriving.members + np.int32(len(sources))])
        if self.shard.part.is_typed:
            relations = self._relations(hop.picked)[runs].astype(np.int64)
            distinct, members = np.unique(relations << 32 | members, return_inverse=True)
            pairs = ByRelation.of(distinct & 0xFFFFFFFF, distinct >> 32)
        edges = Ones.of(*grouped(runs, members.astype(np.int32), local.size))
        pull = Pull(torch.from_numpy(served.astype(np.int64)), hop.routes)
        return AttendingBlock(sources, len(hop.targets), self._runs(hop), pull, edges, pairs, meter)
