"""Runs a command for as long as its standard input stays open: `python guard.py GRACE COMMAND...`.

The sweep holds the other end of that pipe, so the command ends with the sweep even after a SIGKILL.
The command cannot watch the pipe itself, since a partitioner may hold the GIL for hours.
This file runs as a script without site-packages, to start in milliseconds.
"""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress


def _stop_at_end_of_input(child: subprocess.Popen, grace_seconds: float) -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    child.terminate()
    threading.Event().wait(grace_seconds)
    child.kill()


def main(grace_seconds: float, command: list[str]) -> int:
    """Return the command's exit status, or 128 plus the signal that ended it."""
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    signal.signal(signal.SIGTERM, lambda number, frame: child.terminate())
    threading.Thread(target=_stop_at_end_of_input, args=(child, grace_seconds), daemon=True).start()
    status = child.wait()
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(child.pid, signal.SIGKILL)
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), sys.argv[2:]))
