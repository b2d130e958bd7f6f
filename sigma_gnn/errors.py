"""The errors and warnings meant for users. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class SigmaError(Exception):
    """A failure that the user can mend. Commands print it without a traceback."""


class InputError(SigmaError, ValueError):
    """A file, an argument or a config that cannot be used as given."""


class BalanceWarning(UserWarning):
    """A partition exceeds a capacity."""


def suggestion(unknown: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all."""
    names = sorted(known)
    if nearest := get_close_matches(unknown, names, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names)}." if names else "Leave it out."
