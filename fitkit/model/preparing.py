"""Run a model's `prepare`, and notice if it leaves anything outside its result.

Some models set global variables there, such as the trials of the subject in hand. A process works
on several groups in turn, so such a model must be prepared again each time the group changes.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

import numpy as np

from fitkit.model.user_code import call, is_users_file

T = TypeVar("T")

_MOST_ITEMS = 200  # that are looked at in one container
_DEPTH = 6
_is_users_file = cache(is_users_file)

_changes = 0  # how many times a `prepare` has changed something outside its result


def run_prepare(prepare: Callable[[Any], Any], table: Any) -> Any:
    global _changes
    before = list(_reached(prepare, (), _DEPTH, set()))
    try:
        return call(prepare, "prepare", None, table)
    finally:
        after = list(_reached(prepare, (), _DEPTH, set()))
        _changes += len(before) != len(after) or not all(map(_is_same, before, after))


def still_prepared(store: Any, key: Hashable, make: Callable[[], T]) -> T:
    """What `make` gave for this key, unless a later `prepare` has changed the model's variables."""
    kept = store.get(key, dict)
    if kept.get("changes") != _changes:
        kept["value"] = make()
        kept["changes"] = _changes
    return kept["value"]


def _is_same(one: Any, other: Any) -> bool:
    return one is other or (type(one) is type(other) and type(one) in (int, bytes) and one == other)


def _reached(value: Any, names: tuple[str, ...], depth: int, seen: set[int]) -> Iterator[Any]:
    """A value and what it holds. `names` are those used by the code that reached it."""
    yield value
    if not depth or id(value) in seen:
        return
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        yield value.flat[:: 1 + value.size // _MOST_ITEMS].tobytes()
    elif isinstance(value, dict | list | set):
        yield len(value)
    if isinstance(value, FunctionType):
        names = _names_in(value.__code__)
    for part in _parts(value, names):
        yield from _reached(part, names, depth - 1, seen)


def _parts(value: Any, names: tuple[str, ...]) -> list[Any]:
    if isinstance(value, dict | list | tuple):
        return list(islice(value.values() if isinstance(value, dict) else value, _MOST_ITEMS))
    if isinstance(value, FunctionType):
        if not _is_users_file(value.__code__.co_filename):
            return [value.__dict__.get("__wrapped__")]
        return [*map(value.__globals__.get, names), *(value.__closure__ or ())]
    if isinstance(value, MethodType):
        return [value.__func__, getattr(value.__self__, "__dict__", None)]
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, CellType):
        with suppress(ValueError):  # It has no value yet.
            return [value.cell_contents]
    if isinstance(value, ModuleType):
        file = vars(value).get("__file__")
        if not (file and _is_users_file(file)):
            return []
    own, of_class = getattr(value, "__dict__", {}), vars(type(value))
    return [each[name] for each in (own, of_class) for name in (*names, "__call__") if name in each]


def _names_in(code: CodeType) -> tuple[str, ...]:
    nested = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return sum(nested, code.co_names)
