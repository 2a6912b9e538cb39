"""Notice a likelihood that has no maximum, because it grows without limit.

That happens when a density can be made infinitely tall: an SD shrinks to 0 around data that the
model fits exactly, or a threshold closes in on the smallest observation. The search then stops
wherever its precision runs out, and the value there means nothing.

The sign is that each tenfold step towards the limit gains about as much as the last, for as long
as the computer's numbers can follow. At a true maximum, or on a plateau, the gains die away.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fitkit.errors import Caution
from fitkit.fitting.calls import Calls
from fitkit.space import Array, Axis, Box
from fitkit.uncertainty.profile.maximise import Top, newton

_GAIN = 0.3  # the least for a tenfold step. One observation's SD gives 2.3, and its variance 1.15
_MOST_STEPS = 16
_FEW_ULPS = 16 * float(np.finfo(float).eps)

Value = Callable[[Array], float]


def unbounded_towards_bound(calls: Calls, x: Array, top: float) -> Caution | None:
    """Look at each estimate that is far out towards a bound. Others take no calls."""
    for index, axis in enumerate(calls.likelihood.space.axes):
        bound = _approached(axis, x[index])
        if bound is not None and _keeps_rising(calls, x, top, index, bound):
            name = calls.likelihood.names[index]
            return _unbounded(
                f"{name} goes to {bound:g}",
                "That happens when the model fits some observations exactly: look for constant "
                f"or repeated data, and keep {name} away from {bound:g} with a bound or a prior.",
            )
    return None


def unbounded_at_edge(calls: Calls, x: Array, top: float, indices: Sequence[int]) -> Caution | None:
    """Look at estimates that lie against points where the model has no value."""
    space, value = calls.likelihood.space, _value_by(calls)
    units = np.diag(space.jacobian(space.to_internal(x)))
    for index in indices:
        for way in (units[index], -units[index]):
            if value(x + 1e-4 * way) > -math.inf or not value(x - 1e-4 * way) < top - _GAIN:
                continue
            edge = _last_with_value(value, x, x + 1e-4 * way)
            near, middle, far = (value(edge - gap * way) for gap in (1e-11, 1e-8, 1e-5))
            if near - middle > max(_GAIN, (middle - far) / 2):
                name = calls.likelihood.names[index]
                return _unbounded(
                    f"{name} closes in on {edge[index]:.6g}",
                    "The density of some observation is infinite there. Score the probability of "
                    "each observation's rounding interval, or bound the parameters away from it.",
                )
    return None


def _unbounded(where: str, remedy: str) -> Caution:
    return Caution(
        "unbounded",
        f"The likelihood is unbounded: it grows without limit as {where}. So there is no maximum, "
        "and no standard errors, intervals, AIC or BIC. The estimates and the log-likelihood are "
        f"only where the search stopped. {remedy}",
    )


def _value_by(calls: Calls) -> Value:
    def value(x: Array) -> float:
        return calls.height(x) if calls.likelihood.space.user_box.contains(x) else -math.inf

    return value


def _approached(axis: Axis, x: float) -> float | None:
    """The bound that `x` has gone far beyond its plausible range to approach, if there is one."""
    for bound, edge in zip(axis.bounds, axis.plausible, strict=True):
        if axis.periodic or x == bound:
            return None
        if math.isinf(bound) and x * np.sign(bound) > 10 * max(map(abs, axis.plausible)):
            return bound
        usual = abs(edge - bound) or (axis.plausible[1] - axis.plausible[0]) / 100
        if math.isfinite(bound) and abs(x - bound) < usual / 10:
            return bound
    return None


def _closer(x: Array, index: int, bound: float, factor: float) -> Array:
    moved = x.copy()
    moved[index] = x[index] * factor if math.isinf(bound) else bound + (x[index] - bound) / factor
    return moved


def _keeps_rising(calls: Calls, x: Array, top: float, index: int, bound: float) -> bool:
    value, space = _value_by(calls), calls.likelihood.space
    if not top - value(_closer(x, index, bound, 0.1)) > _GAIN:
        return False
    others = np.arange(len(x)) != index
    box = Box(space.user_box.lower[others], space.user_box.upper[others])
    units = np.maximum(space.jacobian(space.to_internal(x)), np.abs(x))[others]
    best = Top(x[others], top, np.diag(_widths(value, x, top, np.flatnonzero(others), units)))
    for step in range(_MOST_STEPS + 1):
        trial = _closer(x, index, bound, 10.0 if step else 1.0)

        def rest(values: Array, held: float = trial[index]) -> float:
            return value(np.insert(values, index, held))

        found = newton(rest, box, Top(best.x, rest(best.x), best.directions))
        if step and not found.value > best.value + _GAIN:
            overflows = found.value == -math.inf and not 1e-100 < abs(x[index]) < 1e100
            return overflows or _lost_in_round_off(value, x, best.value, others, units)
        x, best = np.insert(found.x, index, trial[index]), found
    return True


def _widths(value: Value, x: Array, top: float, indices: Array, units: Array) -> Array:
    """For each variable, a move that changes the value by no more than about 1."""
    widths = units / 10
    for place, axis in enumerate(np.eye(len(x))[indices]):
        while widths[place] > _FEW_ULPS * units[place]:
            if top - max(value(x + side * widths[place] * axis) for side in (1, -1)) < 1:
                break
            widths[place] /= 10
    return widths


def _lost_in_round_off(value: Value, x: Array, top: float, others: Array, units: Array) -> bool:
    """Whether the peak has become as narrow as the last digits of another variable."""
    nudges = np.eye(len(x))[others] * _FEW_ULPS * units[:, None]
    falls = [top - (value(x + nudge) + value(x - nudge)) / 2 for nudge in nudges]
    return any(2 < fall < math.inf for fall in falls)


def _last_with_value(value: Value, inside: Array, outside: Array) -> Array:
    for _ in range(30):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if value(middle) > -math.inf else (inside, middle)
    return inside
