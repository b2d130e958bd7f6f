"""Joint batches: all ranks sample together, and each vertex only where it lives. All calls are collective."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from sigma_gnn.training.engine.bags import Bags, Renumbering
from sigma_gnn.training.engine.blocks import HiddenBlock, Join, TableBlock
from sigma_gnn.training.engine.exchange import HostLink, Routes
from sigma_gnn.training.engine.meters import Meter
from sigma_gnn.training.engine.ones import Ones, Sums
from sigma_gnn.training.engine.routing import Routed, Router, requested_bags
from sigma_gnn.training.engine.sampling import sample
from sigma_gnn.training.engine.shard import Part, Shard, open_shard
from sigma_gnn.training.engine.sides import Layer, Side, Work


class Hop(NamedTuple):
    """A layer's edges at one rank."""

    targets: np.ndarray
    #: Of own rows: a bag for each run of a target, and then those that the other ranks have asked for.
    bags: Bags
    routed: Routed
    #: For each run, its number of edges.
    degrees: np.ndarray
    routes: Routes


class Batch(NamedTuple):
    """The input layer first."""

    blocks: list[TableBlock | HiddenBlock]
    targets: list[np.ndarray]
    counts: Counter[str]


def open_own_shard(part: Part, link: HostLink, meter: Meter) -> Shard:
    def find_owners(parts: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Any rank of a part knows, so each asks the one that has its own place."""
        ranks = parts * part.ranks_per_part + link.rank % part.ranks_per_part
        with meter.doing("communication"):
            asked, routes = link.send(rows, np.bincount(ranks, minlength=link.size))
            return link.carry(part.owners()[asked], routes.back())

    return open_shard(part, link.rank, find_owners, meter.advance)


class JointSampler:
    """One thread at a time may use it. With `loops`, each target counts among its own neighbours."""

    def __init__(self, shard: Shard, link: HostLink, loops: bool) -> None:
        self.shard, self.link, self._loops = shard, link, loops
        self._router, self._renumbering = Router(shard, link.size), Renumbering(shard.part.size)

    def hop(self, targets: np.ndarray, fanout: int, salt: np.uint64, meter: Meter) -> Hop:
        picked = sample(self.shard.edges, self.shard.keys, targets, fanout, salt)
        routed = self._router.route(picked, targets[picked.targets] if self._loops else targets[:0])
        ours = routed.requests.counts
        with meter.doing("communication"):
            theirs = self.link.swap(ours)
            asked = self.link.carry(
                routed.requests.members, Routes(ours[:, 0].tolist(), theirs[:, 0].tolist())
            )
        bags, degrees = routed.local.followed_by(requested_bags(asked)), np.diff(picked.offsets) + self._loops
        routes = Routes(theirs[:, 1].tolist(), ours[:, 1].tolist())
        return Hop(targets, bags, routed, degrees, routes)

    def work(
        self, seeds: np.ndarray, fanouts: Sequence[int], salts: Sequence[np.uint64], meter: Meter
    ) -> list[Work]:
        """What each layer of this batch would be, over all ranks."""
        counts = []
        for fanout, salt in zip(reversed(fanouts), reversed(salts), strict=True):
            hop = self.hop(seeds, fanout, salt, meter)
            seeds = self._renumbering.apply(seeds, hop.bags.members)
            counts.append([len(seeds), len(hop.bags.members), len(hop.degrees), sum(hop.routes.sent)])
        with meter.doing("communication"):
            return [Work(*own) for own in self.link.gather(np.array([counts[::-1]])).sum(axis=0).tolist()]

    def batch(
        self,
        seeds: np.ndarray,
        layers: Sequence[tuple[Layer, Side]],
        fanouts: Sequence[int],
        salts: Sequence[np.uint64],
        meter: Meter,
    ) -> Batch:
        batch = Batch([], [], Counter())
        for (layer, side), fanout, salt in reversed(list(zip(layers, fanouts, salts, strict=True))):
            hop = self.hop(seeds, fanout, salt, meter)
            join = self.join(hop, meter, goes_back=not layer.is_first or side != "after")
            block: TableBlock | HiddenBlock
            if layer.is_first and side != "before":
                block = TableBlock(side, seeds, hop.bags, join)
            else:
                seeds = self._renumbering.apply(seeds, hop.bags.members)
                gather = Sums(Ones.of(*hop.bags), Ones.of(*hop.bags.transposed(len(seeds))))
                if layer.is_first:
                    block = TableBlock(side, hop.targets, hop.bags, join, seeds, gather)
                else:
                    block = HiddenBlock(side, gather, join)
            batch.blocks.insert(0, block)
            batch.targets.insert(0, hop.targets)
            batch.counts.update(hop.routed.traffic(self._router.is_far, layer.bytes_a_bag(side)))
        return batch

    def join(self, hop: Hop, meter: Meter, goes_back: bool = False) -> Join:
        arriving = hop.routed.arriving
        returning = Ones.of(*arriving.transposed(sum(hop.routes.received))) if goes_back else None
        scales = torch.from_numpy(1 / np.maximum(hop.degrees, 1).astype(np.float32)[:, None])
        return Join(hop.routes, Ones.of(*arriving), returning, scales, meter)
