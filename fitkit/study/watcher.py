"""How a study tells its user what is going on."""

import inspect
import warnings
from pathlib import Path
from typing import NamedTuple

from fitkit.errors import FitkitWarning

_PACKAGE = str(Path(__file__).parent.parent / "_")[:-1]


class Progress(NamedTuple):
    groups_done: int
    groups: int
    starts_done: int
    starts: int  # as far as is known: a group whose starts disagree adds more


class Watcher:
    """For Python, where only doubts are voiced. The commands have one that shows everything."""

    def warn(self, message: str) -> None:
        """A guess or a doubt."""
        level, frame = 1, inspect.currentframe()
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            level, frame = level + 1, frame.f_back
        warnings.warn(message, FitkitWarning, stacklevel=level)

    def note(self, message: str) -> None:
        """News, such as that a run is being resumed."""

    def advance(self, progress: Progress) -> None:
        """Called as tasks finish."""
