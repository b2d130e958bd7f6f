"""Setting up a process of a run, and the sampler processes that DGL spawns from it."""

import gc
import multiprocessing
import os
import re
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import spawn
from pathlib import Path
from typing import Any

from sigma_gnn.dgl_support import patches
from sigma_gnn.dgl_support.importing import import_dgl
from sigma_gnn.errors import SigmaError
from sigma_gnn.training.cluster.children import end_with_parent
from sigma_gnn.training.worker.reporting import fail, repeat_in_background, report

# The word that the agent looks for in /dev/shm when it cleans up.
TAG_VARIABLE = "SIGMA_GNN_TAG"
# The part that a process of DistDGL works on.
PART_VARIABLE = "SIGMA_GNN_PART"
# The same, given only where DGL must share its host with other parts or runs.
SHARED_HOST_PART_VARIABLE = "SIGMA_GNN_SHARED_HOST_PART"
# Set for a server whose part has GraphBolt's topology file.
GRAPHBOLT_VARIABLE = "SIGMA_GNN_GRAPHBOLT"
# `gloo` or `nccl`.
BACKEND_VARIABLE = "SIGMA_GNN_BACKEND"

_SAMPLER_DEATH_SECONDS = 3.0


def die_with_parent() -> None:
    """Have the kernel kill this process when its parent ends, even by SIGKILL."""
    end_with_parent(signal.SIGKILL)


@contextmanager
def lasting_objects() -> Iterator[None]:
    """Keep the garbage collector from scanning what the block's imports make, now or during an epoch."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def prepare_dgl() -> Any:
    """Import DGL, ready to serve or to train, here and in every process spawned from here."""
    with lasting_objects():
        dgl = import_dgl()
    tag = os.environ[TAG_VARIABLE]
    patches.allow_empty_arrays()
    patches.set_machine(int(os.environ[PART_VARIABLE]))
    if part := os.environ.get(SHARED_HOST_PART_VARIABLE):
        patches.share_a_host(f"{tag}-part{part}-")
    # The samplers' queues keep semaphores in /dev/shm, which would outlive a kill.
    multiprocessing.current_process()._config["semprefix"] = f"/{tag}"  # type: ignore[attr-defined]
    describe_parent = spawn.get_preparation_data
    spawn.get_preparation_data = lambda name: {**describe_parent(name), "sigma_gnn": _PrepareOnArrival()}
    return dgl


class _PrepareOnArrival:
    """Unpickling this is the first thing a spawned process does, before it imports the main script."""

    def __reduce__(self) -> tuple[Any, tuple[()]]:
        return _prepare_spawned, ()


def _prepare_spawned() -> None:
    die_with_parent()
    prepare_dgl()
    patches.replace("dist_context.init_process", [], _reporting_failure, "dist_context.CustomPool.__init__")


def _reporting_failure(sample: Callable[..., None]) -> Callable[..., None]:
    def sample_or_fail(*arguments: Any) -> None:
        try:
            sample(*arguments)
        except Exception as error:
            fail(error, "in a sampler process, ")

    return sample_or_fail


def watch_samplers() -> None:
    """Report the samplers' memory, and fail when one dies; DGL would wait half an hour for it."""
    context = import_dgl().distributed.dist_context
    peaks: dict[int, int] = {}

    def look() -> None:
        pool, _ = context.get_sampler_pool()
        before = sum(peaks.values())
        for process in pool.process_list if pool else ():
            if death := _cause_of_death(process.pid):
                fail(SigmaError(f"its sampler process {process.pid} {death}."))
            peaks[process.pid] = max(peaks.get(process.pid, 0), _peak_rss_bytes(process.pid))
        if sum(peaks.values()) > before:
            report("samplers", peak_rss_bytes=sum(peaks.values()))

    repeat_in_background(look)


def let_samplers_be_blamed() -> None:
    """Give `watch_samplers` time to speak first: a dying sampler's pipes break before it counts as dead."""
    if int(os.environ.get("DGL_NUM_SAMPLER", "0")):
        time.sleep(_SAMPLER_DEATH_SECONDS)


def _cause_of_death(pid: int) -> str | None:
    """How a child ended; None while it runs, or if it ended well."""
    try:
        ended = os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)  # DGL still has to join it
    except ChildProcessError:
        return None
    if ended is None or ended.si_status == 0:
        return None
    if ended.si_code == os.CLD_EXITED:
        return f"exited with status {ended.si_status}"
    return f"was killed by {signal.Signals(ended.si_status).name}"


def _peak_rss_bytes(pid: int) -> int:
    try:
        found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    except OSError:
        return 0
    return int(found[1]) * 1024 if found else 0
