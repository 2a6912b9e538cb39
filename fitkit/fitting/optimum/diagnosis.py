"""Put a winner through every test of an optimum, with the model's calls as the function."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from fitkit.fitting.calls import Calls
from fitkit.fitting.optimum.bounds import edge_warnings
from fitkit.fitting.optimum.examination import Uncertainty, assess, without_maximum
from fitkit.fitting.optimum.row_values import block_values, row_values
from fitkit.fitting.search.winner import Winner
from fitkit.fitting.settings import FitSettings
from fitkit.fitting.target import Target
from fitkit.fitting.unbounded import unbounded_at_edge, unbounded_towards_bound
from fitkit.optimize.estimate import Estimate
from fitkit.results.group import Evaluations, Start
from fitkit.seeds import generator
from fitkit.space import Array

_SEARCHES = 10  # robust errors from blocks of rows may take this many times the search's calls


def diagnose(
    calls: Calls,
    target: Target,
    settings: FitSettings,
    starts: Sequence[Start],
    trace: Evaluations,
    winner: Winner,
    noisy: bool,
) -> Uncertainty:
    """Is there a maximum, is it on a bound, and how well is it determined?"""
    x, top = winner.x, winner.evaluation.value
    if not noisy and (unbounded := unbounded_towards_bound(calls, x, top)):
        return without_maximum(len(x), unbounded)
    on_bounds = edge_warnings(calls, winner, noisy)
    found = _assess(calls, target, settings, starts, trace, winner, noisy)
    if not noisy and (unbounded := unbounded_at_edge(calls, x, top, found.at_edge)):
        return without_maximum(len(x), unbounded)
    return replace(found, warnings=(*on_bounds, *found.warnings))


def _assess(
    calls: Calls,
    target: Target,
    settings: FitSettings,
    starts: Sequence[Start],
    trace: Evaluations,
    winner: Winner,
    noisy: bool,
) -> Uncertainty:
    def objective(x: Array) -> Estimate:
        evaluation = calls.explore(x)
        return Estimate(evaluation.value, evaluation.sd)

    ended = [start for start in starts if start.value > -math.inf]
    is_total, total = winner.evaluation.size <= 1, winner.evaluation.log_likelihood
    blocks = block_values(calls, target, winner.x, total, _SEARCHES * len(trace.value))
    with closing(blocks):
        return assess(
            objective,
            calls.likelihood.space,
            calls.likelihood.names,
            trace.x,
            trace.value,
            trace.sd,
            np.array([start.last for start in ended]),
            np.array([start.value for start in ended]),
            winner.x,
            noisy=noisy,
            feasible=None if calls.likelihood.feasible is None else calls.is_feasible,
            draws=settings.draws,
            chains=settings.chains,
            rng=generator(calls.seed, "uncertainty"),
            # A row's slope cannot be told from its noise.
            rows=None if noisy else partial(row_values, calls, is_total),
            blocks=blocks if is_total and not noisy else None,
            values_at=calls.likelihood.model.converter.estimated,
        )
