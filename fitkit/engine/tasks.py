"""Carrying out one task, in whichever process it lands."""

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, NamedTuple

from fitkit.engine.journal.calls import CallFile, CallLog
from fitkit.engine.journal.folder import Done
from fitkit.engine.journal.records import JournalError
from fitkit.engine.plans import T, Task
from fitkit.errors import FitkitError, InputError, headline

_LARGEST_CACHE = 512


class Cache:
    """The most recently used of some things that are costly to make.

    It grows when it has dropped one too soon, as when a population's subjects take turns.
    """

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.RLock()
        self._kept: dict[Hashable, Any] = {}
        self._dropped: deque[Hashable] = deque(maxlen=_LARGEST_CACHE)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._kept

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            if key not in self._kept and key in self._dropped:
                self._size = min(self._size + 1, _LARGEST_CACHE)
            value = self._kept[key] = self._kept.pop(key) if key in self._kept else make()
            if len(self._kept) > self._size:
                self._dropped.append(next(iter(self._kept)))
                del self._kept[self._dropped[-1]]
            return value


class Context(NamedTuple):
    """What the engine lends to a task."""

    log: CallLog  # costly calls that go through it are not repeated after an interruption
    cache: Cache  # outlives the task, for the next ones on the same worker


def perform(task: Task, file: CallFile | None, cache: Cache) -> Done | FitkitError:
    """An error is returned, not raised: it is for the task's plan to handle."""
    began = time.perf_counter()
    try:
        with CallLog(file) as log:
            result = task.work(Context(log, cache), *task.arguments)
        return Done(result, time.perf_counter() - began, log.first_answer)
    except JournalError:
        raise
    except FitkitError as error:  # Made anew, since a subclass may not survive pickling.
        return (InputError if isinstance(error, InputError) else FitkitError)(str(error))
    except Exception as error:  # Our own fault, but no reason to lose the rest of the run.
        last = traceback.extract_tb(error.__traceback__)[-1]
        return FitkitError(
            f"fitkit itself failed, in {Path(last.filename).name} line {last.lineno}: "
            f"{headline(error)}. Please report this; another --seed or --method may avoid it."
        )
