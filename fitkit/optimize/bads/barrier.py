"""The edge of the feasible region, found by bisection, so that a descent can slide along it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitkit.space import Array

_BISECTIONS = 24
_NUDGE = 1e-5  # sideways, to see how the edge is tilted
_STEEPEST_TILT = 1e3


class Wall(NamedTuple):
    """The edge as a plane: a step from the origin is feasible while normal . step <= room."""

    normal: Array
    room: float


class Barrier:
    """Asks only `feasible`, so none of this costs a call of the function."""

    def __init__(self, feasible: Callable[[Array], bool]) -> None:
        self._feasible = feasible

    def wall(self, origin: Array, step: Array) -> Wall | None:
        """What a step runs into. None if nothing, or if the edge is too ragged to follow."""
        if self._feasible(origin + step):
            return None
        room = self._share(origin, step) * step
        reach = _STEEPEST_TILT * _NUDGE * step / np.linalg.norm(step)
        starts = origin + room - reach + _NUDGE * np.eye(len(step))
        if not all(map(self._feasible, starts)) or any(map(self._feasible, starts + 2 * reach)):
            return None
        normal = np.array([0.5 - self._share(each, 2 * reach) for each in starts])
        normal /= np.linalg.norm(normal)
        return Wall(normal, float(normal @ room))

    def pull_back(self, point: Array, wall: Wall, furthest: float) -> Array:
        """A point that a bent edge has left outside, moved back in if that is near enough."""
        inside = point - furthest * wall.normal
        if self._feasible(point) or not self._feasible(inside):
            return point
        return inside + self._share(inside, point - inside) * (point - inside)

    def _share(self, inside: Array, step: Array) -> float:
        """How much of a step that ends outside stays inside."""
        share = 0.0
        for power in range(1, _BISECTIONS + 1):
            if self._feasible(inside + (share + 2.0**-power) * step):
                share += 2.0**-power
        return share
