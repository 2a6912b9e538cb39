"""One BLAS thread for the optimiser's own algebra.

Its matrices are too small to gain from threads, and threads would change its round-off, and so
its path, from one machine setting to the next. The user's function keeps the threads it had.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found below)
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class OneThread:
    """Remembers the present thread counts, and can switch between them and one thread."""

    def __init__(self) -> None:
        counts = [(library, library.get_num_threads()) for library in _libraries()]
        self._threaded = [(library, count) for library, count in counts if count and count > 1]

    def pin(self) -> None:
        for library, _ in self._threaded:
            library.set_num_threads(1)

    def release(self) -> None:
        for library, count in self._threaded:
            library.set_num_threads(count)

    @contextmanager
    def pinned(self) -> Iterator[None]:
        self.pin()
        try:
            yield
        finally:
            self.release()
