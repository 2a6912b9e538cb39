"""The peak of a noisy or rough log-likelihood, from a local quadratic.

An optimiser's points crowd where they say little about slope or curvature. So fresh points are
spread over an ellipsoid a few standard errors wide, whose shape is learnt in rounds, and the
regression uses them together with every point of the trace that lies there. Points are chosen by
position, never by value, which would favour lucky noise.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import lsq_linear

from fitkit.posterior.peak import Cause, Peak, principal_directions, wider_than_bounds
from fitkit.posterior.polynomial import Polynomial, fit_polynomial
from fitkit.posterior.probe import Probe
from fitkit.space import Array

_ROUNDS = 12
_WINDOW = 1.8  # points beyond this many spreads are left out
_MOST_POINTS = 4000
_ROUGHNESS = 0.05  # first guess at the scatter of a rough but exact function


@dataclass(frozen=True)
class Frame:
    """Whitened coordinates w, where u = centre + matrix @ w."""

    centre: Array
    matrix: Array

    def whiten(self, probe: Probe, u: Array) -> Array:
        return probe.box.difference(u, self.centre) @ np.linalg.inv(self.matrix).T

    def point(self, w: Array) -> Array:
        return self.centre + w @ self.matrix.T


class Summit(NamedTuple):
    """The highest allowed point of a fitted surface."""

    w: Array
    held: dict[int, Cause]
    slope: Array  # in internal coordinates; not zero where a bound or an edge holds the point


class Survey(NamedTuple):
    peak: Peak
    frame: Frame
    surface: Polynomial
    average: Polynomial  # a plain quadratic through the same points
    summit: Summit
    w: Array
    y: Array

    def determined(self, vectors: Array) -> Array:
        return _determined(self.surface, self.summit.w, vectors, self.average)


def noise_level(probe: Probe, point: Array) -> tuple[float, float]:
    """The mean and the SD of eight fresh values."""
    if not probe.noisy:
        return probe(point), _ROUGHNESS
    values = np.array([probe(point) for _ in range(8)])
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return -math.inf, math.nan
    return float(values.mean()), max(float(values.std(ddof=1)), 1e-3)


def survey(probe: Probe, start: Array, rng: np.random.Generator, effort: float) -> Survey | None:
    """Fit the peak near `start`, or give None if too few points there have a value.

    `effort` is how many fresh evaluations to aim for, above a minimum that grows with D.
    """
    top, noise_sd = noise_level(probe, start)
    if not math.isfinite(top):
        return None
    calls, terms = probe.calls, math.comb(len(start) + 2, 2)
    frame = _first_frame(probe, start, top, noise_sd, _spread(noise_sd))
    frame, noise_sd = _settle_frame(probe, frame, noise_sd, rng)
    count = int(max(3 * terms + 60, min(effort, 40 * terms + 300) - (probe.calls - calls)))
    for _ in range(3):
        _spread_points(probe, frame, count, rng)
        found = _fit_peak(probe, frame, noise_sd)
        if found is None:
            return None
        # A peak far off centre, or a direction that seems flat, deserves a second look.
        frame, _, travel = _next_frame(probe, frame, found.average, _spread(noise_sd))
        if not found.peak.flat and max(travel, np.linalg.norm(found.summit.w)) < 0.7:
            break
    given = found.frame.whiten(probe, start[None])
    inside = (given**2).mean() < _WINDOW**2
    found.peak.gain = found.peak.value - (found.surface(given)[0] if inside else top)
    return found


def _settle_frame(
    probe: Probe, frame: Frame, noise_sd: float, rng: np.random.Generator
) -> tuple[Frame, float]:
    """Move and reshape the frame by small batches. Also gives a better estimate of the noise."""
    terms = math.comb(len(frame.centre) + 2, 2)
    for turn in range(_ROUNDS):
        _spread_points(probe, frame, terms + 14, rng)
        w, y = _window(probe, frame)
        if len(y) < terms + 4:
            frame = replace(frame, matrix=frame.matrix / 3)
            continue
        surface = fit_polynomial(w, y, noise_sd)
        noise_sd = surface.noise_sd if turn else noise_sd
        frame, change, travel = _next_frame(probe, frame, surface, _spread(noise_sd))
        # Noise alone keeps a frame changing, so after a while only travel is worth a round.
        if turn and (change < 1.35 or (turn >= 5 and travel < 0.5)):
            break
    return frame, noise_sd


def _fit_peak(probe: Probe, frame: Frame, noise_sd: float) -> Survey | None:
    w, y = _window(probe, frame)
    if len(y) < 2 * math.comb(len(frame.centre) + 2, 2) + 4:
        return None
    average = fit_polynomial(w, y, noise_sd)
    surface = fit_polynomial(w, y, noise_sd, start=average)
    summit = _climb(probe, frame, surface)
    peak = _describe(probe, frame, surface, summit, average)
    return Survey(peak, frame, surface, average, summit, w, y)


def _spread(noise_sd: float) -> float:
    """The design's SD in standard errors: wide enough for the fall to stand out of the noise."""
    return min(max(1.5 * math.sqrt(noise_sd), 0.9), 5.0)


