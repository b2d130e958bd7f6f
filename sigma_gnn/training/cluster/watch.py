"""Deciding, from the agents' messages, whether a run has finished or failed, and who is to blame."""

import re
import signal
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum

from sigma_gnn.training.cluster import slurm
from sigma_gnn.training.cluster.channel import Message
from sigma_gnn.training.cluster.config import Timeouts
from sigma_gnn.training.cluster.facts import last_line

# One death makes its peers fail too, and their reports may come first.
_BLAME_SECONDS = 1.0
_SERVER_EXIT_SECONDS = 10.0
_SUSPENDED_LAUNCHER_SECONDS = 5.0
_BUS_ERROR_REMEDY = "Check for room in /dev/shm there, and that nothing has cut its shard short."
_LOST_PEER = re.compile(
    r"connection (closed|reset|refused)|broken pipe|by (remote )?peer|failed to recv", re.I
)


class _Blame(IntEnum):
    """How likely a failure is the cause and not an effect; the lowest is reported."""

    CERTAIN = 0
    LIKELY = 1
    EFFECT = 2


@dataclass
class Watched:
    """One process of the run."""

    name: str
    role: str
    rank: int
    host: str
    started: bool = False
    exit_code: int | None = None
    suspended_since: float | None = None
    steps: int = 0
    activity: str = "starting"
    last_output: str = ""
    explained: bool = False

    def __str__(self) -> str:
        return f"{self.role} rank {self.rank} on host {self.host}"


