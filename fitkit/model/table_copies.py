"""Copy a DataFrame for one call of a model, but only as much of it as the call uses.

Most likelihoods only read a few columns, and copying the whole table would cost more than their
arithmetic. So a call gets an empty shell that hands out copies of single columns. As soon as it is
asked for anything else, the shell turns itself into an ordinary, full copy of the table.

This needs pandas 3, where writing to a column never changes the table that it came from. With
pandas 2 such a write must reach the table, so every call gets a full copy.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

LARGE_BYTES = 2**20
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def table_copier(table: pd.DataFrame | pd.Series) -> Callable[[], Any]:
    """A function that returns a new copy of `table` each time that it is called."""
    if isinstance(table, pd.DataFrame) and _holds_containers(table):
        return lambda: _copy_cells(table)
    if isinstance(table, pd.Series) or not _COPIES_ON_WRITE:
        return _whole_copier(table)
    return _shell_maker(table)


def _whole_copier(table: pd.DataFrame | pd.Series) -> Callable[[], Any]:
    table = table.copy()  # This also gathers columns into blocks, which copy faster.
    return functools.partial(table.copy, not _COPIES_ON_WRITE or table.size * 8 < LARGE_BYTES)


def _shell_maker(table: pd.DataFrame) -> Callable[[], Any]:
    whole = _whole_copier(table)
    table = whole()
    kind, length = type(table), len(table)
    column = functools.cache(lambda name: _whole_copier(table[name]))
    attributes = {name for name in table if str(name)[:1] != "_"} - set(dir(kind))

    def filled(shell: Any) -> Any:
        object.__getattribute__(shell, "__dict__").update(vars(whole()))
        object.__setattr__(shell, "__class__", kind)
        return shell

    methods = {
        "__getitem__": lambda self, key: column(key)() if type(key) is str else filled(self)[key],
        "__getattribute__": lambda self, name: (
            column(name)() if name in attributes else getattr(filled(self), name)
        ),
        "__setattr__": lambda self, name, value: setattr(filled(self), name, value),
        "__len__": lambda self: length,
    }
    return functools.partial(object.__new__, type(kind.__name__, (kind,), methods))


def _holds_containers(table: pd.DataFrame) -> bool:
    places = [place for place, kind in enumerate(table.dtypes) if kind == np.dtype(object)]
    cells = (cell for place in places for cell in table.iloc[:, place].to_numpy())
    return any(isinstance(cell, np.ndarray | list | dict | set) for cell in cells)


def _copy_cells(table: pd.DataFrame) -> pd.DataFrame:
    twin = table.copy()
    for position in np.flatnonzero(table.dtypes == np.dtype(object)):
        twin.isetitem(int(position), table.iloc[:, position].map(copy.deepcopy))
    return twin
