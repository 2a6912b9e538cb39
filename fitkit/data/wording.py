"""Short, safe ways to quote a user's cells and lines in a message."""

import shlex
from collections.abc import Sequence
from typing import Any


def quoted(word: object, most: int = 40) -> str:
    """`repr` shows control characters instead of sending them to the terminal."""
    text = str(word)
    return repr(text if len(text) <= most else text[: most - 3] + "...")


def listed(items: Sequence[Any] | Any, most: int = 5, *, quote: bool = False) -> str:
    shown = [quoted(item) if quote else str(item) for item in items[:most]]
    if len(items) > most:
        return f"{', '.join(shown)} and {len(items) - most:,} more"
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def named(noun: str, items: Sequence[Any] | Any, most: int = 5, *, quote: bool = False) -> str:
    """ "line 3", or "lines 3, 4 and 9"."""
    return f"{noun}{'s' * (len(items) != 1)} {listed(items, most, quote=quote)}"


def as_argument(word: str) -> str:
    """`word` as it would be typed in a shell."""
    return shlex.quote(word) if word.isprintable() and len(word) <= 40 else quoted(word)
