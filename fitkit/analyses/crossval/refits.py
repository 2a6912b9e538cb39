"""Fit a model without one fold, cheaply, and without letting the held-out rows leak in.

A whole search for every fold would cost ten fits. So the fit to all the rows shows where to look,
but it has seen the held-out rows, and its estimate must not decide anything:

- The first climb sets out from where a successful start of that fit began. That point owes nothing
  to the data, so this climb wins any tie. From the estimate itself, a parameter that only the
  held-out rows determine would keep the value that they gave it.
- If that climb may have missed the estimate's peak, another starts warm from the estimate. So does
  one from any rival that fits the remaining rows about as well. Those rows alone choose the winner.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitkit.analyses.crossval.folds import Fold
from fitkit.analyses.crossval.holding import Holding, Score, Values
from fitkit.engine.plans import Plan, single
from fitkit.errors import FitkitError, InputError
from fitkit.fitting.calls import Calls
from fitkit.fitting.refit import refit
from fitkit.fitting.search.multistart import SAME_VALUE, at_best
from fitkit.fitting.settings import FitSettings
from fitkit.fitting.target import Target
from fitkit.results.group import GroupFit
from fitkit.seeds import derive
from fitkit.space import Array

AMBIGUOUS = 1.0  # a gap in held-out log-likelihood that matters
_TIE = 1e-3  # in log-likelihood
_RIVALS_TRIED, _RIVALS_CLIMBED = 5, 2
_WITHIN_REACH = 1.0  # a rival that starts this much lower may still end higher


class Leads(NamedTuple):
    """Where the fit to all the rows suggests that a fold's search should start."""

    best: Values
    rivals: Sequence[Values]
    fresh: Values  # where a start began that went on to reach the best value

    @classmethod
    def of(cls, full: GroupFit, target: Target) -> "Leads":
        values, rivals = target.fitted_model.converter.values, []
        last = full.log_likelihood + full.log_prior
        for start in sorted(full.starts, key=lambda start: -start.value):
            if -math.inf < start.value < last - SAME_VALUE:
                rivals.append(values(start.last))
                last = start.value
        direct = min(at_best(full.starts), key=lambda start: start.evaluations)
        return cls(values(full.x), rivals[:_RIVALS_TRIED], values(direct.first))


class Outcome(NamedTuple):
    """One model without one fold."""

    score: Score  # of the held-out rows
    estimates: Values
    evaluations: int = 0
    impossible: Array = np.empty(0, int)  # positions in the group
    ambiguity: float = 0.0  # how much the score differs between estimates that fit equally well
    codes: tuple[str, ...] = ()  # of the refit's warnings


def fold_plan(
    holding: Holding, fold: Fold, leads: Leads, settings: FitSettings, seed: int
) -> Plan[Outcome]:
    """Fit to the other rows, and score the fold."""
    if holding.skips(fold.rows):
        return Outcome(Score(0.0), {})
    _require_every_level(holding.target, fold)
    return (yield from _Fold(holding, fold, leads, settings, seed).plan())


