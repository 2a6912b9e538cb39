"""One subject's calls of the model in one round: all that a worker does.

The coordinates are of two kinds. The cloud spreads over the *sampled* ones. The *expanded* ones
hardly vary, or are shared by all subjects, so the cloud has no width there to be weighted anew.
Instead, finite differences give each point's slope along them, and the subject's mean curvature.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitkit.space import Array
from fitkit.uncertainty.population import clouds
from fitkit.uncertainty.population.clouds import Lobe, Normal, normalised
from fitkit.uncertainty.population.locating import locate, quadratic

# For rows of points: each one's log-likelihood, and its SD where the model reports one.
Evaluate = Callable[[Array], tuple[Array, Array]]

_NEGLIGIBLE = 1e-7  # a weight for which no slope is measured
_NARROW = 0.05  # a posterior's volume, as a share of the population's
_HIGHER_PEAK = 1.5  # in log evidence, for a fresh search to replace the guess
_ENOUGH_TO_ADAPT = 6  # effective points, from which the next round makes a better guess
_PAIRS_PER_TERM = 6  # of calls, for a trend in the noise to be worth fitting
_STENCILS = 8  # the fewest points at which the curvature is measured


class Request(NamedTuple):
    """Where to draw a subject's cloud."""

    sampled: Array  # positions among all the coordinates
    expanded: Array
    population: Normal  # of the sampled coordinates, for this subject
    anchor: Array  # the expanded coordinates at the population's mean
    tilt: Array  # and how they change with the sampled ones
    guess: Normal
    lobes: tuple[Lobe, ...]
    periods: Array  # of the sampled coordinates
    steps: Array  # for finite differences
    size: int  # points from the guess
    seed: int
    noise: float  # the SD of one value, or 0
    effort: str  # "draw" trusts the guess, "mend" improves a poor one, "explore" seeks other peaks

    def others(self, points: Array) -> Array:
        """The expanded coordinates that go with sampled ones."""
        return self.anchor + (points - self.population.mean) @ self.tilt.T

    def whole(self, points: Array, others: Array) -> Array:
        z = np.empty((len(points), len(self.sampled) + len(self.expanded)))
        z[:, self.sampled], z[:, self.expanded] = points, others
        return z


class Cloud(NamedTuple):
    """A subject's evaluated points."""

    guess: Normal  # that they were drawn around
    lobes: tuple[Lobe, ...]
    points: Array  # (points, sampled)
    values: Array  # log-likelihoods, all minus infinity if no point was possible
    slopes: Array  # (points, expanded)
    hessian: Array  # (expanded, expanded), averaged over the posterior
    coupling: Array  # (sampled, expanded): how the slopes change along the sampled coordinates
    curvatures: Array  # minus the second derivative along each sampled coordinate, roughly


def survey(evaluate: Evaluate, request: Request) -> Cloud:
    """Draw and evaluate the cloud that was asked for."""
    return _Survey(evaluate, request).cloud()


