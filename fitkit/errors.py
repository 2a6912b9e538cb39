"""The one family of errors and warnings. Every message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple


class FitkitError(Exception):
    """Anything that fitkit reports to its user. On its own: a fit that could not finish."""


class InputError(FitkitError, ValueError):
    """A mistake in the call, the model file or the data."""


class FitkitWarning(UserWarning):
    """A result that needs a second look, or a guess that fitkit made."""


class Caution(NamedTuple):
    """A warning that a result keeps. Its code is stable; its message may be reworded."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"


def did_you_mean(word: object, choices: Iterable[object]) -> str:
    """A sentence to append to a message, or nothing when no choice is close."""
    by_lower = {str(choice).lower(): str(choice) for choice in choices}
    close = get_close_matches(str(word).lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""
