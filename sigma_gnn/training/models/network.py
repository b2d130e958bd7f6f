"""A stack of layers, with all other weights that every rank shares."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.models.layers import GatLayer, GcnLayer, Layer, SageLayer, TypedLayer
from sigma_gnn.training.problem import Problem

#: From a layer's index, its outputs and a bias to the next layer's inputs. It may overwrite the outputs.
Activate = Callable[[int, Tensor, Tensor], Tensor]


def relu(index: int, values: Tensor, bias: Tensor) -> Tensor:
    return values.add_(bias).relu_()


def _layer(config: TrainingConfig, problem: Problem, index: int, inputs: int, outputs: int) -> Layer:
    heads, is_last = config.heads * (config.model == "gat"), index == config.layers - 1
    if problem.is_typed:
        return TypedLayer(inputs, outputs, len(problem.relations), config.bases, heads, is_last)
    if config.model == "sage":
        return SageLayer(inputs, outputs, config.aggregator)
    return GatLayer(inputs, outputs, heads, is_last) if heads else GcnLayer(inputs, outputs)


class Network(nn.Module):
    """Each layer is followed by its residual, and all but the last by the norm, ReLU and dropout."""

    def __init__(self, config: TrainingConfig, problem: Problem) -> None:
        super().__init__()
        widths = problem.widths(config)
        layers = [_layer(config, problem, index, *pair) for index, pair in enumerate(pairwise(widths))]
        self.layers = nn.ModuleList(layers)
        self.norms = nn.ModuleList(nn.LayerNorm(width) for width in widths[1:-1] if config.norm == "layer")

        # A residual is the input itself where that fits, and else a weight, unless the layer has such a one.
        self.skips, self._identities = nn.ModuleDict(), set[int]()
        for index, (inputs, outputs) in enumerate(pairwise(widths) if config.residual else ()):
            if inputs == outputs and (index or not problem.table):
                self._identities.add(index)
            elif not layers[index].weighs_own:
                self.skips[str(index)] = nn.Linear(inputs, outputs, bias=False)

        encoded = {kind: own for kind, own in sorted(problem.features.items()) if own and problem.is_typed}
        self.encoders = nn.ModuleList(nn.Linear(own.width, widths[0]) for own in encoded.values())
        self._encoded_types = list(encoded)
        #: DistMult's, by relation: for finding a link's target, and for finding its source.
        self.relations = (
            nn.Parameter(torch.randn(len(problem.relations), 2, widths[-1]))
            if problem.uses_distmult(config)
            else None
        )

    def encoder(self, kind: str) -> nn.Linear:
        return cast(nn.Linear, self.encoders[self._encoded_types.index(kind)])

    def step(self, index: int, neighbours: Any, inputs: Any, activate: Activate = relu) -> Tensor:
        """One layer, with all that follows it."""
        layer = cast(Layer, self.layers[index])
        values = layer(neighbours, inputs)
        if index in self._identities:
            values = values + neighbours.own(inputs, None)
        elif str(index) in self.skips:
            values = values + neighbours.own(inputs, self.skips[str(index)].weight)
        if index == len(self.layers) - 1:
            return values + layer.offset
        if not self.norms:
            return activate(index, values, layer.offset)
        norm = cast(nn.LayerNorm, self.norms[index])
        return activate(
            index, functional.layer_norm(values + layer.offset, norm.normalized_shape, norm.weight), norm.bias
        )

    def forward(self, blocks: Sequence[Any], inputs: Any, activate: Activate = relu) -> Tensor:
        """The outputs of the last layer's targets."""
        for index, neighbours in enumerate(blocks):
            inputs = self.step(index, neighbours, inputs, activate)
        return inputs

    def queries(self, anchors: Tensor, relations: Tensor, side: int) -> Tensor:
        """What the outputs of a link's other end are multiplied with. On side 0, the anchors are sources."""
        return (
            anchors
            if self.relations is None
            else anchors * self.relations[:, side].index_select(0, relations)
        )
