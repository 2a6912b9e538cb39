"""A group's last task: choose the winner, count the observations and examine the optimum."""

from collections.abc import Sequence
from typing import NamedTuple

from fitkit.errors import Caution
from fitkit.fitting.calls import Calls
from fitkit.fitting.optimum.blank_cells import blank_warnings
from fitkit.fitting.optimum.diagnosis import diagnose
from fitkit.fitting.optimum.examination import Uncertainty
from fitkit.fitting.scored_rows import score_rows
from fitkit.fitting.search.simulators import simulator_winner
from fitkit.fitting.search.winner import Winner, exact_winner, noisy_winner
from fitkit.fitting.settings import FitSettings
from fitkit.fitting.target import Target
from fitkit.results.group import Evaluations, Start
from fitkit.results.scored import Scored
from fitkit.seeds import generator

_ENOUGH_TO_TELL = 10  # observations


class Finish(NamedTuple):
    winner: Winner | None  # None: the model was taken to be exact, and is not
    evaluations: int
    n: int = 0
    uncertainty: Uncertainty | None = None
    warnings: tuple[Caution, ...] = ()
    scored: Scored | None = None


def finish(
    calls: Calls,
    target: Target,
    settings: FitSettings,
    starts: Sequence[Start],
    trace: Evaluations | None,
    noisy: bool,
) -> Finish:
    """Without a `trace`, the optimum is not examined."""
    likelihood = calls.likelihood
    winner: Winner | None
    if likelihood.rough_sd:
        winner, precise = simulator_winner(calls, starts)
        trace = None if trace is None else precise  # The starts' values are too rough to examine.
    else:
        winner = noisy_winner(calls, starts) if noisy else exact_winner(calls, starts)
    if winner is None:
        return Finish(None, calls.count)
    n = likelihood.count_observations(winner.evaluation.size)
    uncertainty = None
    if trace is not None:
        uncertainty = diagnose(calls, target, settings, starts, trace, winner, noisy)
    doubts = likelihood.simulator_warnings(winner.x, generator(calls.seed, "doubts"))
    warnings = [*winner.warnings, *map(Caution._make, doubts), *_unlogged(winner)]
    warnings += _skipping(winner) + blank_warnings(likelihood.model, target.rows, winner.x, n)
    if uncertainty is None:
        return Finish(winner, calls.count, n, None, tuple(warnings))
    warnings += map(Caution._make, uncertainty.warnings)
    if target.weights is not None:  # Its values do not add up to the log-likelihood.
        return Finish(winner, calls.count, n, uncertainty, tuple(warnings))
    rows = score_rows(target, winner.x, winner.evaluation, n)
    warnings += rows.warnings
    return Finish(
        winner, calls.count + rows.calls, rows.n, uncertainty, tuple(warnings), rows.scored
    )


def _unlogged(winner: Winner) -> list[Caution]:
    if not winner.evaluation.like_probabilities or winner.evaluation.size < _ENOUGH_TO_TELL:
        return []
    message = (
        "Every value that log_likelihood returned at the estimate lies between 0 and 1, as "
        "probabilities do. Check that it returns their logarithms, with the right sign."
    )
    return [Caution("check_log", message)]


def _skipping(winner: Winner) -> list[Caution]:
    if not winner.evaluation.skipped:
        return []
    message = (
        f"At the estimate, a sum in log_likelihood passed over {winner.evaluation.skipped:,} NaN "
        "or newly masked values, as pandas' sums, np.nansum and masked arrays do. If those are "
        "observations, the log-likelihood is too high, and the search may have been drawn to where "
        "the model is undefined. Return one value per observation, in a plain array; or, if they "
        "are meant to be left out, drop them before the sum."
    )
    return [Caution("skipped_nan", message)]