class _Fold:
    def __init__(
        self, holding: Holding, fold: Fold, leads: Leads, settings: FitSettings, seed: int
    ) -> None:
        self.holding, self.fold, self.leads = holding, fold, leads
        self.settings, self.seed, self.calls = settings, seed, 0
        self.target = holding.without(fold.rows)
        self.converter = self.target.fitted_model.converter
        self._scores: dict[bytes, Score] = {}

    def plan(self) -> Plan[Outcome]:
        fits = yield from self._fits()
        if not (ended := [fit for fit in fits if fit.ok]):
            raise (InputError if fits[0].bad_input else FitkitError)(str(fits[0].error))
        top = max(map(_value, ended))
        chosen, *tied = [fit for fit in ended if _value(fit) >= top - _TIE]
        x, other = chosen.x, (tied or [chosen])[0].x
        if chosen is not fits[0]:
            fresh = fits[0].x if fits[0].ok else self.converter.point(self.leads.fresh)
            x, other = (yield from self._run("forget", _forget, x, fresh)), x
        score, second = (yield from self._score(x)), (yield from self._score(other))
        ambiguity = abs(second.total - score.total) if second.total != score.total else 0.0
        estimates = self.converter.values(x)
        impossible = yield from self.holding.impossible(estimates, self.fold.rows, score)
        codes = tuple(warning.code for warning in chosen.warnings)
        return Outcome(score, estimates, self.calls, impossible, ambiguity, codes)

    def _fits(self) -> Plan[list[GroupFit]]:
        """The one that owes least to the fit to all the rows comes first."""
        starts, leads = self.settings.starts, self.leads
        if starts or self.holding.noisy:  # A noisy search stays near where it began: none is warm.
            search = self._search("search", None if starts else leads.fresh, starts or 2)
            return [(yield from single("search", search))]
        fresh = yield from single("fresh", self._search("fresh", leads.fresh))
        best, *rivals = map(self.converter.point, [leads.best, *leads.rivals])
        between = (fresh.x + best) / 2 if fresh.ok else best
        at_best, halfway, *heights = yield from self._run(
            "look", _heights, [best, between, *rivals]
        )
        order = np.argsort(heights)[::-1][:_RIVALS_CLIMBED]
        nears = {
            f"rival-{i}": leads.rivals[i] for i in order if heights[i] > at_best - _WITHIN_REACH
        }
        is_same_peak = fresh.ok and min(_value(fresh), halfway) > at_best - _TIE
        if not is_same_peak or (yield from self._predict_apart(fresh.x, best)):
            nears = {"warm": leads.best, **nears}
        others = yield {name: self._search(name, near) for name, near in nears.items()}
        return [fresh, *others.values()]

    def _predict_apart(self, x: Array, best: Array) -> Plan[bool]:
        """If so, a warm climb will show whether the remaining rows can tell the two apart."""
        one, other = (yield from self._score(x)), (yield from self._score(best))
        return not abs(one.total - other.total) < AMBIGUOUS

    def _search(self, name: str, near: Values | None, starts: int | None = None) -> Plan[GroupFit]:
        settings, seed = replace(self.settings, starts=starts), derive(self.seed, name)
        fit = yield from refit(self.target, settings, seed, near=near, examine="none")
        self.calls += fit.evaluations + fit.extra_evaluations
        return fit

    def _run(self, name: str, work: Any, *arguments: Any) -> Plan[Any]:
        result, calls = yield from single(
            name, self.holding.task(self.target, name, work, *arguments)
        )
        self.calls += calls
        return result

    def _score(self, x: Array) -> Plan[Score]:
        if (key := x.tobytes()) not in self._scores:
            name, values = f"score-{len(self._scores)} {self.fold.name}", self.converter.values(x)
            self._scores[key] = yield from self.holding.score(name, values, self.fold.rows)
            self.calls += self._scores[key].calls
        return self._scores[key]


def _require_every_level(target: Target, fold: Fold) -> None:
    if not target.model.converter.levels:
        return
    model, rest = target.fitted_model, np.setdiff1d(np.arange(len(target.rows)), fold.rows)
    kept = model.within(target.rows.iloc[rest]).free
    for name in (name for name in model.free if name not in kept):
        raise InputError(
            f"no rows are left for {name}, so it cannot be estimated. Hold out another column, "
            "or use --folds."
        )


def _value(fit: GroupFit) -> float:
    return fit.log_likelihood + fit.log_prior


def _heights(calls: Calls, points: Sequence[Array]) -> tuple[list[float], int]:
    return [calls.height(x) for x in points], calls.count


def _forget(calls: Calls, x: Array, fresh: Array) -> tuple[Array, int]:
    """`x`, with the `fresh` value of each parameter that the remaining rows do not care about."""
    top = calls(x).value
    for index in range(len(x)):
        trial = np.where(np.arange(len(x)) == index, fresh, x)
        if calls.is_feasible(trial) and calls.explore(trial).value >= top - 1e-9:
            x = trial
    return x, calls.count
