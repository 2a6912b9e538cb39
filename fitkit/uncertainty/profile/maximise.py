"""Maximise a function within bounds, from a nearby point whose curvature is roughly known.

Each Newton step first measures the slope and the curvature along directions that should be
independent and one standard error long. If they still are, that is all it needs: two calls for
each variable. If not, it also measures the cross terms and corrects the directions. So a small
predicted gain is believed only with a curvature that was just checked.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls

from fitkit.space import Array, Box

Function = Callable[[Array], float]

TOLERANCE = 0.003  # log-likelihood that a maximisation may leave unclaimed
_STEP = 0.12  # of the differences, in standard errors: long enough to step over small kinks
_MOST_GROWTH = 6.0  # of a direction in one step
_MOST_STEPS = 30
_CAP = 6.0  # a flat direction is measured over a short span, since a ridge may bend


class Top(NamedTuple):
    """The highest point found so far."""

    x: Array
    value: float
    directions: Array  # columns: independent, and about one standard error long
    converged: bool = False


def newton(f: Function, box: Box, top: Top, level: float | None = None) -> Top:
    """Climb from `top`. Far from `level`, where precision decides nothing, stop sooner."""
    if not box.dim:
        return top._replace(converged=True)
    idle = 0
    for _ in range(_MOST_STEPS):
        tolerance = TOLERANCE if level is None else max(TOLERANCE, abs(top.value - level) / 20)
        quadratic = _measure(f, box, top)
        if quadratic is None:
            break
        higher, promised = _step(f, box, top, quadratic, tolerance)
        gain, top = higher.value - top.value, higher
        if gain < tolerance and quadratic.settled:
            return top._replace(converged=promised < 3 * tolerance)
        # A point well above the level is inside the interval, however much higher it could be.
        if level is not None and top.value - level > max(4 * gain, 0.1):
            break
        if quadratic.settled and gain < 20 * tolerance and abs(gain - promised) < tolerance:
            return top._replace(converged=True)  # The quadratic was right, so this is its top.
        idle = idle + 1 if gain < tolerance else 0
        if idle > 3:
            break
    return top._replace(converged=False)


class _Quadratic(NamedTuple):
    """The function's slopes and curvatures along independent directions."""

    directions: Array
    slopes: Array
    curvatures: Array
    settled: bool  # whether the directions had about the right lengths


def _longest(box: Box, x: Array, directions: Array) -> Array:
    """The largest multiple of each direction that one step may take."""
    spans = np.minimum(box.upper - box.lower, np.maximum(np.abs(x), 2.0))
    return 1 / np.maximum((np.abs(directions) / spans[:, None]).max(axis=0), 1e-300)


def _basis(box: Box, top: Top) -> tuple[Array, Array]:
    """Directions to measure along, and the Hessian that is expected in their terms.

    Each moves at most one of the variables that are close to a bound.
    """
    directions = top.directions * np.minimum(_longest(box, top.x, top.directions) / _CAP, 1.0)
    errors = np.sqrt((directions**2).sum(axis=1))
    near = np.minimum(top.x - box.lower, box.upper - top.x) < _STEP * errors
    if not near.any():
        return directions, np.eye(box.dim)
    left, sizes, right = np.linalg.svd(directions[near] / errors[near, None])
    single = right[: len(sizes)].T / np.maximum(sizes, 1e-14) @ left.T
    mix = np.hstack([right[len(sizes) :].T, single / np.sqrt((single**2).sum(axis=0))])
    return directions @ mix, mix.T @ mix


def _measure(f: Function, box: Box, top: Top) -> _Quadratic | None:
    """None if the function has no value on either side along some direction."""
    directions, expected = _basis(box, top)
    steps = _STEP * directions.T
    ahead, behind = _within(box, top.x, steps)
    parabolas = [_parabola(f, top, *each) for each in zip(steps, ahead, behind, strict=True)]
    signs, slopes, bends = np.array(parabolas).T
    if not np.isfinite(bends).all():
        return None
    # A variable that presses against its bound stays there, whatever its curvature.
    pressed = (ahead != behind) & (signs * slopes < 0)
    bends[pressed] = np.maximum(np.abs(bends[pressed]), _STEP**2 / 4)
    hessian, sizes = np.diag(bends), np.abs(bends) / _STEP**2
    free = np.flatnonzero(~pressed)
    as_expected = (np.abs(bends[free] / _STEP**2 - 1) < 0.3).all()
    for i, j in combinations(free.tolist(), 2):
        if as_expected:
            cross = expected[i, j] * math.sqrt(bends[i] * bends[j])
        else:
            between = (signs[i] * steps[i] + signs[j] * steps[j]) / 2
            alone = (signs[i] * slopes[i] + signs[j] * slopes[j]) / 2 - (bends[i] + bends[j]) / 8
            cross = 4 * signs[i] * signs[j] * (top.value + alone - f(top.x + between))
        hessian[i, j] = hessian[j, i] = cross if math.isfinite(cross) else 0.0
    capped = _longest(box, top.x, directions) < 3 * _CAP
    settled = bool((((sizes > 0.1) | capped) & (sizes < 10)).all())
    curvatures, rotation = np.linalg.eigh(hessian / _STEP**2)
    return _Quadratic(directions @ rotation, slopes @ rotation / _STEP, curvatures, settled)


