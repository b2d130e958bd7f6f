"""The flags that `train`, `predict` and `doctor` share. Imports nothing slow until they are read."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sigma_gnn.training.cluster.config import ClusterConfig
    from sigma_gnn.training.config import TrainingConfig


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def add_setting_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--system", choices=("distdgl", "distgnn"), help="default: the one that the shards were written for"
    )
    parser.add_argument(
        "--engine",
        choices=("auto", "native", "dgl"),
        help="for DistDGL shards (default: native, unless the shards or the config need DGL)",
    )
    parser.add_argument(
        "--config", type=Path, metavar="YAML", help="training settings (default: the paper's)"
    )
    add_place_flags(parser)


def add_place_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cluster",
        type=Path,
        metavar="FILE",
        help="a cluster YAML or DGL's ip_config.txt (default: this machine)",
    )
    parser.add_argument(
        "--device",
        choices=("auto", "cpu", "cuda"),
        help="auto: DistDGL takes the GPUs that the cluster file lists, and DistGNN the CPUs",
    )
    parser.add_argument(
        "--trainers-per-machine",
        type=positive,
        metavar="N",
        help="DistDGL trainers for each part (default: from the cluster file, else as partitioned)",
    )
    parser.add_argument(
        "--backend", choices=("nccl", "gloo"), help="what trainers on GPUs talk over (default: nccl)"
    )


def read_settings(arguments: argparse.Namespace, **overrides: Any) -> "tuple[TrainingConfig, ClusterConfig]":
    """The two config files, with each override that is not None in place of the file's value."""
    from sigma_gnn.api.training import load_settings

    overrides |= {"device": arguments.device, "engine": arguments.engine}
    config, cluster = load_settings(arguments.config, arguments.cluster, overrides)
    return config, cluster.model_copy(update={"backend": arguments.backend}) if arguments.backend else cluster
