"""Runs a plan and the plans within it: keeps the workers busy and the journal up to date.

A plan is opened only when the workers have nothing else to do, so a study of thousands of groups
holds just a few of them in memory at a time.
"""

import math
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

from fitkit.engine.journal.calls import Answer
from fitkit.engine.journal.folder import Done, Journal
from fitkit.engine.plans import Batch, Counted, Names, Plan, T, Task, WorkerDiedError
from fitkit.engine.progress import Progress
from fitkit.engine.watcher import Watcher
from fitkit.engine.workers.executors import Workers
from fitkit.engine.workers.pools import Execution, open_workers
from fitkit.engine.workers.threads import one_thread
from fitkit.errors import FitkitError
from fitkit.seeds import global_generators


@dataclass(eq=False)
class Recorded:
    """In a batch: a plan with a journal of its own. The paths of its tasks count from here."""

    plan: Plan[Any]
    journal: Journal | None = None
    sort_of: Callable[[Names], Hashable] = lambda path: None
    _answers: dict[Hashable, Any] = field(default_factory=dict)

    def offer(self, place: tuple[int, ...], path: Names, answer: Answer) -> None:
        """Of each sort, keep the answer that comes first in the plan, whichever finished first."""
        sort, new = self.sort_of(path), (place, path, answer)
        self._answers[sort] = min(self._answers.get(sort, new), new)

    def answers(self) -> list[tuple[Names, Answer]]:
        return [(path, answer) for _, path, answer in sorted(self._answers.values())]


@dataclass(eq=False)
class _Running:
    """A plan under way, with its present batch."""

    plan: Plan[Any]
    record: Recorded
    entry: "_Entry | None" = None  # its place in the plan that yielded it
    path: Names = ()
    batches: int = 0
    names: tuple[str, ...] = ()
    noun: str = ""
    results: dict[str, Any] = field(default_factory=dict)
    error: FitkitError | None = None
    error_at: float = math.inf


@dataclass(eq=False)
class _Entry:
    """A task or plan in a batch."""

    owner: _Running
    name: str
    position: int
    work: Any

    @property
    def path(self) -> Names:
        return (*self.owner.path, self.name)

    @property
    def opening_place(self) -> tuple[int, ...] | None:
        """Its position in each batch above it, if it can be reached without running any task."""
        if self.owner.batches > 1:
            return None
        above = self.owner.entry.opening_place if self.owner.entry and self.owner.path else ()
        return None if above is None else (*above, self.position)


def execute(plan: Plan[T], execution: Execution | None = None, watcher: Watcher | None = None) -> T:
    """Run a plan to its end, and give what it returns."""
    watcher = watcher or Watcher()
    with closing(watcher), one_thread(), global_generators(0):
        return _Scheduler(execution or Execution(), watcher).run(plan)


