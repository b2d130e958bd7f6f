"""Asking the user, where input can be read in several ways.

A reader calls `ask` and goes on with the first reading, only so that later doubts are found too.
`asking` then raises them together, and no graph comes out.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from sigma_gnn.errors import InputError


class Doubt(NamedTuple):
    """What is unclear, and for each reading its flags and what it means."""

    about: str
    readings: Mapping[str, str]

    def __str__(self) -> str:
        return "\n".join([self.about, *(f"  {flags}: {meaning}" for flags, meaning in self.readings.items())])


class Question(InputError):
    """The doubts of one run. The flags of one reading of each answer it."""

    def __init__(self, *doubts: Doubt) -> None:
        super().__init__(*doubts)
        self.doubts = doubts
        # Only a traceback shows this, and so only to those who call from Python.
        self.__notes__ = ["In Python, --some-name 2 is some_name=2, and --no-some-name is some_name=False."]

    def __str__(self) -> str:
        return "\n".join(map(str, self.doubts))


_open: ContextVar[dict[str, Doubt] | None] = ContextVar("open", default=None)


def ask(source: object, doubt: str, readings: Mapping[str, str], topic: str = "") -> None:
    """Note a doubt, as in `ask(path, "A row ends at NULL.", {"--null-ends skip": "leave it out", ...})`.

    Of the doubts on one `topic`, which the same flags answer, only the first is told.
    """
    found = Doubt(f"{source}: {doubt} Choose:", readings)
    if (doubts := _open.get()) is None:
        raise Question(found)
    doubts.setdefault(topic or found.about, found)


def has_asked() -> bool:
    """Whether what is being read rests on a guess, and so must not be kept."""
    return bool(_open.get())


def open_readings() -> list[str]:
    """The flags that the doubts so far offer."""
    return [flags for doubt in (_open.get() or {}).values() for flags in doubt.readings]


@contextmanager
def on_trial() -> Iterator[None]:
    """If the block fails, go on as though it had not run, and forget its doubts."""
    doubts = _open.get() or {}
    earlier = set(doubts)
    try:
        yield
    except InputError:
        for about in doubts.keys() - earlier:
            del doubts[about]


@contextmanager
def asking() -> Iterator[None]:
    """Raise the block's doubts at its end. They replace a later error, which a guess may have caused."""
    doubts: dict[str, Doubt] = {}
    token = _open.set(doubts)
    try:
        yield
    except InputError:
        if not doubts:
            raise
    finally:
        _open.reset(token)
    if doubts:
        raise Question(*doubts.values())


@contextmanager
def reworded(reword: Callable[[Doubt], Doubt]) -> Iterator[None]:
    """Put the block's doubts into other words, such as those of a schema file."""
    earlier = set(_open.get() or ())
    try:
        yield
    finally:
        doubts = _open.get() or {}
        for doubt in [reword(doubts.pop(about)) for about in list(doubts) if about not in earlier]:
            doubts[doubt.about] = doubt
