"""The steps of a population fit that call the model, each a task for every subject.

Every subject bears on every estimate. So if one fails there is no result, and the error names it.
"""

from collections.abc import Callable, Container, Generator, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fitkit.analyses.population import subjects
from fitkit.analyses.population.form import Form
from fitkit.analyses.population.subjects import Alone, Coordinates, Surveyed
from fitkit.engine.plans import Counted, Plan, Task, single
from fitkit.errors import Caution, FitkitError, InputError
from fitkit.fitting.refit import refit
from fitkit.fitting.search.screening import Screening, screen
from fitkit.fitting.settings import FitSettings
from fitkit.fitting.target import Target
from fitkit.results.group import FLAT
from fitkit.results.scored import Scored
from fitkit.results.warnings import failures
from fitkit.seeds import derive
from fitkit.space import Array
from fitkit.uncertainty.population.clouds import Normal
from fitkit.uncertainty.population.marginal import ImpossibleError
from fitkit.uncertainty.population.rounds import Maximum, maximise
from fitkit.uncertainty.population.state import State
from fitkit.uncertainty.population.survey import Cloud, Request

T = TypeVar("T")

_EXAMINED = 3  # subjects, to see whether the model has a ridge
_CALLS_ALONE = 60  # for each parameter, in a subject's own fit


class OwnFit(NamedTuple):
    """A subject fitted alone."""

    label: dict[str, str]
    values: dict[str, float]
    n: int
    scored: Scored
    warnings: tuple[Caution, ...]
    ridge: tuple[str, ...] | None = None  # parameters that trade off; None if not examined


def _ridge(target: Target, settings: FitSettings, near: dict[str, float]) -> Plan[tuple[str, ...]]:
    """The parameters that can move together without changing this subject's fit."""
    fit = yield from refit(target, settings, near=near)
    reasons = zip(target.fitted_model.free, fit.se_reasons, strict=True)
    flat = tuple(name for name, reason in reasons if FLAT in reason)
    # At a kink the curvature cannot be measured, which is also reported as flat.
    return flat if len(flat) > 1 and fit.se_method == "finite differences" else ()


class _Outcome(NamedTuple):
    label: dict[str, str]
    result: Any = None
    error: str | None = None
    bad_input: bool = False


class _Outcomes(NamedTuple):
    groups: tuple[_Outcome, ...]
    by: tuple[str, ...]


