"""A worker's line to the launcher: events appended to the file that its agent watches."""

import json
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from sigma_gnn.errors import SigmaError
from sigma_gnn.training.cluster.children import EVENTS_VARIABLE
from sigma_gnn.training.cluster.lease import remove_openmp_mark

_REPEAT_SECONDS = 0.5


def report(kind: str, **fields: Any) -> None:
    """Send one event. A single append keeps the lines of threads and subprocesses apart."""
    with open(os.environ[EVENTS_VARIABLE], "ab", buffering=0) as events:
        events.write(json.dumps({"type": kind, **fields}).encode() + b"\n")


def send_file(folder: Path, name: str, write: Callable[[Path], object]) -> None:
    """Write a file in the run folder, and have the agent take it to the launcher."""
    (folder / name).parent.mkdir(exist_ok=True)
    write(folder / name)
    report("file", name=name)


def repeat_in_background(action: Callable[[], None]) -> None:
    def repeat() -> None:
        while True:
            action()
            time.sleep(_REPEAT_SECONDS)

    threading.Thread(target=repeat, daemon=True).start()


def exit_now(status: int) -> NoReturn:
    """End without exit handlers: DGL's waits for all other clients, which may never come."""
    sys.stdout.flush()
    sys.stderr.flush()
    remove_openmp_mark(os.getpid())
    os._exit(status)


def fail(error: BaseException, where: str = "") -> NoReturn:
    """Log an exception, report it, and end the process."""
    try:
        traceback.print_exception(error)
        summary = str(error).strip().partition("\n")[0][:500]
        text = summary if isinstance(error, SigmaError) else f"{type(error).__name__}: {summary}"
        report("error", text=where + text)
    finally:
        exit_now(1)
