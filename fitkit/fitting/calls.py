"""One task's calls of the likelihood.

The calls are numbered, and each one's random draws follow from its number. They pass through the
journal, so a task that is resumed gets the same answers without asking the model again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fitkit.engine.journal.calls import CallLog
from fitkit.errors import FitkitError
from fitkit.model.likelihood import Evaluation, Likelihood
from fitkit.seeds import GLOBAL_STATE, derive, seed_global_generators
from fitkit.space import Array


class Watched(NamedTuple):
    """An evaluation, and which generators it drew from."""

    evaluation: Evaluation
    drew_from_rng: bool
    global_draw: float  # what np.random gives next; 0 if the call left it alone


class Calls:
    def __init__(
        self, likelihood: Likelihood, seed: int, log: CallLog, *, skip_errors: bool
    ) -> None:
        self.likelihood, self.seed, self.count = likelihood, seed, 0
        self.seeds_globals = False
        self.rough = False  # whether a simulator may give less precise values
        self.log, self._skip_errors = log, skip_errors

    def __call__(self, x: Array, *, final: bool = False) -> Evaluation:
        number = self._next_number()
        return Evaluation(*self.log.through(x, lambda: self._evaluate(x, number, final)))

    def explore(self, x: Array) -> Evaluation:
        """A call where the search never went. An error there must not cost a finished fit."""
        number = self._next_number()

        def compute() -> Evaluation:
            try:
                return self._evaluate(x, number, final=False)
            except FitkitError:
                return Evaluation(math.nan)

        return Evaluation(*self.log.through(x, compute))

    def height(self, x: Array) -> float:
        """The value that `explore` gives, or minus infinity where `feasible` says no."""
        return self.explore(x).value if self.is_feasible(x) else -math.inf

    def is_feasible(self, x: Array) -> bool:
        """For points to `explore`."""
        try:
            return self.likelihood.feasible is None or self.likelihood.feasible(x)
        except FitkitError:
            return False

    def watch(self, x: Array, number: int, *, other_globals: bool = False) -> Watched:
        """Make call `number`, perhaps once more, and see where it takes its randomness from."""
        self.count += 1
        numbers = (number, -1 if other_globals else number)
        *evaluation, drew, global_draw = self.log.through(x, lambda: self._watch(x, *numbers))
        return Watched(Evaluation(*evaluation), drew, global_draw)

    def _next_number(self) -> int:
        self.count += 1
        return self.count - 1

    def _rng(self, number: int) -> np.random.Generator | None:
        if not self.likelihood.takes_rng:
            return None
        return np.random.default_rng(derive(self.seed, "call", number))

    def _evaluate(self, x: Array, number: int, final: bool) -> Evaluation:
        rng, evaluate = self._rng(number), self.likelihood.evaluate
        if not self.seeds_globals:
            return evaluate(x, rng, final=final, rough=self.rough, skip_errors=self._skip_errors)
        with GLOBAL_STATE:
            seed_global_generators(derive(self.seed, "globals", number))
            return evaluate(x, rng, final=final, rough=self.rough, skip_errors=self._skip_errors)

    def _watch(self, x: Array, number: int, global_number: int) -> tuple[Any, ...]:
        """Python's `random` is not watched: other threads draw from it, Dask's among them."""
        rng, seed = self._rng(number), derive(self.seed, "globals", global_number)
        before = _state_of(rng)
        with GLOBAL_STATE:
            seed_global_generators(seed)
            untouched = np.random.random()  # noqa: NPY002
            seed_global_generators(seed)
            evaluation = self.likelihood.evaluate(x, rng, skip_errors=self._skip_errors)
            draw = np.random.random()  # noqa: NPY002
        return (
            *evaluation,
            _state_of(rng) != before,
            0.0 if draw == untouched else draw,
        )


def _state_of(rng: np.random.Generator | None) -> object:
    return None if rng is None else rng.bit_generator.state
