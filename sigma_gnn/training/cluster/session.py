"""The launcher's side: one agent per host, and the stream of what they report."""

import queue
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType

from sigma_gnn import __version__
from sigma_gnn.errors import SigmaError
from sigma_gnn.training.cluster.channel import PROTOCOL_VERSION, Channel, Message
from sigma_gnn.training.cluster.config import ClusterConfig, Host
from sigma_gnn.training.cluster.facts import last_line
from sigma_gnn.training.cluster.transport import agent_command, starts_directly, startup_remedy

_POLL_SECONDS = 0.1
_STOP_SECONDS = 15.0
# A longer gap between two polls means that the launcher itself was suspended.
_SUSPENDED_SECONDS = 5.0


class _Link:
    """One agent: its process on this machine, and the channel through it."""

    def __init__(self, command: list[str], index: int, inbox: Path, messages: queue.SimpleQueue) -> None:
        self.greeted = self.lost = self.closed = False
        self.errors = tempfile.TemporaryFile()  # noqa: SIM115 (Session.stop closes it)
        # In a session of its own, so that a signal to our process group leaves it alive to clean up.
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self.errors, start_new_session=True
        )
        assert self.process.stdin and self.process.stdout
        self.channel = Channel(
            self.process.stdout,
            self.process.stdin,
            inbox,
            lambda message: messages.put(message | {"host": index}),
        )

    def last_words(self) -> tuple[int | None, str]:
        """The exit status of a process whose output has ended, and its last line of errors."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout=2)
        self.errors.seek(0)
        return self.process.returncode, last_line(self.errors.read().decode(errors="replace"))


class Session:
    """Starts the agents on entry, and on exit waits until they have cleaned up.

    Every message has the index of its `host`. Whatever goes wrong with a host as a whole arrives
    as one message, `lost`, whose `text` gives the cause.
    """

    def __init__(self, cluster: ClusterConfig, hosts: Sequence[Host], inbox: Path) -> None:
        self.cluster = cluster
        self.hosts = hosts
        self._inbox = inbox
        self._messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._links: dict[int, _Link] = {}
        self._last_poll = self._awake_since = time.monotonic()

    def __enter__(self) -> "Session":
        for index, host in enumerate(self.hosts):
            command = agent_command(self.cluster, host)
            try:
                self._links[index] = _Link(command, index, self._inbox, self._messages)
            except OSError as error:
                text = f"cannot run {command[0]}: {error.strerror}. Install it, or correct the cluster file."
                self._messages.put({"type": "lost", "host": index, "text": text})
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for _ in self.stop():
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
            if message["protocol"] == PROTOCOL_VERSION:
                return None
            return self._lose(index, f"it has sigma-gnn {message['version']}. Install {__version__} there.")
        if message["type"] == "error":
            return self._lose(index, message["text"])
        if message["type"] == "closed":
            link = self._links[index]
            link.closed = True
            status, words = link.last_words()
            words = words.rstrip(".") or f"exit status {status}"
            if link.greeted:
                return self._lose(index, f"its agent ended, or the connection broke ({words}).")
            remedy = startup_remedy(self.cluster, self.hosts[index], status, words)
            return self._lose(index, f"cannot start there ({words}). {remedy}")
        return message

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

    def stop(self) -> Iterator[Message]:
        """End the run on every host, yielding the agents' last messages."""
        for link in self._links.values():
            link.lost = True  # so that its end is not news
            link.channel.send("stop")
            link.channel.close()
        deadline = time.monotonic() + min(_STOP_SECONDS, self.cluster.timeouts.link)
        # A host that never answered has started nothing, and one that fell silent cleans up by itself.
        while time.monotonic() < deadline and any(self._expects_farewell(index) for index in self._links):
            yield from self.poll()
        for index, link in self._links.items():
            # SIGTERM lets a direct agent finish its clean-up, and ends ssh or srun.
            link.process.terminate()
            try:
                link.process.wait(_STOP_SECONDS if starts_directly(self.cluster, self.hosts[index]) else 2)
            except subprocess.TimeoutExpired:
                link.process.kill()
                link.process.wait()
            link.errors.close()
        self._links.clear()
        self._messages = queue.SimpleQueue()

    def _expects_farewell(self, index: int) -> bool:
        link = self._links[index]
        return link.greeted and not link.closed
