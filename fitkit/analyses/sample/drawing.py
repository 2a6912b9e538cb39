"""Drawing from one group's posterior: by importance sampling, or by emcee if that fails."""

import math
import time
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from fitkit.analyses.sample import warnings
from fitkit.analyses.sample.density import GroupDensity, Posterior
from fitkit.analyses.sample.prior import at_prior_medians
from fitkit.engine.plans import Plan
from fitkit.engine.watcher import note
from fitkit.errors import Caution
from fitkit.fitting.calls import Calls
from fitkit.results.group import GroupFit
from fitkit.seeds import generator
from fitkit.space import Array, Space
from fitkit.uncertainty.sampling import weights
from fitkit.uncertainty.sampling.bridge import bridge
from fitkit.uncertainty.sampling.diagnostics import unwrap
from fitkit.uncertainty.sampling.ensemble import Ensemble, Guide, Origin, run_ensemble
from fitkit.uncertainty.sampling.importance import CLIMBS, Weighted, importance_sample, scattered
from fitkit.uncertainty.sampling.mixture import Mixture
from fitkit.uncertainty.sampling.peaks import missed_peaks
from fitkit.uncertainty.sampling.unbounded import Unbounded

_NEWS_EVERY = 15.0  # seconds
_OFF_BOUND = 1e-3  # in the search's coordinates: where a climb starts if the estimate is on a bound
_MOST_KNOWN = 8  # peaks of the fit to start from
_FAR_BELOW = 15.0  # a start that ended this much lower holds no mass worth a climb
_MISSED_SHARE = 0.02


class Size(NamedTuple):
    """Every group keeps the same number of draws."""

    chains: int
    draws: int
    max_steps: int


class Drawn(NamedTuple):
    """Draws in the coordinates of the fit's search. `integral` has yet to allow for the prior's."""

    ensemble: Ensemble
    method: str
    integral: weights.Evidence
    warnings: tuple[Caution, ...] = ()
    failures: Array | None = None  # points among the draws at which the model failed
    pareto_k: float = math.nan
    why_emcee: str = ""


def known_peaks(group: GroupFit, space: Space) -> Array:
    """The estimate, its rivals, and wherever else a good start ended."""
    top = group.log_likelihood + group.log_prior
    ranked = sorted(group.starts, key=lambda start: -start.value)
    ends = [start.last for start in ranked if start.value > top - _FAR_BELOW]
    peaks = [group.x]
    for x in (*(rival.x for rival in group.rivals), *ends):
        gaps = space.box.difference(space.to_internal(peaks), space.to_internal(x))
        if np.abs(gaps).max(axis=1).min() > 0.3 and len(peaks) < _MOST_KNOWN:
            peaks.append(x)
    return np.array(peaks)


def by_importance(
    density: GroupDensity, group: GroupFit, size: Size, rng: np.random.Generator
) -> Plan[Drawn]:
    coordinates, model = density.posterior.coordinates, density.target.fitted_model
    peaks = known_peaks(group, coordinates.space)
    if not np.array_equal(moved := at_prior_medians(model, group.x), group.x):
        peaks = np.vstack([peaks, moved])
    known = coordinates.from_user(peaks, _OFF_BOUND)
    yield from density.settle_noise(np.repeat(known[:1], 4, axis=0))
    guess = _fitted_bell(group, coordinates, rng)
    found = yield from importance_sample(density, coordinates, known, rng, guess)
    doubts = (warnings.MORE_PEAKS,) * (not found.has_all_peaks)
    doubts += (warnings.CUT_OFF,) * found.is_cut_off(coordinates)
    failed = found.failed_checks()
    if failed and not density.noisy:
        shares = weights.capped(found.log_weights, 20 * size.chains)
        starts = found.z[
            rng.choice(len(shares), size.chains, replace=False, p=_above_0(shares, found))
        ]
        drawn = yield from _by_walkers(
            density, Guide(coordinates, found.proposal, starts), size, rng
        )
        return drawn._replace(why_emcee=failed[0], warnings=(*drawn.warnings, *doubts))
    return _resampled(found, coordinates, size, rng)._replace(
        warnings=(*map(warnings.unsettled, failed), *doubts)
    )


def by_emcee(
    density: GroupDensity, group: GroupFit, size: Size, rng: np.random.Generator
) -> Plan[Drawn]:
    rivals = np.array([rival.x for rival in group.rivals]).reshape(-1, len(group.x))
    origin = Origin(group.x, group.standard_errors, group.correlation, rivals)
    return _by_walkers(density, origin, size, rng)


