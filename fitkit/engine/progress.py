"""How far a run has got, from the batches that its plans have marked as `Counted`.

The first counted plans are the run's parts, such as its groups. Parts that have not begun are taken
to hold as much work as those that have.
"""

from collections import defaultdict
from dataclasses import dataclass

from fitkit.engine.plans import Task


@dataclass
class _Tally:
    total: int = 0
    begun: int = 0
    done: int = 0
    timed: int = 0
    seconds: float = 0.0


class Progress:
    """Tallies by noun. Entries that are not counted have the noun "", and are only timed."""

    def __init__(self) -> None:
        self._tallies: dict[str, _Tally] = defaultdict(_Tally)
        self._parts_noun: str | None = None
        self._parts = _Tally(total=1, begun=1)

    def add(self, noun: str, count: int, *, are_plans: bool) -> None:
        self._tallies[noun].total += count
        if noun and are_plans and self._parts_noun is None:
            self._parts_noun, self._parts = noun, self._tallies[noun]

    def begin(self, noun: str) -> None:
        self._tallies[noun].begun += 1

    def finish(self, noun: str) -> None:
        self._tallies[noun].done += 1

    def time(self, noun: str, seconds: float) -> None:
        self._tallies[noun].timed += 1
        self._tallies[noun].seconds += seconds

    def seconds_left(self, noun: str, waiting: int, task: Task) -> float:
        """On one core, if the `waiting` tasks are like this one.

        Later steps cannot be foreseen, so a run is taken to be at most half done.
        """
        alike = self._tallies[noun]
        each = alike.seconds / alike.timed if noun and alike.timed else task.expected_seconds
        spent = sum(tally.seconds for tally in self._tallies.values())
        return max((spent + waiting * each) * self._scale() - spent, spent)

    def share_done(self) -> float:
        counts = self._within_parts().values() or [(self._parts.done, self._parts.total)]
        # One step is held back for what follows the last, or the clock would stop there.
        return sum(done for done, _ in counts) / (sum(total for _, total in counts) + 1)

    def __str__(self) -> str:
        said = [f"{done}/{total} {noun}" for noun, (done, total) in self._within_parts().items()]
        if self._parts.total > 1:
            said.append(f"{self._parts.done}/{self._parts.total} {self._parts_noun}")
        return ", ".join(said) or "working"

    def _scale(self) -> float:
        return self._parts.total / max(self._parts.begun, 1)

    def _within_parts(self) -> dict[str, tuple[int, int]]:
        return {
            noun: (tally.done, round(tally.total * self._scale()))
            for noun, tally in self._tallies.items()
            if noun and noun != self._parts_noun
        }
