"""Running a command in a process of its own, and measuring it from outside. Linux only."""

import os
import shlex
import signal
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from sigma_gnn.errors import SigmaError

_SECONDS_BETWEEN_SAMPLES = 0.005
#: pip compiles what it installs, so a checkout may keep its bytecode too.
_AS_INSTALLED = {"PYTHONDONTWRITEBYTECODE": ""}


class KilledError(SigmaError):
    """The process was killed, as the kernel does when memory runs out."""


class Measurement(NamedTuple):
    seconds: float
    peak_rss_bytes: int
    #: The memory that no file on a disk backs, sampled; so a spike shorter than a sample can be missed.
    peak_anonymous_bytes: int
    stdout: str
    stderr: str


def kernel_figures(path: str) -> dict[str, int]:
    """The bytes in a file such as /proc/meminfo, by name."""
    rows = (line.split() for line in Path(path).read_text().splitlines() if line.endswith(" kB"))
    return {name.rstrip(":"): 1024 * int(size) for name, size, _ in rows}


def _anonymous_bytes(process_id: int) -> int:
    status = kernel_figures(f"/proc/{process_id}/status")
    # A file mapped from tmpfs is no more on a disk than the heap is.
    return sum(status.get(name, 0) for name in ("RssAnon", "RssShmem", "VmSwap"))


def measure(command: Sequence[object], folder: Path, variables: Mapping[str, str] = {}) -> Measurement:
    """Run a command in a folder, with more environment variables. It must succeed.

    A child's peak RSS starts from its parent's, so the calling process has to stay small.
    """
    words, anonymous = [str(word) for word in command], 0
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+", errors="replace") as err:
        started = time.perf_counter()
        process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            cwd=folder,
            env=os.environ | _AS_INSTALLED | variables,
        )
        try:
            # If memory runs out, the kernel should end this process and no other.
            Path(f"/proc/{process.pid}/oom_score_adj").write_text("1000")
            while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
                anonymous = max(anonymous, _anonymous_bytes(process.pid))
                time.sleep(_SECONDS_BETWEEN_SAMPLES)
        except BaseException:
            process.kill()
            process.wait()
            raise
        seconds, (_, status, usage) = time.perf_counter() - started, ended
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        stdout, stderr = out.read(), err.read()
    if process.returncode == -signal.SIGKILL:
        raise KilledError(f"{shlex.join(words)} was killed, likely for want of memory. Lower --scale.")
    if process.returncode:
        raise SigmaError(f"{shlex.join(words)} exited with status {process.returncode}:\n{stderr[-2000:]}")
    return Measurement(seconds, 1024 * usage.ru_maxrss, anonymous, stdout, stderr)
