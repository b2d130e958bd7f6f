"""One real all-reduce between a run's trainers, which is where a wrong network makes NCCL hang."""

import time
from collections.abc import Mapping

from sigma_gnn.training.cluster.channel import Message
from sigma_gnn.training.cluster.checks import Finding
from sigma_gnn.training.cluster.placement import Placement, torchrun_environment
from sigma_gnn.training.cluster.session import Session
from sigma_gnn.training.cluster.watch import Watch, Watched
from sigma_gnn.training.job import Device
from sigma_gnn.training.launcher.commands import WORKER_ARGUMENTS, Site, worker_environment
from sigma_gnn.training.launcher.plan import choose_backend

_REMEDIES = {
    "gloo": "Let the hosts reach each other on all TCP ports and with full-size packets, or set `interface`.",
    "nccl": "Pass --backend gloo, or try NCCL_P2P_DISABLE: 1, NCCL_IB_DISABLE: 1 or another `interface` in "
    "the cluster file.",
}


def try_all_reduce(
    session: Session, placement: Placement, facts: Mapping[int, Message], device: Device
) -> Finding:
    """On hosts that have passed their other checks, with the environment that training would have."""
    backend = choose_backend(session.cluster, device)
    watched = _start(session, placement, facts, device)
    problem = _wait(session, watched)
    if problem:
        return Finding(
            "all", "all-reduce", False, f"over {backend}, {problem.rstrip('.')}. {_REMEDIES[backend]}"
        )
    return Finding("all", "all-reduce", True, f"{len(watched)} trainer(s) on {device} agree over {backend}")


def _start(
    session: Session, placement: Placement, facts: Mapping[int, Message], device: Device
) -> list[Watched]:
    cluster, first, watched = session.cluster, Site.from_facts(facts[0]), []
    for index, host in enumerate(placement.hosts):
        site, processes = Site.from_facts(facts[index]), []
        for trainer in (trainer for trainer in placement.trainers if trainer.host == index):
            name = f"trainer{trainer.rank}"
            env = torchrun_environment(placement, trainer, first.address, first.ports[-1], site.folder.name)
            env |= worker_environment(cluster, host, site, device) | cluster.env
            argv = [site.python, *WORKER_ARGUMENTS, "all-reduce", device]
            processes.append({"name": name, "argv": argv, "env": env, "cwd": None})
            watched.append(Watched(name, "trainer", trainer.rank, host.name))
        session.send(index, "start", processes=processes, files={}, links={}, uses_fixed_names=False)
    return watched


def _wait(session: Session, watched: list[Watched]) -> str | None:
    """What went wrong, if anything."""
    limits, names = session.cluster.timeouts, [host.name for host in session.hosts]
    watch = Watch(watched, names, limits, reports_progress=False)
    began = time.monotonic()
    while not watch.finished():
        for message in session.poll():
            watch.see(message)
        if failure := watch.failure():
            return failure
        if not all(trainer.started for trainer in watched):
            began = time.monotonic()
        elif time.monotonic() - began > limits.all_reduce:
            return f"it did not end within {limits.all_reduce:g} s (timeouts.all_reduce)"
    return None