def _within(box: Box, x: Array, steps: Array) -> tuple[Array, Array]:
    """Which steps stay within the bounds, forward and backward, but for round-off."""
    slack = 1e-9 * np.abs(steps).max(axis=0)
    above, below = box.upper - x + slack, x - box.lower + slack
    ahead = ((steps <= above) & (-steps <= below)).all(axis=1)
    return ahead, ((-steps <= above) & (steps <= below)).all(axis=1)


def _parabola(
    f: Function, top: Top, step: Array, ahead: bool, behind: bool
) -> tuple[float, float, float]:
    """A side that has values (1 or -1), and the slope and curvature in units of `step`."""
    forward = f(top.x + step) - top.value if ahead else -math.inf
    backward = f(top.x - step) - top.value if behind else -math.inf
    sign, full = (1.0, forward) if forward >= backward else (-1.0, backward)
    if math.isfinite(forward + backward):
        return sign, (forward - backward) / 2, -forward - backward
    if not math.isfinite(full):
        return sign, math.nan, math.nan
    half = f(top.x + sign * step / 2) - top.value
    return sign, sign * (4 * half - full), 8 * half - 4 * full


def _step(
    f: Function, box: Box, top: Top, quadratic: _Quadratic, tolerance: float
) -> tuple[Top, float]:
    """The point after a Newton step, shortened until it gains, and the gain first predicted."""
    directions, slopes, curvatures, _ = quadratic
    rescaled = directions / np.sqrt(np.maximum(np.abs(curvatures), _MOST_GROWTH**-2))
    reach, promised = np.minimum(_longest(box, top.x, directions), 10.0), 0.0
    for _ in range(6):
        roots = np.sqrt(np.maximum(np.maximum(curvatures, np.abs(slopes) / reach), 1e-6))
        z = _nearest_within(box, top.x, directions / roots, slopes / roots) / roots
        predicted = float(slopes @ z - np.maximum(curvatures, 0) @ z**2 / 2)
        promised = max(promised, predicted)
        if predicted < tolerance / 10:
            break
        x, value, move = top.x, top.value, directions @ z
        for multiple in (1, 2, 4, 8):
            further = box.confine(top.x + multiple * move)
            if (reached := f(further)) <= value:
                break
            x, value = further, reached
            if value - top.value < 1.3 * predicted:
                break
        if value > top.value:
            return Top(x, value, rescaled), promised
        reach = np.minimum(reach, np.abs(z).max()) / 4
    return top._replace(directions=rescaled), promised


def _nearest_within(box: Box, x: Array, directions: Array, wanted: Array) -> Array:
    """The z nearest to `wanted` that keeps x + directions @ z within the bounds.

    This is Lawson and Hanson's least distance problem, solved by non-negative least squares.
    """
    there = x + directions @ wanted
    excess = np.concatenate([there - box.upper, box.lower - there])
    if not excess.max() > 0:
        return wanted
    rows = np.vstack([-directions, directions])
    lengths = np.sqrt((rows**2).sum(axis=1))
    can_bind = np.isfinite(excess) & (lengths > 0)
    system = np.vstack([rows.T, excess])[:, can_bind] / lengths[can_bind]
    system /= np.maximum(np.abs(system[-1]), 1.0)
    goal = np.append(np.zeros(len(x)), 1.0)
    residual = system @ nnls(system, goal, maxiter=100 * len(x))[0] - goal
    return wanted - residual[:-1] / min(residual[-1], -1e-300)


def has_kink(f: Function, box: Box, top: Top) -> bool:
    """Whether the function departs from a parabola close to `top`, where Newton steps stall."""
    steps = _STEP * _basis(box, top)[0].T
    for step in steps[np.logical_and(*_within(box, top.x, steps))]:
        ahead, half, behind = (f(top.x + share * step) - top.value for share in (1, 0.5, -1))
        if not abs(half - (3 * ahead - behind) / 8) < _STEP**2 / 40:
            return True
    return False


def simplex_search(f: Function, box: Box, top: Top, size: float) -> Top:
    """Nelder-Mead, restarted until it stops gaining. It copes with kinks, steps and walls."""
    directions = top.directions * np.minimum(_longest(box, top.x, top.directions), 1.0)
    corners = np.vstack([np.zeros(box.dim), np.eye(box.dim)])

    def loss(z: Array, origin: Array) -> float:
        x = origin + directions @ z
        inside = box.confine(x)
        # The slope outside the bounds leads back to them.
        return min(-f(inside), 1e300) + float(np.abs(x - inside).sum())

    for turn in range(8):
        options = {
            "initial_simplex": corners * size * (-1) ** turn,
            "xatol": size / 3,
            "fatol": TOLERANCE / 2,
            "adaptive": box.dim > 2,
        }
        found = minimize(loss, corners[0], (top.x,), method="Nelder-Mead", options=options)
        x = box.confine(top.x + directions @ found.x)
        gain = -found.fun - top.value
        if gain > 0:
            top = top._replace(x=x, value=f(x))
        if gain < TOLERANCE and found.success:
            return top._replace(converged=True)
    return top._replace(converged=False)