def _first_frame(probe: Probe, start: Array, top: float, noise_sd: float, spread: float) -> Frame:
    wanted, lengths = max(2 * spread**2, 5 * noise_sd), []
    for axis in np.eye(len(start)):
        sides = [probe.fall(start, top, side, wanted, 0.1) for side in (axis, -axis)]
        fallen = [side.distance for side in sides if not side.wall]
        distance = min(fallen) if fallen else max(side.distance for side in sides)
        lengths.append(max(distance, 1e-12) * spread / math.sqrt(2 * wanted))
    return Frame(start, _capped(probe, np.diag(lengths)))


def _capped(probe: Probe, matrix: Array) -> Array:
    """The same ellipsoid, cut down where it would outgrow the bounds."""
    limits = np.minimum(0.3 * (probe.box.upper - probe.box.lower), 1.2)[:, None]
    units, lengths = principal_directions(matrix / limits)
    return limits * units * np.minimum(lengths, 1 / np.abs(units).max(axis=0))


def _spread_points(probe: Probe, frame: Frame, count: int, rng: np.random.Generator) -> None:
    """Evaluate opposite pairs in a thick shell. Pairs keep the slope apart from the curvature."""
    dim = len(frame.centre)
    w = rng.standard_normal((8 * count, dim))
    w *= rng.uniform(0.45, 1.35, (len(w), 1)) / np.sqrt((w**2).mean(axis=1, keepdims=True))
    points = frame.point(np.stack([w, -w], axis=1).reshape(-1, dim))
    calls = probe.calls
    # Points outside the bounds come last, and the probe moves them onto the bounds.
    for point in points[np.argsort(~probe.box.contains(points), kind="stable")]:
        probe(point)
        if probe.calls - calls >= count:
            break


def _window(probe: Probe, frame: Frame) -> tuple[Array, Array]:
    u, y = probe.evaluations()
    w = frame.whiten(probe, u)
    inside = np.flatnonzero((w**2).mean(axis=1) < _WINDOW**2)
    if len(inside) > _MOST_POINTS:  # keep the latest, which are the designed ones
        half = _MOST_POINTS // 2
        inside = inside[np.r_[np.linspace(0, len(inside) - half - 1, half).astype(int), -half:0]]
    return w[inside], y[inside]


def _next_frame(
    probe: Probe, frame: Frame, surface: Polynomial, spread: float
) -> tuple[Frame, float, float]:
    """The frame that the fitted quadratic suggests, the factor of change, and the move."""
    summit = _climb(probe, frame, surface)
    curvatures, vectors = np.linalg.eigh(surface.hessian(summit.w))
    doubt = surface.curvatures(summit.w, vectors)[1]
    hessian = vectors * np.maximum(curvatures, doubt) @ vectors.T
    push = frame.matrix.T * summit.slope  # against a bound, the slope sets the scale
    curvatures, vectors = np.linalg.eigh((hessian + push @ push.T / 2) / spread**2)
    matrix = _capped(probe, frame.matrix @ vectors / np.sqrt(np.clip(curvatures, 1 / 16, 25)))
    stretch = np.linalg.svd(np.linalg.solve(frame.matrix, matrix), compute_uv=False)
    travel = float(np.linalg.norm(summit.w))
    change = max(stretch.max(), 1 / stretch.min(), 1 + travel / 2)
    return Frame(probe.box.confine(frame.point(summit.w)), matrix), float(change), travel


