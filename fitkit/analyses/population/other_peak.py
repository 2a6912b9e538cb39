"""Look for a higher peak in the shared parameters.

A subject's own parameters are integrated over all their peaks, but shared ones only climb to the
nearest. So one set of values is also fitted to many subjects' rows, with the usual wide search. If
a valley lies between its peak and the population, the population fit is made again from there.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from fitkit.analyses.population.workers import Subjects
from fitkit.engine.plans import Plan, single
from fitkit.errors import FitkitError
from fitkit.fitting.calls import Calls
from fitkit.fitting.refit import refit
from fitkit.fitting.settings import FitSettings
from fitkit.space import Array
from fitkit.uncertainty.population.clouds import Normal
from fitkit.uncertainty.population.rounds import Maximum

_VALLEY = 1.0  # the least depth, in the log-likelihood of the pooled rows
_WAYPOINTS = 16
_POOLED_ROWS = 2000  # roughly. A model's cost may grow faster than its rows
_APART, _HELD, _FURTHEST = 0.1, 0.003, 8.0  # in half plausible ranges


def highest_peak(everyone: Subjects, first: Maximum) -> Plan[Maximum]:
    """`first`, or the maximum from another start if that is higher."""
    varying = everyone.form.structure.varying
    if varying.all() or first.state.noise.any():
        return first
    if (start := (yield from _other_start(everyone, first))) is None:
        return first
    before = everyone.alone, everyone.latest
    try:
        wide = Normal(start, np.diag(np.where(varying, 1.0, _HELD)))
        yield from everyone.locate("locate-again", [0.0] * len(everyone.targets), wide)
        second = yield from everyone.maximise()
        if second.climb.value.total > first.climb.value.total + 0.1:
            return second
    except FitkitError:  # What suits the pooled rows may be impossible for one subject.
        pass
    everyone.alone, everyone.latest = before
    return first


def _other_start(everyone: Subjects, first: Maximum) -> Plan[Array | None]:
    form, scales = everyone.form, everyone.form.scales
    tables = [target.rows for target in everyone.targets]
    stride = min(math.ceil(sum(map(len, tables)) / _POOLED_ROWS), len(tables) - 1)
    pooled = replace(everyone.targets[0], rows=pd.concat(tables[::stride]), label={})
    fit = yield from single("pooled", refit(pooled, FitSettings(), examine="none"))
    if not fit.ok or len(fit.x) < len(form.names):  # These subjects may lack a condition.
        return None
    with np.errstate(divide="ignore"):
        twin = scales.on_scale(fit.x)
    start = np.clip((twin - scales.centre) / scales.unit, -_FURTHEST, _FURTHEST)
    typical = form.structure.means(first.state.estimate.coefficients).mean(axis=0)
    if (np.abs(start - typical) < _APART)[~form.structure.varying].all():
        return None
    way = scales.to_user(np.linspace(typical, start, _WAYPOINTS))
    has_valley = yield from single("pooled-way", pooled.task(_has_valley, way, seed=pooled.seed))
    return start if has_valley else None


def _has_valley(calls: Calls, way: Array) -> bool:
    values = np.array([calls.height(x) for x in way])
    rims = np.minimum(np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1])
    return bool((values < rims - _VALLEY).any())
