"""The launcher's side: one agent per host, and the stream of what they report."""

import queue
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import IO

from sigma_gnn.errors import SigmaError
from sigma_gnn.support.code_version import code_version
from sigma_gnn.training.cluster import slurm
from sigma_gnn.training.cluster.channel import Channel, Message
from sigma_gnn.training.cluster.config import ClusterConfig, Host
from sigma_gnn.training.cluster.facts import last_line
from sigma_gnn.training.cluster.transport import agent_command, starts_directly, startup_remedy

_POLL_SECONDS = 0.1
_STOP_SECONDS = 15.0
# A longer gap between two polls means that the launcher itself was suspended.
_SUSPENDED_SECONDS = 5.0

_Deliver = Callable[[Message], None]


class _Link:
    """The channel to one agent."""

    def __init__(self, reader: IO[bytes], writer: IO[bytes], inbox: Path, deliver: _Deliver) -> None:
        self.greeted = self.lost = self.closed = False
        self.channel = Channel(reader, writer, inbox, deliver)

    def last_words(self) -> tuple[int | None, str]:
        """The exit status and the errors of whatever carried a channel that has closed."""
        return None, "torchrun's node has gone"

    def end(self, seconds: float) -> None:
        """Let go of the agent, which has been told to stop."""


class _ProcessLink(_Link):
    """A channel through a process on this machine: the agent itself, ssh or srun."""

    def __init__(self, command: list[str], inbox: Path, deliver: _Deliver) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (`end` closes it)
        # In a session of its own, so that a signal to our process group leaves it alive to clean up.
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            start_new_session=True,
        )
        assert self._process.stdin and self._process.stdout
        super().__init__(self._process.stdout, self._process.stdin, inbox, deliver)

    def last_words(self) -> tuple[int | None, str]:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=2)
        self._errors.seek(0)
        return self._process.returncode, self._errors.read().decode(errors="replace")

    def end(self, seconds: float) -> None:
        self._process.terminate()  # lets a direct agent finish its clean-up, and ends ssh or srun
        try:
            self._process.wait(seconds)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._errors.close()


class Session:
    """Starts the agents on entry, and on exit waits until they have cleaned up.

    Every message has the index of its `host`. Whatever goes wrong with a host as a whole arrives
    as one message, `lost`, whose `text` gives the cause.
    """

    def __init__(
        self,
        cluster: ClusterConfig,
        hosts: Sequence[Host],
        inbox: Path,
        connections: Sequence[socket.socket] = (),
    ) -> None:
        """`connections` lead to agents that are running already, as under torchrun."""
        self.cluster = cluster
        self.hosts = hosts
        self._inbox = inbox
        self._connections = connections
        self._messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._links: dict[int, _Link] = {}
        self._last_poll = self._awake_since = time.monotonic()

    def __enter__(self) -> "Session":
        for index in range(len(self.hosts)):
            self._open_link(index, self._messages)
        return self

    def _open_link(self, index: int, messages: queue.SimpleQueue[Message]) -> None:
        def deliver(message: Message) -> None:
            messages.put(message | {"host": index})

        if self._connections:
            link = self._connections[index]
            self._links[index] = _Link(link.makefile("rb"), link.makefile("wb"), self._inbox, deliver)
            return
        command = agent_command(self.cluster, self.hosts[index])
        try:
            self._links[index] = _ProcessLink(command, self._inbox, deliver)
        except OSError as error:
            text = f"cannot run {command[0]}: {error.strerror}. Install it, or correct the cluster file."
            deliver({"type": "lost", "text": text})

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for _ in self.stop(failed=error is not None):
            pass

    def send(self, host: int, kind: str, **fields: object) -> None:
        if host in self._links:
            self._links[host].channel.send(kind, **fields)

    def send_file(self, host: int, path: Path, destination: str) -> None:
        self._links[host].channel.send_file(path, destination)

    @property
    def file_bytes_sent(self) -> int:
        return sum(link.channel.file_bytes_sent for link in self._links.values())

    def lost_error(self, message: Message) -> SigmaError:
        return SigmaError(f"host {self.hosts[message['host']].name}: {message['text']}")

    def poll(self) -> list[Message]:
        """The messages that have arrived, after a short wait for the first."""
        arrived = []
        with suppress(queue.Empty):
            arrived.append(self._messages.get(timeout=_POLL_SECONDS))
            arrived.extend(self._messages.get_nowait() for _ in range(self._messages.qsize()))
        messages = [passed for message in arrived if (passed := self._interpret(message))]
        return messages + list(self._silent_hosts())

    def _interpret(self, message: Message) -> Message | None:
        index = message["host"]
        if message["type"] == "hello":
            self._links[index].greeted = True
            if message["version"] == code_version():
                return None
            difference = f"it has sigma-gnn {message['version']}, and the launcher has {code_version()}"
            return self._lose(index, f"{difference}. Install the same code everywhere.")
        if message["type"] == "error":
            return self._lose(index, message["text"])
        if message["type"] == "closed":
            self._links[index].closed = True
            return self._lose(index, self._explain_end(index))
        return message

    def _explain_end(self, index: int) -> str:
        link = self._links[index]
        status, errors = link.last_words()
        if self.cluster.launcher == "slurm" and slurm.reports_lack_of_memory(errors):
            return f"Slurm ended the run there for want of memory. {slurm.memory_remedy()}"
        words = last_line(errors).rstrip(".") or f"exit status {status}"
        if link.greeted or self._connections:
            return f"its agent ended, or the connection broke ({words})."
        remedy = startup_remedy(self.cluster, self.hosts[index], status, words)
        return f"cannot start there ({words}). {remedy}"

    def _lose(self, index: int, text: str) -> Message | None:
        link = self._links[index]
        already_lost, link.lost = link.lost, True
        return None if already_lost else {"type": "lost", "host": index, "text": text}

    def _silent_hosts(self) -> Iterator[Message]:
        now = time.monotonic()
        if now - self._last_poll > _SUSPENDED_SECONDS:
            self._awake_since = now
        self._last_poll = now
        for index, link in self._links.items():
            key = "link" if link.greeted else "start"
            limit = getattr(self.cluster.timeouts, key)
            if not link.lost and now - max(link.channel.last_heard, self._awake_since) > limit:
                link.lost = link.closed = True
                text = f"silent for {limit:g} s (timeouts.{key}). Check that it is up, and its network link."
                yield {"type": "lost", "host": index, "text": text}

    def stop(self, *, failed: bool = False) -> Iterator[Message]:
        """End the run on every host, yielding the agents' last messages."""
        for link in self._links.values():
            link.lost = True  # so that its end is not news
            link.channel.send("stop", failed=failed)
            link.channel.close()
        deadline = time.monotonic() + min(_STOP_SECONDS, self.cluster.timeouts.link)
        # A host that never answered has started nothing, and one that fell silent cleans up by itself.
        while time.monotonic() < deadline and any(self._expects_farewell(index) for index in self._links):
            yield from self.poll()
        for index, link in self._links.items():
            link.end(_STOP_SECONDS if starts_directly(self.cluster, self.hosts[index]) else 2)
        self._links.clear()
        self._messages = queue.SimpleQueue()

    def _expects_farewell(self, index: int) -> bool:
        link = self._links[index]
        return link.greeted and not link.closed
