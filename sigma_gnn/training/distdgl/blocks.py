"""The edges of a batch from DGL's sampler, at one layer."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sigma_gnn.training.engine.ones import Ones, Sums


@dataclass(frozen=True)
class SortedBlock:
    sums: Sums

    def to(self, device: torch.device) -> "SortedBlock":
        return SortedBlock(self.sums.to(device))

    def __call__(self, messages: Tensor) -> tuple[Tensor, Tensor]:
        return self.sums(messages), self.sums.forward.offsets.diff().to(messages.dtype)


@dataclass(frozen=True)
class Block:
    sources: Tensor
    targets: Tensor
    num_targets: int

    def with_loops(self) -> "Block":
        """With an edge from each target to itself. The targets are the first sources."""
        loops = torch.arange(self.num_targets, dtype=self.sources.dtype)
        return Block(torch.cat([self.sources, loops]), torch.cat([self.targets, loops]), self.num_targets)

    def sorted(self, num_sources: int) -> SortedBlock:
        """Worth it even for one use: gathering and scattering a message an edge takes far longer."""
        sources, targets = self.sources.cpu().numpy(), self.targets.cpu().numpy()
        incoming = Ones.at(targets, sources, self.num_targets)
        return SortedBlock(Sums(incoming, Ones.at(sources, targets, num_sources)))

    def __call__(self, messages: Tensor) -> tuple[Tensor, Tensor]:
        return self.sorted(len(messages)).to(messages.device)(messages)
