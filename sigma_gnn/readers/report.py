"""How a reader says what it read, and what it left.

A reader calls `read` and `left` as it goes. Whoever started the reading collects the phrases with
`recording`, and gives them to the graph.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from sigma_gnn.graph.reading import Reading
from sigma_gnn.support import progress

_MOST_NAMES_SHOWN = 12


@dataclass
class Phrases:
    """The phrases so far, each once."""

    read: dict[str, None] = field(default_factory=dict)
    left: dict[str, None] = field(default_factory=dict)
    #: The files and patterns that were read from.
    files: set[Path] = field(default_factory=set)

    def after(self, earlier: Reading) -> Reading:
        """An earlier account, continued with these phrases."""
        read, left = dict.fromkeys(earlier.read) | self.read, dict.fromkeys(earlier.left) | self.left
        return Reading(earlier.format, tuple(read), tuple(left))


_record: ContextVar[Phrases | None] = ContextVar("record", default=None)


@contextmanager
def recording() -> Iterator[Phrases]:
    """Collect what this thread reports in the block. Outside one, each phrase is told at once."""
    token = _record.set(record := Phrases())
    try:
        yield record
    finally:
        _record.reset(token)


def read(source: object, what: str) -> None:
    """Say what was taken from a file, as in `read(path, "labels from the column 'topic'")`."""
    if record := _record.get():
        record.read[_phrase(source, what)] = None
        if isinstance(source, Path) and not source.is_dir():
            opened([source])
    else:
        progress.note_once(_phrase(source, what))


def has_described(source: object) -> bool:
    record = _record.get()
    return record is not None and any(phrase.startswith(_phrase(source, "")) for phrase in record.read)


def opened(files: Iterable[Path]) -> None:
    """Count files as read, without a word."""
    if record := _record.get():
        record.files.update(files)


def left(source: object, kind: str, names: Iterable[object], remedy: str = "") -> None:
    """Name the things of one kind, such as "column", "array" or "file", that were not read, if any."""
    if not (shown := list(map(str, names))):
        return
    what = f"{kind}{'s' * (len(shown) > 1)} {listed(shown)}".rstrip() + f" ({remedy})" * bool(remedy)
    if record := _record.get():
        record.left[_phrase(source, f"the {what}")] = None
    else:
        progress.note_once(_phrase(source, f"left unread: the {what}"))


def announce(reading: Reading) -> None:
    """Show the account to a command's user."""
    for line in reading.lines():
        progress.note(line)


def listed(names: list[str]) -> str:
    """The first dozen names, and how many more there are."""
    more = len(names) - _MOST_NAMES_SHOWN
    return ", ".join(names[:_MOST_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")


def _phrase(source: object, what: str) -> str:
    name = getattr(source, "name", source)
    return f"{Path(str(source)).resolve().name if name in ('', '..') else name}: {what}"
