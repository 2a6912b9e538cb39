"""One start: a run of the optimiser on a group's likelihood, or a part of such a run."""

import itertools
import math
import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fitkit.fitting.calls import Calls
from fitkit.fitting.search.multistart import SAME_VALUE, start_points
from fitkit.fitting.search.round_off import is_round_off
from fitkit.fitting.search.simulators import rough_search
from fitkit.fitting.settings import FitSettings
from fitkit.model.likelihood import Evaluation
from fitkit.model.user_code import describe_point
from fitkit.optimize.estimate import Estimate
from fitkit.optimize.loop import RunSettings, run
from fitkit.optimize.protocol import Stage, Step
from fitkit.results.group import Evaluations, Start
from fitkit.seeds import generator
from fitkit.space import Array

NOTHING_TO_FIT = "nothing_to_fit"
CRASHED = "crashed"


class StartResult(NamedTuple):
    start: Start
    trace: Evaluations
    notes: tuple[str, ...] = ()
    failures: int = 0
    example: str = ""  # of a failed point
    root: Array | None = None  # see `Stage.root`

    @classmethod
    def crashed(cls, dim: int) -> "StartResult":
        nowhere = np.full(dim, np.nan)
        start = Start(nowhere, nowhere, -math.inf, math.nan, 0, CRASHED, math.nan)
        return cls(start, Evaluations.empty(dim))

    def followed_by(self, later: "StartResult") -> "StartResult":
        """This start with a further part. It ends where the higher of the two did."""
        if later.start.stop == CRASHED:
            example = self.example or "the worker died"
            return self._replace(failures=self.failures + 1, example=example)
        gain = later.start.value - self.start.value
        best = later if gain > 0 else self
        start = best.start._replace(
            first=self.start.first,
            evaluations=self.start.evaluations + later.start.evaluations,
            seconds=self.start.seconds + later.start.seconds,
        )
        return StartResult(
            start,
            Evaluations.joined([self.trace, later.trace]),
            best.notes,
            self.failures + later.failures,
            self.example or later.example,
            self.root if gain < SAME_VALUE and best.root is None else best.root,
        )


class _Objective:
    """What the optimiser minimises. It counts the points that fail, and describes the first.

    One that `explores` far from the plausible ranges passes over errors, and counts nothing.
    """

    def __init__(self, calls: Calls, explores: bool, noisy: bool) -> None:
        self._calls, self._explores, self.failures, self.example = calls, explores, 0, ""
        self._terms: Array | None = None
        self._converter, self._highest = calls.likelihood.model.converter, -math.inf
        self._noisy = noisy

    def terms(self) -> Array | None:
        """Minus the log-likelihood of each row that counts, at the latest point."""
        return None if self._terms is None else -self._calls.likelihood.counted_terms(self._terms)

    def __call__(self, x: Array) -> Estimate:
        evaluation = self._calls.explore(x) if self._explores else self._calls(x)
        value = evaluation.value
        if value > self._highest:
            if not self._noisy and is_round_off(self._calls, x, value):
                self._terms = None
                return Estimate(math.inf, evaluation.sd)
            self._highest = value
        self._terms = evaluation.terms if value > -math.inf else None
        # A weight of 0, or two equal criteria, rightly makes some responses impossible.
        is_edge = evaluation.log_likelihood == -math.inf and self._converter.edges(x)
        is_expected = (
            evaluation.cut_off or self._explores or (is_edge and self._highest > -math.inf)
        )
        if value == -math.inf and not is_expected:
            self.failures += 1
            if not self.example:
                point = describe_point(self._calls.likelihood.params(x))
                self.example = f"{_why_failed(evaluation)}{point and ' at '}{point}"
        return Estimate(-value, evaluation.sd)


def _why_failed(evaluation: Evaluation) -> str:
    if evaluation.error:
        return evaluation.error
    if not evaluation.log_prior > -math.inf:
        return f"log_prior was {evaluation.log_prior}"
    return f"the log-likelihood was {'NaN' if math.isnan(evaluation.log_likelihood) else '-inf'}"


def run_start(
    calls: Calls,
    group_seed: int,
    settings: FitSettings,
    number: int,
    noisy: bool,
    near: Mapping[str, float] | None,
    stage: Stage | None = None,
    x0: Array | None = None,
) -> StartResult:
    """The start with this `number`, or one `stage` of it. A later stage is given its `x0`."""
    explores = stage is not None and stage.far
    likelihood, objective = calls.likelihood, _Objective(calls, explores, noisy)
    if x0 is None:
        # Where few points are feasible the list comes round again, with other random streams.
        points = itertools.cycle(start_points(likelihood, group_seed, near))
        x0 = next(itertools.islice(points, number, None))
    began = time.perf_counter()
    if likelihood.space.dim == 0:
        return _only_point(objective, x0, noisy, began)
    options = RunSettings(settings.method, noisy, likelihood.model.noise_sd, settings.max_evals)
    if likelihood.rough_sd:
        calls.rough, options = True, rough_search(options, likelihood.rough_sd)
    result = run(
        objective,
        likelihood.space,
        options,
        generator(calls.seed, "optimiser"),
        x0=x0,
        feasible=calls.is_feasible if explores and likelihood.feasible else likelihood.feasible,
        terms=objective.terms,
        stage=stage,
    )
    steps = np.array([step.value for step in result.trace.step], dtype=str)
    trace = Evaluations(result.trace.x.copy(), -result.trace.value, result.trace.sd.copy(), steps)
    seconds = time.perf_counter() - began
    start = Start(
        x0, result.x, -result.value, result.value_se, len(steps), result.stop.value, seconds
    )
    return StartResult(
        start, trace, result.notes, objective.failures, objective.example, result.root
    )


def _only_point(objective: _Objective, x: Array, noisy: bool, began: float) -> StartResult:
    cost, sd = objective(x)
    trace = Evaluations(x[None], np.array([-cost]), np.array([sd]), np.array([Step.START.value]))
    start = Start(x, x, -cost, sd if noisy else 0.0, 1, NOTHING_TO_FIT, time.perf_counter() - began)
    return StartResult(start, trace, (), objective.failures, objective.example)
