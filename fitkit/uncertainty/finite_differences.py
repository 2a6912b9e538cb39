"""The curvature of an exact, smooth log-likelihood by finite differences.

Differences along the axes alone lose a narrow valley to round-off. So the Hessian is measured
again along its own eigenvectors, from a centre polished by Newton steps, until it stops changing.
A small eigenvalue that settles is ill-conditioning. One that never does is a ridge.
"""

import math
from functools import partial
from itertools import combinations, compress
from typing import NamedTuple

import numpy as np

from fitkit.space import Array
from fitkit.uncertainty import local_shape
from fitkit.uncertainty.local_shape import Cause, LocalShape, moved_by, wider_than_bounds
from fitkit.uncertainty.recorded import Fall, Recorded
from fitkit.uncertainty.side_by_side import side_by_side

_DROP = 0.01  # of the first differences: a step of 0.14 standard errors
_LONGEST_STEP = 0.1
_SMOOTH = 2e-4  # the most roughness that finite differences can bear
_ROUNDS = 6
_SETTLED = 0.02
_FEW_NODES = np.array([-1.0, 1.0, -0.5, 0.5, -0.21, 0.0, 0.29])
_MORE_NODES = np.append(_FEW_NODES, [-0.88, -0.72, 0.11, 0.69, 0.86])


class Axes(NamedTuple):
    """What a look along each axis showed."""

    steps: Array
    causes: dict[int, Cause]


class _Spectrum(NamedTuple):
    """Minus the Hessian along its eigenvectors, in units of the steps that measured it."""

    vectors: Array  # columns, in internal coordinates
    rotation: Array  # from the steps to the eigenvectors
    curvatures: Array
    slopes: Array
    bends: Array  # the part of each second difference that is not quadratic


def scan_axes(loglik: Recorded, centre: Array) -> Axes:
    """A difference step for each variable, and the variables that have no peak of their own."""
    top, steps, causes = loglik(centre), np.empty(len(centre)), {}

    def both_ways(axis: Array) -> tuple[Array, Fall, Fall]:
        up = loglik.fall(centre, top, axis, _DROP, 0.01)
        return axis, up, loglik.fall(centre, top, -axis, _DROP, 0.01 if up.wall else up.distance)

    for index, (axis, up, down) in enumerate(side_by_side(both_ways, np.eye(len(centre)))):
        cause = _cause(up, down) or _cause(down, up)
        if cause:
            causes[index] = cause
            steps[index] = max(up.distance, down.distance, 1e-12)
            continue
        step = min(math.sqrt(up.distance * down.distance), _LONGEST_STEP)
        rooms = [loglik.room(centre, side)[0] for side in (axis, -axis)]
        steps[index] = min(step, *rooms, *(side.distance for side in (up, down) if side.wall))
    return Axes(steps, causes)


def _cause(side: Fall, other: Fall) -> Cause | None:
    if side.wall == "reach":
        return Cause.FLAT if side.drop < 1e-6 else None
    if not side.wall or side.drop > _DROP / 10:
        return None
    if side.distance > other.distance or (other.wall and other.drop < _DROP / 10):
        hemmed_in = side.wall == "edge" and max(side.distance, other.distance) < 1e-6
        return Cause.EDGE if hemmed_in else Cause.FLAT
    return Cause.BOUND if side.wall == "bound" else Cause.EDGE


def smooth_shape(loglik: Recorded, start: Array, axes: Axes) -> LocalShape | None:
    """The peak at `start`, or None where the function is too rough for finite differences."""
    dim = len(start)
    free = [index for index in range(dim) if index not in axes.causes]
    held = np.diag(axes.steps)[:, sorted(axes.causes)]
    if not free:
        return LocalShape(start, loglik(start), held, np.zeros((dim, dim)), dict(axes.causes))
    steps = np.diag(axes.steps)[:, free]
    if _roughness(loglik, start, axes) > _SMOOTH:
        return None
    noise = _round_off(loglik, start, steps)
    settled = _settle(loglik, start, steps, noise) if math.isfinite(noise) else None
    if settled is None:
        return None
    centre, spectrum, steady = settled
    shape = _interpret(loglik, centre, spectrum, steady, held)
    shape.causes.update(axes.causes)
    shape.gain += loglik(centre) - loglik(start)
    flat_topped = side_by_side(partial(_flat_topped, loglik, shape, axes), free)
    shape.misshapen.update(compress(free, flat_topped))
    return shape if _holds_further_out(loglik, shape) else None


