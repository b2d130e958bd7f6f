"""The settings of a training run. The model's and the optimiser's defaults are the SIGMA paper's."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from sigma_gnn.support.config import Config
from sigma_gnn.training.distdgl.budget import check_cache_size

_DEFAULT_FANOUT = 25
_ALL_NEIGHBOURS = -1
_Weight = Annotated[float, Field(ge=0, allow_inf_nan=False)]

Metric = Literal["accuracy", "macro_f1", "micro_f1", "roc_auc", "rmse", "mae", "mrr", "hits_at_10"]
#: The metrics of which less is better.
ERRORS = ("rmse", "mae")


class TrainingConfig(Config):
    """One model serves both systems; each ignores the other's keys."""

    task: Literal["auto", "classify", "multilabel", "regress", "link"] = "auto"
    target: str | tuple[str, ...] | None = None
    class_weights: Literal["none", "balanced"] | tuple[_Weight, ...] | dict[str, _Weight] = "none"
    decoder: Literal["auto", "dot", "distmult"] = "auto"
    negatives: int = Field(default=256, ge=1)
    candidates: int = Field(default=50_000, ge=2)

    model: Literal["sage", "gcn", "gat"] = "sage"
    layers: int = Field(default=2, ge=1, le=64)
    hidden: int = Field(default=16, ge=1)
    aggregator: Literal["gcn", "mean"] = "gcn"
    heads: int = Field(default=4, ge=1)
    bases: int = Field(default=0, ge=0)
    norm: Literal["none", "layer"] = "none"
    residual: bool = False
    dropout: float = Field(default=0.5, ge=0, lt=1)
    standardize: bool = False
    embedding_dim: int | None = Field(default=None, ge=1)

    learning_rate: float = Field(default=0.003, ge=0, allow_inf_nan=False)
    embedding_learning_rate: float | None = Field(default=None, ge=0, allow_inf_nan=False)
    weight_decay: float = Field(default=5e-4, ge=0, allow_inf_nan=False)
    schedule: Literal["constant", "linear", "cosine"] = "constant"
    epochs: int = Field(default=100, ge=1)
    seed: int = Field(default=0, ge=0)

    metric: Literal["auto", Metric] = "auto"
    keep: Literal["best", "last"] = "best"
    patience: int | None = Field(default=None, ge=1)

    device: Literal["auto", "cpu", "cuda"] = "auto"
    eval_every: int = Field(default=10, ge=0)
    checkpoint_every: int = Field(default=10, ge=0)
    predictions: bool = False
    tensorboard: bool = False

    # DistDGL
    engine: Literal["auto", "native", "dgl"] = "auto"
    batch_size: int = Field(default=1024, ge=1)
    fanouts: tuple[int, ...] = (_DEFAULT_FANOUT, _DEFAULT_FANOUT)

    # DistGNN
    scheme: Literal["cd-0", "cd-r", "0c"] = "cd-0"
    delay: int = Field(default=5, ge=1)
    reuse_sums: bool = True

    # DistDGL: how features reach a trainer. None of these changes what is computed.
    fetch: Literal["auto", "rows", "projected"] = "auto"
    feature_cache: float | str = 0.1
    prefetch: int = Field(default=2, ge=0, le=64)

    @field_validator("feature_cache", mode="before")
    @classmethod
    def _share_or_size(cls, size: Any) -> float | str:
        return check_cache_size(size)

    @field_validator("class_weights", mode="before")
    @classmethod
    def _names_are_text(cls, weights: Any) -> Any:
        return {str(name): each for name, each in weights.items()} if isinstance(weights, dict) else weights

    @model_validator(mode="wrap")
    @classmethod
    def _one_fanout_per_layer(cls, values: Any, build: Any) -> "TrainingConfig":
        config = build(values)
        if isinstance(values, dict) and "fanouts" not in values:
            # Written in place because the model is frozen, and may be the `self` of a constructor.
            vars(config)["fanouts"] = (_DEFAULT_FANOUT,) * config.layers
        if len(config.fanouts) != config.layers:
            raise ValueError(
                f"fanouts has {len(config.fanouts)} entries for {config.layers} layers. Give one per layer"
            )
        if any(fanout < 1 and fanout != _ALL_NEIGHBOURS for fanout in config.fanouts):
            raise ValueError("each of fanouts must be at least 1, or -1 for all neighbours")
        if config.engine == "native" and config.fetch != "auto":
            raise ValueError(
                "the native engine chooses what it sends. Leave out fetch, or take the engine dgl"
            )
        if config.model == "gat" and config.hidden % config.heads:
            raise ValueError(
                f"{config.heads} heads cannot share {config.hidden} numbers. Change hidden or heads"
            )
        if config.patience and not config.eval_every:
            raise ValueError("patience needs evaluations on the way. Set eval_every to 1 or more")
        return config

    def learning_rates(self, epoch: int) -> tuple[float, float]:
        """Of the weights, and of learned rows."""
        done = (epoch - 1) / self.epochs
        share = {"constant": 1, "linear": 1 - done, "cosine": (1 + math.cos(math.pi * done)) / 2}[
            self.schedule
        ]
        of_rows = self.learning_rate if self.embedding_learning_rate is None else self.embedding_learning_rate
        return self.learning_rate * share, of_rows * share

    def trajectory(self, system: str) -> dict[str, Any]:
        """The settings that decide the weights after each epoch, which a resumed run must keep."""
        keys = {"model", "layers", "hidden", "aggregator", "heads", "bases", "norm", "residual", "dropout"}
        keys |= {"standardize", "embedding_dim", "class_weights", "decoder", "negatives"}
        keys |= {"learning_rate", "embedding_learning_rate", "weight_decay", "schedule", "seed"}
        keys |= {"batch_size", "fanouts"} if system == "distdgl" else {"scheme", "delay"}
        return self.model_dump(mode="json", include=keys)
