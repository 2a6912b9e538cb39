"""Signs that a group's draws cannot be trusted, or that their summary would mislead."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fitkit.analyses.sample.prior import Prior, describe_improper
from fitkit.errors import Caution
from fitkit.model.definition import Model
from fitkit.model.user_code import describe_point
from fitkit.results.group import GroupFit
from fitkit.space import Array, Interval
from fitkit.uncertainty.sampling.diagnostics import R_HAT_LIMIT
from fitkit.uncertainty.sampling.ensemble import TRUSTED_LENGTH, Ensemble
from fitkit.wording import counted, listed

_HEAVY_TAIL = 2.0  # times the SD that the middle of the draws implies
_NEAR_BOUND, _BEYOND_BOUND = 0.25, 2.0  # in SDs
_DECISIVE_SHIFT = 0.5  # SDs by which the mean would move if the bound did
_PULLED_FAR, _PULLED = 30.0, 3.0  # the median over the estimate

MORE_PEAKS = Caution(
    "missed_mode",
    "Every search for other modes found new ones, so there are probably more. The evidence is then "
    "too low, and the draws leave them out. If parameters can swap roles, put them in order with "
    'constraint="increasing" or with feasible.',
)
CUT_OFF = Caution(
    "missed_mode",
    "Part of the posterior lies within round-off of a bound, where it cannot be sampled. The draws "
    "leave it out, and the evidence is too low. A prior such as gamma(0.001) does that: use one "
    "with less mass at the bound.",
)
NO_POINTWISE = Caution(
    "no_pointwise",
    "There are too many observations to store each one's log-likelihood, so az.loo cannot be "
    "used. Sample fewer groups at a time, with --group.",
)


def unsettled(reason: str) -> Caution:
    message = (
        f"The draws and the evidence cannot be trusted: {reason}. emcee cannot take over, as the "
        "likelihood is noisy. Reduce the noise, or fix or constrain parameters that the data leave "
        "open."
    )
    return Caution("not_converged", message)


def missed_peak(point: Mapping[str, float]) -> Caution:
    message = (
        f"The walkers missed a part of the posterior around {describe_point(point)}. The draws "
        "leave it out, and the evidence is too low. Fit with more --starts, or constrain the "
        "parameters. --method auto looks for such parts itself."
    )
    return Caution("missed_mode", message)


def failed_points(count: int, example: Mapping[str, float]) -> Caution:
    message = (
        f"The log-likelihood was NaN or failed at {counted(count, 'point')} among the draws, such "
        f"as {describe_point(example)}. The posterior is taken to be zero there; if it should not "
        "be, mend the model."
    )
    return Caution("failed_points", message)


def mixing_warnings(ensemble: Ensemble, names: Sequence[str]) -> list[Caution]:
    poor = (ensemble.lengths < TRUSTED_LENGTH) | ~(ensemble.r_hat < R_HAT_LIMIT)
    if not poor.any():
        return []
    which = ", ".join(name for name, bad in zip(names, poor, strict=True) if bad)
    message = (
        f"The draws of {which} cannot be trusted, nor can the evidence: {ensemble.steps:,} steps "
        f"gave only {ensemble.lengths.min():.0f} autocorrelation times ({TRUSTED_LENGTH} are "
        f"needed), and R-hat is up to {ensemble.r_hat.max():.2f} (it should be below "
        f"{R_HAT_LIMIT}). Raise --max-steps, or fix or constrain parameters that the data "
        "leave open."
    )
    return [Caution("not_converged", message)]


def summary_warnings(
    ensemble: Ensemble,
    modes: Array,
    derived: Mapping[str, Array],
    model: Model,
    prior: Prior,
    fitted: GroupFit,
) -> Iterator[Caution]:
    """`ensemble` is in the user's terms."""
    columns = zip(model.converter.reported, np.concatenate(ensemble.draws).T, strict=True)
    draws = {name: values for name, values in columns if not np.isnan(values[0])}
    yield from _mode_warnings(draws, modes.ravel())
    yield from _bound_warnings(draws, model, prior)
    yield from _pull_warnings(draws, ensemble, model, prior, fitted)
    defined = {name: values[np.isfinite(values)] for name, values in derived.items()}
    if not modes.any():
        yield from _tail_warnings(draws | defined)
    if undefined := [name for name in derived if defined[name].size < derived[name].size]:
        message = (
            f"derived gave no finite value of {listed(undefined)} at some draws. The summary "
            "leaves those out, so it describes only a part of the posterior."
        )
        yield Caution("derived_undefined", message)
    if math.isnan(prior.integral.value):
        message = (
            f"There is no evidence, because {describe_improper(model, prior)}. Give each parameter "
            "a proper prior or finite bounds."
        )
        yield Caution("improper_prior", message)