def _above_0(shares: Array, found: Weighted) -> Array:
    """So that there are enough different points to choose, however small their weights."""
    raised = shares + 1e-12 * np.isfinite(found.log_weights) + 1e-100
    return raised / raised.sum()


def _fitted_bell(
    group: GroupFit, coordinates: Unbounded, rng: np.random.Generator
) -> Mixture | None:
    """The fit's own normal approximation, if it has one that lies mostly within the bounds."""
    space, dim = coordinates.space, coordinates.dim
    centre = coordinates.window.wrap(space.to_internal(group.x))
    errors = group.standard_errors / space.jacobian(centre)
    if not np.isfinite(covariance := group.correlation * np.outer(errors, errors)).all():
        return None
    u = rng.multivariate_normal(centre, covariance, 200 * dim, check_valid="ignore")
    z = coordinates.from_internal(u[coordinates.window.contains(u)])
    if len(z) < 20 * dim:
        return None
    return Mixture.single(z.mean(axis=0), np.atleast_2d(np.cov(z.T)))


def _resampled(
    found: Weighted, coordinates: Unbounded, size: Size, rng: np.random.Generator
) -> Drawn:
    """Equally weighted draws. Repeats among them lower their effective number."""
    chosen = weights.resample(softmax(found.log_weights), size.chains * size.draws, rng)
    z, ones = found.z[chosen].reshape(size.chains, size.draws, -1), np.ones(coordinates.dim)
    repeats = np.bincount(chosen)
    effective = min(
        len(chosen) ** 2 / (repeats**2).sum(), weights.effective_size(found.log_weights)
    )
    ensemble = Ensemble(
        draws=unwrap(coordinates.to_user(z), coordinates.space.user_box),
        lp=found.values[chosen].reshape(z.shape[:2]) - coordinates.log_dx_dz(z),
        steps=found.rounds,
        autocorrelation_time=ones,
        effective_size=effective * ones,
        r_hat=math.nan * ones,  # Independent draws would pass it whatever went wrong.
        acceptance=math.nan,
    )
    # The proposal also looks far afield, where a failure says nothing about the posterior.
    heights = found.proposal.log_density(found.z)
    matters = np.isnan(found.values) & (heights > np.quantile(heights[chosen], 0.002))
    failures = coordinates.to_user(found.z[matters])
    integral, k = weights.evidence(found.log_weights), weights.pareto_k(found.log_weights)
    return Drawn(ensemble, "importance", integral, (), failures, k)


def _by_walkers(
    density: GroupDensity, origin: Origin | Guide, size: Size, rng: np.random.Generator
) -> Plan[Drawn]:
    ((ensemble, failures),) = yield from density.tasks(_walk, [size], density.posterior, origin)
    coordinates, names = density.posterior.coordinates, density.target.fitted_model.free
    z = coordinates.from_user(ensemble.draws)
    values = ensemble.lp + coordinates.log_dx_dz(z)
    integral, mixture = yield from bridge(density, z, values, ensemble.effective_size.min(), rng)
    doubts = warnings.mixing_warnings(ensemble, names)
    starts = scattered(coordinates).draw(CLIMBS, rng)
    missed = yield from missed_peaks(density, starts, mixture.widened(1.5), integral.value)
    for peak in missed:
        if peak.log_mass > integral.value + math.log(_MISSED_SHARE):
            x = coordinates.to_user(peak.centre)
            doubts.append(warnings.missed_peak(density.target.fitted_model.converter.values(x)))
            break
    return Drawn(ensemble, "emcee", integral, tuple(doubts), failures)


def _walk(
    calls: Calls, size: Size, posterior: Posterior, origin: Origin | Guide
) -> tuple[Ensemble, Array]:
    failures, reported = [np.empty((0, calls.likelihood.space.dim))], time.monotonic()

    def log_density(x: Array) -> Array:
        values = posterior.in_user_units(calls, x)
        if (has_failed := np.isnan(values)).any():
            failures.append(x[has_failed])
        return np.where(has_failed, -np.inf, values)

    def report(steps: int) -> None:
        nonlocal reported
        if time.monotonic() - reported > _NEWS_EVERY:
            reported = time.monotonic()
            note(f"Sampling: step {steps:,} of at most {size.max_steps:,}.")

    run = partial(run_ensemble, log_density, calls.likelihood.space, origin, progress=report)
    rng = generator(calls.seed, "sample")
    ensemble = run(walkers=size.chains, draws=size.draws, max_steps=size.max_steps, rng=rng)
    return ensemble, np.concatenate(failures)
