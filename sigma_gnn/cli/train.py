"""`sigma-gnn train`: GraphSAGE on shards under DistDGL or DistGNN, on this machine or on a cluster."""

import argparse
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from sigma_gnn.cli import run_command
from sigma_gnn.cli.training_flags import add_setting_flags, positive, read_settings
from sigma_gnn.errors import InputError

_EPILOG = """\
examples:
  sigma-gnn train --partitions partitions/demo --epochs 20 --out runs/demo
  sigma-gnn train --partitions partitions/demo --cluster configs/cluster/two-servers-4xl40s.yaml
  torchrun --standalone --nproc-per-node 2 -m sigma_gnn.train --partitions partitions/demo
  sigma-gnn train --partitions partitions/demo --script train.py -- \\
      --graph_name {graph_name} --part_config {part_config} --ip_config {ip_config}
"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sigma-gnn train",
        description="Train GraphSAGE on shards, as several real processes here or on a cluster.",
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
        "--script", type=Path, metavar="FILE", help="run your own DistDGL script, not our trainer"
    )
    parser.add_argument(
        "script_arguments",
        nargs="*",
        metavar="-- ARGUMENT",
        help="for the script; {graph_name}, {part_config} and {ip_config} are filled in for each host",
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
    for flag in ("epochs", "seed", "predictions", "resume"):
        if getattr(arguments, flag) is not None and getattr(arguments, flag) is not False:
            raise InputError(
                f"--{flag} is for the built-in trainer. Put the script's own options after `--`."
            )


@contextmanager
def _hangup_as_sigterm() -> Iterator[None]:
    """A closed terminal ends the run in order, with its summary. Under nohup the run goes on."""
    before = signal.getsignal(signal.SIGHUP)
    if before == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, _end_after_hangup)
    try:
        yield
    finally:
        signal.signal(signal.SIGHUP, before)


def _end_after_hangup(number: int, frame: object) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the shell and the kernel each send one
    signal.raise_signal(signal.SIGTERM)


def _train(arguments: argparse.Namespace) -> None:
    from sigma_gnn.api.training import TrainingRun
    from sigma_gnn.support import progress
    from sigma_gnn.training.cluster.ranks import Rank
    from sigma_gnn.training.launcher import torchrun
    from sigma_gnn.training.launcher.display import result_lines
    from sigma_gnn.training.launcher.plan import Script

    _check_flags(arguments)
    config, cluster = read_settings(
        arguments, epochs=arguments.epochs, seed=arguments.seed, predictions=arguments.predictions
    )
    rank = Rank.of_this_process()
    if rank and rank.rank:
        torchrun.follow(rank, arguments.partitions, cluster, dry_run=arguments.dry_run)
        return
    with torchrun.leading(rank, arguments.partitions, cluster) if rank else nullcontext() as nodes:
        run = TrainingRun.planned(
            arguments.partitions,
            arguments.out,
            config,
            cluster,
            system=arguments.system,
            trainers_per_machine=arguments.trainers_per_machine,
            script=arguments.script and Script(arguments.script.resolve(), tuple(arguments.script_arguments)),
            resume=arguments.resume,
            nodes=nodes,
        )
        if arguments.dry_run:
            print("\n".join(run.dry_run()), end="")
            return
        with _hangup_as_sigterm(), progress.showing_progress():
            result = run.start()
        print("\n".join(result_lines(result, run.out)))


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    return run_command(lambda: _train(arguments))
