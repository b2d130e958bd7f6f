"""Going on from the checkpoint when Slurm requeues a job, or torchrun restarts its ranks."""

import json
import os
import socket
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

from sigma_gnn.errors import InputError
from sigma_gnn.training.launcher.checkpoints import Checkpoints
from sigma_gnn.training.launcher.plan import Plan


def attempts(plan: Plan) -> dict[str, str]:
    """Each job that this run is a part of, with a word for the job's present attempt."""
    found = {}
    if job := os.environ.get("SLURM_JOB_ID"):
        found[f"slurm {job}"] = os.environ.get("SLURM_RESTART_COUNT", "0")
    if plan.cluster.launcher == "torchrun":
        # Not by its count of restarts, which leaves out those that another node caused.
        torchrun = psutil.Process(os.getppid())
        found[f"torchrun {socket.gethostname()} {torchrun.pid} {torchrun.create_time():.0f}"] = str(
            os.getpid()
        )
    return found


def interrupted_run(plan: Plan, summaries: Iterable[Path]) -> Path | None:
    """The folder in which an earlier attempt of this very job left a checkpoint of this very run."""
    now = attempts(plan)
    for path in sorted(summaries, reverse=True) if now and plan.script is None else ():
        with suppress(OSError, ValueError, LookupError, TypeError, InputError):
            earlier = json.loads(path.read_bytes())
            restarted = any(
                now.get(job, attempt) != attempt for job, attempt in dict(earlier["jobs"]).items()
            )
            if restarted and earlier["partitions"] == str(plan.shards.layout.config_path):
                Checkpoints(plan, path.parent).resumable_epochs()
                return path.parent
    return None
