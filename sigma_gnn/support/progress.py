"""Phases of work: timed always, and shown when a command asks for it.

A terminal gets a live bar and a log gets plain lines, both on standard error. The library is silent.
"""

import resource
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_SECONDS_BETWEEN_LOG_LINES = 10.0


class Phase:
    """A named stretch of work. `advance` may be called from any thread."""

    def __init__(self, name: str, total: float | None, display: "_LogDisplay | None") -> None:
        self.name = name
        self.total = total
        self.done = 0.0
        self._display = display

    def advance(self, amount: float = 1) -> None:
        self.done += amount
        if self._display:
            self._display.update(self)


class _LogDisplay:
    def __init__(self) -> None:
        self.notes: set[str] = set()
        self._last_line_time = time.monotonic()

    def line(self, text: str) -> None:
        self._last_line_time = time.monotonic()
        print(text, file=sys.stderr, flush=True)

    def start(self, phase: Phase) -> None:
        self.line(f"{phase.name} ...")

    def update(self, phase: Phase) -> None:
        if phase.total and time.monotonic() - self._last_line_time > _SECONDS_BETWEEN_LOG_LINES:
            self.line(f"{phase.name}: {min(phase.done / phase.total, 1):.0%}")

    def stop(self, phase: Phase) -> None:
        """A log has nothing to erase."""


class _TerminalDisplay(_LogDisplay):
    def __init__(self) -> None:
        from rich import progress as bars
        from rich.console import Console

        super().__init__()
        self.bars = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._tasks: dict[Phase, Any] = {}

    def line(self, text: str) -> None:
        self.bars.console.print(text, markup=False, highlight=False, soft_wrap=True)

    def start(self, phase: Phase) -> None:
        self._tasks[phase] = self.bars.add_task(phase.name, total=phase.total)

    def update(self, phase: Phase) -> None:
        if phase in self._tasks:
            self.bars.update(self._tasks[phase], completed=phase.done, total=phase.total)

    def stop(self, phase: Phase) -> None:
        self.bars.remove_task(self._tasks.pop(phase))


class _Compilations:
    """The time spent compiling kernels. Numba compiles one at a time, but they nest."""

    depth = 0
    started = 0.0
    seconds = 0.0


_display: _LogDisplay | None = None
_records: ContextVar[tuple[dict[str, float], ...]] = ContextVar("records", default=())
_hidden: ContextVar[bool] = ContextVar("hidden", default=False)
_nested_seconds: ContextVar[list[float] | None] = ContextVar("nested_seconds", default=None)


@contextmanager
def showing_progress(enabled: bool = True) -> Iterator[None]:
    """Show the phases and notes of the block."""
    global _display
    previous = _display
    if enabled:
        _display = _TerminalDisplay() if sys.stderr.isatty() else _LogDisplay()
    try:
        with _display.bars if enabled and isinstance(_display, _TerminalDisplay) else nullcontext():
            yield
    finally:
        _display = previous


@contextmanager
def hiding_phases() -> Iterator[None]:
    """Neither show nor record the phases of the block: their time goes to the phase around it."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


def note(text: str) -> None:
    """Tell a command's user something."""
    if _display:
        _display.line(text)


def note_once(text: str) -> None:
    if _display and text not in _display.notes:
        _display.notes.add(text)
        _display.line(text)


@contextmanager
def recording_phases() -> Iterator[dict[str, float]]:
    """Collect the seconds of each phase in the block, by name."""
    seconds: dict[str, float] = {}
    token = _records.set((*_records.get(), seconds))
    try:
        yield seconds
    finally:
        _records.reset(token)


@contextmanager
def phase(name: str, total: float | None = None) -> Iterator[Phase]:
    """Time and show a phase. Its time leaves out the phases nested in it, so that all add up."""
    if _hidden.get():
        yield Phase(name, total, None)
        return
    display = _display if threading.current_thread() is threading.main_thread() else None
    current = Phase(name, total, display)
    outer, nested = _nested_seconds.get(), [0.0]
    token = _nested_seconds.set(nested)
    if display:
        display.start(current)
    started = time.perf_counter()
    try:
        yield current
    finally:
        elapsed = time.perf_counter() - started
        _nested_seconds.reset(token)
        if display:
            display.stop(current)
    if outer is not None:
        outer[0] += elapsed
    for record in _records.get():
        record[name] = record.get(name, 0.0) + elapsed - nested[0]
    if display:
        display.line(f"{name}: {elapsed - nested[0]:.2f} s")


#: Each of these is called once, when a kernel turns out not to be cached.
at_next_compilation: list[Callable[[], None]] = []


def compilation_started() -> None:
    note_once("compiling kernels: this happens once, and takes up to a minute")
    while at_next_compilation:
        at_next_compilation.pop()()
    if _Compilations.depth == 0:
        _Compilations.started = time.perf_counter()
    _Compilations.depth += 1


def compilation_ended() -> None:
    _Compilations.depth -= 1
    if _Compilations.depth == 0:
        _Compilations.seconds += time.perf_counter() - _Compilations.started


@contextmanager
def compiling() -> Iterator[None]:
    compilation_started()
    try:
        yield
    finally:
        compilation_ended()


def compile_seconds() -> float:
    """The time this process has spent compiling kernels, or waiting while another did."""
    return _Compilations.seconds


def peak_rss_bytes() -> int:
    """This process's peak resident memory, mapped files included."""
    status = Path("/proc/self/status")
    if status.exists():
        # Unlike getrusage, this does not inherit the peak of the process that started us.
        for line in status.read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
