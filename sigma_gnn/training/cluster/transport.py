"""How the launcher reaches a host: directly, over ssh, or through Slurm."""

import math
import os
import shlex
import sys

from sigma_gnn.errors import SigmaError
from sigma_gnn.training.cluster import slurm
from sigma_gnn.training.cluster.config import ClusterConfig, Host

AGENT_ARGUMENTS = ("-m", "sigma_gnn.training.cluster.agent")


def list_hosts(cluster: ClusterConfig) -> tuple[Host, ...]:
    """The hosts of the cluster file, else those of the Slurm job, else this machine."""
    hosts = cluster.hosts
    if not hosts and cluster.launcher == "torchrun":
        raise SigmaError(
            "the cluster file says `launcher: torchrun`, but torchrun did not start this command. "
            "Run `torchrun ... -m sigma_gnn.train`, or take that line out."
        )
    if not hosts:
        names = slurm.host_names() if cluster.launcher == "slurm" else ["localhost"]
        hosts = tuple(Host(name=name) for name in names)
    return tuple(cluster.with_defaults(host) for host in hosts)


def starts_directly(cluster: ClusterConfig, host: Host) -> bool:
    return cluster.launcher == "auto" and host.is_loopback


def python_of(host: Host) -> str:
    return host.python or sys.executable


def agent_command(cluster: ClusterConfig, host: Host) -> list[str]:
    """The command that starts a host's agent, connected to the command's standard streams."""
    python = python_of(host)
    if starts_directly(cluster, host):
        return [os.path.expanduser(python), *AGENT_ARGUMENTS]
    if cluster.launcher == "slurm":
        step = slurm.step_command(host.name, cluster.srun_options)
        return [*step, os.path.expanduser(python), *AGENT_ARGUMENTS]
    seconds = math.ceil(cluster.timeouts.link)
    # The user's options come first, because ssh takes the first value it sees.
    defaults = ["BatchMode=yes", f"ConnectTimeout={seconds}", f"ServerAliveInterval={seconds}"]
    options = [*(host.ssh_options or ()), "-T", *(word for option in defaults for word in ("-o", option))]
    return ["ssh", *options, host.name, f"exec {_quote_path(python)} {shlex.join(AGENT_ARGUMENTS)}"]


def _quote_path(path: str) -> str:
    """Quote a path for the remote shell, leaving only a leading ~/ for it to expand."""
    return f"~/{shlex.quote(path[2:])}" if path.startswith("~/") else shlex.quote(path)


def startup_remedy(cluster: ClusterConfig, host: Host, status: int | None, output: str) -> str:
    """What to do about an agent that never said hello."""
    python = python_of(host)
    if "No module named" in output:
        return (
            f"Install sigma-gnn with its train extra for {python} there, or set `python` in the cluster file."
        )
    if status in (126, 127) or starts_directly(cluster, host):
        return f"Set `python` in the cluster file to a Python with sigma-gnn; it is now {python}."
    if cluster.launcher == "slurm":
        return f"Check that `srun --overlap --nodes=1 --nodelist={host.name} true` works inside the job."
    check = shlex.join(["ssh", *(host.ssh_options or ()), host.name, "true"])
    return f"Check the host's name in the cluster file, and that `{check}` works without asking anything."
