"""How far out a profile looks. One that is still high there is taken to stay high up to the bound.

Many likelihoods level off as a parameter goes to 0 or to infinity, as a negative binomial does when
it becomes a Poisson. Further out, their arithmetic breaks down and gives values that are too high.
So a profile goes no further than to where the likelihood has levelled off.
"""

import math
from collections.abc import Callable

import numpy as np

from fitkit.space import Array, Box, Space

_FURTHEST_FACTOR = 1e12  # on a log scale
_FURTHEST_RANGES = 1e6  # on a linear one, in plausible half-ranges
_STEP = 30.0  # the factor between looks along an axis
_LEVEL = 0.01  # in log-likelihood, between two looks
_FAR_BELOW = 50.0


def levelled_box(function: Callable[[Array], float], space: Space, best: Array, top: float) -> Box:
    """The box of `furthest_box`, cut back along each axis on which `function` levels off."""
    box, steps = furthest_box(space, best), math.log(_STEP) / _per_unit(space)
    limits = {-1: box.lower.copy(), 1: box.upper.copy()}
    for index in np.flatnonzero(~space.box.periodic):
        for side, limit in limits.items():
            turns, here = np.arange(1, 12), side * best[index]
            if space.log[index]:
                places = max(1 + steps[index], here + steps[index] / 4) + (turns - 1) * steps[index]
            else:
                places = max(_STEP, 2 * here) * _STEP ** (turns - 1.0)
            looks = np.tile(best, (len(places), 1))
            looks[:, index] = side * places
            looks = looks[places < side * limit[index]]
            is_far_out = here > (1 + steps[index] if space.log[index] else _STEP)
            if (last := _levelled(function, looks, top, is_far_out)) is not None:
                limit[index] = last[index]
    return Box(limits[-1], limits[1])


def _levelled(
    function: Callable[[Array], float], looks: Array, top: float, from_top: bool
) -> Array | None:
    """The first point whose value is that of the one before, unless the values go on falling."""
    before, change = top if from_top else math.nan, math.inf
    for u in looks if len(looks) > (not from_top) else ():
        value = function(u)
        if abs(value - before) < _LEVEL + 1e-4 * abs(top - value) < math.inf:
            return u
        if value == -math.inf or (top - value > _FAR_BELOW and before - value > 0.9 * change):
            break
        before, change = value, np.fmin(abs(value - before), math.inf)
    return None


def furthest_box(space: Space, best: Array) -> Box:
    """A finite box around `best`. Each angle's seam is moved opposite its estimate."""
    logged = math.log(_FURTHEST_FACTOR) / _per_unit(space) + np.abs(best)
    reach = np.where(space.log, logged, _FURTHEST_RANGES * np.maximum(np.abs(best), 1.0))
    lower = np.maximum(space.box.lower, best - reach)
    upper = np.minimum(space.box.upper, best + reach)
    circles, half = space.box.circles, space.box.periods / 2
    lower[circles], upper[circles] = best[circles] - half, best[circles] + half
    return Box(lower, upper)


def drawn_in(space: Space, box: Box, best: Array, share: float) -> Box:
    """`box`, with a `share` of the orders of magnitude to each side that is no real bound."""

    def moved(side: Array, real: Array) -> Array:
        way, unit = side - best, np.maximum(np.abs(best), 1.0)
        linear = unit * np.sinh(share * np.arcsinh(way / unit))
        nearer = best + np.where(space.log, share * way, linear)
        return np.where((side == real) | space.box.periodic, side, nearer)

    return Box(moved(box.lower, space.box.lower), moved(box.upper, space.box.upper))


def _per_unit(space: Space) -> Array:
    """On a log scale, the change in the logarithm for one unit of the search's coordinate."""
    middle = np.zeros(space.dim)
    return space.jacobian(middle) / np.where(space.log, space.to_user(middle), 1.0)
