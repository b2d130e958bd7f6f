"""The ranks that torchrun starts on one host, and how each comes to run its own trainer.

The first rank starts the host's agent, which starts the servers and that rank's trainer. Every other rank
waits on a socket for its trainer's command. So each trainer has its own rank's environment and cores, and
dies with it, while the agent watches and cleans up as on any other host.
"""

import hashlib
import json
import os
import select
import signal
import socket
import struct
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass

from sigma_gnn.errors import SigmaError
from sigma_gnn.training.cluster.children import (
    adopt_orphans,
    kill_descendants,
    send_line,
    spawn,
    wait_for_exit,
)

_POLL_SECONDS = 0.1
_PLACE_VARIABLES = ("RANK", "WORLD_SIZE", "LOCAL_RANK", "LOCAL_WORLD_SIZE", "GROUP_RANK", "GROUP_WORLD_SIZE")


@dataclass(frozen=True)
class Rank:
    """This process's place, as torchrun gave it."""

    rank: int
    world_size: int
    local_rank: int
    local_size: int
    host: int
    num_hosts: int

    @classmethod
    def of_this_process(cls) -> "Rank | None":
        """None unless torchrun started it."""
        if not all(name in os.environ for name in ("TORCHELASTIC_RUN_ID", *_PLACE_VARIABLES)):
            return None
        return cls(*(int(os.environ[name]) for name in _PLACE_VARIABLES))

    @property
    def socket_name(self) -> str:
        """The same for the ranks of one torchrun, and for no others on the machine."""
        run = [os.environ.get(name) for name in ("TORCHELASTIC_RUN_ID", "MASTER_ADDR", "MASTER_PORT")]
        return f"\0sigma-gnn-ranks-{hashlib.sha256(repr((run, self.host)).encode()).hexdigest()[:16]}"


def environment_without_place() -> dict[str, str]:
    """Ours, for a process that is no rank. A server must not take itself for rank 0."""
    return {name: value for name, value in os.environ.items() if name not in _PLACE_VARIABLES}


def _is_ours(connection: socket.socket) -> bool:
    """Any user can reach a socket without a file, and commands travel on this one."""
    _, user, _ = struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return user == os.getuid()


@contextmanager
def gathering(rank: Rank, seconds: float) -> Iterator[dict[int, socket.socket]]:
    """On a host's first rank: a connection to each of its other ranks, which end when the block does."""
    others: dict[int, socket.socket] = {}
    with ExitStack() as stack:
        listener = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            listener.bind(rank.socket_name)
        except OSError:
            raise SigmaError(
                "two processes of this host have LOCAL_RANK 0. Leave out torchrun's --virtual-local-rank."
            ) from None
        listener.listen(rank.local_size)
        listener.settimeout(seconds)
        while len(others) < rank.local_size - 1:
            try:
                connection = stack.enter_context(closing(listener.accept()[0]))
            except TimeoutError:
                raise SigmaError(
                    f"only {len(others) + 1} of this host's {rank.local_size} ranks came in {seconds:g} s. "
                    "Have every rank run the same command, or raise timeouts.start in the cluster file."
                ) from None
            if _is_ours(connection) and (number := connection.recv(32)):
                others[int(number)] = connection
        yield others


def run_own_trainer(rank: Rank, seconds: float) -> None:
    """On every other rank. It lasts until the first one ends, which tells torchrun how the run went."""
    with _connect(rank.socket_name, seconds) as connection, suppress(ConnectionError):
        connection.sendall(str(rank.rank).encode())
        with connection.makefile("rb") as lines:
            command = lines.readline()
        if not command:
            return
        adopt_orphans()
        try:
            _supervise(spawn(**json.loads(command)), connection)
        finally:
            kill_descendants()


def _connect(name: str, seconds: float) -> socket.socket:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        connection = socket.socket(socket.AF_UNIX)
        if connection.connect_ex(name) == 0 and _is_ours(connection):
            return connection
        connection.close()
        time.sleep(_POLL_SECONDS)
    raise SigmaError(f"this host's first rank did not answer within {seconds:g} s. See its output.")


def _supervise(trainer: subprocess.Popen, connection: socket.socket) -> None:
    def pass_on(number: int, frame: object) -> None:
        if trainer.returncode is None:
            os.kill(trainer.pid, signal.SIGTERM)

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, pass_on)
    send_line(connection, trainer.pid)
    while not select.select([connection], [], [], _POLL_SECONDS)[0]:
        if trainer.returncode is None and (ending := wait_for_exit(trainer)):
            send_line(connection, ending)