@dataclass
class Subjects:
    """Every subject's target, and what has been learnt about calling it."""

    form: Form
    targets: Sequence[Target]
    screenings: Sequence[Screening] = ()
    alone: Sequence[Alone] = ()
    latest: Sequence[Surveyed] = ()
    calls: int = 0
    _rounds: int = field(default=0, repr=False)

    @property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.form.names, self.form.scales)

    def begin(self) -> Plan[None]:
        """Try each subject's model, and find where its likelihood lies."""
        self.screenings = yield from self._each(
            "screen", (x.task(screen, x.seed, seed=derive(x.seed, "screen")) for x in self.targets)
        )
        # The clouds reach far into the tails, where an exception is only a failed point.
        self.targets = [replace(target, skip_errors=True) for target in self.targets]
        noise = [0.0] * len(self.targets)
        if any(each.noisy for each in self.screenings):
            noise = yield from self.run(
                "noise", subjects.measure_noise, [(self.coordinates,)] * len(noise)
            )
            subjects.check_noise(float(np.median(noise)))
        yield from self.locate("locate", noise)

    def locate(self, name: str, noise: Sequence[float], wide: Normal | None = None) -> Plan[None]:
        arguments = [(self.coordinates, each, wide) for each in noise]
        self.alone = yield from self.run(name, subjects.find_alone, arguments, 200)

    def maximise(self) -> Plan[Maximum]:
        """From where the subjects were last located."""
        guesses, _, noise = zip(*self.alone, strict=True)
        seeds = [target.seed for target in self.targets]
        start = State.started(self.form.structure, guesses, np.array(noise), seeds)
        return self.serve(maximise(start))

    def run(
        self, name: str, work: Callable[..., Any], arguments: Iterable[tuple], calls: int = 0
    ) -> Plan[list[Any]]:
        """`work(calls, *arguments)` for each subject. It is expected to make so many `calls`."""
        tasks = (self.task(i, name, work, own, calls) for i, own in enumerate(arguments))
        return self._each(name, tasks)

    def task(self, i: int, name: str, work: Any, arguments: tuple, calls: int = 0) -> Task:
        target, screening = self.targets[i], self.screenings[i]
        return target.task(
            work,
            *arguments,
            seed=derive(target.seed, name),
            seeds_globals=screening.uses_globals,
            expected_seconds=calls * screening.seconds_per_call,
        )

    def serve(self, rounds: Generator[list[Request], Sequence[Cloud], T]) -> Plan[T]:
        """Give the numerics the clouds that they ask for, until they have their answer."""
        found: Any = None
        while True:
            try:
                with np.errstate(all="ignore"):
                    requests = rounds.send(found)
            except StopIteration as end:
                return end.value
            except ImpossibleError as error:
                self._refuse_impossible(error)
            except np.linalg.LinAlgError:
                self._refuse_most_extreme()
            self._rounds += 1
            pairs = zip(self.alone, requests, strict=True)
            arguments = [(self.coordinates, alone.repeats, request) for alone, request in pairs]
            calls = requests[0].size * (1 + len(requests[0].expanded))
            name = f"round-{self._rounds}"
            self.latest = yield from self.run(name, subjects.survey_subject, arguments, calls)
            self.calls += sum(each.calls for each in self.latest)
            found = [each.cloud for each in self.latest]

    def fit_alone(self, estimates: Array) -> Plan[list[OwnFit]]:
        """Each subject's own maximum, from its shrunken estimate, with what is shared held there.

        This also counts the observations, and looks for the mistakes that any fit looks for.
        """
        form, plans, converters, ridges = self.form, {}, [], {}
        settings = FitSettings(max_evals=_CALLS_ALONE * len(form.names), draws=0, intervals="none")
        examined = np.linspace(0, len(self.targets) - 1, _EXAMINED).astype(int)
        shared = {name for name, x in zip(form.names, form.structure.varying, strict=True) if not x}
        shared -= {name for each in form.model.converter.constraints for name in each.coordinates}
        for i, (target, x) in enumerate(zip(self.targets, estimates, strict=True)):
            values = form.model.converter.values(x)
            held = replace(
                target, fixed={**target.fixed, **{name: values[name] for name in shared}}
            )
            converters.append(held.fitted_model.converter)
            plans[f"alone-{i}"] = refit(held, settings, near=values, examine="none")
            # One parameter cannot trade off, and under noise a valley would pass for a ridge.
            if i in examined and len(held.fitted_model.free) > 1 and not self.screenings[i].noisy:
                ridges[i] = held
        fits = list((yield Counted("steps", plans)).values())
        self._refuse_failures([_Outcome(x.label, x, x.error, x.bad_input) for x in fits])
        alone = [each.values(fit.x) for each, fit in zip(converters, fits, strict=True)]
        arguments = zip(self.targets, alone, (fit.n for fit in fits), strict=True)
        scorings = yield from self.run("score", subjects.score, arguments)
        flat = yield {f"ridge-{i}": _ridge(x, settings, alone[i]) for i, x in ridges.items()}
        return [
            OwnFit(
                *(fit.label, own, scoring.n, scoring.scored),
                warnings=(*fit.warnings, *scoring.warnings),
                ridge=flat.get(f"ridge-{i}"),
            )
            for i, (fit, own, scoring) in enumerate(zip(fits, alone, scorings, strict=True))
        ]

    def _each(self, name: str, tasks: Iterable[Task]) -> Plan[list[Any]]:
        pairs = enumerate(zip(self.targets, tasks, strict=True))
        batch = {f"{name}-{i}": _outcome(target.label, task) for i, (target, task) in pairs}
        outcomes = list((yield Counted("steps", batch)).values())
        self._refuse_failures(outcomes)
        return [each.result for each in outcomes]

    def _refuse_failures(self, outcomes: Sequence[_Outcome]) -> None:
        if not (failed := [each for each in outcomes if each.error is not None]):
            return
        said = failures(_Outcomes(tuple(outcomes), tuple(outcomes[0].label)))
        if len(failed) < len(outcomes):
            said.append(
                "A population fit drops nobody by itself. Put this right, or remove those "
                "subjects from the data."
            )
        raise (InputError if all(x.bad_input for x in failed) else FitkitError)("\n".join(said))

    def _refuse_impossible(self, error: ImpossibleError) -> None:
        self._refuse(
            error.subjects,
            "No point near the other subjects' gave a finite log-likelihood. If a shared "
            "parameter rules out some of this subject's data, let it vary, or add a lapse rate.",
        )

    def _refuse_most_extreme(self) -> None:
        """Matrices become singular when a subject's peak is narrower than a float can follow."""
        far = np.abs([each.guess.mean for each in self.alone])
        subject, parameter = np.unravel_index(far.argmax(), far.shape)
        name = self.form.names[parameter]
        self._refuse(
            [int(subject)],
            f"The likelihood became too narrow to integrate. The likely cause is this subject, "
            f"whose {name} is the most extreme. That happens when the model fits some data "
            f"exactly: look for constant or repeated values, and share {name} or bound it.",
        )

    def _refuse(self, chosen: Container[int], cause: str) -> None:
        self._refuse_failures(
            [
                _Outcome(target.label, None, cause if i in chosen else None)
                for i, target in enumerate(self.targets)
            ]
        )


def _outcome(label: dict[str, str], task: Task) -> Plan[_Outcome]:
    """Caught, so that every subject that fails is named, and not only the first."""
    try:
        return _Outcome(label, (yield from single("task", task)))
    except FitkitError as error:
        return _Outcome(label, None, str(error), isinstance(error, InputError))