def _flat_topped(loglik: Recorded, shape: LocalShape, axes: Axes, index: int) -> bool:
    """Whether the fall along one axis is far steeper than a parabola through its top."""
    step = np.diag(axes.steps)[index]
    ahead, behind = loglik.at([shape.centre + step / 2, shape.centre - step / 2])
    bend = 2 * shape.value - ahead - behind
    if index in shape.causes or not 0 < bend < math.inf:
        return False
    ways = (step / math.sqrt(bend), -step / math.sqrt(bend))  # two errors, the others held still
    inside = all(loglik.room(shape.centre, way)[0] >= 1 for way in ways)
    return inside and all(shape.value - loglik(shape.centre + way) > 10 for way in ways)


def rough_directions(loglik: Recorded, centre: Array, axes: Axes) -> Array:
    """Independent directions from one cheap Hessian: enough to outline a lesser optimum."""
    free = [index for index in range(len(centre)) if index not in axes.causes]
    directions = np.diag(axes.steps)
    if free:
        _, hessian = _differences(loglik, centre, directions[:, free] / 4)
        if np.isfinite(hessian).all():
            curvatures, rotation = np.linalg.eigh(16 * hessian)
            roots = np.sqrt(np.maximum(curvatures, _DROP * 1e-4))
            directions[:, free] = directions[:, free] @ rotation / roots
    return directions


def rises_to(loglik: Recorded, point: Array, deviations: Array, level: float) -> bool:
    """Whether Newton steps reach `level` along the columns, each about a standard error long."""
    steps = deviations / 10
    for _ in range(_ROUNDS):
        gap = level - loglik(point)
        if gap <= 0:
            return True
        slopes, hessian = _differences(loglik, point, steps)
        if not np.isfinite(hessian).all():
            return False
        # In a heavy tail, Newton's step lies on the line to the top but points away from it.
        move = np.linalg.lstsq(hessian, slopes)[0]
        move = np.sign(move @ slopes) * steps @ move
        point = max(loglik.box.confine(point + np.outer(0.4 ** np.arange(6), move)), key=loglik)
        if level - loglik(point) > 0.95 * gap:
            return False
    return loglik(point) >= level


def _roughness(loglik: Recorded, centre: Array, axes: Axes) -> float:
    """The largest departure from a polynomial along an axis, as a share of the drop there."""

    def share(step: Array) -> float:
        misfit, drop = _misfit(loglik, centre, step, _FEW_NODES, 4)
        if misfit > _SMOOTH * drop:  # perhaps smooth, but far from a quartic
            misfit, drop = _misfit(loglik, centre, step, _MORE_NODES, 6)
        return misfit / (drop + 100 * _precision(loglik, centre) / _SMOOTH)

    steps = np.delete(np.diag(axes.steps), list(axes.causes), axis=0)
    return max([0.0, *side_by_side(share, steps)])


def _misfit(
    loglik: Recorded, centre: Array, step: Array, nodes: Array, degree: int
) -> tuple[float, float]:
    """The largest residual of a polynomial along `step`, and the mean drop at its two ends."""
    drops = loglik(centre) - loglik.at(centre + np.outer(nodes, step))
    if not np.isfinite(drops).all():
        return math.inf, 1.0
    powers = np.vander(nodes, degree + 1)
    residuals = drops - powers @ np.linalg.lstsq(powers, drops)[0]
    return float(np.abs(residuals).max()), abs(drops[0] + drops[1]) / 2


