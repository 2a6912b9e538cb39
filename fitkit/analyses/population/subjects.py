"""The tasks in which a subject's model is called, on whichever worker."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitkit.errors import Caution, FitkitError, InputError
from fitkit.fitting.calls import Calls
from fitkit.fitting.scored_rows import Scoring, score_rows
from fitkit.fitting.target import Target
from fitkit.model.derived import derived_names, derived_values
from fitkit.model.user_code import describe_point
from fitkit.seeds import generator
from fitkit.space import Array
from fitkit.uncertainty.population import clouds
from fitkit.uncertainty.population.clouds import Normal
from fitkit.uncertainty.population.locating import locate
from fitkit.uncertainty.population.scales import Scales
from fitkit.uncertainty.population.survey import Cloud, Request, survey

MOST_NOISE = 5.0  # the SD of one call. Averaging it down takes about its square in calls.
_TOLERATED_NOISE = 1.25
_LEAST_NOISE = 1e-6  # since 0 stands for an exact likelihood
_NOISE_CALLS = 12
_MOST_REPEATS = 64


class Coordinates(NamedTuple):
    """The population's, of which a subject may lack those of some conditions."""

    names: Sequence[str]
    scales: Scales


class Alone(NamedTuple):
    """Where a subject's likelihood lies, before anything is known of the population."""

    guess: Normal
    repeats: int = 1  # calls that are averaged for one value
    noise: float = 0.0  # the SD of that average


class Surveyed(NamedTuple):
    cloud: Cloud
    calls: int
    failures: int  # calls that raised an exception or gave NaN
    example: str


class _Caller:
    """Evaluates rows of points in the numerics' coordinates, and counts the failures."""

    def __init__(self, calls: Calls, coordinates: Coordinates, repeats: int = 1) -> None:
        self.calls, self.scales, self.repeats = calls, coordinates.scales, repeats
        self.own = [coordinates.names.index(name) for name in calls.likelihood.names]
        self.failures, self.example = 0, ""

    def __call__(self, z: Array) -> tuple[Array, Array]:
        points = np.repeat(self.scales.to_user(z)[:, self.own], self.repeats, axis=0)
        found = np.array([self._one(x) for x in points]).reshape(len(z), self.repeats, 2)
        return found[..., 0].mean(axis=1), np.linalg.norm(found[..., 1], axis=1) / self.repeats

    def noise_at(self, z: Array) -> float:
        """The SD of a single call."""
        values, sds = self(np.tile(z, (_NOISE_CALLS, 1)))
        finite = np.isfinite(values)
        if finite.sum() < 2:
            return 1.0
        spread = (
            sds[finite].mean() if np.isfinite(sds[finite]).all() else values[finite].std(ddof=1)
        )
        return float(spread) * math.sqrt(self.repeats)

    def _one(self, x: Array) -> tuple[float, float]:
        """The population is the prior here, so the model's own only rules points out."""
        if not self.calls.is_feasible(x):
            return -math.inf, math.nan
        found = self.calls(x)
        if found.log_likelihood > -math.inf:
            return found.log_likelihood, found.sd
        if math.isnan(found.log_likelihood) and found.log_prior > -math.inf:
            self.failures += 1
            where = describe_point(self.calls.likelihood.params(x))
            self.example = self.example or f"{found.error or 'log_likelihood gave NaN'} at {where}"
        return -math.inf, math.nan


def measure_noise(calls: Calls, coordinates: Coordinates) -> float:
    """The SD of one call, at the best of a few plausible points."""
    caller, wide = _Caller(calls, coordinates), _plausible(coordinates)
    tried = clouds.draw(wide, wide, 16, generator(calls.seed, "noise"))
    return max(caller.noise_at(tried[caller(tried)[0].argmax()]), _LEAST_NOISE)


def find_alone(calls: Calls, coordinates: Coordinates, noise: float, wide: Normal | None) -> Alone:
    """Locate the likelihood under a `wide` prior, which by default spans the plausible ranges."""
    caller, rng = _Caller(calls, coordinates, _repeats(noise)), generator(calls.seed, "locate")
    wide = wide or _plausible(coordinates)
    periods, noise = coordinates.scales.periods, noise / math.sqrt(caller.repeats)
    guess, evidence = locate(lambda z: caller(z)[0], wide, wide, periods, rng, noise)
    if evidence == -math.inf:
        example = f"; for example, {caller.example}" if caller.example else ""
        raise FitkitError(
            f"No point gave a finite log-likelihood{example}. Check this subject's rows and the "
            "model, or move the plausible ranges."
        )
    if not noise:
        return Alone(guess)
    caller.repeats = 1
    repeats = _repeats(noise := caller.noise_at(guess.mean))
    return Alone(guess, repeats, max(noise / math.sqrt(repeats), _LEAST_NOISE))


def check_noise(noise: float) -> None:
    if noise > MOST_NOISE:
        raise InputError(
            f"The log-likelihood is too noisy for a population fit: its SD is about {noise:.2g}, "
            f"and the most that can be averaged away is {MOST_NOISE:g}. Simulate more in each "
            "call, or fit the subjects one by one with `fitkit fit --by`."
        )


def _repeats(noise: float) -> int:
    return min(max(1, math.ceil((noise / _TOLERATED_NOISE) ** 2)), _MOST_REPEATS)


def _plausible(coordinates: Coordinates) -> Normal:
    return Normal(np.zeros(len(coordinates.names)), np.eye(len(coordinates.names)))


def survey_subject(
    calls: Calls, coordinates: Coordinates, repeats: int, request: Request
) -> Surveyed:
    caller = _Caller(calls, coordinates, repeats)
    cloud = survey(caller, request)
    return Surveyed(cloud, calls.count, caller.failures, caller.example)


def name_derived(calls: Calls, target: Target, x: Array) -> tuple[list[str], list[Caution]]:
    model = target.model.with_fixed(target.fixed)
    return derived_names(model, model.converter.values(x))


def evaluate_derived(calls: Calls, target: Target, points: Array, names: Sequence[str]) -> Array:
    """(points, names). Every condition has a value here, even one that this subject lacks."""
    model = target.model.with_fixed(target.fixed)
    return np.array([derived_values(model, model.converter.values(x), names) for x in points])


def share_ruled_out(calls: Calls, coordinates: Coordinates, z: Array) -> float:
    """Of these points, by `feasible` or by a `log_prior` of minus infinity."""
    points = coordinates.scales.to_user(z)[:, _Caller(calls, coordinates).own]
    allowed = [calls.is_feasible(x) and calls.likelihood.log_prior(x) > -math.inf for x in points]
    return 1 - float(np.mean(allowed))


def score(calls: Calls, target: Target, alone: dict[str, float], n: int) -> Scoring:
    """Which rows the model scores, so that a comparison can see that they are the same."""
    x = target.fitted_model.converter.point(alone)
    scoring = score_rows(target, x, calls(x), n)
    return scoring._replace(scored=scoring.scored._replace(values=None))
