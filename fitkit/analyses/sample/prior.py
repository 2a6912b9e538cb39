"""The whole prior of a model, scaled to integrate to 1, which the evidence needs.

It is the product of the model's `log_prior` and the parameters' own priors, within the bounds and
`feasible`. A parameter that neither of them speaks of is "bare". Its prior is flat: in its own
units, or with `--prior scale` on the scale that it is searched on.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fitkit.errors import FitkitError, InputError
from fitkit.fitting.calls import Calls
from fitkit.model.definition import Model
from fitkit.model.priors import OwnPriors
from fitkit.seeds import generator
from fitkit.space import Array, Interval
from fitkit.uncertainty.sampling import weights
from fitkit.uncertainty.sampling.density import Density, completed, possible
from fitkit.uncertainty.sampling.importance import importance_sample, scattered
from fitkit.uncertainty.sampling.unbounded import Unbounded
from fitkit.uncertainty.sampling.weights import Evidence
from fitkit.wording import listed

_TRIAL_POINTS = 200
_TRIES = 4  # at the integral. A wall in the prior often fails a check by chance
_MOVED_POINTS = 12  # at which each parameter is moved, to see whether log_prior notices


class Prior(NamedTuple):
    bare: tuple[str, ...]
    logged: tuple[str, ...]  # the bare parameters whose logarithm is flat
    integral: Evidence = Evidence()  # of the density before it is scaled; NaN if it has none

    def log_factor(self, model: Model, x: Array) -> Array:
        """The log density of points (rows), apart from `log_prior`, `feasible` and the scaling."""
        converter, total = model.converter, np.zeros(len(x))
        values = dict(zip(converter.reported, converter.report(x).T, strict=True))
        total += OwnPriors(converter.elements)(values)
        total -= sum(np.log(values[name]) for name in self.logged)
        if converter.constraints:
            total += [converter.log_jacobian(point) for point in x]
        return total

    def flat_ends(self, name: str, ends: Interval | Array) -> Array:
        """Values of a bare parameter, on the scale on which its prior is flat."""
        with np.errstate(divide="ignore"):
            return np.log(ends) if name in self.logged else np.array(ends)


def require_proper(model: Model, kind: str) -> None:
    """Without `log_prior`, a flat prior that cannot integrate to 1 shows in the bounds alone."""
    elements = model.converter.elements
    bare = [name for name in model.converter.reported if elements[name].prior is None]
    if model.log_prior is None and (endless := _endless(model, _prior(model, kind, bare))):
        raise InputError(
            f"Without a prior of its own, a parameter's prior is flat within the hard bounds, but "
            f"those of {', '.join(endless)} are not finite{' on a log scale' * (kind == 'scale')}. "
            "Give finite bounds, Parameter(prior=...) or a log_prior, and refit."
        )


def examine_prior(calls: Calls, kind: str, estimate: Array) -> Prior:
    """A task that never calls the likelihood."""
    model, rng = calls.likelihood.model, generator(calls.seed, "prior")
    space, converter = calls.likelihood.space, model.converter
    coordinates = Unbounded(space, space.to_user(np.zeros((1, space.dim))))
    trials = coordinates.to_user(scattered(coordinates).draw(_TRIAL_POINTS, rng))
    allowed = np.isfinite(_of_model(calls, trials))
    # The estimate differs between groups, so it serves only where nothing else is allowed.
    points = trials[allowed][:_MOVED_POINTS] if allowed.any() else estimate[None]
    spoken_of = _spoken_of(calls, points, trials)
    present = zip(converter.reported, converter.report(estimate), strict=True)
    names = [name for name, value in present if not math.isnan(value)]
    bare = [x for x in names if converter.elements[x].prior is None and x not in spoken_of]
    prior = _prior(model, kind, bare)
    if _endless(model, prior):
        return prior
    if not (model.log_prior or model.feasible or converter.constraints):
        ends = [prior.flat_ends(name, converter.elements[name].bounds) for name in bare]
        return prior._replace(integral=Evidence(sum(math.log(np.ptp(x)) for x in ends), 0.0))
    known = coordinates.from_user(np.vstack([points[:4], at_prior_medians(model, points[0])]), 1e-3)
    density = Density(partial(_log_density, calls, prior, coordinates))
    try:
        for _ in range(_TRIES):
            found = completed(importance_sample(density, coordinates, known, rng))
            if not found.failed_checks():
                break
    except FitkitError:
        return prior
    is_endless = np.abs(found.z[found.log_weights.argmax()]).max() > 1e8
    if found.failed_checks() or is_endless or found.is_cut_off(coordinates):
        return prior
    return prior._replace(integral=weights.evidence(found.log_weights))


def at_prior_medians(model: Model, x: Array) -> Array:
    """`x`, with each parameter that has its own prior moved to that prior's median."""
    priors = (model.parameters[name].prior for name in model.free)
    moved = [at if prior is None else prior.median() for at, prior in zip(x, priors, strict=True)]
    return model.space().user_box.confine(np.array(moved))


def _prior(model: Model, kind: str, bare: Sequence[str]) -> Prior:
    logged = [name for name in bare if kind == "scale" and model.converter.elements[name].axis.log]
    return Prior(tuple(bare), tuple(logged))


def _endless(model: Model, prior: Prior) -> list[str]:
    ends = {name: model.converter.elements[name].bounds for name in prior.bare}
    return [name for name in ends if not np.isfinite(prior.flat_ends(name, ends[name])).all()]


def _of_model(calls: Calls, x: Array) -> Array:
    """`log_prior` where `feasible` holds."""

    def value(point: Array) -> float:
        try:
            return calls.likelihood.log_prior(point) if calls.is_feasible(point) else -math.inf
        except FitkitError:
            return -math.inf

    return possible(np.array([value(point) for point in x]))


def _spoken_of(calls: Calls, points: Array, others: Array) -> set[str]:
    """The parameters on which `log_prior` depends. A wall counts only in place of a bound."""
    likelihood, found = calls.likelihood, set[str]()
    if likelihood.model.log_prior is None:
        return found
    is_open = np.isinf(likelihood.space.box.upper - likelihood.space.box.lower)
    for index in range(points.shape[1]):
        for turn, other in enumerate(others[-_MOVED_POINTS:]):
            point = points[turn % len(points)]
            moved = np.where(np.arange(len(point)) == index, other, point)
            change = np.ptp(_of_model(calls, np.array([point, moved])))
            if calls.is_feasible(moved) and change > 0 and (change < math.inf or is_open[index]):
                before, after = likelihood.params(point), likelihood.params(moved)
                found |= {name for name in before if abs(before[name] - after[name]) > 0}
                break
    return found


def _log_density(calls: Calls, prior: Prior, coordinates: Unbounded, z: Array) -> Array:
    values = coordinates.log_dx_dz(z)
    x = coordinates.to_user(z[inside := np.isfinite(values)])
    values[inside] += prior.log_factor(calls.likelihood.model, x) + _of_model(calls, x)
    return values


def describe_improper(model: Model, prior: Prior) -> str:
    """Why the prior has no integral."""
    if endless := _endless(model, prior):
        return f"log_prior does not depend on {listed(endless)}, whose bounds are not finite"
    return (
        "log_prior could not be integrated within the bounds: it may have no finite integral, or "
        "much of it may lie within round-off of a bound"
    )
