"""The processes that an agent starts: their logs, their events, their memory and their end."""

import codecs
import ctypes
import json
import os
import select
import signal
import socket
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from sigma_gnn.errors import SigmaError
from sigma_gnn.training.cluster.channel import Channel, Message
from sigma_gnn.training.cluster.lease import remove_openmp_mark

# Names the file to which a process appends its events, one JSON object a line.
EVENTS_VARIABLE = "SIGMA_GNN_EVENTS"

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_KILL_SECONDS = 10.0
_LOG_BYTES_PER_POLL = 1 << 20


def adopt_orphans() -> None:
    """Make this process the parent of its children's orphans, so that none escapes `kill_descendants`."""
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def end_with_parent(number: signal.Signals) -> None:
    """Have the kernel send this process a signal when its parent ends, even by SIGKILL."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(number), 0, 0, 0)


def kill_descendants() -> None:
    """Kill and reap every process that descends from this one."""
    deadline = time.monotonic() + _KILL_SECONDS
    while (descendants := psutil.Process().children(recursive=True)) and time.monotonic() < deadline:
        _kill(descendants)
        time.sleep(0.02)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass


def _kill(processes: Sequence[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
        remove_openmp_mark(process.pid)


def spawn(argv: Sequence[str], env: Mapping[str, str], cwd: str | None, log: str) -> subprocess.Popen:
    with open(log, "ab") as output:
        return subprocess.Popen(
            argv,
            env={**os.environ, **env},
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )


def wait_for_exit(process: subprocess.Popen) -> tuple[int, int] | None:
    """The exit code and the peak memory of a child that has ended. None, at once, while it runs."""
    pid, status, usage = os.wait4(process.pid, os.WNOHANG)
    if not pid:
        return None
    remove_openmp_mark(pid)
    process.returncode = code = os.waitstatus_to_exitcode(status)
    return code, usage.ru_maxrss * 1024


def send_line(connection: socket.socket, value: object) -> None:
    connection.sendall(json.dumps(value).encode() + b"\n")


class _RankChild:
    """A trainer that its own torchrun rank starts for the agent; `ranks` has the other end."""

    def __init__(self, rank: socket.socket, command: Message) -> None:
        self._rank, self._lines = rank, rank.makefile("rb", buffering=0)
        try:
            send_line(rank, command)
            self.pid = int(self._lines.readline())
            self._process = psutil.Process(self.pid)
        except (OSError, ValueError, psutil.Error):
            raise SigmaError(f"torchrun's rank {command['env']['RANK']} has ended. See its output.") from None

    def wait_for_exit(self) -> tuple[int, int] | None:
        if not select.select([self._rank], [], [], 0)[0]:
            return None
        with suppress(OSError, ValueError):
            code, peak = json.loads(self._lines.readline())
            return code, peak
        self.kill()
        return -signal.SIGKILL, 0  # with its rank

    def kill(self) -> None:
        with suppress(psutil.Error):
            _kill([*self._process.children(recursive=True), self._process])


class Child:
    """One process. It writes to files, which never block it, and `relay` passes on what is new."""

    def __init__(
        self,
        name: str,
        argv: Sequence[str],
        env: Mapping[str, str],
        cwd: str | None,
        folder: Path,
        rank: socket.socket | None = None,
    ) -> None:
        self.name = name
        self.running = True
        self._folder = folder
        self._peak_rss_bytes = 0
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._unfinished_event = b""
        log_path, events_path = folder / f"{name}.log", folder / f"{name}.events"
        for path in (log_path, events_path):
            path.touch()
        command: Message = {"argv": argv, "cwd": cwd, "log": str(log_path)}
        command["env"] = {**env, EVENTS_VARIABLE: str(events_path)}
        self._process = _RankChild(rank, command) if rank else spawn(**command)
        self.pid = self._process.pid
        self._log, self._events = log_path.open("rb"), events_path.open("rb")

    def relay(self, channel: Channel) -> None:
        """Send new output and events; and last of all, once it has ended, the exit."""
        if not self.running:
            return
        process = self._process
        ending = process.wait_for_exit() if isinstance(process, _RankChild) else wait_for_exit(process)
        self.relay_output(channel, everything=bool(ending))
        if ending:
            self.running = False
            code, peak = ending
            channel.send("exited", name=self.name, code=code, peak_rss_bytes=max(self._peak_rss_bytes, peak))

    def kill_unless_descendant(self) -> None:
        if isinstance(self._process, _RankChild):
            self._process.kill()

    def relay_output(self, channel: Channel, *, everything: bool) -> None:
        if text := self._decoder.decode(self._log.read(-1 if everything else _LOG_BYTES_PER_POLL)):
            channel.send("log", name=self.name, text=text)
        *lines, self._unfinished_event = (self._unfinished_event + self._events.read()).split(b"\n")
        for event in map(json.loads, lines):
            if event["type"] == "file":
                channel.send_file(self._folder / event["name"], event["name"], remove=True)
            else:
                channel.send("event", name=self.name, event=event)

    def status(self) -> Message:
        """The peak memory so far, and whether a signal has suspended the process."""
        try:
            lines = Path(f"/proc/{self.pid}/status").read_text(errors="replace").splitlines()
        except OSError:  # a rank has just reaped it
            lines = ["State: X"]
        fields = {key: value.split() for key, _, value in (line.partition(":") for line in lines)}
        if "VmHWM" in fields:
            self._peak_rss_bytes = int(fields["VmHWM"][0]) * 1024
        return {"peak_rss_bytes": self._peak_rss_bytes, "suspended": fields["State"][0] == "T"}