class Watch:
    """Feed it every message with `see`, and ask `failure` and `finished` in between.

    Processes report `started`, `progress` and `error` events. Without `reports_progress`, as for a
    user's script, a stall counts only once the first trainer has ended.
    """

    def __init__(
        self,
        processes: Sequence[Watched],
        host_names: Sequence[str],
        timeouts: Timeouts,
        *,
        reports_progress: bool,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._processes = {process.name: process for process in processes}
        self._host_names = host_names
        self._timeouts = timeouts
        self._reports_progress = reports_progress
        self._clock = clock
        self._began = self._last_progress = self._last_asked = clock()
        self._failures: list[tuple[_Blame, float, str]] = []

    def see(self, message: Message) -> None:
        kind = message["type"]
        if kind == "lost":
            self._fail(_Blame.CERTAIN, f"{self._describe_host(message['host'])}: {message['text']}")
        elif kind == "link" and not message["alive"]:
            here, there = self._describe_host(message["host"]), self._describe_host(message["peer"])
            self._fail(
                _Blame.CERTAIN,
                f"the link from {here} to {there} was silent for {self._timeouts.link:g} s (timeouts.link). "
                "Check the network between them.",
            )
        elif kind == "log":
            process = self._processes[message["name"]]
            process.last_output = last_line(message["text"])[-300:] or process.last_output
        elif kind == "status":
            process = self._processes[message["name"]]
            if not message["suspended"]:
                process.suspended_since = None
            elif process.suspended_since is None:
                process.suspended_since = self._clock()
        elif kind == "chunk":  # A worker's exit is queued behind its results.
            self._last_progress = self._clock()
        elif kind == "event":
            self._see_event(self._processes[message["name"]], message["event"])
        elif kind == "exited":
            self._see_exit(self._processes[message["name"]], message["code"])

    def _see_event(self, process: Watched, event: Message) -> None:
        if event["type"] == "started":
            process.started = True
            self._last_progress = self._clock()
        elif event["type"] == "progress":
            if event["steps"] > process.steps:
                self._last_progress = self._clock()
            process.steps, process.activity = event["steps"], event["activity"]
        elif event["type"] == "error":
            process.explained = True
            blame = _Blame.EFFECT if _LOST_PEER.search(event["text"]) else _Blame.CERTAIN
            self._fail(blame, f"{process} failed: {event['text']}")

    def _see_exit(self, process: Watched, code: int) -> None:
        process.exit_code = code
        self._last_progress = self._clock()
        output = f" Its last output: {process.last_output}" if process.last_output else ""
        if process.explained:
            return
        if code == -signal.SIGKILL:
            self._fail(_Blame.CERTAIN, _explain_kill(process))
        elif code == -signal.SIGBUS:
            self._fail(_Blame.CERTAIN, f"{process} was killed by SIGBUS. {_BUS_ERROR_REMEDY}")
        elif code < 0:
            # DGL aborts, or gets SIGPIPE, when a peer vanishes.
            blame = _Blame.EFFECT if -code in (signal.SIGABRT, signal.SIGPIPE) else _Blame.CERTAIN
            self._fail(blame, f"{process} was killed by {_signal_name(-code)}.{output}")
        elif code > 0:
            self._fail(_Blame.LIKELY, f"{process} exited with status {code}.{output}")
        elif not process.started and any(other.started for other in self._processes.values()):
            self._fail(_Blame.LIKELY, f"{process} exited without joining the run.{output}")

    def _describe_host(self, index: int) -> str:
        name = self._host_names[index]
        ranks = [str(trainer.rank) for trainer in self._trainers() if trainer.host == name]
        return f"host {name} (rank {', '.join(ranks)})"

    def _fail(self, blame: _Blame, text: str) -> None:
        self._failures.append((blame, self._clock(), text))

    def _trainers(self) -> list[Watched]:
        return [process for process in self._processes.values() if process.role == "trainer"]

    def killed(self) -> str | None:
        """The process that got a SIGKILL from outside the run, if any did."""
        victims = (process for process in self._processes.values() if process.exit_code == -signal.SIGKILL)
        return next(map(_explain_kill, victims), None)

    def finished(self) -> bool:
        """Whether all trainers ended well, and the servers have too or have had time to."""
        if self._failures or any(trainer.exit_code != 0 for trainer in self._trainers()):
            return False
        all_ended = all(process.exit_code is not None for process in self._processes.values())
        return all_ended or self._clock() - self._last_progress > _SERVER_EXIT_SECONDS

    def failure(self) -> str | None:
        """Why the run must end, once that is known."""
        now = self._clock()
        if now - self._last_asked > _SUSPENDED_LAUNCHER_SECONDS:
            self._began = self._last_progress = now
        self._last_asked = now
        if not self._failures:
            return self._overdue(now)
        return min(self._failures)[2] if now - self._failures[0][1] >= _BLAME_SECONDS else None

    def _overdue(self, now: float) -> str | None:
        limits = self._timeouts
        running = [process for process in self._processes.values() if process.exit_code is None]
        for process in running:
            if process.suspended_since is not None and now - process.suspended_since > limits.link:
                return (
                    f"{process} was suspended by a signal, and silent for {limits.link:g} s (timeouts.link)."
                )
        late = [process for process in self._processes.values() if not process.started]
        if late:
            if now - self._began <= limits.start:
                return None
            return (
                f"{_list(late)} did not start within {limits.start:g} s. "
                "See the log, or raise timeouts.start in the cluster file."
            )
        trainers = [process for process in running if process.role == "trainer"]
        can_tell = self._reports_progress or len(trainers) < len(self._trainers())
        if trainers and can_tell and now - self._last_progress > limits.stall:
            # Those in a collective are waiting for the others.
            suspects = [trainer for trainer in trainers if trainer.activity != "communication"] or trainers
            doing = f" (last seen in: {suspects[0].activity})" if self._reports_progress else ""
            return (
                f"no progress for {limits.stall:g} s: stuck on {_list(suspects)}{doing}. "
                "If one step can take that long, raise timeouts.stall in the cluster file."
            )
        return None


def _explain_kill(process: Watched) -> str:
    remedy = slurm.memory_remedy()
    cause = (
        f"it probably ran out of memory. {remedy}"
        if remedy
        else "the host probably ran out of memory: see dmesg there."
    )
    return f"{process} was killed by SIGKILL. If nobody killed it, {cause}"


def _list(processes: Sequence[Watched]) -> str:
    shown = ", ".join(map(str, processes[:4]))
    return shown if len(processes) <= 4 else f"{shown} and {len(processes) - 4} more"


def _signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"
