"""GraphSAGE in plain torch, equal to a stack of `dgl.nn.SAGEConv` in output and parameter names.

The graph enters only as a function that sums over neighbours, so sampled blocks and split
vertices share one model, and a GPU needs no CUDA build of DGL.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from sigma_gnn.training.config import TrainingConfig

# From a row for each source vertex to, for each target, the sum over its in-edges and their number.
# The targets are the first sources.
Aggregate = Callable[[Tensor], tuple[Tensor, Tensor]]
# From a layer's index and its activations to those that are kept, rescaled.
Dropout = Callable[[int, Tensor], Tensor]


class Projections(NamedTuple):
    """Stands for inputs that lie elsewhere. Each function takes a weight, and gives `inputs @ weight.T`."""

    # In whichever order the layer's edges number them. So under `gcn`, each target needs an edge to itself.
    of_sources: Callable[[Tensor], Tensor]
    # Only `mean` needs it.
    of_targets: Callable[[Tensor], Tensor] | None = None


class SageLayer(nn.Module):
    def __init__(self, in_width: int, out_width: int, aggregator: str) -> None:
        super().__init__()
        self.aggregator = aggregator
        # The linear map commutes with the sum, so it goes on the side that keeps messages narrow.
        self.narrows = in_width > out_width
        self.fc_neigh = nn.Linear(in_width, out_width, bias=False)
        gain = nn.init.calculate_gain("relu")
        nn.init.xavier_uniform_(self.fc_neigh.weight, gain=gain)
        if aggregator == "gcn":
            self.bias = nn.Parameter(torch.zeros(out_width))
        else:
            self.fc_self = nn.Linear(in_width, out_width)
            nn.init.xavier_uniform_(self.fc_self.weight, gain=gain)

    @property
    def message_width(self) -> int:
        return min(self.fc_neigh.in_features, self.fc_neigh.out_features)

    def messages(self, inputs: Tensor) -> Tensor:
        """What each vertex sends to its neighbours."""
        return self.fc_neigh(inputs) if self.narrows else inputs

    def combine(self, inputs: Tensor, messages: Tensor, sums: Tensor, degrees: Tensor) -> Tensor:
        """The targets' outputs, from their own inputs and messages and their neighbours' sums."""
        degrees = degrees.unsqueeze(1)
        mean = (sums + messages) / (degrees + 1) if self.aggregator == "gcn" else sums / degrees.clamp(min=1)
        neighbours = mean if self.narrows else self.fc_neigh(mean)
        return neighbours + (self.bias if self.aggregator == "gcn" else self.fc_self(inputs))

    def forward(self, aggregate: Aggregate, inputs: Tensor | Projections) -> Tensor:
        if isinstance(inputs, Projections):
            return self._from_projections(aggregate, inputs)
        messages = self.messages(inputs)
        sums, degrees = aggregate(messages)
        return self.combine(inputs[: len(sums)], messages[: len(sums)], sums, degrees)

    def _from_projections(self, aggregate: Aggregate, inputs: Projections) -> Tensor:
        sums, degrees = aggregate(inputs.of_sources(self.fc_neigh.weight))
        neighbours = sums / degrees.clamp(min=1).unsqueeze(1)
        if self.aggregator == "gcn":
            return neighbours + self.bias
        assert inputs.of_targets is not None
        return neighbours + inputs.of_targets(self.fc_self.weight) + self.fc_self.bias


class GraphSage(nn.Module):
    def __init__(self, config: TrainingConfig, num_features: int, num_classes: int) -> None:
        super().__init__()
        widths = [num_features, *[config.hidden] * (config.layers - 1), num_classes]
        self.layers = nn.ModuleList(SageLayer(*pair, config.aggregator) for pair in pairwise(widths))

    def forward(
        self, aggregates: Sequence[Aggregate], features: Tensor | Projections, dropout: Dropout | None = None
    ) -> Tensor:
        """The logits of the last layer's targets."""
        values: Any = features
        for index, (layer, aggregate) in enumerate(zip(self.layers, aggregates, strict=True)):
            values = layer(aggregate, values)
            if index < len(self.layers) - 1:
                values = dropout(index, values.relu()) if dropout else values.relu()
        return values
