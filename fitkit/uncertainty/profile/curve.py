"""The profile of one quantity: the highest log-likelihood at each of its values.

Every point that is found is a true value of the likelihood, so a profile can only be too low, and
its interval too narrow. `Profile.double_check` tries harder at the points that decide an interval.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fitkit.space import Array, Box
from fitkit.uncertainty.profile.maximise import Function, Top, has_kink, newton, simplex_search
from fitkit.uncertainty.profile.slices import Quantity, Slice, gradient, value_of

_PENALTY = 1e6  # a value this far below the maximum is a model's way to say "impossible"
_GAIN = 0.01  # a point that is this much above the maximum is checked
_REFUSAL = 0.05  # what a point that is not allowed costs, in calls
_PROMISING = 1.0  # a distant point that is less than this much lower is worth a climb


class Problem(NamedTuple):
    """A log-likelihood and its maximum, in coordinates where a plausible range is about 2 wide."""

    function: Function  # minus infinity where it has no value
    box: Box  # finite, and with no periodic variable
    best: Array
    value: float
    directions: Array  # columns: independent, and about one standard error long. A guess will do
    rough: bool = False  # known to have kinks, steps or ripples
    allowed: Callable[[Array], bool] | None = None  # cheap to ask, and asked before `function`


class Point(NamedTuple):
    """A point of a profile."""

    at: float  # the quantity's value
    value: float
    u: Array
    directions: Array  # as in `Problem`, but one fewer: they leave the quantity unchanged
    converged: bool = True
    at_limit: bool = False  # the bounds let the quantity go no further


class OutOfCalls(Exception):
    """A profile has used the calls that it was allowed."""


class Profile:
    """Finds points of one quantity's profile, and remembers the highest value that it meets."""

    def __init__(self, problem: Problem, quantity: Quantity, rng: np.random.Generator) -> None:
        self.problem, self.quantity, self._rng = problem, quantity, rng
        self.calls, self.most_calls = 0.0, math.inf
        self.hints: Sequence[Array] = ()  # further points from which `double_check` climbs
        self.highest = problem.best, problem.value
        self._errors = np.sqrt((problem.directions**2).sum(axis=1))
        self._seen = {problem.best.tobytes(): problem.value}
        start, _, error = self.start(problem.best, problem.value)
        self._size = abs(start.at) + error or math.inf

    def evaluate(self, u: Array) -> float:
        key = u.tobytes()
        if key not in self._seen:
            if self.calls >= self.most_calls:
                raise OutOfCalls
            is_allowed = self.problem.allowed is None or self.problem.allowed(u)
            self.calls += 1 if is_allowed else _REFUSAL
            value = self.problem.function(u) if is_allowed else -math.inf
            if value > max(self.highest[1], self.problem.value + _GAIN) and self._jitters(u, value):
                value = -math.inf
            self._seen[key] = value if value > self.problem.value - _PENALTY else -math.inf
            if value > self.highest[1]:
                self.highest = u, value
        return self._seen[key]

    def _jitters(self, u: Array, value: float) -> bool:
        """Whether a value above the maximum is only round-off, which the least move changes."""
        if self.problem.rough:
            return False
        nudge = 1e-11 * np.maximum(np.abs(u), 1.0)
        sides = map(self.problem.function, self.problem.box.confine(u + np.outer([1, -1], nudge)))
        return _GAIN / 2 < abs(sum(sides) - 2 * value) < math.inf

    def start(self, u: Array, value: float) -> tuple[Point, Array, float]:
        """The profile's point at an optimum, and what the curvature predicts from there.

        That is the move for each unit of the quantity, and the quantity's standard error.
        """
        directions = self.problem.directions
        effects = gradient(self.quantity, u, self.problem.box, self._errors) @ directions
        error = math.hypot(*effects)
        across = directions @ np.linalg.svd(effects[None])[2][1:].T
        tangent = directions @ (effects / error) / error if error else np.zeros(len(u))
        return Point(value_of(self.quantity, u), value, u, across), tangent, error

    def guess(self, at: float, near: Point, tangent: Array) -> Point:
        """The point that `tangent` predicts from `near`, for one call."""
        if isinstance(self.quantity, int):  # the others must not run on once it meets its bound
            low, high = self.problem.box.lower[self.quantity], self.problem.box.upper[self.quantity]
            return self._placed(at, near.u + (min(max(at, low), high) - near.at) * tangent, near)
        move = (at - near.at) * tangent
        for _ in range(30):  # A straight path may pass a pole or a turn of the quantity.
            if abs(self.quantity(self.problem.box.confine(near.u + move)) - at) < abs(near.at - at):
                break
            move = move / 2
        return self._placed(at, near.u + move, near)

    def maximise(self, guess: Point, near: Point, level: float | None = None) -> Point:
        """The profile at the quantity's value in `guess`, which was predicted from `near`."""
        if guess.value < near.value - 4:
            guess = max(guess, self._placed(guess.at, near.u, guess), key=_height)
        if guess.value == -math.inf:
            tries = (self._placed(guess.at, u, guess) for u in self._around(guess.u, near.u))
            guess = next((one for one in tries if one.value > -math.inf), guess)
        return self._climb(guess, level)

    def double_check(self, point: Point, near: Point) -> Point:
        """Look for a higher value at the same value of the quantity, nearby and far away."""
        beside = self._placed(point.at, near.u, point)
        if beside.value > point.value or point.value == -math.inf or not point.converged:
            point = max(self.maximise(beside, near), point, key=_height)
        if point.value == -math.inf or len(point.u) == 1:
            return point
        point = self._climb(point, careful=True)
        others = [self._placed(point.at, u, point) for u in self._far_from(point.u)]
        others = [one for one in others if self._apart(one, point)]
        others = sorted(others, key=_height, reverse=True)[:2]
        others = [one for one in others if one.value > point.value - _PROMISING]
        for other in [*others, *(self._placed(point.at, u, point) for u in self.hints)]:
            other = self._climb(other, point.value)
            if other.value > point.value + 0.01 and other.at == point.at:
                return self._climb(other, careful=True)
        return point

    def trace(self, values: Array, origin: Array) -> Iterator[Point]:
        """The profile at `values`, which lead away from the point `origin` on one side of it.

        It ends early if the bounds keep the quantity from going further.
        """
        near, tangent, _ = self.start(origin, self.evaluate(origin))
        for at in values:
            point = self.double_check(self.maximise(self.guess(at, near, tangent), near), near)
            yield point
            if point.at_limit:
                break
            if point.value > -math.inf and point.at != near.at:
                near, tangent = point, (point.u - near.u) / (point.at - near.at)

    def _slice(self, at: float, u: Array) -> Slice:
        return Slice(self.quantity, at, u, self.problem.box, self._errors, self._size)

    def _placed(self, at: float, u: Array, like: Point) -> Point:
        """`u`, moved so that the quantity is `at`, or as near to that as the bounds allow."""
        box, u = self.problem.box, self.problem.box.confine(u)
        if isinstance(self.quantity, int):
            got = u[self.quantity] = min(
                max(at, box.lower[self.quantity]), box.upper[self.quantity]
            )
            reached, stopped = got == at, got != at
        else:
            held = self._slice(at, u)
            u, reached = held.point(u[held.others])
            got = self.quantity(u)
            stopped = not reached and bool(((u == box.lower) | (u == box.upper))[held.pivot])
        if not (reached or stopped) or not math.isfinite(got):
            return Point(at, -math.inf, u, like.directions, False)
        limit = bool(stopped) or (like.at_limit and at == like.at)
        return Point(
            float(got) if stopped else at, self.evaluate(u), u, like.directions, False, limit
        )

    def _climb(self, point: Point, level: float | None = None, *, careful: bool = False) -> Point:
        if point.value == -math.inf:
            return point
        held = self._slice(point.at, point.u)

        def f(x: Array) -> float:
            u, reached = held.point(x)
            return self.evaluate(u) if reached else -math.inf

        top = Top(point.u[held.others], point.value, point.directions[held.others], point.converged)
        # NumPy 2.0 cannot take the rank of an empty matrix.
        rank = np.linalg.matrix_rank(top.directions) if top.directions.size else 0
        if rank < held.box.dim:
            top = top._replace(directions=np.diag(self._errors[held.others]))
        if not careful or not top.converged:
            top = newton(f, held.box, top, level)
        if careful and (self.problem.rough or not top.converged or has_kink(f, held.box, top)):
            top = simplex_search(f, held.box, top, 0.5)
        u = held.point(top.x)[0] if top.value > point.value else point.u
        return Point(
            point.at, top.value, u, held.lifted(top.directions), top.converged, point.at_limit
        )

    def _apart(self, other: Point, point: Point) -> bool:
        """Whether `other` is on the same slice, but not on the very top of the same peak."""
        offset = np.linalg.lstsq(point.directions, other.u - point.u)[0]
        return other.at == point.at and (offset @ offset > 4 or other.value > point.value - 0.01)

    def _far_from(self, u: Array) -> Iterator[Array]:
        """`u` with one variable sent far off. On a plateau, no slope leads to a better place."""
        box = self.problem.box
        for index in range(box.dim):
            if index != self.quantity:
                low, high = max(box.lower[index], -3.0), min(box.upper[index], 3.0)
                for place in (low, 0.0, high):
                    if abs(place - u[index]) > 0.3:
                        yield np.where(np.arange(box.dim) == index, place, u)

    def _around(self, u: Array, origin: Array) -> Iterator[Array]:
        """Points ever further from `u`, to find the way along a wall that `u` has crossed."""
        step, dim = float(np.linalg.norm(u - origin)), len(u)
        sizes: Sequence[float] = (0.1, 1.0, 3.0, 30.0)
        if self.problem.allowed and not self.problem.allowed(u):
            sizes = tuple(np.geomspace(0.03, 30.0, 21))
        for size in sizes if dim > 1 else ():
            ways = np.vstack([np.eye(dim), self._rng.standard_normal((3, dim))])
            for way in ways:
                yield from (u + size * step * way, u - size * step * way)


def _height(point: Point) -> float:
    return point.value
