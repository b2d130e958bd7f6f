"""GraphSAGE, equal to a stack of `dgl.nn.SAGEConv` in output and parameter names."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, cast

import torch
from torch import Tensor, nn

from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.neighbours import Neighbours

#: From a layer's index, its outputs and its bias to the next layer's inputs. It may overwrite the outputs.
Activate = Callable[[int, Tensor, Tensor], Tensor]


class SageLayer(nn.Module):
    """Under `gcn`, its neighbours must have loops. The bias is left to what follows, to save a pass."""

    def __init__(self, in_width: int, out_width: int, aggregator: str) -> None:
        super().__init__()
        self.aggregator = aggregator
        self.fc_neigh = nn.Linear(in_width, out_width, bias=False)
        gain = nn.init.calculate_gain("relu")
        nn.init.xavier_uniform_(self.fc_neigh.weight, gain=gain)
        if aggregator == "gcn":
            self.bias = nn.Parameter(torch.zeros(out_width))
        else:
            self.fc_self = nn.Linear(in_width, out_width)
            nn.init.xavier_uniform_(self.fc_self.weight, gain=gain)

    @property
    def offset(self) -> Tensor:
        return self.bias if self.aggregator == "gcn" else self.fc_self.bias

    def forward(self, neighbours: Neighbours, inputs: Any) -> Tensor:
        means = neighbours.mean(inputs, self.fc_neigh.weight)
        return means if self.aggregator == "gcn" else means + neighbours.own(inputs, self.fc_self.weight)


def relu(index: int, values: Tensor, bias: Tensor) -> Tensor:
    return values.add_(bias).relu_()


class GraphSage(nn.Module):
    def __init__(self, config: TrainingConfig, num_features: int, num_classes: int) -> None:
        super().__init__()
        widths = config.widths(num_features, num_classes)
        self.layers = nn.ModuleList(SageLayer(*pair, config.aggregator) for pair in pairwise(widths))

    def __iter__(self) -> Iterator[SageLayer]:
        return cast(Iterator[SageLayer], iter(self.layers))

    def step(self, index: int, neighbours: Neighbours, inputs: Any, activate: Activate = relu) -> Tensor:
        """One layer, with the activation that follows it."""
        layer = cast(SageLayer, self.layers[index])
        values = layer(neighbours, inputs)
        return values + layer.offset if layer is self.layers[-1] else activate(index, values, layer.offset)

    def forward(self, blocks: Sequence[Neighbours], inputs: Any, activate: Activate = relu) -> Tensor:
        """The logits of the last layer's targets."""
        for index, neighbours in enumerate(blocks):
            inputs = self.step(index, neighbours, inputs, activate)
        return inputs
