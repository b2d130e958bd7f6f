"""A run whose processes torchrun starts. Rank 0 is its launcher, and torchrun's nodes are its hosts."""

import signal
import socket
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from sigma_gnn.errors import InputError, SigmaError
from sigma_gnn.training.cluster import meeting, ranks
from sigma_gnn.training.cluster.channel import Message
from sigma_gnn.training.cluster.children import end_with_parent
from sigma_gnn.training.cluster.config import ClusterConfig, Host
from sigma_gnn.training.cluster.network import LOOPBACK, is_loopback
from sigma_gnn.training.cluster.ranks import Rank
from sigma_gnn.training.cluster.transport import AGENT_ARGUMENTS
from sigma_gnn.training.launcher.inputs import Shards, open_shards
from sigma_gnn.training.launcher.plan import fingerprint

_CLEAN_UP_SECONDS = 15.0


@dataclass(frozen=True)
class Nodes:
    """torchrun's nodes, as rank 0 sees them: what each said of itself, and the connection to its agent."""

    reports: Sequence[Message]
    connections: Sequence[socket.socket]

    def arrange(
        self, shards: Shards, cluster: ClusterConfig, trainers_per_part: int | None
    ) -> tuple[ClusterConfig, int]:
        """The cluster with these hosts, and the trainers for each part that give every rank one."""
        sizes = [report["ranks"] for report in self.reports]
        per_part = ranks_per_part(sizes, shards.system, shards.num_parts, trainers_per_part)
        addresses = [None] * len(sizes) if cluster.interface else self._addresses()
        hosts = [
            Host(name=name, address=address, parts=size // per_part, python=report["python"])
            for name, address, size, report in zip(self._names(), addresses, sizes, self.reports, strict=True)
        ]
        update: Message = {"launcher": "torchrun", "hosts": tuple(hosts)}
        if "shared_filesystem" not in cluster.model_fields_set:
            update["shared_filesystem"] = len({report["shards"] for report in self.reports}) == 1
        return cluster.model_copy(update=update), per_part

    def _names(self) -> list[str]:
        """Containers may share a name, but each has its own GPUs, which are counted by name."""
        names = [report["name"] for report in self.reports]
        counts = Counter(names)
        return [name if counts[name] == 1 else f"{name}-{index}" for index, name in enumerate(names)]

    def _addresses(self) -> list[str | None]:
        """The ends of the connections to rank 0, which are known to work."""
        remote = [link for link in self.connections[1:] if not is_loopback(link.getpeername()[0])]
        if not remote:
            return [LOOPBACK] * len(self.connections)
        first = remote[0].getsockname()[0]
        pairs = zip(self.connections, self.reports, strict=True)
        return [report["address"] if link in remote else first for link, report in pairs]


def ranks_per_part(sizes: Sequence[int], system: str, num_parts: int, asked: int | None) -> int:
    """`sizes` has the number of ranks on each node. A part's trainers must share a node with its server."""
    total = sum(sizes)
    per_part = asked or (max(1, total // num_parts) if system == "distdgl" else 1)
    if total == per_part * num_parts and not any(size % per_part for size in sizes):
        return per_part
    started = f"torchrun started {' + '.join(map(str, sizes))} rank(s)"
    if num_parts % len(sizes):
        raise InputError(
            f"{started}, which do not fit {num_parts} part(s). Use a number of nodes that divides "
            f"{num_parts}, or partition with --num-parts {total // (asked or 1) or 1}."
        )
    multiple = ", or a multiple of it" if system == "distdgl" and not asked else ""
    raise InputError(
        f"{started}, which do not fit {num_parts} part(s). "
        f"Pass --nproc-per-node {num_parts // len(sizes) * (asked or 1)}{multiple}."
    )


def _check(cluster: ClusterConfig) -> None:
    if cluster.hosts or cluster.launcher not in ("auto", "torchrun"):
        raise InputError(
            "torchrun chooses the hosts. Take `hosts` and `launcher` out of the cluster file, "
            "or start the command without torchrun."
        )


def _describe(rank: Rank, partitions: Path) -> Message:
    try:
        shards = open_shards(partitions)
        stamp = fingerprint([file for part in range(shards.num_parts) for file in shards.files_of(part)])
    except (SigmaError, OSError):
        stamp = None  # rank 0 will send what this host needs
    return {"name": socket.gethostname(), "python": sys.executable, "ranks": rank.local_size, "shards": stamp}


@contextmanager
def _agent(connection: socket.socket, others: Mapping[int, socket.socket]) -> Iterator[subprocess.Popen]:
    """This host's agent. It has a session of its own, so that it outlives a kill of the rank, to clean up."""
    descriptors = {rank: other.fileno() for rank, other in others.items()}
    with connection:
        agent = subprocess.Popen(
            [sys.executable, *AGENT_ARGUMENTS, "torchrun", *(f"{r}={d}" for r, d in descriptors.items())],
            stdin=connection.fileno(),
            stdout=connection.fileno(),
            pass_fds=list(descriptors.values()),
            env=ranks.environment_without_place(),
            start_new_session=True,
        )
    try:
        yield agent
    finally:
        agent.terminate()
        try:
            agent.wait(_CLEAN_UP_SECONDS)
        except subprocess.TimeoutExpired:
            agent.kill()


@contextmanager
def leading(rank: Rank, partitions: Path, cluster: ClusterConfig) -> Iterator[Nodes]:
    """On rank 0: meet the other hosts. Every rank of this one ends when the block does."""
    end_with_parent(signal.SIGTERM)
    seconds = cluster.timeouts.start
    with ExitStack() as stack:
        others = stack.enter_context(ranks.gathering(rank, seconds))
        arrived = meeting.receive_hosts(rank, seconds) if rank.num_hosts > 1 else {}
        ours, agents = socket.socketpair()
        stack.enter_context(_agent(agents, others))
        arrived[0] = ours, _describe(rank, partitions)
        connections = [stack.enter_context(arrived[host][0]) for host in range(rank.num_hosts)]
        _check(cluster)
        yield Nodes([arrived[host][1] for host in range(rank.num_hosts)], connections)


def follow(rank: Rank, partitions: Path, cluster: ClusterConfig, *, dry_run: bool = False) -> None:
    """On every other rank: do as the launcher says, until the run ends."""
    end_with_parent(signal.SIGTERM)
    seconds = cluster.timeouts.start
    if rank.local_rank:
        ranks.run_own_trainer(rank, seconds)
        return
    with ranks.gathering(rank, seconds) as others:
        connection = meeting.join_launcher(rank, _describe(rank, partitions), seconds)
        with _agent(connection, others) as agent:
            if agent.wait() != 0 and not dry_run:
                raise SigmaError("the run failed. Rank 0's output names the cause.")
