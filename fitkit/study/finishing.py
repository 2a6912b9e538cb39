"""A group's last task: choose the winner, count the observations and examine the optimum."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fitkit.data import model_frame
from fitkit.errors import FitkitError
from fitkit.model.likelihood import Likelihood
from fitkit.optimize.estimate import Estimate
from fitkit.results.group import Caution, Evaluations, Start
from fitkit.space import Array
from fitkit.study.calls import GLOBAL_STATE, Calls
from fitkit.study.edges import edge_warnings
from fitkit.study.seeds import generator
from fitkit.study.settings import FitSettings
from fitkit.study.uncertainty import Uncertainty, assess
from fitkit.study.winner import Winner, exact_winner, noisy_winner

_ENOUGH_TO_TELL = 10  # observations


class Finish(NamedTuple):
    winner: Winner | None  # None: the model was taken to be exact, and is not
    evaluations: int
    n: int = 0
    uncertainty: Uncertainty | None = None
    warnings: tuple[Caution, ...] = ()


def finish(
    calls: Calls,
    frame: pd.DataFrame,
    settings: FitSettings,
    starts: Sequence[Start],
    trace: Evaluations | None,
    noisy: bool,
) -> Finish:
    """Without a `trace`, no point is tried that the starts did not try already."""
    likelihood = calls.likelihood
    winner = noisy_winner(calls, starts) if noisy else exact_winner(calls, starts)
    if winner is None:
        return Finish(None, calls.count)
    n = likelihood.count_observations(winner.evaluation.size)
    doubts = likelihood.simulator_warnings(winner.x, generator(calls.seed, "doubts"))
    warnings = [*winner.warnings, *map(Caution._make, doubts), *_unlogged(winner)]
    warnings += _blank_cells(likelihood, frame, winner.x, n)
    if trace is None:
        return Finish(winner, calls.count, n, None, tuple(warnings))
    warnings += edge_warnings(calls, winner, noisy)
    uncertainty = _assess(calls, settings, starts, trace, winner.x, noisy)
    warnings += map(Caution._make, uncertainty.warnings)
    return Finish(winner, calls.count, n, uncertainty, tuple(warnings))


def _assess(
    calls: Calls,
    settings: FitSettings,
    starts: Sequence[Start],
    trace: Evaluations,
    best: Array,
    noisy: bool,
) -> Uncertainty:
    def objective(x: Array) -> Estimate:
        evaluation = calls.explore(x)
        return Estimate(evaluation.value, evaluation.sd)

    ended = [start for start in starts if start.value > -math.inf]
    return assess(
        objective,
        calls.likelihood.space,
        calls.likelihood.names,
        trace.x,
        trace.value,
        trace.sd,
        np.array([start.last for start in ended]),
        np.array([start.value for start in ended]),
        best,
        noisy=noisy,
        feasible=None if calls.likelihood.feasible is None else calls.is_feasible,
        draws=settings.draws,
        chains=settings.chains,
        rng=generator(calls.seed, "uncertainty"),
    )


def _unlogged(winner: Winner) -> list[Caution]:
    if not winner.evaluation.like_probabilities or winner.evaluation.size < _ENOUGH_TO_TELL:
        return []
    message = (
        "Every value that log_likelihood returned at the estimate lies between 0 and 1, as "
        "probabilities do. Check that it returns their logarithms, with the right sign."
    )
    return [Caution("check_log", message)]


def _blank_cells(likelihood: Likelihood, frame: pd.DataFrame, x: Array, n: int) -> list[Caution]:
    """A blank need not give NaN: `choice == 1` is just False there, and pandas' sums skip it."""
    blanks = frame.isna().sum()
    counted = blanks[(blanks > 0) & (blanks < len(frame)) & (len(frame) - blanks < n)]
    suspects = list(counted.index)
    if not suspects or n > len(frame) or not _needs(likelihood, frame, suspects, x):
        return []
    used = [name for name in suspects if len(suspects) == 1 or _needs(likelihood, frame, [name], x)]
    listed = ", ".join(f"{counted[name]} in {name!r}" for name in used or suspects)
    message = (
        f"The model reads blank cells ({listed}), and their rows count in n. A blank may pass "
        "for an answer, or drop out of a sum. Unless the model allows for them, remove those "
        "rows in prepare(data)."
    )
    return [Caution("blank_cells", message)]


def _needs(likelihood: Likelihood, frame: pd.DataFrame, columns: list[str], x: Array) -> bool:
    try:
        with GLOBAL_STATE:
            without = Likelihood(likelihood.model, model_frame(frame.drop(columns=columns)))
            without.evaluate(x, np.random.default_rng(0))
    except FitkitError:
        return True
    return False
