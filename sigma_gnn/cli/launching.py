"""Starting a run from the command line, alone or as one of torchrun's ranks."""

import argparse
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from sigma_gnn.api.training import TrainingRun
from sigma_gnn.support import progress
from sigma_gnn.training.cluster.config import ClusterConfig
from sigma_gnn.training.cluster.ranks import Rank
from sigma_gnn.training.launcher import torchrun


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


def launch(
    arguments: argparse.Namespace,
    cluster: ClusterConfig,
    plan: Callable[..., TrainingRun],
    describe: Callable[[dict[str, Any], TrainingRun], Iterator[str]],
) -> None:
    """`plan` takes torchrun's `nodes`."""
    rank = Rank.of_this_process()
    if rank and rank.rank:
        torchrun.follow(rank, arguments.partitions, cluster, dry_run=arguments.dry_run)
        return
    with torchrun.leading(rank, arguments.partitions, cluster) if rank else nullcontext() as nodes:
        run = plan(trainers_per_machine=arguments.trainers_per_machine, nodes=nodes)
        if arguments.dry_run:
            print("\n".join(run.dry_run()), end="")
            return
        with _hangup_as_sigterm(), progress.showing_progress():
            result = run.start()
        print("\n".join(describe(result, run)))
