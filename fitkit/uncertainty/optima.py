"""Sort the starts' end points into distinct optima, and measure the best of them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from scipy.linalg import null_space

from fitkit.space import Array
from fitkit.uncertainty.exact_peak import exact_shape
from fitkit.uncertainty.finite_differences import rises_to
from fitkit.uncertainty.local_shape import Cause, LocalShape
from fitkit.uncertainty.recorded import Recorded
from fitkit.uncertainty.regression.local_quadratic import LocalQuadratic, fit_quadratic, noise_level

RESOLUTION = 0.1  # a point this much lower than the best gets 37% as many draws
_LISTED = 3.0  # optima further than this below the best are no rivals
_TIE = 0.01
_WAYPOINTS = (0.5, 0.2, 0.8, 0.05)  # shares of the way from an end point to an optimum
_MOST_QUADRATICS = 5
_APART = 6.0  # standard errors, at which a parabola has fallen by 18
_MOST_CHECKS = 3
_EFFORT = 0.1  # fresh evaluations of a noisy peak, as a share of the trace


@dataclass
class Optimum:
    """One peak, ridge or plateau."""

    point: Array
    value: float
    value_se: float = 0.0
    others: list[Array] = field(default_factory=list)  # further places on it that are as high
    quadratics: list[LocalQuadratic] = field(default_factory=list)  # of a noisy function


def find_optima(
    loglik: Recorded, best: Array, ends: Array, values: Array, rng: np.random.Generator
) -> tuple[LocalShape | None, list[Optimum]]:
    """The peak at `best`, if it can be measured, and the optima, the one at `best` first."""
    order = [index for index in np.argsort(-values, kind="stable") if np.isfinite(values[index])]
    find = _noisy_optima if loglik.noisy else _exact_optima
    return find(loglik, best, ends[order], values[order], rng)


def shares(optima: list[Optimum]) -> Array:
    """Each optimum's part of the posterior. Heights that noise cannot tell apart count as equal."""
    top = max(optima, key=lambda optimum: optimum.value)
    gaps = [top.value - one.value - 3 * math.hypot(top.value_se, one.value_se) for one in optima]
    weights = np.exp(-np.maximum(gaps, 0.0) / RESOLUTION)
    return weights / weights.sum()


def _distance(loglik: Recorded, shape: LocalShape, point: Array) -> float:
    """From the peak, in standard errors."""
    offset = loglik.box.difference(point, shape.centre)
    return float(np.linalg.norm(np.linalg.solve(shape.directions, offset)))


def _on_ridge(loglik: Recorded, shape: LocalShape, point: Array) -> bool:
    """Whether `point` differs from the peak only along a flat direction or an edge."""
    offset = np.abs(loglik.box.difference(point, shape.centre))
    allowed = np.maximum(shape.errors, 1e-3) * (3 if shape.fitted else 1)
    loose = {index for index, cause in shape.causes.items() if cause in (Cause.FLAT, Cause.EDGE)}
    return bool(loose) and set(np.flatnonzero(offset > allowed).tolist()) <= loose


def _exact_optima(
    loglik: Recorded, best: Array, ends: Array, values: Array, rng: np.random.Generator
) -> tuple[LocalShape | None, list[Optimum]]:
    shape = exact_shape(loglik, best, rng, _EFFORT * loglik.trace_length)
    if shape is None:
        return None, []
    top = loglik(best)
    optima = [Optimum(shape.centre, top)]
    for end, value in zip(ends, values, strict=True):
        if value < top - _LISTED:
            break
        near = _distance(loglik, shape, end) < (2.5 if shape.fitted else 0.5)
        same = near or _on_ridge(loglik, shape, end)
        home = optima[0] if same else _joined_to(loglik, optima, end, value)
        if home is None and _joined_by_bent_path(loglik, shape, end, value):
            home = optima[0]
        if home is None:
            optima.append(Optimum(end, float(value)))
        elif value > home.value - RESOLUTION:
            home.others.append(end)
        if home is optima[0] and value >= top - _TIE and not shape.fitted:
            _note_plateau(loglik, shape, end)
    return shape, optima


def _joined_to(loglik: Recorded, optima: list[Optimum], end: Array, value: float) -> Optimum | None:
    """The first optimum that a straight line from `end` reaches without a dip."""
    for optimum in optima:
        way = loglik.box.difference(optimum.point, end)
        floor = min(value, optimum.value) - _TIE
        if all(loglik(end + share * way) >= floor for share in _WAYPOINTS):
            return optimum
    return None


