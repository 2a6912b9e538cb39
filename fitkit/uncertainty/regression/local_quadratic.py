"""The peak of a noisy or rough log-likelihood, from a local quadratic.

An optimiser's points crowd where they say little about slope or curvature. So fresh points are
spread over an ellipsoid a few standard errors wide, whose shape is learnt in rounds, and the
regression uses them together with every point of the trace that lies there. Points are chosen by
position, never by value, which would favour lucky noise.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitkit.space import Array
from fitkit.uncertainty.local_shape import LocalShape, principal_directions
from fitkit.uncertainty.recorded import Recorded
from fitkit.uncertainty.regression.polynomial import Polynomial, fit_polynomial, plain_quadratic
from fitkit.uncertainty.regression.surface_maximum import Frame, Maximum, climb, describe

_ROUNDS = 12
_WINDOW = 1.8  # points beyond this many spreads are left out
_MOST_POINTS = 4000
_REACH = 1.9  # standard errors from the peak, for a typical point
_ROUGHNESS = 0.05  # first guess at the scatter of a rough but exact function


class LocalQuadratic(NamedTuple):
    shape: LocalShape
    frame: Frame
    surface: Polynomial
    average: Polynomial  # a plain quadratic through the same points
    maximum: Maximum
    w: Array
    y: Array


def noise_level(loglik: Recorded, point: Array) -> tuple[float, float]:
    """The mean and the SD of eight fresh values."""
    if not loglik.noisy:
        return loglik(point), _ROUGHNESS
    values = np.array([loglik(point) for _ in range(8)])
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return -math.inf, math.nan
    return float(values.mean()), max(float(values.std(ddof=1)), 1e-3)


def fit_quadratic(
    loglik: Recorded, start: Array, rng: np.random.Generator, effort: float
) -> LocalQuadratic | None:
    """Fit the peak near `start`, or give None if too few points there have a value.

    `effort` is how many fresh evaluations to aim for, above a minimum that grows with D.
    """
    top, noise_sd = noise_level(loglik, start)
    if not math.isfinite(top):
        return None
    calls, terms = loglik.calls, math.comb(len(start) + 2, 2)
    frame = _first_frame(loglik, start, top, noise_sd, _spread(loglik, noise_sd))
    frame, noise_sd = _settle_frame(loglik, frame, noise_sd, rng)
    count = int(max(3 * terms + 60, min(effort, 40 * terms + 300) - (loglik.calls - calls)))
    found = _fit_after_batch(loglik, frame, noise_sd, count, rng, left=2)
    if found is None:
        return None
    given = found.frame.whiten(start[None])
    inside = (given**2).mean() < _WINDOW**2
    found.shape.gain = found.shape.value - (found.surface(given)[0] if inside else top)
    found.shape.rough = _has_cusp(found)
    return found


def fit_broadly(
    loglik: Recorded, start: Array, rng: np.random.Generator, roughness: float
) -> LocalQuadratic | None:
    """The overall shape of an exact peak whose tip is spoilt by steps or ripples.

    It is a plain quadratic, since higher terms would only follow those. Its points spread as far as
    they would under noise with an SD of `roughness`.
    """
    terms, found = math.comb(len(start) + 2, 2), None
    frame = _first_frame(loglik, start, loglik(start), roughness, _spread(loglik, roughness))
    for turn in range(_ROUNDS):
        _spread_points(loglik, frame, 3 * terms + 30, rng)
        w, y = _window(loglik, frame, roughness)
        if len(y) < 2 * terms + 4:
            frame = replace(frame, matrix=frame.matrix / 3)
            continue
        surface = plain_quadratic(w, y)
        maximum = climb(loglik, frame, surface)
        shape = describe(loglik, frame, surface, maximum, surface)
        found = LocalQuadratic(shape, frame, surface, surface, maximum, w, y)
        frame, change, _ = _next_frame(loglik, frame, surface, _spread(loglik, roughness))
        if turn > 1 and change < 1.25:
            break
    return found


def _fit_after_batch(
    loglik: Recorded, frame: Frame, noise_sd: float, count: int, rng: np.random.Generator, left: int
) -> LocalQuadratic | None:
    """Fit after a large batch. A peak that is off centre or flat gets up to `left` more."""
    _spread_points(loglik, frame, count, rng)
    found = _fit_surface(loglik, frame, noise_sd)
    if found is None or not left:
        return found
    # A wider look shows a faint curvature, but would make a curved ridge seem a peak.
    straight = not _needs_higher_terms(found.surface, found.average, found.w, found.y)
    spread = _spread(loglik, noise_sd) * (1.7 if found.shape.flat and straight else 1.0)
    frame, _, travel = _next_frame(loglik, frame, found.average, spread)
    if not found.shape.flat and max(travel, math.hypot(*found.maximum.w)) < 0.7:
        return found
    return _fit_after_batch(loglik, frame, noise_sd, count, rng, left - 1) or found


def _has_cusp(found: LocalQuadratic) -> bool:
    """Whether the surface falls by under half of what its curvature promises, two errors away."""
    shape = found.shape
    for step in 2 * shape.principal_steps():
        sides = found.frame.whiten(shape.centre + np.array([step, -step]))
        if (sides**2).mean() < 1 and shape.value - found.surface(sides).mean() < 1:
            return True
    return False


def _settle_frame(
    loglik: Recorded, frame: Frame, noise_sd: float, rng: np.random.Generator
) -> tuple[Frame, float]:
    """Move and reshape the frame by small batches. Also gives a better estimate of the noise."""
    terms = math.comb(len(frame.centre) + 2, 2)
    for turn in range(_ROUNDS):
        _spread_points(loglik, frame, terms + 14, rng)
        w, y = _window(loglik, frame, noise_sd)
        if len(y) < terms + 4:
            frame = replace(frame, matrix=frame.matrix / 3)
            continue
        surface = fit_polynomial(w, y, noise_sd)
        noise_sd = surface.noise_sd if turn else noise_sd
        frame, change, travel = _next_frame(loglik, frame, surface, _spread(loglik, noise_sd))
        # Noise alone keeps a frame changing, so after a while only travel is worth a round.
        if turn and (change < 1.35 or (turn >= 5 and travel < 0.5)):
            break
    return frame, noise_sd


def _fit_surface(loglik: Recorded, frame: Frame, noise_sd: float) -> LocalQuadratic | None:
    w, y = _window(loglik, frame, noise_sd)
    if len(np.unique(w, axis=0)) < 2 * math.comb(len(frame.centre) + 2, 2) + 4:
        return None
    average = fit_polynomial(w, y, noise_sd)
    surface = fit_polynomial(w, y, noise_sd, start=average)
    maximum = climb(loglik, frame, surface)
    shape = describe(loglik, frame, surface, maximum, average)
    if shape.flat and not _needs_higher_terms(surface, average, w, y):
        # Terms that only fit noise can hide a curvature that the plain quadratic measures well.
        surface, maximum = average, climb(loglik, frame, average)
        shape = describe(loglik, frame, average, maximum, average)
    return LocalQuadratic(shape, frame, surface, average, maximum, w, y)


def _needs_higher_terms(surface: Polynomial, average: Polynomial, w: Array, y: Array) -> bool:
    plain, full = (
        np.minimum(((y - fit(w)) / surface.noise_sd) ** 2, 25).sum() for fit in (average, surface)
    )
    saved = plain - full
    return bool(saved > 15 + len(surface.coefficients) - len(average.coefficients))


def _spread(loglik: Recorded, noise_sd: float) -> float:
    """The design's SD in standard errors: wide enough for the fall to stand out of the noise.

    A noisy surface also gives the intervals, so its points must reach beyond their ends.
    """
    least = max(_REACH / math.sqrt(loglik.box.dim), 1.0) if loglik.noisy else 1.0
    return min(max(1.5 * math.sqrt(noise_sd), least), 20.0)


def _first_frame(
    loglik: Recorded, start: Array, top: float, noise_sd: float, spread: float
) -> Frame:
    wanted, lengths = max(2 * spread**2, 5 * noise_sd), []
    for axis in np.eye(len(start)):
        sides = [loglik.fall(start, top, side, wanted, 0.1) for side in (axis, -axis)]
        fallen = [side.distance for side in sides if not side.wall]
        distance = min(fallen) if fallen else max(side.distance for side in sides)
        lengths.append(max(distance, 1e-12) * spread / math.sqrt(2 * wanted))
    return Frame(loglik.box, start, _capped(loglik, np.diag(lengths)))


def _capped(loglik: Recorded, matrix: Array) -> Array:
    """The same ellipsoid, cut down where it would outgrow the bounds."""
    limits = np.minimum(0.3 * (loglik.box.upper - loglik.box.lower), 1.2)[:, None]
    units, lengths = principal_directions(matrix / limits)
    return limits * units * np.minimum(lengths, 1 / np.abs(units).max(axis=0))


def _spread_points(loglik: Recorded, frame: Frame, count: int, rng: np.random.Generator) -> None:
    """Evaluate opposite pairs at all distances. Pairs keep the slope apart from the curvature."""
    dim = len(frame.centre)
    w = rng.standard_normal((8 * count, dim))
    w *= rng.uniform(0.2, 1.35, (len(w), 1)) / np.sqrt((w**2).mean(axis=1, keepdims=True))
    points = frame.point(np.stack([w, -w], axis=1).reshape(-1, dim))
    calls = loglik.calls
    # Points outside the bounds come last, and are moved onto the bounds.
    for point in points[np.argsort(~loglik.box.contains(points), kind="stable")]:
        loglik(point)
        if loglik.calls - calls >= count:
            break


def _window(loglik: Recorded, frame: Frame, noise_sd: float) -> tuple[Array, Array]:
    u, y = loglik.evaluations()
    w = frame.whiten(u)
    inside = np.flatnonzero((w**2).mean(axis=1) < _WINDOW**2)
    if len(inside):  # a cliff or a penalty value is no part of the peak
        depth = 30 * len(frame.centre) * _spread(loglik, noise_sd) ** 2
        inside = inside[y[inside] > np.quantile(y[inside], 0.9) - depth]
    if not loglik.noisy:  # exact values crowded on one step or kink say no more than one does
        inside = inside[np.sort(np.unique(np.round(8 * w[inside]), axis=0, return_index=True)[1])]
    if len(inside) > _MOST_POINTS:  # keep the latest, which are the designed ones
        half = _MOST_POINTS // 2
        inside = inside[np.r_[np.linspace(0, len(inside) - half - 1, half).astype(int), -half:0]]
    return w[inside], y[inside]


def _next_frame(
    loglik: Recorded, frame: Frame, surface: Polynomial, spread: float
) -> tuple[Frame, float, float]:
    """The frame that the fitted quadratic suggests, the factor of change, and the move."""
    maximum = climb(loglik, frame, surface)
    curvatures, vectors = np.linalg.eigh(surface.hessian(maximum.w))
    doubt = surface.curvatures(maximum.w, vectors)[1]
    hessian = vectors * np.maximum(curvatures, doubt) @ vectors.T
    push = frame.matrix.T * maximum.slope  # against a bound, the slope sets the scale
    curvatures, vectors = np.linalg.eigh((hessian + push @ push.T / 2) / spread**2)
    matrix = _capped(loglik, frame.matrix @ vectors / np.sqrt(np.clip(curvatures, 1 / 16, 25)))
    stretch = np.linalg.svd(np.linalg.solve(frame.matrix, matrix), compute_uv=False)
    travel = float(np.linalg.norm(maximum.w))
    change = max(stretch.max(), 1 / stretch.min(), 1 + travel / 2)
    centre = loglik.box.confine(frame.point(maximum.w))
    return Frame(loglik.box, centre, matrix), float(change), travel
