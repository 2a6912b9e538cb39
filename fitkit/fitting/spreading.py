"""Spread one task's calls of a slow, exact likelihood over the workers.

The task runs until it has postponed some calls (see `uncertainty.side_by_side`). Those become tasks
of their own, and it starts over with their answers. Its last run asks just what a plain run would
ask, so no number depends on whether its calls were spread.
"""

import itertools
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from fitkit.engine.journal.calls import CallLog
from fitkit.engine.plans import Plan, Task, each, single
from fitkit.fitting.calls import Calls
from fitkit.fitting.search.screening import Screening
from fitkit.space import Array
from fitkit.uncertainty.side_by_side import Postponed, may_postpone

_SLOW = 0.05  # seconds a call. For a quicker one, a task of its own costs too much.
_SENDING = 2e-7  # further seconds for each cell of the table, which goes with every task
_DEAREST_RERUN = 2.0  # in calls. Once starting over takes longer, nothing more is postponed.

# By point, and by how often it was asked before: a repeated call tests the model for noise.
Answers = dict[tuple[tuple[float, ...], int], tuple[Any, ...]]


class Waiting(NamedTuple):
    points: list[Array]
    answers: Answers  # to the calls that the task made itself


def is_worth_spreading(screening: Screening, cells: int) -> bool:
    return not screening.noisy and screening.seconds_per_call > _SLOW + _SENDING * cells


def spread(make_task: Callable[..., Task], seconds: float, work: Any, *arguments: Any) -> Plan[Any]:
    """The result of `make_task(work, *arguments)`, whose calls take about `seconds` each."""
    known: Answers = {}
    for turn in itertools.count():
        attempt = make_task(_attempt, dict(known), seconds, work, arguments)
        result = yield from single(f"run-{turn}", attempt)
        if not isinstance(result, Waiting):
            return result
        points = {tuple(x.tolist()): x for x in result.points}
        tasks = [make_task(_answer, x, expected_seconds=seconds) for x in points.values()]
        answers = yield from single(f"calls-{turn}", each(tasks))
        known |= result.answers | {(x, 0): one for x, one in zip(points, answers, strict=True)}


def _answer(calls: Calls, x: Array) -> tuple[Any, ...]:
    return tuple(calls.explore(x)._replace(terms=None))


def _attempt(
    calls: Calls, known: Answers, seconds: float, work: Any, arguments: tuple[Any, ...]
) -> Any:
    calls.log = log = _Rerun(calls.log, known, _DEAREST_RERUN * seconds)
    try:
        return work(calls, *arguments)
    except Postponed as postponed:
        return Waiting(postponed.points, log.fresh)


class _Rerun(CallLog):
    """Answers what is known, and postpones what it may."""

    def __init__(self, log: CallLog, known: Answers, patience: float) -> None:
        self.fresh: Answers = {}
        self._log, self._known, self._asked = log, known, Counter[tuple[float, ...]]()
        self._deadline = time.monotonic() + patience

    def through(self, x: Array, compute: Callable[[], tuple[Any, ...]]) -> tuple[Any, ...]:
        point, began = tuple(x.tolist()), time.monotonic()
        key = point, self._asked[point]
        if key not in self._known and not key[1] and may_postpone() and began < self._deadline:
            raise Postponed([x])
        self._asked[point] += 1
        if key in self._known:
            return self._known[key]
        self.fresh[key] = self._log.through(x, compute)
        self._deadline += time.monotonic() - began
        return self.fresh[key]
