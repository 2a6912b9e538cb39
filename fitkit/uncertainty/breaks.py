"""Find out why an exact log-likelihood is not smooth around its maximum.

A curvature means nothing across a break, and each kind of break needs its own treatment:

- A *wall* is a penalty such as `return -1e10`. The function falls off a cliff on one side, and that
  is an edge of the model just as if it had no value there.
- *Wide steps* come from a parameter that is rounded. It is held still, and gets no standard error.
- *Fine steps* come from a simulation with a fixed seed, and *ripples* from a coarse grid. The peak
  that matters lies under them, and is measured from far enough away to average over them.
"""

import math
from collections.abc import Iterable
from enum import Enum
from functools import partial

import numpy as np

from fitkit.space import Array
from fitkit.uncertainty.local_shape import LocalShape
from fitkit.uncertainty.recorded import Fall, Recorded
from fitkit.uncertainty.side_by_side import side_by_side

_DEPTH = 6.0  # we look as far as the function takes to fall by about this
_LOPSIDED = 50.0  # a wall is this many times closer than the same fall on the other side
_CLIFF = 600.0  # a sudden fall this deep is a penalty
_LEAST_JUMP = 2e-3
_HALVINGS = 24
_LAST_DIGITS = 1e-14  # over so short a span, every function moves in steps
_RIPPLE = 0.05  # the least bend that counts, as a share of the top's own curvature
_PLACES = np.array([1.0, 2, 3, 4, 5, 6.5, 8, 10, 12, 15, 18, 22])  # in standard errors


class Break(Enum):
    WALL = "wall"
    NEARBY_WALL = "nearby wall"  # which the maximum does not touch
    WIDE_STEPS = "wide steps"
    FINE_STEPS = "fine steps"


def find_breaks(loglik: Recorded, centre: Array, indices: Iterable[int]) -> dict[int, Break]:
    """The break along each of these axes, where there is one."""
    axes = np.eye(len(centre))
    found = {index: _break_along(loglik, centre, axes[index]) for index in indices}
    return {index: kind for index, kind in found.items() if kind}


def _break_along(loglik: Recorded, centre: Array, axis: Array) -> Break | None:
    top = loglik(centre)
    up, down = (loglik.fall(centre, top, way, _DEPTH, 0.1) for way in (axis, -axis))
    ends = centre - down.distance * axis, centre + up.distance * axis
    if _is_wall(up, down) or _is_wall(down, up):
        gentle = ends[up.distance > down.distance]
        # A point that is short of the top is lopsided too, but there the gentle side rises.
        is_top = all(loglik(centre + share * (gentle - centre)) < top + 0.1 for share in (0.1, 0.5))
        if is_top and not _has_treads(loglik, centre, gentle):
            return Break.WALL
    if max(up.drop, down.drop) > _CLIFF and not _has_treads(loglik, *ends):
        return Break.NEARBY_WALL
    if not any(_has_jump(loglik, centre, end) for end in ends):
        return None
    return Break.WIDE_STEPS if _has_treads(loglik, *ends) else Break.FINE_STEPS


def _is_wall(side: Fall, other: Fall) -> bool:
    return not side.wall and side.distance * _LOPSIDED < other.distance


def _has_jump(loglik: Recorded, first: Array, last: Array) -> bool:
    """Halve the span towards its larger change. A slope's change halves too; a jump's stays."""
    changes = []
    for _ in range(_HALVINGS):
        changes.append(abs(loglik(first) - loglik(last)))
        if not _LEAST_JUMP < changes[-1] < math.inf or np.abs(last - first).max() < _LAST_DIGITS:
            return False
        if len(changes) > 8 and abs(changes[-1] / changes[-9] - 1) < 0.05:
            return True
        middle = (first + last) / 2
        if abs(loglik(first) - loglik(middle)) > abs(loglik(middle) - loglik(last)):
            last = middle
        else:
            first = middle
    return False


def _has_treads(loglik: Recorded, first: Array, last: Array) -> bool:
    """Whether the function is level for much of the way between two points, yet changes."""
    values = np.array([loglik(point) for point in np.linspace(first, last, 9)])
    rises = np.abs(np.diff(values[np.isfinite(values)]))
    return bool((rises < 0.02).sum() >= 3 and rises.max() > 0.5)


def is_level(loglik: Recorded, centre: Array, step: Array) -> bool:
    """Whether a small part of `step` changes nothing at all, in one direction or the other."""
    return any(loglik(centre + way / 64) == loglik(centre) for way in (step, -step))


def has_ripples(loglik: Recorded, shape: LocalShape) -> bool:
    """Whether the peak is only the crest of a ripple on a broader one.

    On both sides of a crest, the fall eases off and then steepens again. A skewed or heavy-tailed
    peak only eases off, and a second peak lies on one side alone.
    """
    return any(side_by_side(partial(_ripples_along, loglik, shape), shape.principal_steps()))


def _ripples_along(loglik: Recorded, shape: LocalShape, step: Array) -> bool:
    if not (_is_shallow(loglik, shape, step, 2.0) or _is_shallow(loglik, shape, step, 5.0)):
        return False
    first = _shoulder(loglik, shape, step)
    second = _shoulder(loglik, shape, -step) if first < math.inf else math.inf
    return max(first, second) < math.inf and min(first, second) < 2 * _DEPTH


def _is_shallow(loglik: Recorded, shape: LocalShape, step: Array, errors: float) -> bool:
    """Whether it falls less than its curvature promises. The mean of two sides cancels skew."""
    ways = (errors * step, -errors * step)
    if any(loglik.room(shape.centre, way)[0] < 1 for way in ways):
        return False
    return sum(shape.value - loglik.at(shape.centre + way for way in ways)) < 0.85 * errors**2


def _shoulder(loglik: Recorded, shape: LocalShape, step: Array) -> float:
    """How far below the top the fall steepens again after easing off. Infinite if it never does."""
    places, drops, has_eased = [0.0], [0.0], False
    for place in _PLACES[loglik.room(shape.centre, step)[0] >= _PLACES]:
        places.append(place)
        drops.append(shape.value - loglik(shape.centre + place * step))
        if not drops[-1] < 10 * _DEPTH:
            break
        if len(drops) > 2:
            bend = 2 * np.polyfit(places[-3:], drops[-3:], 2)[0]
            if has_eased and bend > _RIPPLE:
                return drops[-2]
            has_eased = has_eased or bend < -_RIPPLE
    return math.inf
