"""One step of a sweep as a process of its own, with a log and a time limit."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from pathlib import Path

_GUARD = Path(__file__).with_name("guard.py")
_LOG_TAIL_BYTES = 1 << 14
_LONGEST_CAUSE = 1000
_POLL_SECONDS = 0.02


def run_module(
    arguments: list[str],
    log: Path,
    *,
    time_limit: float,
    grace_seconds: float,
    lock: int,
    cancelled: threading.Event,
) -> str | None:
    """Run `python -m ARGUMENTS` to its end. Return None, or why it failed.

    The descriptor `lock` stays open until the process is gone, even where the sweep goes first.
    Setting `cancelled` from another thread ends the process, and raises CancelledError here.
    """
    command = [sys.executable, "-I", "-S", str(_GUARD), str(grace_seconds), sys.executable, "-m", *arguments]
    with log.open("wb") as output:
        guard = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            pass_fds=[lock],
        )
    deadline = time.monotonic() + time_limit
    try:
        while (status := guard.poll()) is None:
            if time.monotonic() > deadline:
                return f"It passed the time limit of {time_limit:g} s. Raise time_limit to let it finish."
            if cancelled.wait(_POLL_SECONDS):
                raise CancelledError
    finally:
        assert guard.stdin is not None
        guard.stdin.close()
        guard.wait()
    return None if status == 0 else _cause(status, _tail(log))


def _tail(log: Path) -> list[str]:
    with log.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES))
        return [line for line in file.read().decode(errors="replace").splitlines() if line.strip()]


def _cause(status: int, lines: list[str]) -> str:
    if status == 128 + signal.SIGKILL:
        return "It was killed (SIGKILL), most likely for want of memory."
    if status - 128 in set(signal.Signals):
        return f"It was ended by {signal.Signals(status - 128).name}."
    messages = [index for index, line in enumerate(lines) if line.startswith("error: ")]
    if messages:
        return " ".join(lines[messages[-1] :]).removeprefix("error: ")[:_LONGEST_CAUSE]
    return f"It exited with status {status}" + (f": {lines[-1][:_LONGEST_CAUSE]}" if lines else ".")
