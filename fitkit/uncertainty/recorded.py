"""A log-likelihood that remembers its values, and is called only within bounds and `feasible`."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fitkit.space import Array, Box
from fitkit.uncertainty.side_by_side import side_by_side

# No search goes further than this, twice the plausible box's width: models break far from home.
FURTHEST = 4.0
_PENALTY = 500.0  # times the noise, if that is above 1


class Fall(NamedTuple):
    """How far the function fell at `distance` along a ray."""

    distance: float
    drop: float
    # What ended the search before the wanted drop: "bound", "edge", "reach", or "" for nothing.
    wall: str


class Recorded:
    """A function to maximise, in internal coordinates, and every value known of it."""

    def __init__(
        self,
        function: Callable[[Array], float],
        box: Box,
        u: Array,
        y: Array,
        *,
        noisy: bool,
        feasible: Callable[[Array], bool] | None = None,
    ) -> None:
        self.box, self.noisy, self.feasible = box, noisy, feasible
        self.trace_length = len(y)
        self.calls = 0
        self._floor = -math.inf
        self._function = function
        self._known = u[np.isfinite(y)], y[np.isfinite(y)]
        self._fresh: list[tuple[Array, float]] = []
        self._exact: dict[bytes, float] = {}

    def __call__(self, u: Array) -> float:
        """The value at `u`: minus infinity where it fails or may not be called."""
        u = self.box.confine(u)
        key = u.tobytes()
        if key in self._exact:
            return self._exact[key] if self._exact[key] > self._floor else -math.inf
        if not self.allows(u):
            return -math.inf
        value = self._function(u)
        value = float(value) if self._floor < value < math.inf else -math.inf
        self.calls += 1
        if math.isfinite(value):
            self._fresh.append((u, value))
        if not self.noisy:
            self._exact[key] = value
        return value

    def at(self, points: Iterable[Array]) -> Array:
        """The values at several points, which may be computed at the same time."""
        return np.array(side_by_side(self, points))

    def rule_out_penalties(self) -> None:
        """From now on, a value far below the best ones, such as -1e10, counts as a failed point."""
        best = np.sort(self.evaluations()[1])[-30:]
        if len(best):
            self._floor = best[0] - _PENALTY * max(1.0, float(best.std()))

    def allows(self, u: Array) -> bool:
        return self.feasible is None or bool(self.feasible(u))

    def evaluations(self) -> tuple[Array, Array]:
        """The points and values of the trace and of the fresh calls, without the failed ones."""
        if self._fresh:
            u, y = zip(*self._fresh, strict=True)
            self._known = np.vstack([self._known[0], u]), np.append(self._known[1], y)
            self._fresh = []
        return self._known

    def room(self, origin: Array, direction: Array) -> tuple[float, str]:
        return room(self.box, origin, direction)

    def fall(
        self, origin: Array, top: float, direction: Array, wanted: float, guess: float
    ) -> Fall:
        """Search along a ray for where the function is about `wanted` below `top`."""
        limit, wall = self.room(origin, direction)
        near, far = Fall(0.0, 0.0, ""), Fall(math.inf, math.inf, "")
        distance = min(guess, limit)
        for _ in range(14):
            if distance <= 0:
                break
            here = Fall(distance, top - self(origin + distance * direction), "")
            if wanted / 2.5 <= here.drop <= wanted * 2.5:
                return here
            near, far = (here, far) if here.drop < wanted else (near, here)
            if near.distance >= limit or far.distance < 1.3 * near.distance:
                break
            distance = min(_next_distance(here, near, far, wanted), limit)
        if math.isinf(far.distance):
            return near._replace(wall=wall)
        return near._replace(wall="edge") if math.isinf(far.drop) else far


def room(box: Box, origin: Array, direction: Array) -> tuple[float, str]:
    """The longest multiple of `direction` that may be added to `origin`, and what limits it."""
    gaps = np.where(direction > 0, box.upper - origin, origin - box.lower)
    gaps[box.circles] = box.periods / 2
    moving = np.abs(direction) > 1e-12 * np.abs(direction).max()  # not by round-off alone
    lengths = np.minimum(gaps, FURTHEST)[moving] / np.abs(direction[moving])
    first = np.flatnonzero(moving)[lengths.argmin()]
    bounded = gaps[first] <= FURTHEST and not box.periodic[first]
    return max(float(lengths.min()), 0.0), "bound" if bounded else "reach"


def _next_distance(here: Fall, near: Fall, far: Fall, wanted: float) -> float:
    """Where a parabola would give the wanted drop, unless that leaves the bracket."""
    factor = math.sqrt(wanted / here.drop) if here.drop > 0 else math.inf
    distance = here.distance * min(max(factor, 0.03), 10.0)
    if near.distance > 0 and math.isfinite(far.distance):
        middle = math.sqrt(near.distance * far.distance)
        spread = (far.distance / near.distance) ** 0.3
        return min(max(distance, middle / spread), middle * spread)
    return distance