def _precision(loglik: Recorded, centre: Array) -> float:
    return 4 * float(np.finfo(float).eps) * (1 + abs(loglik(centre)))


def _round_off(loglik: Recorded, centre: Array, steps: Array) -> float:
    """The function's numerical noise: over a very short span, all that a quartic leaves."""
    misfits = side_by_side(
        lambda step: _misfit(loglik, centre, step, _FEW_NODES, 4)[0], steps.T / 64
    )
    return max(_precision(loglik, centre), 2 * max(misfits))


def _differences(loglik: Recorded, centre: Array, steps: Array) -> tuple[Array, Array]:
    """The gradient and minus the Hessian, in units of the columns of `steps`."""
    count = steps.shape[1]
    pairs = list(combinations(range(count), 2))
    # Halfway between two steps is within bounds whenever both steps are.
    ways = np.array([*steps.T, *((steps[:, i] + steps[:, j]) / 2 for i, j in pairs)])
    top = loglik(centre)
    with np.errstate(invalid="ignore"):
        ahead, behind = loglik.at([*(centre + ways), *(centre - ways)]).reshape(2, -1) - top
        seconds = -ahead - behind
        hessian = np.diag(seconds[:count])
        for (i, j), second in zip(pairs, seconds[count:], strict=True):
            hessian[i, j] = hessian[j, i] = 2 * second - (hessian[i, i] + hessian[j, j]) / 2
        return (ahead - behind)[:count] / 2, hessian


def _measure(loglik: Recorded, centre: Array, steps: Array) -> _Spectrum | None:
    """Differences at two scales, extrapolated to a step of zero."""
    both = side_by_side(partial(_differences, loglik, centre), [steps, steps / 2])
    (slope, hessian), (half_slope, half_hessian) = both
    if not (np.isfinite(hessian).all() and np.isfinite(half_hessian).all()):
        return None
    exact = (16 * half_hessian - hessian) / 3
    curvatures, rotation = np.linalg.eigh(exact)
    slopes = rotation.T @ (8 * half_slope - slope) / 3
    bends = np.abs(np.diag(rotation.T @ (hessian - exact) @ rotation))
    return _Spectrum(steps @ rotation, rotation, curvatures, slopes, bends)


def _settle(
    loglik: Recorded, centre: Array, steps: Array, noise: float
) -> tuple[Array, _Spectrum, Array] | None:
    """Measure until each curvature repeats or vanishes. Also says which ones repeated."""
    drop = min(max(1e7 * noise, 1e-5), _DROP)
    floor = 200 * noise
    expected = np.zeros(steps.shape[1])
    result = None
    for turn in range(_ROUNDS):
        spectrum = _measure(loglik, centre, steps)
        if spectrum is None:
            steps, expected = steps / 4, expected / 16
            continue
        size = np.abs(spectrum.curvatures)
        change = np.abs(spectrum.curvatures - expected @ spectrum.rotation**2)
        steady = (size > floor) & (change < _SETTLED * size + floor / 4)
        lengths = np.abs(spectrum.vectors).max(axis=0)
        vanished = (size <= floor) | ((size < (lengths / 50) ** 2) & (size < spectrum.bends / 20))
        result = centre, spectrum, steady & ~vanished
        if turn and (steady | vanished).all():
            break
        centre = _newton_step(loglik, centre, spectrum, floor)
        # A curvature that is an artefact of the step cannot repeat when the step changes.
        drop_now = drop * (1.0, 0.3)[turn % 2]
        scale_of = partial(_step_scale, loglik, centre, drop_now)
        scales = np.array(side_by_side(scale_of, zip(spectrum.vectors.T, size, strict=True)))
        if not (scales > 0).all():
            return None
        steps, expected = spectrum.vectors * scales, spectrum.curvatures * scales**2
    return result