class _Scheduler:
    def __init__(self, execution: Execution, watcher: Watcher) -> None:
        self._execution, self._watcher = execution, watcher
        self._workers: Workers | None = None  # opened for the first task: there may be none
        self._open: dict[_Running, None] = {}
        self._answered: deque[_Running] = deque()  # their batches have all their results
        self._tasks: deque[_Entry] = deque()
        self._plans: deque[_Entry] = deque()
        self._progress = Progress()
        self._result: Any = None

    def run(self, plan: Plan[T]) -> T:
        try:
            self._begin(_Running(plan, Recorded(plan)))
            while self._open:
                self._step()
            return self._result
        finally:
            with ExitStack() as stack:  # The workers stop first, then the innermost plans.
                for running in self._open:
                    stack.callback(running.plan.close)
                if self._workers is not None:
                    stack.callback(self._workers.close)

    def _step(self) -> None:
        has_room = self._workers is None or self._workers.has_room()
        if self._answered:
            self._advance(self._answered.popleft())
        elif has_room and (self._tasks or self._plans):
            entry = (self._tasks or self._plans).popleft()
            self._progress.begin(entry.owner.noun)
            if entry.position > entry.owner.error_at:  # The batch has failed already.
                self._deliver(entry, None)
            elif isinstance(entry.work, Task):
                self._submit(entry)
            elif isinstance(entry.work, Recorded):
                self._begin(_Running(entry.work.plan, entry.work, entry))
            else:
                self._begin(_Running(entry.work, entry.owner.record, entry, entry.path))
        else:
            assert self._workers is not None
            self._watcher.advance(self._progress)
            self._receive(*self._workers.next_result())

    def _begin(self, running: _Running) -> None:
        self._open[running] = None
        self._answered.append(running)

    def _advance(self, running: _Running) -> None:
        """Send a plan its batch's results, and take its next batch."""
        in_order = {name: running.results[name] for name in running.names}
        results: Any = in_order if running.batches else None
        try:
            if running.error is not None:
                batch = running.plan.throw(running.error)
            else:
                batch = running.plan.send(results)
        except StopIteration as end:
            self._end(running, end.value)
        except FitkitError as error:
            if running.entry is None:
                raise
            self._end(running, None, error)
        else:
            self._queue(running, batch)

    def _end(self, running: _Running, result: Any, error: FitkitError | None = None) -> None:
        del self._open[running]
        if running.entry is None:
            self._result = result
        else:
            self._deliver(running.entry, result, error)

    def _queue(self, running: _Running, batch: Batch) -> None:
        running.names, running.results = tuple(batch), {}
        running.error, running.error_at = None, math.inf
        running.noun = batch.noun if isinstance(batch, Counted) else ""
        running.batches += 1
        entries = [_Entry(running, name, at, batch[name]) for at, name in enumerate(batch)]
        plans = [entry for entry in entries if not isinstance(entry.work, Task)]
        self._progress.add(running.noun, len(entries), are_plans=bool(plans))
        self._plans.extendleft(reversed(plans))  # What has begun is finished first.
        if not entries:
            self._answered.append(running)
        journal = running.record.journal
        for entry in entries:
            if isinstance(entry.work, Task):
                if done := journal and journal.recall(entry.path):
                    self._deliver_done(entry, done)
                else:
                    self._tasks.append(entry)

    def _submit(self, entry: _Entry) -> None:
        self._workers = self._workers or open_workers(self._execution, self._watcher)
        waiting = 1 + len(self._tasks)
        seconds = self._progress.seconds_left(entry.owner.noun, waiting, entry.work)
        self._workers.expect(waiting + len(self._plans), seconds)
        journal = entry.owner.record.journal
        self._workers.submit(entry, entry.work, journal.call_file(entry.path) if journal else None)

    def _receive(self, entry: _Entry, outcome: Done | FitkitError) -> None:
        if isinstance(outcome, Done):
            self._progress.time(entry.owner.noun, outcome.seconds)
            if entry.opening_place is None:
                outcome = outcome._replace(first_answer=None)
            if journal := entry.owner.record.journal:
                journal.record(entry.path, outcome)
            self._deliver_done(entry, outcome)
        elif isinstance(outcome, WorkerDiedError) and entry.work.if_crashed is not None:
            self._deliver(entry, entry.work.if_crashed)
        else:
            self._deliver(entry, None, outcome)

    def _deliver_done(self, entry: _Entry, done: Done) -> None:
        if done.first_answer is not None and (place := entry.opening_place) is not None:
            entry.owner.record.offer(place, entry.path, done.first_answer)
        self._deliver(entry, done.result)

    def _deliver(self, entry: _Entry, result: Any, error: FitkitError | None = None) -> None:
        owner, entry.work = entry.owner, None
        owner.results[entry.name] = result
        self._progress.finish(owner.noun)
        if error is not None and entry.position < owner.error_at:
            owner.error, owner.error_at = error, entry.position
        if len(owner.results) == len(owner.names):
            self._answered.append(owner)
