"""A line search that needs the slope only at its origin."""

import bisect
import math
from collections.abc import Callable, Generator

from fitkit.optimize.estimate import Estimate
from fitkit.optimize.protocol import Proposal

_MOST_TRIALS = 10
_MOST_REFINEMENTS = 5
# A trial costs one call and a gradient D of them, so a fairly exact search pays.
_CLOSE_ENOUGH = 0.2


def line_search(
    value_at: Callable[[float], Generator[Proposal, Estimate, float]],
    value: float,
    slope: float,
    longest: float,
    negligible: float,
) -> Generator[Proposal, Estimate, tuple[float, float]]:
    """The best step length found in [0, longest], starting from 1, and the value there."""
    lengths, values = [0.0], [value]
    length, best = 1.0, 0
    for trial in range(_MOST_TRIALS):
        position = bisect.bisect(lengths, length)
        values.insert(position, (yield from value_at(length)))
        lengths.insert(position, length)
        best = values.index(min(values))
        if best == 0:
            length = _shorter(lengths[1], values[1] - value, slope)
            if not -slope * length > negligible:
                break
            continue
        length = min(_vertex(lengths, values, best, slope), 4 * lengths[best], longest)
        close = abs(length - lengths[best]) < _CLOSE_ENOUGH * lengths[best]
        if close or trial >= _MOST_REFINEMENTS or not length > 0 or length in lengths:
            break
    return lengths[best], values[best]


def _shorter(length: float, rise: float, slope: float) -> float:
    """After a step that went uphill: the parabola's lowest point, but not too far back."""
    if rise == math.inf:
        return 0.3 * length
    return length * max(0.15, -slope * length / (2 * (rise - slope * length)))


def _vertex(lengths: list[float], values: list[float], best: int, slope: float) -> float:
    """The lowest point of the parabola through the best trial and its neighbours."""
    if len(lengths) == 2:
        left, middle, right, first = 0.0, 0.0, lengths[1], slope
        second = (values[1] - values[0]) / right
    else:
        at = min(best, len(lengths) - 2)
        left, middle, right = lengths[at - 1 : at + 2]
        first = (values[at] - values[at - 1]) / (middle - left)
        second = (values[at + 1] - values[at]) / (right - middle)
    if second == math.inf:  # a failed or infeasible point: close in on the edge
        return (middle + right) / 2
    bend = (second - first) / (right - left)
    return (left + middle) / 2 - first / (2 * bend) if bend > 0 else math.inf
