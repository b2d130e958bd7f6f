"""The processes that an agent starts: their logs, their events, their memory and their end."""

import codecs
import ctypes
import json
import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from sigma_gnn.training.cluster.channel import Channel, Message

# Names the file to which a process appends its events, one JSON object a line.
EVENTS_VARIABLE = "SIGMA_GNN_EVENTS"

_PR_SET_CHILD_SUBREAPER = 36
_KILL_SECONDS = 10.0
_LOG_BYTES_PER_POLL = 1 << 20


def adopt_orphans() -> None:
    """Make this process the parent of its children's orphans, so that none escapes `kill_descendants`."""
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def kill_descendants() -> None:
    """Kill and reap every process that descends from this one."""
    deadline = time.monotonic() + _KILL_SECONDS
    while (descendants := psutil.Process().children(recursive=True)) and time.monotonic() < deadline:
        for process in descendants:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.02)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass


class Child:
    """One process. It writes to files, which never block it, and `relay` passes on what is new."""

    def __init__(
        self, name: str, argv: Sequence[str], env: Mapping[str, str], cwd: str | None, folder: Path
    ) -> None:
        self.name = name
        self.running = True
        self._folder = folder
        self._peak_rss_bytes = 0
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._unfinished_event = b""
        log_path, events_path = folder / f"{name}.log", folder / f"{name}.events"
        events_path.touch()
        with log_path.open("ab") as log:
            self._process = subprocess.Popen(
                argv,
                env={**os.environ, **env, EVENTS_VARIABLE: str(events_path)},
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self.pid = self._process.pid
        self._log, self._events = log_path.open("rb"), events_path.open("rb")

    def relay(self, channel: Channel) -> None:
        """Send new output and events; and last of all, once it has ended, the exit."""
        if not self.running:
            return
        pid, status, usage = os.wait4(self.pid, os.WNOHANG)
        self.relay_output(channel, everything=bool(pid))
        if pid:
            self.running = False
            self._process.returncode = code = os.waitstatus_to_exitcode(status)
            peak = max(self._peak_rss_bytes, usage.ru_maxrss * 1024)
            channel.send("exited", name=self.name, code=code, peak_rss_bytes=peak)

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
        lines = Path(f"/proc/{self.pid}/status").read_text(errors="replace").splitlines()
        fields = {key: value.split() for key, _, value in (line.partition(":") for line in lines)}
        if "VmHWM" in fields:
            self._peak_rss_bytes = int(fields["VmHWM"][0]) * 1024
        return {"peak_rss_bytes": self._peak_rss_bytes, "suspended": fields["State"][0] == "T"}