def _mode_warnings(draws: Mapping[str, Array], modes: Array) -> Iterator[Caution]:
    shares = np.bincount(modes) / len(modes)
    if len(shares) == 1:
        return

    def apart(values: Array) -> float:
        """The spread of the modes' means, in SDs within a mode."""
        means = np.bincount(modes, values) / np.maximum(np.bincount(modes), 1)
        return float(np.ptp(means) / max((values - means[modes]).std(), 1e-300))

    gaps = {name: apart(values) for name, values in draws.items()}
    names = [name for name in gaps if gaps[name] >= min(2.0, max(gaps.values()))]
    message = (
        f"The posterior has {len(shares)} separate modes, which differ in {listed(names)}. The "
        "summary averages over them, so its means may describe none: read each mode's own summary. "
        'If parameters can swap roles, put them in order with constraint="increasing" or feasible.'
    )
    yield Caution("several_modes", message)


def _bound_warnings(draws: Mapping[str, Array], model: Model, prior: Prior) -> Iterator[Caution]:
    found = []
    for name, values in draws.items():
        parameter = model.converter.elements[name]
        if parameter.periodic:
            continue
        sides = zip(("lower", "upper"), parameter.bounds, _widest(parameter.bounds), strict=True)
        for side, bound, limit in sides:
            ends = prior.flat_ends(name, (bound, limit))
            if _shift(prior.flat_ends(name, values), *ends) > _DECISIVE_SHIFT:
                found.append(f"the {side} bound of {name} ({bound:g})")
    if found:
        message = (
            f"The posterior is cut off by {listed(found, 8)}. The bound decides the result there, "
            "not the data: with a wider one, the mean and the interval would move. Give a prior "
            "that you can defend, with Parameter(prior=...), or report only the interval's other "
            "end."
        )
        yield Caution("bound_decides", message)


def _widest(bounds: Interval) -> Interval:
    """How far bounds could be moved. 0 and 1 are taken to be limits by nature, not by choice."""
    low, high = bounds
    lowest = 0.0 if low >= 0 else -1.0 if -1 <= low < high <= 1 else -math.inf
    return lowest, 0.0 if high <= 0 else 1.0 if -1 <= low < high <= 1 else math.inf


def _shift(values: Array, bound: float, limit: float) -> float:
    """How many SDs the mean would move, if the density at a bound went on for a while beyond it."""
    if not (math.isfinite(bound) and (sd := values.std()) > 0):
        return 0.0
    beyond = min(abs(limit - bound) / sd, _BEYOND_BOUND)
    added = np.mean(np.abs(values - bound) < _NEAR_BOUND * sd) / _NEAR_BOUND * beyond
    return added / (1 + added) * (abs(values.mean() - bound) / sd + beyond / 2)


def _pull_warnings(
    draws: Mapping[str, Array], ensemble: Ensemble, model: Model, prior: Prior, fitted: GroupFit
) -> Iterator[Caution]:
    """A flat prior on (0.001, 1000) has 90% of its mass above 100, which can outweigh the data."""
    converter, found = model.converter, []
    estimates = converter.values(fitted.x)
    points = converter.unreport(np.concatenate(ensemble.draws)[::10])
    values = ensemble.lp.ravel()[::10] - prior.log_factor(
        model, model.space().user_box.wrap(points)
    )
    drop = fitted.log_likelihood + fitted.log_prior - np.median(values)
    # Draws from a normal posterior lie k / 2 below its peak.
    factor = _PULLED if drop > fitted.k + 2 else _PULLED_FAR
    for name in prior.bare:
        if converter.elements[name].axis.log and name not in prior.logged:
            low, median = np.quantile(draws[name], [0.16, 0.5])
            if estimates[name] < min(low, median / factor):
                found.append(f"{name} (estimate {estimates[name]:.3g}, median {median:.3g})")
    if found:
        message = (
            f"The flat prior has pulled the draws off the fit's peak, in {listed(found, 8)}. It is "
            "flat in the parameter's own units, so nearly all of it lies at large values. Use "
            "--prior scale, which is flat on the log scale, or give Parameter(prior=...)."
        )
        yield Caution("prior_pulls", message)


def _tail_warnings(draws: Mapping[str, Array]) -> Iterator[Caution]:
    def is_heavy(values: Array) -> bool:
        lower, upper = np.quantile(values, [0.16, 0.84])  # two SDs apart, if normal
        return bool(values.std() > _HEAVY_TAIL * (upper - lower) / 2 > 0)

    if names := [name for name, values in draws.items() if values.size and is_heavy(values)]:
        message = (
            f"The posterior of {', '.join(names)} has a long tail, so its mean and SD rest on a "
            "few draws and may be far off. Report the median and the interval, or give it a prior. "
            "Such a shape is also hard to cover, so the evidence may be too low by a few errors."
        )
        yield Caution("heavy_tail", message)
