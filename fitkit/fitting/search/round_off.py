"""Tell a high value from one that is only the failure of the model's arithmetic.

Far along a plateau, as when a negative binomial's size passes 1e12, huge terms no longer cancel.
Some values there are far too high, and a search would take them for the maximum.
"""

import math

from fitkit.fitting.calls import Calls
from fitkit.space import Array, Axis

_FAR = 1e5  # times the plausible range
_NUDGE = 1e-11
_JITTER = 0.002  # in log-likelihood


def is_round_off(calls: Calls, x: Array, value: float) -> bool:
    """Whether the least move of a far-out variable changes the value. Others take no calls."""
    space = calls.likelihood.space
    far = [_is_far(axis, at) for axis, at in zip(space.axes, x.tolist(), strict=True)]
    if not any(far):
        return False
    sides = (space.user_box.confine(x + side * _NUDGE * x * far) for side in (1, -1))
    values = [calls.explore(each).value for each in sides if calls.is_feasible(each)]
    change = abs(sum(values) - len(values) * value)
    return max(_JITTER, 1e-9 * abs(value)) < change < math.inf


def _is_far(axis: Axis, x: float) -> bool:
    low, high = axis.plausible
    return abs(x) > _FAR * max(abs(low), abs(high)) or (axis.log and x < low / _FAR)
