"""Profiling a stored fit: examine each optimum again, find the intervals, then trace the curves."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fitkit.analyses.profile.curves import trace_curve
from fitkit.analyses.profile.result import Curve, GroupProfiles, Profiles
from fitkit.engine.plans import Plan, Task, each, single
from fitkit.engine.running import Job, Options, run
from fitkit.engine.workers.pools import Execution
from fitkit.errors import Caution, FitkitError, InputError, did_you_mean
from fitkit.fitting.calls import Calls
from fitkit.fitting.intervals.plan import Profiled, with_intervals
from fitkit.fitting.intervals.profiling import Optimum, climb
from fitkit.fitting.optimum.findings import qualified
from fitkit.fitting.optimum.finishing import Finish, finish
from fitkit.fitting.settings import FitSettings
from fitkit.fitting.stored_fit import (
    fit_identity,
    model_of,
    require_same_value,
    searched,
    target_of,
)
from fitkit.fitting.target import Target
from fitkit.model.definition import Model
from fitkit.model.derived import derived_names
from fitkit.model.loading import ModelLike
from fitkit.results.fit import Fit
from fitkit.results.group import GroupFit, Start
from fitkit.results.intervals import threshold
from fitkit.results.loading import as_fit
from fitkit.results.storage import PathLike
from fitkit.seeds import derive, group_seed
from fitkit.wording import listed, quoted

_MOST_MOVES = 3  # to a higher point that a profile met


def profile(
    fit: Fit | PathLike,
    model: ModelLike,
    *,
    parameters: str | Sequence[str] | None = None,
    level: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    executor: Any = None,
    output: PathLike | None = None,
    force: bool = False,
    quiet: bool = False,
) -> Profiles:
    """Trace the profile likelihood of a fit's parameters and derived quantities.

    The intervals are searched for more thoroughly than in a fit, and the fit need not have any.

    Args:
        fit: A `Fit`, or the path of a stored one.
        model: The model that was fitted, unchanged. A stored fit's own copy is never run.
        parameters: The free parameters or derived quantities to profile. By default, all.
        level: The intervals' confidence level. By default, the fit's.

    The other arguments are those of `fitkit.fit`.

    Returns:
        The `Profiles`. Doubts are issued as `FitkitWarning`, and kept in them.

    Example:
        >>> profiles = fitkit.profile("model.nc", "model.py", parameters=["sigma"])
        >>> fitkit.plots.profile(profiles)
    """
    options = Options(seed, output, force, quiet, Execution(jobs, scheduler, executor))
    return run(profile_job(fit, model, parameters, level), options)


def profile_job(
    fit: Fit | PathLike,
    model: ModelLike,
    parameters: str | Sequence[str] | None = None,
    level: float | None = None,
) -> Job[Profiles]:
    files, fit = (fit, model), as_fit(fit)
    model = model_of(fit, model)
    settings = FitSettings(draws=0, level=fit.level if level is None else level)
    asked = _as_list(parameters)
    names = _chosen(fit, model, asked)
    identity = {"settings": {"parameter": asked or None, "level": settings.to_json()["level"]}}
    plan = partial(_plan, fit, model, names, settings)
    return Job("profiles", fit_identity(fit, model) | identity, plan, files)


def check_names(model: Model, parameters: str | Sequence[str] | None) -> None:
    """Needs no fit, so a workflow can ask before it has one."""
    if not model.derived:  # Its names are known only at an estimate.
        converter = model.converter
        _matching(_as_list(parameters), (*converter.reported, *converter.contrasts))


def _as_list(parameters: str | Sequence[str] | None) -> list[str]:
    return [parameters] if isinstance(parameters, str) else list(dict.fromkeys(parameters or ()))


def _chosen(fit: Fit, model: Model, asked: list[str]) -> tuple[str, ...]:
    position = next((at for at, group in enumerate(fit.groups) if group.ok), None)
    if position is None or not fit.free:
        raise InputError("This fit has no estimate of a free parameter, so nothing to profile.")
    # A fit from before derived quantities were reported does not list them.
    estimates = dict(zip(fit.free, fit.groups[position].x.tolist(), strict=True))
    derived = fit.derived_names or derived_names(model, estimates | fit.fixed)[0]
    return _matching(asked, (*fit.free, *derived))


def _matching(asked: list[str], known: tuple[str, ...]) -> tuple[str, ...]:
    """A vector's or a varied parameter's own name stands for all its elements."""
    chosen = list[str]()
    for name in asked:
        found = [name] if name in known else [x for x in known if x.startswith(f"{name}[")]
        if not found:
            hint = did_you_mean(name, known) or f" They are {listed(known, 20)}."
            raise InputError(f"{quoted(name)} is no free parameter or derived quantity.{hint}")
        chosen += found
    return tuple(dict.fromkeys(chosen or known))


def _plan(
    fit: Fit, model: Model, names: tuple[str, ...], settings: FitSettings, seed: int
) -> Plan[Profiles]:
    def of_group(position: int) -> Plan[GroupProfiles]:
        group = searched(fit, model, position)
        if group.unbounded:
            return GroupProfiles(group.label, error=group.unbounded)
        if not group.ok:
            error = "There is no estimate to start from, as its fit failed."
            return GroupProfiles(group.label, error=error)
        target, own_seed = target_of(fit, model, position), group_seed(seed, group.label)
        try:
            return (yield from _Group(target, group, settings, own_seed).plan(names, fit.free))
        except InputError:
            raise
        except FitkitError as error:
            return GroupProfiles(group.label, error=str(error))

    groups = yield from each(map(of_group, range(len(fit.groups))), "groups")
    axes = {name: fit.parameters[name].axis for name in fit.free}
    meta = {
        "level": settings.level,
        "objective": fit.objective,
        "log": [name for name, axis in axes.items() if axis.log],
        "periodic": {name: axis.bounds for name, axis in axes.items() if axis.periodic},
        "model_source": fit.meta["model_source"],
    }
    result = Profiles(names, fit.free, tuple(groups), meta)
    if all(group.error for group in groups):
        raise FitkitError("\n".join(result.failure_messages()))
    return result


class _Group:
    def __init__(self, target: Target, group: GroupFit, settings: FitSettings, seed: int) -> None:
        self.target, self.settings, self.seed = target, settings, seed
        self.fitted = self.group = replace(group, warnings=(), intervals={})

    def plan(self, names: tuple[str, ...], parameters: tuple[str, ...]) -> Plan[GroupProfiles]:
        for move in range(_MOST_MOVES + 1):
            optimum, profiled = yield from single(f"intervals-{move}", self._intervals(move, names))
            if profiled.higher is None or move == _MOST_MOVES:
                break
            task = self._task(f"climb-{move}", climb, profiled.higher)
            x, value, _ = yield from single(f"climb-{move}", task)
            self.group = replace(self.group, x=x, log_likelihood=value, log_prior=0.0)
        group, fall = profiled.group, threshold(self.settings.level)
        tasks = [
            self._task(f"curve-{name}", trace_curve, optimum, name, dict(ends), fall, parameters)
            for name, ends in profiled.ends.items()
        ]
        tables = yield from single("curves", each(tasks))
        estimates = dict(zip(self.target.fitted_model.free, group.x.tolist(), strict=True))
        estimates |= {name: found.estimate for name, found in group.derived.items()}
        curves = {
            name: Curve(estimates[name], group.interval(name), table)
            for name, table in zip(profiled.ends, tables, strict=True)
        }
        warnings = (*self._moved(profiled), *map(_reworded, group.warnings))
        return GroupProfiles(group.label, curves, optimum.value, group.interval_method, warnings)

    def _task(self, name: str, work: Any, *arguments: Any) -> Task:
        seed = derive(self.seed, name)
        return self.target.task(work, *arguments, seed=seed, seeds_globals=self.group.noisy)

    def _intervals(self, move: int, names: tuple[str, ...]) -> Plan[tuple[Optimum, Profiled]]:
        group, model = self.group, self.target.fitted_model
        task = self._task(f"examine-{move}", _examine, self.target, self.settings, group)
        found = (yield from single("examine", task)).uncertainty
        if found is None or not found.has_maximum or (group.noisy and not found.surfaces):
            raise FitkitError("There is no peak at the estimate to profile: see its warnings.")
        optimum = Optimum(group.x, _value(group), found.directions, found.rough, found.surfaces)

        def make_task(name: str, work: Any, *arguments: Any) -> Task:
            return self._task(f"{move}-{name}", work, *arguments)

        profiled = yield from with_intervals(
            make_task, model, self.settings, group, optimum, only=names, thorough=True
        )
        remarked = qualified(profiled.group, found, model, self.settings.level)
        return optimum._replace(reach=profiled.reach), profiled._replace(group=remarked)

    def _moved(self, profiled: Profiled) -> list[Caution]:
        gain = _value(self.group) - _value(self.fitted)
        message = (
            f"The fit is not at the maximum: a profile found a point {gain:.3g} higher in "
            "log-likelihood, and these curves and intervals start from there."
            + " Still higher points were met." * bool(profiled.higher)
            + " Fit again with more starts."
        )
        return [Caution("moved_by_profile", message)] if gain else []


def _value(group: GroupFit) -> float:
    return group.log_likelihood + group.log_prior


def _examine(calls: Calls, target: Target, settings: FitSettings, group: GroupFit) -> Finish:
    """A stored fit keeps neither the shape of its peak nor, under noise, the fitted surface."""
    starts = list(group.starts)
    if not group.noisy:
        require_same_value(calls, group.x, _value(group))
        starts = [start for start in starts if start.value < _value(group) - 1e-3]
        starts.append(Start(group.x, group.x, calls(group.x).value, 0.0, 0, "", 0.0))
    return finish(calls, target, settings, starts, group.trace, group.noisy)


def _reworded(warning: Caution) -> Caution:
    """A fit's warning may name this command as its remedy."""
    return warning._replace(message=warning.message.split(" `fitkit profile`")[0])
