"""On a first run, other processes compile the later steps' kernels, since numba compiles on one thread."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from sigma_gnn.api.pipeline import PartitionJob
from sigma_gnn.support import progress
from sigma_gnn.support.threads import thread_count


def _later_steps(job: PartitionJob) -> list[str]:
    """In the order in which one helper had best take them, to meet the command halfway."""
    algorithm, shards = job.request.algorithm, [] if job.system == "assignment" else [job.system]
    if job.assignment or algorithm.name != "sigma-plus":
        return shards
    return ["eviction", *shards, "refinement"] if algorithm.mode == "edge" else [*shards, "refinement"]


@contextmanager
def compiling_ahead(job: PartitionJob) -> Iterator[None]:
    """The command needs nothing of the helpers: it compiles whatever they have not begun."""
    steps = _later_steps(job)
    count = min(len(steps), thread_count() - 1)

    def start() -> None:
        with suppress(OSError):
            folder = running.enter_context(tempfile.TemporaryDirectory(prefix="sigma-gnn-"))
            for first in range(count):
                helper = subprocess.Popen(
                    [sys.executable, "-m", "sigma_gnn.cli.rehearsal", *steps[first::count]],
                    cwd=folder,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                running.enter_context(helper)
                running.callback(helper.kill)

    with ExitStack() as running:
        running.callback(progress.at_next_compilation.clear)
        progress.at_next_compilation.append(start)
        yield