def _newton_step(loglik: Recorded, centre: Array, spectrum: _Spectrum, floor: float) -> Array:
    """Climb in every well-measured direction, or failing that in the stiffer ones."""
    curvatures = spectrum.curvatures
    sound = (curvatures > floor) & (curvatures > 10 * spectrum.bends)
    stiff = sound & (curvatures > curvatures.max() / 30)
    best = centre
    for chosen, share in ((stiff, 1.0), (sound, 1.0), (stiff, 0.3)):
        move = spectrum.vectors[:, chosen] @ (spectrum.slopes[chosen] / curvatures[chosen])
        if not move.any():
            continue
        # Stopping short of a bound leaves room for the next differences.
        point = centre + min(share, loglik.room(centre, move)[0] / 2) * move
        if loglik(point) > loglik(best) - (floor / 100 if best is centre else 0.0):
            best = point
    return loglik.box.confine(best)


def _step_scale(loglik: Recorded, centre: Array, drop: float, eigen: tuple[Array, float]) -> float:
    """The multiple of an eigenvector at which the function falls by no more than about `drop`."""
    vector, curvature = eigen
    scale = min(
        math.sqrt(2 * drop / max(curvature, 1e-300)),
        _LONGEST_STEP / np.abs(vector).max(),
        loglik.room(centre, vector)[0],
        loglik.room(centre, -vector)[0],
    )
    for _ in range(8):
        step = scale * vector
        seen = loglik(centre) - float(loglik.at([centre + step, centre - step]).mean())
        if abs(seen) < 1.5 * drop:
            break
        scale *= max((drop / abs(seen)) ** 0.25, 0.01) if math.isfinite(seen) else 0.25
    return scale


def _interpret(
    loglik: Recorded, centre: Array, spectrum: _Spectrum, steady: Array, held: Array
) -> LocalShape:
    """Split the directions into determined ones and flat ones, and name the flat variables."""
    box = loglik.box
    deviations = spectrum.vectors / np.sqrt(np.maximum(np.abs(spectrum.curvatures), 1e-300))
    firm = steady & (spectrum.curvatures > 0)
    units, lengths = local_shape.principal_directions(deviations[:, firm])
    principal = units * lengths
    too_wide = np.array([wider_than_bounds(column, box) for column in principal.T], dtype=bool)
    covariance = principal[:, ~too_wide] @ principal[:, ~too_wide].T
    errors = np.sqrt(np.diag(covariance))
    causes: dict[int, Cause] = {}
    for direction in principal.T[too_wide]:
        causes |= dict.fromkeys(moved_by(direction, errors, box, 1.0), Cause.FLAT)
    for index in np.flatnonzero(~firm):
        direction = deviations[:, index]
        rising = steady[index] and np.abs(direction).max() < 4
        cause = Cause.NO_PEAK if rising else Cause.FLAT
        share = 1.0 if steady[index] else 0.003
        causes |= dict.fromkeys(moved_by(direction, errors, box, share), cause)
    loose = spectrum.vectors[:, ~firm]
    directions = np.hstack([principal, loose / np.abs(loose).max(axis=0), held])
    return LocalShape(centre, loglik(centre), directions, covariance, causes)


def _holds_further_out(loglik: Recorded, shape: LocalShape) -> bool:
    """Whether the function really falls two standard errors away, as the top of a ripple won't."""

    def drops_along(step: Array) -> list[float]:
        sides = [side for side in (step, -step) if loglik.room(shape.centre, side)[0] >= 1]
        return (shape.value - loglik.at(shape.centre + side for side in sides)).tolist()

    steps = 2 * shape.principal_steps()
    for step, drops in zip(steps, side_by_side(drops_along, steps), strict=True):
        if len(drops) == 2 and max(drops) < 0.5:
            return False
        if drops and min(drops) < 0.5:
            shape.misshapen.update(np.flatnonzero(np.abs(step) > shape.errors).tolist())
            shape.gain = max(shape.gain, -min(drops))
    return True
