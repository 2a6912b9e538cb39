"""The ends of a profile interval: where the profile has fallen a given amount below the maximum.

Near a peak, the square root of the fall grows in proportion to the distance. So each end is found
by secant steps on that root, starting from where the curvature puts it. An end is accepted only
after a second, harder search has failed to raise the profile there.
"""

import math
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from fitkit.space import Array
from fitkit.uncertainty.profile.curve import OutOfCalls, Point, Profile
from fitkit.uncertainty.profile.slices import value_of

_MOST_STEPS = 80
_CLOSE = 0.01  # in log-likelihood, and as a share of the distance from the estimate
_SHALLOW = 0.7  # a profile that ends with less than this share of its mean slope may rise again
_DIP = 1.5  # such a profile is followed until it is this much below the level
_ENDLESS = 1e9  # standard errors beyond which a quantity counts as infinite
_POLE = 300.0  # the same, for a function of the point whose profile has gone flat


class Stop(Enum):
    """What ends an interval."""

    THRESHOLD = "threshold"
    BOUND = "bound"
    EDGE = "edge"  # of the region where the likelihood has a value
    UNFINISHED = "unfinished"  # the search gave up, so the true end may lie further out


class End(NamedTuple):
    at: float
    stop: Stop
    u: Array  # the furthest point found that fits well enough, to within a hair


def find_end(
    profile: Profile,
    side: int,
    fall: float,
    origins: Sequence[Array] = (),
    known: Sequence[Array] = (),
    most_calls: float = math.inf,
) -> End:
    """The lower (`side` -1) or upper (1) end of the values within `fall` of the maximum.

    The profile is followed outward from each of `origins`: the maximum by default, and any rival
    optima. It is also followed from the furthest of the `known` points, if that lies beyond.
    Each of these walks may take `most_calls`.
    """
    problem, ends = profile.problem, list[End]()
    level, origins = problem.value - fall, origins or [problem.best]

    def outward(u: Array) -> float:
        return float(np.nan_to_num(side * value_of(profile.quantity, u), nan=-math.inf))

    furthest = [max(known, key=outward)] if known else []
    if isinstance(profile.quantity, int):
        bound = (problem.box.upper if side > 0 else problem.box.lower)[profile.quantity]
        for u in (*origins, *furthest):
            if u[profile.quantity] == bound and profile.evaluate(u) >= level:
                return End(float(bound), Stop.BOUND, u)
    for number, u in enumerate([*origins, *furthest]):
        if number == len(origins) and outward(u) <= max(side * end.at for end in ends):
            continue
        profile.most_calls = profile.calls + most_calls
        value = profile.evaluate(u)
        if not ends or (value >= level and math.isfinite(value_of(profile.quantity, u))):
            ends.append(_Search(profile, side, level, u, value).run())
    profile.most_calls = math.inf
    end = max(ends, key=lambda end: side * end.at)
    doubtful = end.stop is not Stop.BOUND and any(one.stop is Stop.UNFINISHED for one in ends)
    return end._replace(stop=Stop.UNFINISHED) if doubtful else end


