"""Layers, with the outputs and the parameter names of DGL's or PyG's.

Each leaves its bias, as `offset`, to what follows it, which saves a pass.
"""

from typing import Any

import torch
from torch import Tensor, nn

from sigma_gnn.training.engine.attention import Heads
from sigma_gnn.training.engine.neighbours import Attending, Neighbours


def _glorot(*shape: int) -> nn.Parameter:
    bound = (6 / (shape[-2] + shape[-1])) ** 0.5
    return nn.Parameter(torch.empty(shape).uniform_(-bound, bound))


class Layer(nn.Module):
    #: Whether a vertex's own input has a weight to itself.
    weighs_own = False
    bias: Tensor

    @property
    def offset(self) -> Tensor:
        return self.bias


class SageLayer(Layer):
    """`dgl.nn.SAGEConv`. Under `gcn`, its neighbours must have loops."""

    def __init__(self, in_width: int, out_width: int, aggregator: str) -> None:
        super().__init__()
        self.weighs_own = aggregator != "gcn"
        self.fc_neigh = nn.Linear(in_width, out_width, bias=False)
        gain = nn.init.calculate_gain("relu")
        nn.init.xavier_uniform_(self.fc_neigh.weight, gain=gain)
        if self.weighs_own:
            self.fc_self = nn.Linear(in_width, out_width)
            nn.init.xavier_uniform_(self.fc_self.weight, gain=gain)
        else:
            self.bias = nn.Parameter(torch.zeros(out_width))

    @property
    def offset(self) -> Tensor:
        return self.fc_self.bias if self.weighs_own else self.bias

    def forward(self, neighbours: Neighbours, inputs: Any) -> Tensor:
        means = neighbours.mean(inputs, self.fc_neigh.weight)
        return means + neighbours.own(inputs, self.fc_self.weight) if self.weighs_own else means


class GcnLayer(Layer):
    """PyG's `GCNConv`. Its neighbours must have loops, and be symmetric."""

    def __init__(self, in_width: int, out_width: int) -> None:
        super().__init__()
        self.lin = nn.Linear(in_width, out_width, bias=False)
        self.lin.weight, self.bias = _glorot(out_width, in_width), nn.Parameter(torch.zeros(out_width))

    def forward(self, neighbours: Neighbours, inputs: Any) -> Tensor:
        return neighbours.mean(inputs, self.lin.weight)


class _WithHeads(Layer):
    def _add_heads(self, relations: int, out_width: int, heads: int, averages: bool) -> int:
        """The heads stand side by side, or are averaged. Returns their width together."""
        self._averages, width = averages, out_width if averages else out_width // heads
        self.att_src, self.att_dst = _glorot(relations, heads, width), _glorot(relations, heads, width)
        return heads * width

    def _attend(self, neighbours: Attending, inputs: Any, weight: Tensor) -> Tensor:
        means = neighbours.attend(inputs, weight, Heads(self.att_src, self.att_dst))
        return means.mean(dim=1) if self._averages else means.flatten(1).clone()


class GatLayer(_WithHeads):
    """PyG's `GATConv`. Its neighbours must have loops."""

    def __init__(self, in_width: int, out_width: int, heads: int, averages: bool) -> None:
        super().__init__()
        width = self._add_heads(1, out_width, heads, averages)
        self.lin = nn.Linear(in_width, width, bias=False)
        self.lin.weight, self.bias = _glorot(width, in_width), nn.Parameter(torch.zeros(out_width))

    def forward(self, neighbours: Attending, inputs: Any) -> Tensor:
        return self._attend(neighbours, inputs, self.lin.weight)


class TypedLayer(_WithHeads):
    """PyG's `RGCNConv`: a weight for each relation, or a mix of so many `bases`, and one for the vertex.

    With `heads`, each relation has a `GATConv`'s attention in place of its mean.
    """

    weighs_own = True

    def __init__(
        self, in_width: int, out_width: int, relations: int, bases: int, heads: int, averages: bool
    ) -> None:
        super().__init__()
        self._attends = heads > 0
        width = self._add_heads(relations, out_width, heads, averages) if heads else out_width
        self.weight = _glorot(bases or relations, in_width, width)
        self.comp = _glorot(relations, bases) if bases else None
        self.root, self.bias = _glorot(in_width, out_width), nn.Parameter(torch.zeros(out_width))

    def forward(self, neighbours: Attending, inputs: Any) -> Tensor:
        weight = self.weight if self.comp is None else torch.tensordot(self.comp, self.weight, dims=1)
        heard = self._attend(neighbours, inputs, weight) if self._attends else neighbours.mean(inputs, weight)
        return heard + neighbours.own(inputs, self.root.T)
