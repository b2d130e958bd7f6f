"""What there is to learn in some shards. The launcher finds it, so that no worker needs the other parts."""

from itertools import pairwise
from typing import Literal

from sigma_gnn.support.config import Config
from sigma_gnn.training.config import TrainingConfig
from sigma_gnn.training.engine.sides import Layer, Side, Wiring

Kind = Literal["classify", "multilabel", "regress", "link"]
SPLITS = ("train", "val", "test")

#: In the order in which they choose a model. Classes have a ROC AUC only where there are two.
_METRICS = {
    "classify": ("roc_auc", "accuracy", "macro_f1", "micro_f1"),
    "multilabel": ("roc_auc", "micro_f1", "macro_f1", "accuracy"),
    "regress": ("rmse", "mae"),
    "link": ("mrr", "hits_at_10", "roc_auc"),
}


class Features(Config):
    key: str
    width: int
    # Of the columns, where the shards know them.
    names: tuple[str, ...] | None = None
    # Empty, unless they are standardised.
    means: tuple[float, ...] = ()
    deviations: tuple[float, ...] = ()


class Labels(Config):
    vertex_type: str
    key: str
    # The number of classes, tags or targets.
    width: int
    names: tuple[str, ...] | None = None
    # Over the training vertices: each class's or tag's share, or each target's mean and deviation.
    means: tuple[float, ...] = ()
    deviations: tuple[float, ...] = ()
    # In the loss: of each class, or of each tag where it is present.
    weights: tuple[float, ...] = ()
    num_training: int = 0
    # Whether the targets are stored as class numbers: -1 is none, and `names` may have their values.
    are_numbered: bool = False


class Relation(Config):
    name: str
    source: str
    target: str
    # The number of the first relation that has the same edges, in either direction.
    family: int = 0
    # Whether it has each edge in both directions.
    is_symmetric: bool = False
    has_masks: bool = False
    is_predicted: bool = False


class Problem(Config):
    kind: Kind
    # For each type of vertex. Without features, its vertices have learned rows.
    features: dict[str, Features | None]
    # In the order of their names.
    relations: tuple[Relation, ...]
    # None for links.
    labels: Labels | None = None

    @property
    def is_typed(self) -> bool:
        return len(self.features) > 1 or len(self.relations) > 1

    @property
    def table(self) -> Features | None:
        """The features, where they are the first layer's inputs as they stand."""
        return None if self.is_typed else next(iter(self.features.values()))

    @property
    def learned_types(self) -> list[str]:
        return [kind for kind, features in self.features.items() if features is None]

    @property
    def metrics(self) -> tuple[str, ...]:
        has_many = self.kind == "classify" and self.labels is not None and self.labels.width != 2
        return _METRICS[self.kind][has_many:]

    def deciding_metric(self, config: TrainingConfig) -> str:
        return self.metrics[0] if config.metric == "auto" else config.metric

    def widths(self, config: TrainingConfig) -> list[int]:
        """Of the inputs, and of each layer's outputs."""
        inputs = self.table.width if self.table else config.embedding_dim or config.hidden
        return [
            inputs,
            *[config.hidden] * (config.layers - 1),
            self.labels.width if self.labels else config.hidden,
        ]

    def wiring(self, config: TrainingConfig) -> Wiring:
        loops = not self.is_typed and (config.model != "sage" or config.aggregator == "gcn")
        return Wiring(loops, symmetric=config.model == "gcn", attends=config.model == "gat")

    def layers(self, config: TrainingConfig) -> list[Layer]:
        layers = []
        for index, (inputs, outputs) in enumerate(pairwise(self.widths(config))):
            is_first = not index and self.table is not None
            projects = config.model == "gat" or (config.model == "gcn" and is_first)
            side: Side | None = "after" if self.is_typed else "before" if projects else None
            heads = config.heads if config.model == "gat" and index == config.layers - 1 else 1
            layers.append(Layer(inputs, outputs * heads, is_first, side))
        return layers

    def uses_distmult(self, config: TrainingConfig) -> bool:
        several = sum(relation.is_predicted for relation in self.relations) > 1
        return self.kind == "link" and (
            config.decoder == "distmult" or (config.decoder == "auto" and several)
        )
