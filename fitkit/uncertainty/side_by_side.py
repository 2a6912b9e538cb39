"""Marks the parts of a calculation that do not depend on each other's calls of a function.

The calculation stays ordinary serial code. But inside `side_by_side`, the function may raise
`Postponed` in place of an answer. The other parts then go on to their own next calls, so that all
these can be made at once elsewhere. `fitting.spreading` does that, and starts the calculation over.
"""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import TypeVar

from fitkit.space import Array

Item = TypeVar("Item")
Result = TypeVar("Result")

_is_inside = ContextVar("side by side", default=False)


class Postponed(Exception):
    """The calculation cannot go on until it has the values at these points."""

    def __init__(self, points: list[Array]) -> None:
        self.points = points


def may_postpone() -> bool:
    return _is_inside.get()


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The same as `[function(item) for item in items]`."""
    results, wanted, token = [], [], _is_inside.set(True)
    try:
        for item in items:
            try:
                results.append(function(item))
            except Postponed as postponed:
                wanted += postponed.points
    finally:
        _is_inside.reset(token)
    if wanted:
        raise Postponed(wanted)
    return results
