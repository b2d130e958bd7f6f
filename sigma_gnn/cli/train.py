"""`sigma-gnn train`: a model on shards, on this machine or on a cluster."""

import argparse
import os
import shlex
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sigma_gnn.cli import run_command
from sigma_gnn.cli.training_flags import add_setting_flags, positive, read_settings
from sigma_gnn.errors import InputError

if TYPE_CHECKING:
    from sigma_gnn.api.training import TrainingRun

#: The flags that stand in for a key of the config.
_SETTINGS = ("task", "target", "epochs", "seed", "predictions")
_EPILOG = """\
examples:
  sigma-gnn train --partitions partitions/demo --epochs 20 --out runs/demo
  sigma-gnn train --partitions partitions/demo --config configs/tuned.yaml
  sigma-gnn train --partitions partitions/demo --task link
  sigma-gnn train --partitions partitions/demo --cluster configs/cluster/two-servers-4xl40s.yaml
  torchrun --standalone --nproc-per-node 2 -m sigma_gnn.train --partitions partitions/demo
  sigma-gnn train --partitions partitions/demo --script examples/pyg_gat.py --engine native
  sigma-gnn train --partitions partitions/demo --script train.py -- \\
      --graph_name {graph_name} --part_config {part_config} --ip_config {ip_config}
"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sigma-gnn train",
        description="Train a model on shards, as several real processes here or on a cluster.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--partitions",
        type=Path,
        required=True,
        metavar="DIR",
        help="the partition command's --out, or its JSON",
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for the results (default: a new folder in runs/)"
    )
    add_setting_flags(parser)
    parser.add_argument(
        "--task",
        choices=("auto", "classify", "multilabel", "regress", "link"),
        help="what is learned (default: as the labels suggest)",
    )
    parser.add_argument(
        "--target",
        nargs="+",
        metavar="NAME",
        help="on a typed graph: the labelled type, or the relations to predict",
    )
    parser.add_argument("--epochs", type=positive, metavar="N", help="in place of the config's")
    parser.add_argument("--seed", type=int, metavar="N", help="in place of the config's")
    parser.add_argument(
        "--predictions",
        action="store_true",
        default=None,
        help="write predictions.csv, under your own vertex IDs",
    )
    parser.add_argument("--resume", action="store_true", help="continue from the checkpoint in --out")
    parser.add_argument("--dry-run", action="store_true", help="print every command, and start nothing")
    parser.add_argument(
        "--script",
        type=Path,
        metavar="FILE",
        help="run your own script: for DistDGL, or with --engine native one that calls open_shards",
    )
    parser.add_argument(
        "script_arguments",
        nargs="*",
        metavar="-- ARGUMENT",
        help="for the script; {partitions}, {graph_name}, {part_config} and {ip_config} are filled in",
    )
    return parser


def _check_flags(arguments: argparse.Namespace) -> None:
    if arguments.script is None:
        if arguments.script_arguments:
            raise InputError(
                f"{arguments.script_arguments[0]!r} is not an option, and there is no --script to take it."
            )
        if arguments.resume and arguments.out is None:
            raise InputError("--resume needs --out: the folder of the run to continue.")
        return
    if not arguments.script.is_file():
        raise InputError(
            f"there is no script at {arguments.script}. Give --script the path of a Python file."
        )
    for flag in (*_SETTINGS, "resume"):
        if getattr(arguments, flag) is not None and getattr(arguments, flag) is not False:
            raise InputError(
                f"--{flag} is for the built-in trainer. Put the script's own options after `--`."
            )


def _describe(result: dict[str, Any], run: "TrainingRun") -> Iterator[str]:
    from sigma_gnn.training.launcher.display import result_lines
    from sigma_gnn.training.predicting.vertex_ids import has_original_ids

    yield from result_lines(result, run.out)
    if run.plan.problem and has_original_ids(shards := run.plan.shards) and not shards.layout.is_graphbolt:
        root = shards.layout.root
        places = shlex.join(
            ["--run", str(run.out), "--partitions", min(str(root), os.path.relpath(root), key=len)]
        )
        yield f"Next: sigma-gnn predict {places} --embeddings"


def _train(arguments: argparse.Namespace) -> None:
    from sigma_gnn.api.training import TrainingRun
    from sigma_gnn.cli.launching import launch
    from sigma_gnn.training.launcher.plan import Script

    _check_flags(arguments)
    config, cluster = read_settings(arguments, **{flag: getattr(arguments, flag) for flag in _SETTINGS})
    plan = partial(
        TrainingRun.planned,
        arguments.partitions,
        arguments.out,
        config,
        cluster,
        system=arguments.system,
        script=arguments.script and Script(arguments.script.resolve(), tuple(arguments.script_arguments)),
        resume=arguments.resume,
    )
    launch(arguments, cluster, plan, _describe)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    return run_command(lambda: _train(arguments))