class _Search:
    """The walk from one starting point to one end."""

    def __init__(self, profile: Profile, side: int, level: float, u: Array, value: float) -> None:
        self.profile, self.side, self.level = profile, side, level
        self.start, self.tangent, self.error = profile.start(u, value)
        self.inside = self.latest = self.previous = self.start
        self.outside: Point | None = None
        self.goal = self._root(level)

    def run(self) -> End:
        try:
            return self._walk()
        except OutOfCalls:
            return self._unfinished()

    def _walk(self) -> End:
        if not self.error or self.start.value == -math.inf:  # nothing to follow
            return End(self.start.at, Stop.UNFINISHED, self.start.u)
        guess = self._first_guess()
        for _ in range(_MOST_STEPS):
            if not (guess.at_limit and guess.value >= self.level):
                guess = self.profile.maximise(guess, self.inside, self.level)
            if guess.at_limit and self._distance(guess.at) < -self.error / 1000:
                break  # The quantity led us to a bound on the wrong side.
            self._add(guess)
            end = self._open_end() or self._checked_end() or self._open_end()
            if end:
                return end
            guess = self._next_guess()
        return self._unfinished()

    def _root(self, value: float) -> float:
        return math.sqrt(2 * max(self.profile.problem.value - value, 0.0))

    def _distance(self, at: float) -> float:
        return self.side * (at - self.start.at)

    def _first_guess(self) -> Point:
        """Where the predicted straight path crosses the level, for a few calls."""
        wanted = max(self.start.value - self.level, 0.1)
        distance = self.error * math.sqrt(2 * wanted)
        for _ in range(5):
            at = self.start.at + self.side * distance
            guess = self.profile.guess(at, self.start, self.tangent)
            fall = self.start.value - guess.value
            if abs(fall - wanted) < _CLOSE / 2 or (guess.at_limit and fall < wanted):
                break
            factor = min(max(math.sqrt(wanted / max(fall, 1e-9)), 0.2), 4.0)
            distance = max(self._distance(guess.at), distance / 100) * factor
        return guess

    def _add(self, point: Point) -> None:
        if point.at != self.latest.at:
            self.previous = self.latest
        self.latest, near = point, self.inside
        if point.value >= self.level:
            self.inside = point
            if self.outside and self._distance(self.outside.at) <= self._distance(point.at):
                self.outside = None
        else:
            self.outside = point
        if point.value > -math.inf and point.at != near.at:
            self.tangent = (point.u - near.u) / (point.at - near.at)
        if point is self.inside and self.outside:
            # A long step may have landed on a lower ridge. From here, the same place may fit well.
            again = self.profile.guess(self.outside.at, point, self.tangent)
            if again.value >= self.level:
                self.outside = None

    def _crossing(self) -> float:
        """The distance at which the line through the last two points reaches the level."""
        first, last = (self._root(point.value) for point in (self.previous, self.latest))
        here = self._distance(self.latest.at)
        run = here - self._distance(self.previous.at)
        if not (math.isfinite(first + last) and (last - first) * run > 0):
            return math.inf
        return here + (self.goal - last) * run / (last - first)

    def _next_guess(self) -> Point:
        low, distance = self._distance(self.inside.at), self._crossing()
        if self.outside is None:
            distance = min(max(distance, 1.005 * low), 4 * low) or self.error
        else:
            high = self._distance(self.outside.at)
            if not low + (high - low) / 50 < distance < high - (high - low) / 50:
                distance = (low + high) / 2
        # A long step can leave a curved ridge so far behind that the climb finds another.
        for _ in range(4):
            at = self.start.at + self.side * distance
            guess = self.profile.guess(at, self.inside, self.tangent)
            if self.outside or not -math.inf < guess.value < self.level - 30:
                break
            distance = (low + self._distance(guess.at)) / 2
        return guess

    def _open_end(self) -> End | None:
        point = self.inside
        is_endless = self._distance(point.at) > _ENDLESS * self.error or self._nears_pole()
        if is_endless and not point.at_limit:
            return End(self.side * math.inf, Stop.BOUND, point.u)
        return End(point.at, Stop.BOUND, point.u) if point.at_limit else None

    def _nears_pole(self) -> bool:
        """Whether the quantity multiplies, while the point and its likelihood come to rest."""
        point, before = self.latest, self.previous
        if isinstance(self.profile.quantity, int) or point is not self.inside:
            return False
        far = max(_POLE * (self.error + abs(self.start.at)), 3 * self._distance(before.at))
        step, way = (np.abs(before.u - other.u).max() for other in (point, self.start))
        is_resting = step < way / 2 and abs(point.value - before.value) < _CLOSE
        return bool(self._distance(point.at) > far and is_resting and way > 1e-3)

    def _checked_end(self) -> End | None:
        """The end, if the search has closed in on one and it stands up to the checks."""
        point, distance = self.latest, self._crossing()
        here = self._distance(point.at)
        local = abs(point.at - self.previous.at) < here / 4
        close = abs(point.value - self.level) < _CLOSE * (5 if local else 1)
        if not (close and abs(distance - here) < _CLOSE * here):
            # A cliff: the profile jumps across the level.
            if self.outside is None:
                return None
            point, distance = self.outside, self._distance(self.outside.at)
            if distance - self._distance(self.inside.at) > max(distance, self.error / 10) / 1000:
                return None
        checked = self.profile.double_check(point, self.inside)
        if checked.value > point.value + _CLOSE and (close or checked.value >= self.level):
            self._add(checked)
            return None
        if beyond := self._inside_beyond(distance):
            self._add(beyond)
            return None
        if checked.value == -math.inf:
            return End(self.inside.at, Stop.EDGE, self.inside.u)
        stop = Stop.THRESHOLD if checked.converged else Stop.UNFINISHED
        if not close and not isinstance(self.profile.quantity, int):
            return End(self.inside.at, stop, self.inside.u)  # It may never take the values beyond.
        if checked.at_limit:
            distance = min(distance, self._distance(checked.at))
        fits = close and checked.value > self.level - _CLOSE
        return End(self.start.at + self.side * distance, stop, (checked if fits else self.inside).u)

    def _inside_beyond(self, distance: float) -> Point | None:
        """A point further out that fits well enough again, on a ripple or past a shallow dip."""
        rough = self.profile.problem.rough
        for factor in (3.0, 2.0, 1.7, 1.45, 1.3, 1.2, 1.1, 1.05) if rough else (2.0,):
            at = self.start.at + self.side * distance * factor
            guess = self.profile.guess(at, self.inside, self.tangent)
            if guess.value >= self.level and self._distance(guess.at) > distance:
                return guess
        rise = abs(self._root(self.latest.value) - self._root(self.previous.value))
        if not rise * distance < _SHALLOW * self.goal * abs(self.latest.at - self.previous.at):
            return None
        near, tangent = self.inside, self.tangent
        for factor in 2.0 ** np.arange(1, 8):
            guess = self.profile.guess(self.start.at + self.side * distance * factor, near, tangent)
            point = self.profile.maximise(guess, near, self.level)
            if point.value >= self.level and self._distance(point.at) > distance:
                return point
            if point.value < self.level - _DIP or point.at_limit or point.at == near.at:
                break
            near, tangent = point, (point.u - near.u) / (point.at - near.at)
        return None

    def _unfinished(self) -> End:
        """The best guess so far: never less than what is known to fit, nor far beyond it."""
        low = self._distance(self.inside.at)
        high = self._distance(self.outside.at) if self.outside else 2 * low + self.goal * self.error
        is_bracketed = self.outside and self.outside.value > -math.inf
        if not (is_bracketed or isinstance(self.profile.quantity, int)):
            high = low  # A function of the point may never take the values beyond.
        distance = min(max(self._crossing(), low), high)
        return End(self.start.at + self.side * distance, Stop.UNFINISHED, self.inside.u)
