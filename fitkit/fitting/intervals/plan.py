"""The plan that gives a finished fit its intervals, with a task for each end.

The profiles then check each other. Every end is a point that fits well enough, so it must lie
within all the other intervals. An interval that misses one is followed further from there.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fitkit.engine.plans import Plan, Task, WorkerDiedError, each, single
from fitkit.errors import Caution
from fitkit.fitting.intervals.derived import Estimated, estimate_derived
from fitkit.fitting.intervals.profiling import (
    Found,
    FoundEnd,
    Optimum,
    Request,
    find_leaps,
    find_one_end,
    find_reach,
)
from fitkit.fitting.settings import FitSettings
from fitkit.model.definition import Model
from fitkit.model.derived import has_derived
from fitkit.model.parameter import Parameter
from fitkit.results.group import GroupFit
from fitkit.results.intervals import (
    APPROXIMATE,
    BOUND,
    EDGE,
    NOISY,
    ConfidenceInterval,
    Derived,
    threshold,
)
from fitkit.space import Array
from fitkit.wording import listed

# `make_task(name, work, *arguments)` is the task `work(calls, *arguments)`, seeded by its name.
MakeTask = Callable[..., Task]

HIGHER = 0.01  # in log-likelihood: a point that is this much better is a new optimum
_SEARCHES = 10  # all ends together may take this many times the search's calls
_LEAST_CALLS = 150  # but each end may take this many for each free parameter
_PATIENCE = 30  # a thorough search may take this many times as long
_ENDLESS = 1e8  # an unfinished end this many times further off than the other is infinite
_MOST_RIVALS = 5
_MOST_HINTS = 20
_MOST_ROUNDS = 3
_SIDES = (-1, 1)
_JUMPS = "it jumps, so not every value in between fits"
_UNDEFINED = "it has no value at some parameters that fit"
_WORKER_DIED = Caution(
    "no_intervals",
    "There are no intervals, because the model killed its worker away from the estimate. "
    "Narrow the bounds to where the model works, or use --intervals wald.",
)


class Profiled(NamedTuple):
    group: GroupFit
    higher: Optimum | None = None  # a better point than the estimate, if a profile met one
    ends: Mapping[str, Mapping[int, FoundEnd]] = {}  # by quantity and side
    reach: tuple[Array, Array] | None = None  # as in `Optimum`


def with_intervals(
    make_task: MakeTask,
    model: Model,
    settings: FitSettings,
    group: GroupFit,
    optimum: Optimum,
    *,
    only: Collection[str] | None = None,
    thorough: bool = False,
) -> Plan[Profiled]:
    """`group` with its derived quantities, and the intervals that `settings` ask for.

    `only` names the quantities to profile. A `thorough` search has a larger budget, and then
    checks each end by climbs from all the other ends, which may lie on other ridges.
    """
    found = Estimated({})
    if has_derived(model):
        errors = (group.standard_errors, group.correlation, group.se_reasons)
        found = yield from single(
            "derived", make_task("derived", estimate_derived, group.x, *errors)
        )
    group = replace(group, derived=found.derived, warnings=group.warnings + found.warnings)
    if settings.intervals == "wald":
        intervals = _wald(model, group, settings.level)
        return Profiled(replace(group, intervals=intervals, interval_method="wald"))
    if settings.intervals == "none" or not group.k or (group.noisy and not optimum.surfaces):
        return Profiled(group)
    try:
        profiles = _Profiles(make_task, model, group, optimum, threshold(settings.level))
        return (yield from profiles.plan(found.constants, only, thorough))
    except WorkerDiedError:
        return Profiled(replace(group, warnings=(*group.warnings, _WORKER_DIED)))


def _wald(model: Model, group: GroupFit, level: float) -> dict[str, ConfidenceInterval]:
    """The estimate plus and minus a multiple of its standard error, cut off at the bounds."""
    numbers = dict(zip(model.free, zip(group.x, group.standard_errors, strict=True), strict=True))
    numbers |= {name: (each.estimate, each.se) for name, each in group.derived.items()}
    intervals = {}
    for name, (estimate, error) in numbers.items():
        reach, parameter = math.sqrt(2 * threshold(level)) * error, _declared(model, name)
        ends = kept = np.array([estimate - reach, estimate + reach])
        remark = "no standard error" if math.isnan(error) else ""
        if parameter and not parameter.periodic and not remark:
            kept = np.clip(ends, *parameter.bounds)
            remark = "cut off at a bound, so not to be trusted" * bool((kept != ends).any())
        intervals[name] = ConfidenceInterval(float(kept[0]), float(kept[1]), remark=remark)
    return intervals


def _declared(model: Model, name: str) -> Parameter | None:
    """For its bounds. The element of a constrained vector has them too, though it is derived."""
    return model.parameters.get(name) or model.converter.elements.get(name)


class _Profiles:
    def __init__(
        self, make_task: MakeTask, model: Model, group: GroupFit, optimum: Optimum, fall: float
    ) -> None:
        self.make_task, self.model, self.group = make_task, model, group
        self.optimum, self.fall = optimum, fall
        self.estimates = dict(zip(model.free, group.x.tolist(), strict=True))
        self.estimates |= {name: each.estimate for name, each in group.derived.items()}
        self.ends: dict[str, dict[int, FoundEnd]] = {}
        self.results: list[Found] = []
        self.calls, self.remarks = 0, dict[str, str]()

    def plan(
        self, constants: tuple[str, ...], only: Collection[str] | None, thorough: bool
    ) -> Plan[Profiled]:
        group = self.group
        if not self.optimum.surfaces:
            task = self.make_task("reach", find_reach, self.optimum)
            reach, self.calls = yield from single("reach", task)
            self.optimum = self.optimum._replace(reach=reach)
        names = tuple(n for n, x in self.estimates.items() if n not in constants and x == x)
        names = tuple(name for name in names if only is None or name in only)
        budget = max(_SEARCHES * group.evaluations // (2 * group.k), _LEAST_CALLS * group.k)
        budget *= _PATIENCE if thorough else 1
        rivals = [rival.x for rival in group.rivals if rival.value > self.optimum.value - self.fall]
        origins, known = [group.x, *rivals[:_MOST_RIVALS]], self._known() + rivals[_MOST_RIVALS:]
        first = {
            (name, side): Request(name, side, self.fall, origins, known, budget, names)
            for name in names
            for side in _SIDES
        }
        requests = list(first.values())
        if thorough:
            yield from self._run("first-profiles", requests)
            hints = [end.x for ends in self.ends.values() for end in ends.values()]
            requests = [each._replace(hints=hints[:_MOST_HINTS]) for each in requests]
        for turn in range(_MOST_ROUNDS):
            yield from self._run(f"profiles-{turn}", requests)
            requests = [
                request._replace(origins=[beyond.x], known=[])
                for (name, side), request in first.items()
                if (beyond := self._beyond(name, side))
            ]
            if not requests or self._higher():
                break
        yield from self._over_leaps()
        return Profiled(self._assembled(constants), self._higher(), self.ends, self.optimum.reach)

    def _known(self) -> list[Array]:
        """The search's own points that fit well enough and lie furthest out."""
        x, value = self.group.trace.x, self.group.trace.value
        good = x[value > self.optimum.value - self.fall]
        if self.group.noisy or not len(good):
            return []
        return list(good[np.unique([good.argmin(axis=0), good.argmax(axis=0)])])

    def _run(self, name: str, requests: list[Request]) -> Plan[None]:
        tasks = [
            self.make_task(f"{name}-{number}", find_one_end, self.optimum, request)
            for number, request in enumerate(requests)
        ]
        results = yield from single(name, each(tasks))
        self.results += results
        self.calls += sum(found.calls for found in results)
        for request, found in zip(requests, results, strict=True):
            ends, side = self.ends.setdefault(request.name, {}), request.side
            if side not in ends or side * found.end.value >= side * ends[side].value:
                ends[side] = found.end

    def _over_leaps(self) -> Plan[None]:
        """A ratio is unlimited if its denominator may be 0, whatever its own profile has found."""
        names = [name for name in self.ends if name not in self.model.parameters]
        if not names:
            return
        points = [end.x for ends in self.ends.values() for end in ends.values()]
        task = self.make_task("leaps", find_leaps, self.optimum, names, points, self.fall)
        leaps, calls = yield from single("leaps", task)
        self.calls += calls
        for (name, value), side in product(leaps, _SIDES):
            own = self.ends[name][side]
            if not math.isinf(value):
                self.remarks[name] = _UNDEFINED if math.isnan(value) else _JUMPS
            if side * value > side * own.value:
                stop = APPROXIMATE if math.isfinite(value) else BOUND
                self.ends[name][side] = own._replace(value=value, stop=stop)

    def _beyond(self, name: str, side: int) -> FoundEnd | None:
        """Another profile's end that lies outside this end, by more than the ends' precision."""
        own = self.ends[name][side]
        slack = abs(own.value - self.estimates[name]) / 50
        others = [end for ends in self.ends.values() for end in ends.values() if end is not own]
        outside = [end for end in others if side * (end.quantities[name] - own.value) > slack]
        if own.stop == BOUND and name in self.model.parameters:
            return None
        return max(outside, key=lambda end: side * end.quantities[name], default=None)

    def _higher(self) -> Optimum | None:
        met = [found.higher for found in self.results if found.higher]
        x, value = max(met, key=lambda point: point[1], default=(self.group.x, -math.inf))
        is_higher = value > self.optimum.value + HIGHER
        return self.optimum._replace(x=x, value=value) if is_higher else None

    def _assembled(self, constants: tuple[str, ...]) -> GroupFit:
        group = self.group
        intervals = {name: ConfidenceInterval() for name in self.estimates}
        intervals |= {x: ConfidenceInterval(*[self.estimates[x]] * 2) for x in constants}
        intervals |= {name: self._interval(name) for name in self.ends}
        # The coordinates of a constrained vector served only to check its elements' intervals.
        shown = {*self.model.converter.reported, *group.derived}
        intervals = {name: each for name, each in intervals.items() if name in shown}
        derived = {
            name: _with_error(each, intervals[name], self.fall)
            for name, each in group.derived.items()
        }
        return replace(
            group,
            intervals=intervals,
            interval_method=NOISY if group.noisy else "profile",
            derived=derived,
            extra_evaluations=group.extra_evaluations + self.calls,
            warnings=group.warnings + _unfinished(intervals, group.noisy),
        )

    def _interval(self, name: str) -> ConfidenceInterval:
        parameter, estimate = self.model.parameters.get(name), self.estimates[name]
        (lower, lower_stop), (upper, upper_stop) = (self._end(name, side) for side in _SIDES)
        found = ConfidenceInterval(lower, upper, lower_stop, upper_stop)
        if found.stops != (BOUND, BOUND):
            found = found._replace(remark=self.remarks.get(name, ""))
        if parameter and parameter.periodic:
            low, high = parameter.bounds
            if BOUND in found.stops or upper - lower >= high - low:
                return ConfidenceInterval(low, high, BOUND, BOUND)
            # Under noise, the surface's top and the estimate may lie on either side of the seam.
            shift = (high - low) * round((estimate - (lower + upper) / 2) / (high - low))
            lower, upper = lower + shift, upper + shift
            if lower < low or upper > high:
                found = found._replace(remark="it passes through the seam of the circle")
        return found._replace(lower=min(lower, estimate), upper=max(upper, estimate))

    def _end(self, name: str, side: int) -> tuple[float, str]:
        value, stop, *_ = self.ends[name][side]
        if beyond := self._beyond(name, side):
            value, stop = beyond.quantities[name], APPROXIMATE
        return (
            (value, stop) if name in self.model.parameters else self._limit(name, side, value, stop)
        )

    def _limit(self, name: str, side: int, value: float, stop: str) -> tuple[float, str]:
        """A derived quantity's end, if the search only crept up to a bound or towards infinity."""
        estimate, opposite = self.estimates[name], self.ends[name][-side].value
        size = abs(opposite - estimate) if math.isfinite(opposite) else abs(estimate)
        if stop and abs(value - estimate) > _ENDLESS * size > 0:
            return side * math.inf, BOUND
        for parameter in self.ends.keys() & self.model.parameters.keys():
            for end in self.ends[parameter].values():
                decides = stop == EDGE or (stop and end.stop == BOUND)
                if decides and side * end.quantities[name] > side * value:
                    value, stop = end.quantities[name], end.stop
        return value, stop


def _with_error(derived: Derived, interval: ConfidenceInterval, fall: float) -> Derived:
    """On a ridge, a function of the parameters can be well determined although they are not."""
    if not math.isnan(derived.se) or any(interval.stops) or math.isnan(interval.lower):
        return derived
    se = (interval.upper - interval.lower) / (2 * math.sqrt(2 * fall))
    return Derived(derived.estimate, se, "from the width of its interval")


def _unfinished(intervals: Mapping[str, ConfidenceInterval], noisy: bool) -> tuple[Caution, ...]:
    names = [name for name, interval in intervals.items() if APPROXIMATE in interval.stops]
    if not names:
        return ()
    message = (
        f"An end of the interval of {listed(names, 8)} is approximate, and may lie further out: "
        "its search did not finish within its budget. `fitkit profile` searches for longer."
    )
    if noisy:
        message = (
            f"The interval of {listed(names, 8)} reaches beyond the region where the noisy "
            "likelihood was measured, so that end is extrapolated as if the peak were a parabola."
        )
    return (Caution("approximate_interval", message),)
