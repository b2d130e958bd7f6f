"""The account of how a graph was read, which travels with it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Reading:
    """Each entry is a phrase that starts with the name of its file."""

    #: As `--format` spells it; None for a graph that came from no file.
    format: str | None = None
    #: What was taken, and for what.
    read: tuple[str, ...] = ()
    #: The columns, arrays and files that are not in the graph.
    left: tuple[str, ...] = ()

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Reading":
        """The reverse of `dataclasses.asdict`."""
        return cls(fields.get("format"), tuple(fields.get("read", ())), tuple(fields.get("left", ())))

    def lines(self) -> list[str]:
        """What a command tells its user."""
        lines = [f"Read as {self.format}." if self.format else "Read:"] if self.format or self.read else []
        if self.read:
            lines[0] += f" {_joined(self.read)}."
        return lines + [f"Left unread: {_joined(self.left)}."] * bool(self.left)


def _joined(phrases: tuple[str, ...]) -> str:
    """The phrases, with each file named once."""
    by_file: dict[str, list[str]] = {}
    for phrase in phrases:
        name, _, what = phrase.partition(": ")
        by_file.setdefault(name, []).append(what)
    return ". ".join(f"{name}: {'; '.join(whats)}" for name, whats in by_file.items())