class _Survey:
    def __init__(self, evaluate: Evaluate, request: Request) -> None:
        self.evaluate, self.request = evaluate, request
        self.rng = np.random.default_rng([request.seed, 1])

    def cloud(self) -> Cloud:
        request, guess, lobes = self.request, self.request.guess, self.request.lobes
        effort = request.effort if len(request.sampled) else "draw"
        points, values, weights, evidence = self._drawn(guess, lobes)
        poor = min(0.1 * len(points), _ENOUGH_TO_ADAPT) * math.exp(-(request.noise**2) / 2)
        if effort != "draw" and (weights is None or clouds.effective_size(weights) < poor):
            guess, lobes = self._located(guess)[0], ()
            points, values, weights, evidence = self._drawn(guess, lobes)
        # The points from the population would have met another peak, unless peaks are narrow.
        narrow = guess.log_volume - request.population.log_volume < math.log(_NARROW)
        if effort == "explore" and narrow:
            other, its_evidence = self._located(request.population)
            if its_evidence > evidence + _HIGHER_PEAK:
                guess, lobes = other, ()
                points, values, weights, _ = self._drawn(guess, lobes)
        s, size = len(request.sampled), len(request.expanded)
        slopes, hessian = np.zeros((len(points), size)), np.zeros((size, size))
        if weights is None:
            return Cloud(
                guess, lobes, points, values, slopes, hessian, np.zeros((s, size)), np.zeros(s)
            )
        near = guess.whitened(clouds.nearest_turn(points, guess.mean, request.periods))
        inverse, centred = np.linalg.inv(guess.factor), near - weights @ near
        if size and request.noise:
            slopes, hessian = self._smoothed_expansion(points, centred, weights)
        elif size:
            hessian = self._hessian(points, centred, values, weights)
            slopes = self._slopes(points, values, weights, hessian)
        coupling = inverse.T @ _plane(centred, slopes, weights)[1:]
        bend = inverse.T @ quadratic(near, values, weights)[1] @ inverse
        return Cloud(guess, lobes, points, values, slopes, hessian, coupling, -bend.diagonal())

    def _at(self, points: Array, offset: Array | float = 0.0) -> tuple[Array, Array]:
        return self.evaluate(self.request.whole(points, self.request.others(points) + offset))

    def _located(self, guess: Normal) -> tuple[Normal, float]:
        request = self.request
        arguments = (guess, request.population, request.periods, self.rng, request.noise)
        return locate(lambda points: self._at(points)[0], *arguments)

    def _drawn(
        self, guess: Normal, lobes: tuple[Lobe, ...]
    ) -> tuple[Array, Array, Array | None, float]:
        """The points, their values, their weights if any is finite, and the log evidence."""
        request, population = self.request, self.request.population
        rng = np.random.default_rng([request.seed, 0])
        if len(request.sampled) or request.noise:
            points = clouds.draw(guess, population, request.size, rng, lobes)
        else:
            points = np.zeros((2, 0))
        values, sds = self._at(points)
        if not np.isfinite(values).any():
            return points, values, None, -math.inf
        ratio = population.log_density(points) - clouds.log_density(
            guess, population, points, lobes
        )
        if request.noise:
            # Noise of variance v in the log raises the mean of the likelihood itself by v / 2.
            reported = np.isfinite(sds[np.isfinite(values)]).all()
            variances = sds**2 if reported else self._variances(points, guess, values + ratio)
            values = np.where(np.isfinite(values), values - variances / 2, -np.inf)
        weights, total = normalised(values + ratio)
        return points, values, weights, float(total) - math.log(len(points))

    def _variances(self, points: Array, guess: Normal, log_weights: Array) -> Array:
        """From pairs of calls. Each half has its own, so that their error is counted too.

        Noise that changes from place to place would tilt the posterior, so its trend is fitted.
        """
        weights, variances = normalised(log_weights)[0], np.empty(len(points))
        near = guess.whitened(clouds.nearest_turn(points, guess.mean, self.request.periods))
        terms = np.column_stack([near, np.linalg.norm(near - weights @ near, axis=1)])
        for half in (slice(0, None, 2), slice(1, None, 2)):
            chosen = clouds.resampled(weights, max(8, len(points) // 10), self.rng)
            squares = (self._at(points[chosen])[0] - self._at(points[chosen])[0]) ** 2 / 2
            mean, count = float(_finite_mean(squares)), terms.shape[1]
            variances[half] = mean
            if len(chosen) >= _PAIRS_PER_TERM * count:
                plane = _plane(terms[chosen], squares[:, None])[:, 0]
                # The trend's own error acts like a little more noise.
                trend = plane[0] + terms[half] @ plane[1:] + count * mean**2 / (2 * len(chosen))
                variances[half] = np.clip(trend, 0, 4 * mean)
        return variances

    def _hessian(self, points: Array, centred: Array, values: Array, weights: Array) -> Array:
        """Measured at a few points. A plane through those allows for their being untypical."""
        count = max(_STENCILS + points.shape[1], len(points) // 16) if points.shape[1] else 1
        order = np.argsort(centred[:, 0]) if points.shape[1] else np.arange(len(points))
        chosen = order[clouds.resampled(weights[order], count, self.rng)]
        hessians = self._stencil(points[chosen], values[chosen])[1]
        return _plane(centred[chosen], hessians.reshape(count, -1))[0].reshape(hessians.shape[1:])

    def _slopes(self, points: Array, values: Array, weights: Array, hessian: Array) -> Array:
        slopes, steps = np.zeros((len(points), len(hessian))), self.request.steps
        for k, axis in enumerate(np.eye(len(steps))):
            # Forward or back at random, so that the errors of one-sided differences cancel.
            step = steps[k] * self.rng.choice([-1.0, 1.0], len(points))
            left = np.flatnonzero(weights > _NEGLIGIBLE)
            for side in (step, -step):
                rise = self._at(points[left], side[left, None] * axis)[0] - values[left]
                slope = rise / side[left] - hessian[k, k] * side[left] / 2
                slopes[left, k] = np.where(np.isfinite(slope), slope, 0)
                left = left[~np.isfinite(slope)]
        return slopes

    def _smoothed_expansion(
        self, points: Array, centred: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Noisy slopes would pass for information, so they are replaced by a plane through them."""
        chosen = clouds.resampled(weights, max(2 * _STENCILS, len(points) // 4), self.rng)
        slopes, hessians = self._stencil(points[chosen], self._at(points[chosen])[0])
        plane = _plane(centred[chosen], slopes)
        return plane[0] + centred @ plane[1:], _finite_mean(hessians)

    def _stencil(self, points: Array, values: Array) -> tuple[Array, Array]:
        """Each point's slopes and Hessian by central differences."""
        steps = self.request.steps
        moves = np.diag(steps)
        up, down = (np.array([self._at(points, x)[0] for x in way]) for way in (moves, -moves))
        bends = up + down - 2 * values
        hessians = np.zeros((len(points), len(steps), len(steps)))
        for j, k in itertools.combinations_with_replacement(range(len(steps)), 2):
            bend = bends[j]
            if j != k:
                both = self._at(points, moves[j] + moves[k])[0]
                both += self._at(points, -moves[j] - moves[k])[0]
                bend = (both - 2 * values - bends[j] - bends[k]) / 2
            hessians[:, j, k] = hessians[:, k, j] = bend / (steps[j] * steps[k])
        return (up - down).T / (2 * steps), hessians


def _plane(points: Array, values: Array, weights: Array | None = None) -> Array:
    """For each column of values, a regression's height at 0 and then its slopes.

    Rows that are not finite are left out. The slopes are 0 where the points are too few to say.
    """
    finite: Array = np.asarray(np.isfinite(values).all(axis=1))
    shares = finite / len(points) if weights is None else finite * weights
    terms = np.column_stack([np.ones(len(points)), points])
    ridge = np.diag([1e-12, *[1e-2] * points.shape[1]])
    weighted = terms.T * shares
    return np.linalg.solve(
        weighted @ terms + ridge, weighted @ np.where(finite[:, None], values, 0)
    )


def _finite_mean(values: Array) -> Array:
    """Along the first axis; 0 where nothing is finite."""
    finite = np.isfinite(values)
    return np.where(finite, values, 0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