def _joined_by_bent_path(loglik: Recorded, shape: LocalShape, end: Array, value: float) -> bool:
    """Whether `end` reaches the peak without a dip, on a path that may bend with a valley."""
    way = loglik.box.difference(shape.centre, end)
    held = [index for index, cause in shape.causes.items() if cause is Cause.BOUND]
    across = null_space(np.vstack([way, np.eye(len(way))[held]]))
    if shape.fitted or not across.size:
        return False
    # Scaled so that each column is a standard error long.
    across = across @ np.linalg.inv(np.linalg.qr(np.linalg.solve(shape.directions, across))[1])
    return all(rises_to(loglik, end + share * way, across, value - _TIE) for share in _WAYPOINTS)


def _note_plateau(loglik: Recorded, shape: LocalShape, end: Array) -> None:
    """An equally good point more than a standard error away shows that error to be wrong."""
    offset = np.abs(loglik.box.difference(end, shape.centre))
    if shape.gain < RESOLUTION:
        for index in np.flatnonzero(offset > shape.errors).tolist():
            shape.causes.setdefault(index, Cause.FLAT)


def _noisy_optima(
    loglik: Recorded, best: Array, ends: Array, values: Array, rng: np.random.Generator
) -> tuple[LocalShape | None, list[Optimum]]:
    effort = _EFFORT * loglik.trace_length
    loglik.rule_out_penalties()
    first = fit_quadratic(loglik, best, rng, effort)
    if first is None:
        return None, []
    optima, shapes = [_as_optimum(first)], [first.shape]
    for end in _unexplained(loglik, first, shapes, ends, values):
        if len(shapes) >= _MOST_QUADRATICS:
            break
        found = fit_quadratic(loglik, end, rng, effort / 2)
        if found is None or found.shape.value < first.shape.value - _LISTED:
            continue
        if any(_distance(loglik, shape, found.shape.centre) < 1.5 for shape in shapes):
            continue  # the start stopped short of an optimum that is known already
        shapes.append(found.shape)
        _add_quadratic(loglik, optima, found)
    return first.shape, optima


def _unexplained(
    loglik: Recorded, first: LocalQuadratic, shapes: list[LocalShape], ends: Array, values: Array
) -> Iterator[Array]:
    """Points that are too high to lie on the slopes of `shapes`, which may grow meanwhile.

    A start may leave a rival peak for a higher one, so the highest points on its way count too.
    """
    top, noise_sd = first.shape.value, first.surface.noise_sd

    def distance(point: Array) -> float:
        return min(_distance(loglik, shape, point) for shape in shapes)

    for end in ends[values > top - 1 - 3 * noise_sd]:
        if distance(end) >= 2 and noise_level(loglik, end)[0] >= top - 1 - noise_sd:
            yield end
    u, y = loglik.evaluations()
    high = np.flatnonzero(y > top - _LISTED - noise_sd)
    offsets = loglik.box.difference(u[high], first.shape.centre)
    far = high[np.linalg.norm(np.linalg.solve(first.shape.directions, offsets.T), axis=0) > _APART]
    apart = (point for point in u[far[np.argsort(-y[far])]] if distance(point) > _APART)
    for point in islice(apart, _MOST_CHECKS):
        if noise_level(loglik, point)[0] > top - _LISTED:
            yield point


def _as_optimum(found: LocalQuadratic) -> Optimum:
    # The polynomial's own error at the top leaves out its bias there.
    error = math.hypot(found.shape.value_se, 0.05 * found.surface.noise_sd)
    return Optimum(found.shape.centre, found.shape.value, error, quadratics=[found])


def _add_quadratic(loglik: Recorded, optima: list[Optimum], found: LocalQuadratic) -> None:
    """Add a further peak to the ridge that it lies on, or as an optimum of its own."""
    new = _as_optimum(found)
    for optimum in optima:
        known = optimum.quadratics[0].shape
        # A peak that is loose in every variable is no evidence against one that was measured.
        telling = len(found.shape.causes) < len(new.point)
        leads_there = telling and _on_ridge(loglik, found.shape, known.centre)
        if leads_there or _on_ridge(loglik, known, new.point):
            if shares([optimum, new])[1] > 0.1:
                optimum.quadratics.append(found)
                known.causes |= dict.fromkeys(found.shape.flat, Cause.FLAT)
            return
    optima.append(new)
