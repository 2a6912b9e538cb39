"""Where a function of the point leaps: at a pole, as a ratio does, or at an angle's seam.

A profile cannot be followed across such a place, so it is looked for on the way to points that are
known to fit. That calls the function, but never the likelihood.
"""

import math
from collections.abc import Callable

from fitkit.space import Array

_HALVINGS = 40
_POLE = 1e4  # a value this many times further off than that at the way's end is infinite


def leap_between(
    quantity: Callable[[Array], float], start: Array, end: Array
) -> list[tuple[float, Array]]:
    """The value and the point on each side of a leap, or nothing. A pole's values are infinite.

    The way is halved again and again, keeping the half in which the quantity changes more.
    """
    usual = quantity(start)
    sides = [(usual, start), (quantity(end), end)]
    if not math.isfinite(sides[1][0]):
        return _towards_edge(quantity, start, end)
    first = change = abs(sides[1][0] - usual)
    for _ in range(_HALVINGS):
        if not 0 < first / 4 < change < math.inf:
            return []
        middle = (sides[0][1] + sides[1][1]) / 2
        if not math.isfinite(value := quantity(middle)):  # It may be the pole itself.
            value = quantity(middle := (middle + sides[1][1]) / 2)
        sides = [max(sides, key=lambda side: abs(side[0] - value)), (value, middle)]
        change = abs(sides[0][0] - value)
    if any(u is end or u is start for _, u in sides):  # It is only steep there.
        return []
    return [(math.inf * (x - usual) if abs(x - usual) > _POLE * first else x, u) for x, u in sides]


def _towards_edge(
    quantity: Callable[[Array], float], start: Array, end: Array
) -> list[tuple[float, Array]]:
    """For a way on which the quantity ceases to exist: NaN, and infinity if it diverges first."""
    inside, outside = start, end
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        has_value = math.isfinite(quantity(middle))
        inside, outside = (middle, outside) if has_value else (inside, middle)
    far, near, nearest = (quantity(inside + (start - inside) * x) for x in (1e-3, 1e-6, 1e-9))
    found = [] if outside is end else [(math.nan, inside)]
    if abs(nearest - near) > abs(near - far) / 2 > 0:
        found.append((math.inf * (nearest - near), inside))
    return found
