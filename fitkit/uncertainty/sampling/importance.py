"""A posterior and its integral, the evidence, by adaptive importance sampling.

Points are drawn from a proposal, and weighted by the posterior's density over the proposal's. The
proposal starts as a bell on each known peak. After each round it is fitted again, to all the points
so far, weighted against all the proposals so far (Cornuet et al. 2012, Scandinavian Journal of
Statistics 39:798). Once it has stopped improving, and a search finds no peak that it lacks, it is
frozen. Only the points drawn after that are used: they are independent, so their error is known.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from fitkit.errors import FitkitError
from fitkit.space import Array
from fitkit.uncertainty.sampling import weights
from fitkit.uncertainty.sampling.density import Density, Steps, possible
from fitkit.uncertainty.sampling.mixture import Mixture, covariance_of, fit_mixture, thinned
from fitkit.uncertainty.sampling.peaks import Peak, missed_peaks, peaks_at, summits
from fitkit.uncertainty.sampling.proposals import Blend, Proposal, Straight, StraightMixture
from fitkit.uncertainty.sampling.unbounded import Unbounded

PARETO_LIMIT = 0.7
FEWEST_EFFECTIVE = 400
CLIMBS = 8  # in one search

_WANTED, _WANTED_IF_NOISY, _ENOUGH = 4000, 1500, 1200  # effective draws
_MOST_ROUNDS = 12  # at a stretch
_MOST_SEARCHES = 6
_USUAL_FINAL, _MOST_FINAL = 7, 15  # times the size of a round
_ATTEMPTS = 3
_NOISE_POINTS = 30
_CUT_SHARE = 0.02


class Weighted(NamedTuple):
    """The final draws, in unbounded coordinates."""

    z: Array
    values: Array  # of the log density; NaN where it failed
    log_weights: Array
    proposal: Proposal
    rounds: int
    has_all_peaks: bool  # False if the last search still found new ones

    def failed_checks(self) -> list[str]:
        """Why the draws cannot be trusted, in words."""
        size, k = weights.effective_size(self.log_weights), weights.pareto_k(self.log_weights)
        if size < FEWEST_EFFECTIVE:
            return [f"only {size:.0f} draws were effective, and {FEWEST_EFFECTIVE} are needed"]
        if k > PARETO_LIMIT:
            return [f"a few draws had too much weight (Pareto k {k:.2f}, above {PARETO_LIMIT})"]
        return [] if self._halves_agree(size) else ["two independent halves of the draws disagreed"]

    def is_cut_off(self, coordinates: Unbounded) -> bool:
        """Whether mass lies where points begin to round onto a bound. More then lies beyond."""
        with np.errstate(over="ignore"):
            x, box = coordinates.to_user(1.25 * self.z), coordinates.space.user_box
        is_last = (((x == box.lower) | (x == box.upper)) & ~box.periodic).any(axis=1)
        return bool(softmax(self.log_weights) @ is_last > _CUT_SHARE)

    def _halves_agree(self, size: float) -> bool:
        halves = (slice(0, None, 2), slice(1, None, 2))
        first, second = (weights.evidence(self.log_weights[half]) for half in halves)
        means = [softmax(self.log_weights[half]) @ self.z[half] for half in halves]
        sds = np.sqrt(np.diag(covariance_of(self.z, softmax(self.log_weights))[1]))
        same_means = (np.abs(means[0] - means[1]) < 5 * 2 * sds / math.sqrt(size)).all()
        return same_means and abs(first.value - second.value) < 4 * math.hypot(first.se, second.se)


def importance_sample(
    density: Density,
    coordinates: Unbounded,
    known: Array,
    rng: np.random.Generator,
    guess: Mixture | None = None,
) -> Steps[Weighted]:
    """Sample a density in `coordinates`, from `known` points near peaks and a `guess` at its shape.

    The caller must look at the result's `failed_checks`.
    """
    peaks = yield from peaks_at(density, *(yield from summits(density, known)))
    if not peaks:
        raise FitkitError(
            "The posterior is zero at the estimate. Check that the priors allow the values that "
            "the fit found, or fit with --map."
        )
    run = _Run(density, coordinates, rng, [guess] if guess else [])
    run.add(peaks)
    yield from run.adapt()
    has_all_peaks = yield from run.search()
    for attempt in range(1, _ATTEMPTS + 1):
        result = Weighted(*(yield from run.final_draws()), run.rounds, has_all_peaks)
        if attempt == _ATTEMPTS or run.is_hopeless or not result.failed_checks():
            break
        run.learn(result.proposal, result.z, result.values)
        yield from run.adapt()
    return result


def scattered(coordinates: Unbounded) -> Mixture:
    """Half over the plausible ranges, and half over all that the bounds allow."""
    mean, sds = coordinates.whole_range()
    plausible = Mixture.single(np.zeros(coordinates.dim), 0.5 * np.eye(coordinates.dim))
    return Mixture.blend([(1, plausible), (1, Mixture.single(mean, np.diag(sds**2)))])


class _Pool:
    """All the points so far, as if drawn from one mixture of all the proposals so far."""

    def __init__(self, dim: int) -> None:
        self.z, self._values, self._log_rates = np.empty((0, dim)), np.empty(0), np.empty(0)
        self._proposals: list[tuple[int, Proposal]] = []

    def add(self, proposal: Proposal, z: Array, values: Array) -> None:
        self._proposals.append((len(z), proposal))
        new = [math.log(count) + each.log_density(z) for count, each in self._proposals]
        old = np.logaddexp(self._log_rates, math.log(len(z)) + proposal.log_density(self.z))
        self._log_rates = np.append(old, np.logaddexp.reduce(new))
        self.z, self._values = np.vstack([self.z, z]), np.append(self._values, possible(values))

    @property
    def log_weights(self) -> Array:
        return self._values - self._log_rates + math.log(len(self.z))


@dataclass
class _Run:
    density: Density
    coordinates: Unbounded
    rng: np.random.Generator
    bells: list[Mixture]  # one on each peak
    rounds: int = 0
    efficiency: float = 0.0  # the share of the last round's draws that was effective
    fitted: Mixture = field(init=False)
    straight: StraightMixture | None = None
    straight_share: float = 0.0

    def __post_init__(self) -> None:
        dim = self.coordinates.dim
        self.pool, self.size = _Pool(dim), 500 + (75 if self.density.noisy else 150) * dim

    def add(self, peaks: list[Peak]) -> None:
        self.bells += [peak.bell for peak in peaks]
        parts = [self.fitted, *self.bells[-len(peaks) :]] if self.rounds else self.bells
        self.fitted = Mixture.blend((1, part) for part in parts)
        self.straight, self.straight_share = None, 0.0

    def proposal(self) -> Proposal:
        """Mostly the fitted mixtures. The rest keeps weights small where those are too thin."""
        bells = Mixture.blend((1, bell) for bell in self.bells)
        parts: list[tuple[float, Proposal]] = [(0.04, bells), (0.03, scattered(self.coordinates))]
        parts.append((0.93 * (1 - self.straight_share), self._with_margin(self.fitted)))
        if self.straight:
            margined = self.straight._replace(mixture=self._with_margin(self.straight.mixture))
            parts.append((0.93 * self.straight_share, margined))
        return Blend(parts)

    def adapt(self) -> Steps[None]:
        """Draw and refit, until a round is efficient or hardly better than the one before."""
        before = 0.0
        for _ in range(_MOST_ROUNDS):
            proposal = self.proposal()
            z = proposal.draw(self.size, self.rng)
            values = yield from self.density.values(z)
            log_weights = possible(values) - proposal.log_density(z)
            self.efficiency = weights.effective_size(log_weights) / len(z)
            self.learn(proposal, z, values)
            is_done = (
                self.efficiency > 0.55 or max(0.12, 0.7 * before) < self.efficiency < 1.15 * before
            )
            before = self.efficiency
            if is_done or not self.rounds % 4:
                if (yield from self.density.settle_noise(self._typical(_NOISE_POINTS))):
                    self.pool, before = _Pool(self.coordinates.dim), 0.0
                elif is_done:
                    return

    def learn(self, proposal: Proposal, z: Array, values: Array) -> None:
        self.rounds += 1
        self.pool.add(proposal, z, values)
        if np.isfinite(self.pool.log_weights).sum() < self.coordinates.dim + 5:
            self.fitted = self.fitted.widened(0.3)
            return
        z, shares = thinned(self.pool.z, self._shares(), self.rng)
        self.fitted = fit_mixture(z, shares, self.rng, self.fitted)
        straight, start = Straight(self.coordinates, z, shares), None
        if self.straight and straight.resembles(self.straight.straight):
            straight, start = self.straight
        y = straight.from_unbounded(z)[0]
        self.straight = StraightMixture(straight, fit_mixture(y, shares, self.rng, start))
        gain = shares @ (self.straight.log_density(z) - self.fitted.log_density(z))
        self.straight_share = float(np.clip(0.6 + 3 * gain, 0.1, 0.85))

    def search(self) -> Steps[bool]:
        """Add missed peaks until a search finds none that matters. False if that never happens."""
        for _ in range(_MOST_SEARCHES):
            if not len(self.pool.z):
                yield from self.adapt()
            total = weights.evidence(self.pool.log_weights).value
            climbs = CLIMBS + 2 * min(len(self.bells) - 1, 16)  # Many peaks suggest yet more.
            starts = scattered(self.coordinates).draw(climbs, self.rng)
            peaks = yield from missed_peaks(self.density, starts, self.proposal(), total)
            if not (peaks := [peak for peak in peaks if peak.log_mass > total - 9]):
                return True
            self.add(peaks)
            yield from self.adapt()
            if weights.evidence(self.pool.log_weights).value < total + 0.02:
                return True
        return False

    @property
    def is_hopeless(self) -> bool:
        """Whether even the most final draws would be too few. Under noise nothing can take over."""
        most = self.efficiency * _MOST_FINAL * self.size
        return most < FEWEST_EFFECTIVE and not self.density.noisy

    def final_draws(self) -> Steps[tuple[Array, Array, Array, Proposal]]:
        """Their number is settled beforehand: stopping once they look good would bias them."""
        wanted = _WANTED_IF_NOISY if self.density.noisy else _WANTED
        # If draws are inefficient, settle for fewer effective ones before making many more.
        ample, enough = np.array([wanted, _ENOUGH]) / max(self.efficiency, 1e-3)
        count = int(min(ample, max(enough, _USUAL_FINAL * self.size), _MOST_FINAL * self.size))
        proposal = self.proposal()
        z = proposal.draw(self.size if self.is_hopeless else count, self.rng)
        values = yield from self.density.values(z)
        return z, values, possible(values) - proposal.log_density(z), proposal

    def _with_margin(self, mixture: Mixture) -> Mixture:
        wider = mixture.widened(1 + 3 / math.sqrt(self.coordinates.dim))
        return Mixture.blend([(0.87, mixture), (0.13, wider)])

    def _shares(self) -> Array:
        """While a few points have all the weight, the best few hundred lead the way."""
        return weights.capped(self.pool.log_weights, 60 + 20 * self.coordinates.dim)

    def _typical(self, count: int) -> Array:
        if not np.isfinite(self.pool.log_weights).any():
            return self.fitted.means
        return self.pool.z[weights.resample(self._shares(), count, self.rng)]