def _climb(probe: Probe, frame: Frame, surface: Polynomial) -> Summit:
    """Newton steps within the bounds and the surveyed region."""
    box, w = probe.box, np.zeros(len(frame.centre))
    inverse = np.linalg.inv(frame.matrix)
    scales = np.linalg.norm(frame.matrix, axis=1)
    lower = np.where(box.periodic, -np.inf, box.lower)
    upper = np.where(box.periodic, np.inf, box.upper)
    for _ in range(5):
        curvatures, vectors = np.linalg.eigh(surface.hessian(w))
        slopes, slope_sds = surface.slopes(w, vectors)
        doubt = 3 * surface.curvatures(w, vectors)[1] + 1e-3
        slopes[(curvatures < doubt) & (np.abs(slopes) < 3 * slope_sds + 0.02)] = 0.0
        roots, u = np.sqrt(np.maximum(curvatures, doubt)), frame.point(w)
        step = lsq_linear(
            (vectors * roots).T @ inverse * scales,
            slopes / roots,
            bounds=((lower - u) / scales, (upper - u) / scales),
            method="bvls",
        )
        move = inverse @ (step.x * scales)
        w = w + move
        w /= max(1.0, math.sqrt((w**2).mean()) / 1.2)
        if np.abs(move).max() < 1e-3:
            break
    u = frame.point(w)
    on_bound = np.minimum(u - lower, upper - u) < 1e-6 * scales
    held = dict.fromkeys(np.flatnonzero(on_bound).tolist(), Cause.BOUND)
    if not _has_value(probe, u):
        w, edges = _back_to_edge(probe, frame, w)
        held = edges | held
    slope = inverse.T @ surface.slopes(w, np.eye(len(w)))[0]
    return Summit(w, held, np.where(np.isin(np.arange(len(w)), list(held)), slope, 0.0))


def _has_value(probe: Probe, u: Array) -> bool:
    """Two tries, since a noisy function may fail now and then anywhere."""
    return any(math.isfinite(probe(u)) for _ in range(2))


def _back_to_edge(probe: Probe, frame: Frame, w: Array) -> tuple[Array, dict[int, Cause]]:
    """The last usable point on the way to `w`, and the variables that the edge there stops."""
    inside, outside = 0.0, 1.0
    for _ in range(6):
        middle = (inside + outside) / 2
        usable = _has_value(probe, frame.point(middle * w))
        inside, outside = (middle, outside) if usable else (inside, middle)
    u = frame.point(inside * w)
    stopped = [
        index
        for index, step in enumerate(np.diag(np.linalg.norm(frame.matrix, axis=1) / 4))
        if not (_has_value(probe, u + step) and _has_value(probe, u - step))
    ]
    return inside * w, dict.fromkeys(stopped, Cause.EDGE)


def _determined(surface: Polynomial, w: Array, vectors: Array, average: Polynomial) -> Array:
    """Which directions have a curvature at `w` that can be told from none.

    The tangent of a curved ridge falls away on average, but has no curvature at the top.
    """
    curvatures, sds = surface.curvatures(w, vectors)
    overall, overall_sds = average.curvatures(w, vectors)
    return (overall > 3 * overall_sds) & (curvatures > np.maximum(1.5 * sds, 0.35 * overall))


def _describe(
    probe: Probe, frame: Frame, surface: Polynomial, summit: Summit, average: Polynomial
) -> Peak:
    dim, w = len(summit.w), summit.w
    normals = frame.matrix[sorted(summit.held)]
    free = (
        null_space(normals / np.linalg.norm(normals, axis=1)[:, None])
        if summit.held
        else np.eye(dim)
    )
    curvatures, vectors = np.linalg.eigh(free.T @ surface.hessian(w) @ free)
    vectors = free @ vectors
    steps = frame.matrix @ vectors
    deviations = steps / np.sqrt(np.maximum(curvatures, 1e-12))
    firm = _determined(surface, w, vectors, average)
    firm &= np.array([not wider_than_bounds(one, probe.box) for one in deviations.T], dtype=bool)
    covariance = deviations[:, firm] @ deviations[:, firm].T
    wander = 2 * np.linalg.norm(steps[:, ~firm], axis=1)
    flat = np.flatnonzero(wander > np.sqrt(np.diag(covariance))).tolist()
    across = np.diag(np.linalg.norm(frame.matrix, axis=1))[:, sorted(summit.held)]
    return Peak(
        centre=probe.box.confine(frame.point(w)),
        value=float(surface(w[None])[0]),
        directions=np.hstack([deviations[:, firm], steps[:, ~firm], across]),
        covariance=covariance,
        causes=dict.fromkeys(flat, Cause.FLAT) | summit.held,
        fitted=True,
        value_se=surface.value_sd(w),
    )
