"""One whole fit of one target, as a plan: look for noise, run the starts, examine the winner.

The plan never calls the model itself. So it takes the same course whether its results come from
this process, from workers or from the journal.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from fitkit.data import explain_blanks
from fitkit.engine.plans import Plan, Task, WorkerDiedError, single
from fitkit.engine.workers.executors import WORKER_DIED
from fitkit.errors import Caution, FitkitError, InputError
from fitkit.fitting.intervals.plan import HIGHER, Profiled, with_intervals
from fitkit.fitting.intervals.profiling import Optimum, climb
from fitkit.fitting.optimum.findings import qualified, with_uncertainty
from fitkit.fitting.optimum.finishing import Finish, finish
from fitkit.fitting.search import warnings
from fitkit.fitting.search.multistart import count_at_best
from fitkit.fitting.search.screening import Screening, screen
from fitkit.fitting.search.sharing import Search
from fitkit.fitting.search.starts import CRASHED, StartResult
from fitkit.fitting.settings import FitSettings
from fitkit.fitting.spreading import is_worth_spreading, spread
from fitkit.fitting.target import Target
from fitkit.results.group import Evaluations, GroupFit, Start
from fitkit.seeds import derive

_MOST_MOVES = 3  # to a higher point that a profile met


def refit(
    target: Target,
    settings: FitSettings,
    seed: int | None = None,
    *,
    near: Mapping[str, float] | None = None,
    first: Mapping[str, float] | None = None,
    examine: Literal["all", "none"] = "all",
) -> Plan[GroupFit]:
    """Maximise a target. An error gives a failed `GroupFit`, so that other groups can go on.

    Args:
        target: What to maximise.
        settings: How to search. Their `fix` and `on_error` are ignored: the target has those.
        seed: Decides the starts and the noise. By default, the target's own.
        near: An earlier answer, by parameter. The search then only climbs from there to the
            nearest maximum, unless `settings.starts` asks for more starts.
        first: Where the first start of an otherwise ordinary search begins, by parameter.
        examine: "none" stops at the estimate, with no errors, intervals or check of the bounds.
    """
    if warm := near is not None:
        settings, first = replace(settings, starts=settings.starts or 1), near
    seed = target.seed if seed is None else seed
    try:
        return (yield from _Refit(target, settings, seed, first, warm, examine == "all").plan())
    except FitkitError as error:
        k, bad_input = len(target.fitted_model.free), isinstance(error, InputError)
        return GroupFit.failed(target.label, k, str(error), bad_input)


def _mode(noisy: bool) -> str:
    return "noisy" if noisy else "exact"


@dataclass
class _Refit:
    target: Target
    settings: FitSettings
    seed: int
    first: Mapping[str, float] | None  # where the first start begins
    warm: bool
    examines: bool

    def plan(self) -> Plan[GroupFit]:
        model = self.target.model
        cautious = Screening(bool(model.noisy or model.takes_rng), uses_globals=True)
        task = self._task("screen", screen, self.seed, if_crashed=cautious)
        screening = yield from single("screen", task)
        doubts = [] if screening.repeatable else [warnings.UNSEEDED]
        results = yield from self._starts(screening)
        ending = yield from self._ending(results, screening)
        if ending.winner is None:  # It seemed exact, but its best point gave another value.
            spent = screening.evaluations + ending.evaluations
            screening = screening._replace(noisy=True, uses_globals=True, evaluations=spent)
            doubts.append(
                warnings.NOISE_DENIED if model.noisy is False else warnings.NOISE_FOUND_LATE
            )
            if model.noisy is None:
                results = yield from self._starts(screening)
            ending = yield from self._ending(results, screening)
        group = self._assembled(screening, results, ending, doubts)
        if not self.examines:
            return group
        profiled = yield from single("intervals", self._intervals(0, screening, group, ending))
        for move in range(1, _MOST_MOVES + 1):
            if profiled.higher is None:
                return profiled.group
            step = self._move(move, screening, results, profiled)
            screening, ending = yield from single(f"move-{move}", step)
            if ending.winner is None:
                break
            moved = warnings.moved(ending.winner.evaluation.value - _value(group))
            higher = self._assembled(screening, results, ending, [*doubts, moved])
            step = self._intervals(move, screening, higher, ending)
            profiled = yield from single(f"intervals-{move}", step)
        if profiled.higher is None:
            return profiled.group
        return replace(profiled.group, warnings=(*profiled.group.warnings, warnings.STILL_RISING))

    def _intervals(
        self, move: int, screening: Screening, group: GroupFit, ending: Finish
    ) -> Plan[Any]:
        def make_task(name: str, work: Any, *arguments: Any) -> Task:
            name = f"intervals-{move}-{name}"
            return self._task(name, work, *arguments, seeds_globals=screening.uses_globals)

        optimum = Optimum(group.x, _value(group))
        if found := ending.uncertainty:
            optimum = Optimum(*optimum[:2], found.directions, found.rough, found.surfaces)
        model, settings = self.target.fitted_model, self.settings
        if found and not found.has_maximum:
            settings = replace(settings, intervals="none")
        profiled = yield from with_intervals(make_task, model, settings, group, optimum)
        return profiled._replace(group=qualified(profiled.group, found, model, settings.level))

    def _move(
        self, move: int, screening: Screening, results: Sequence[StartResult], profiled: Profiled
    ) -> Plan[Any]:
        """Climb from the higher point that a profile met, and examine the optimum afresh."""
        seeded = screening.uses_globals
        task = self._task(f"climb-{move}", climb, profiled.higher, seeds_globals=seeded)
        x, value, calls = yield from single("climb", task)
        screening = screening._replace(evaluations=profiled.group.extra_evaluations + calls)
        top = StartResult(Start(x, x, value, 0.0, 0, "", 0.0), Evaluations.empty(len(x)))
        return screening, (yield from self._ending([*results, top], screening))

    def _task(self, name: str, work: Any, *arguments: Any, **options: Any) -> Task:
        return self.target.task(work, *arguments, seed=derive(self.seed, name), **options)

    def _starts(self, screening: Screening) -> Plan[list[StartResult]]:
        dim = len(self.target.fitted_model.free)
        search = Search(self._task, self.settings, self.seed, dim, screening, self.first, self.warm)
        results = yield from search.plan()
        if all(each.start.value == -math.inf for each in results):
            raise _nothing_finite(self.target, results)
        return results

    def _ending(self, results: Sequence[StartResult], screening: Screening) -> Plan[Finish]:
        def step(what: str, trace: Evaluations | None) -> Plan[Finish]:
            name, starts = f"{_mode(screening.noisy)}-{what}", [each.start for each in results]
            arguments = (self.target, self.settings, starts, trace, screening.noisy)
            make_task = partial(self._task, name, seeds_globals=screening.uses_globals)
            if trace is not None and is_worth_spreading(screening, self.target.rows.size):
                seconds = screening.seconds_per_call
                return single(name, spread(make_task, seconds, finish, *arguments))
            return single(name, make_task(finish, *arguments))

        if self.examines:
            try:
                return (yield from step("finish", _joined_trace(results)))
            except WorkerDiedError:  # The estimate itself can still be had.
                pass
        return (yield from step("winner", None))

    def _assembled(
        self,
        screening: Screening,
        results: Sequence[StartResult],
        ending: Finish,
        doubts: list[Caution],
    ) -> GroupFit:
        assert ending.winner is not None
        x, value = ending.winner.x, ending.winner.evaluation
        starts = tuple(each.start for each in results)
        doubts = [*doubts, *ending.warnings]
        if not ending.uncertainty or ending.uncertainty.has_maximum:  # or no search could succeed
            doubts += warnings.start_warnings(results, warm=self.warm)
        doubts += warnings.size_warnings(ending.n, len(x))
        if self.examines and not ending.uncertainty:
            doubts.append(warnings.UNEXAMINED)
        is_from_start = screening.noisy or value.value < max(x.value for x in starts) + HIGHER
        blank = GroupFit.failed(self.target.label, len(x), "", False)
        return replace(
            with_uncertainty(blank, ending.uncertainty),
            error=None,
            x=x,
            n=ending.n,
            scored=ending.scored,
            log_likelihood=value.log_likelihood,
            log_likelihood_se=value.sd,
            log_prior=value.log_prior,
            noisy=screening.noisy,
            starts=starts,
            starts_at_best=count_at_best(starts) if is_from_start else 0,
            trace=_joined_trace(results),
            extra_evaluations=screening.evaluations + ending.evaluations,
            warnings=tuple(doubts),
        )


def _value(group: GroupFit) -> float:
    return group.log_likelihood + group.log_prior


def _joined_trace(results: Sequence[StartResult]) -> Evaluations:
    return Evaluations.joined([each.trace for each in results])


def _nothing_finite(target: Target, results: Sequence[StartResult]) -> FitkitError:
    if all(each.start.stop == CRASHED for each in results):
        return FitkitError(WORKER_DIED)
    example = next((each.example for each in results if each.example), "")
    if not example:
        return FitkitError(
            "The simulation was cut off at every point tried: the model all but never gives some "
            "of the responses. Add a lapse rate, or move the plausible ranges."
        )
    finding = f"No point gave a finite log-likelihood; for example, {example}."
    if blanks := explain_blanks(target.rows):
        return InputError(f"{finding} {blanks}")
    return FitkitError(f"{finding} Check the model there, or move the plausible ranges.")
