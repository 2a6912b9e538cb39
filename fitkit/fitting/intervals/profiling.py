"""The tasks that profile a model's likelihood: from a target's calls to intervals in its units."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from fitkit.fitting.calls import Calls
from fitkit.fitting.intervals.reach import drawn_in, furthest_box, levelled_box
from fitkit.model.derived import derived_value
from fitkit.model.likelihood import Likelihood
from fitkit.results.intervals import APPROXIMATE, BOUND, EDGE
from fitkit.seeds import generator
from fitkit.space import Array, Box, Space
from fitkit.uncertainty.profile.compressing import compressed
from fitkit.uncertainty.profile.curve import Problem, Profile
from fitkit.uncertainty.profile.ends import End, Stop, find_end
from fitkit.uncertainty.profile.leaps import leap_between
from fitkit.uncertainty.profile.maximise import Top, newton, simplex_search
from fitkit.uncertainty.profile.noisy import StandIn, Surface
from fitkit.uncertainty.profile.slices import Quantity, value_of

_NEARLY, _LESS_FAR = 0.85, 0.6  # shares of the way to where a profile stops looking
_FURTHER = 1.05  # an end that moves by this factor when the search goes further is no true end
_STOPS = {Stop.THRESHOLD: "", Stop.BOUND: BOUND, Stop.EDGE: EDGE, Stop.UNFINISHED: APPROXIMATE}


class Optimum(NamedTuple):
    """What a profile starts from."""

    x: Array
    value: float
    directions: Array | None = None  # as in `LocalShape`, if they were measured
    rough: bool = False
    surfaces: tuple[Surface, ...] = ()  # of a noisy likelihood, the one at `x` first
    reach: tuple[Array, Array] | None = None  # the box that `find_reach` gave, if it has been asked


class Request(NamedTuple):
    """One end to find. Points are in the user's units."""

    name: str
    side: int  # -1 for the lower end, 1 for the upper
    fall: float
    origins: Sequence[Array]  # the profile is followed outward from each
    known: Sequence[Array]  # other points that fit well enough
    most_calls: int  # from each origin
    names: tuple[str, ...]  # of all quantities
    hints: Sequence[Array] = ()  # each end is checked by a climb from each of these


class FoundEnd(NamedTuple):
    value: float
    stop: str
    x: Array  # the point there
    quantities: dict[str, float]  # all of them, at that point


class Found(NamedTuple):
    end: FoundEnd
    calls: int
    higher: tuple[Array, float] | None = None  # the best point met, and its value


def problem_of(calls: Calls, optimum: Optimum) -> Problem:
    """The likelihood as the profiler takes it. Each angle's seam is moved opposite its estimate."""
    space = calls.likelihood.space
    stand_in = StandIn(optimum.surfaces, space.box) if optimum.surfaces else None
    best = optimum.surfaces[0].top if stand_in else space.to_internal(optimum.x)
    best = space.box.confine(best)

    def function(u: Array) -> float:
        return stand_in(u) if stand_in else calls.explore(space.to_user(u)).value

    def allowed(u: Array) -> bool:
        return calls.is_feasible(space.to_user(u))

    value = stand_in(best) if stand_in else optimum.value
    directions = np.eye(space.dim) / 10 if optimum.directions is None else optimum.directions
    box = Box(*optimum.reach) if optimum.reach else furthest_box(space, best)
    rough = optimum.rough and not stand_in
    has_walls = calls.likelihood.feasible is not None
    return Problem(function, box, best, value, directions, rough, allowed if has_walls else None)


def find_reach(calls: Calls, optimum: Optimum) -> tuple[tuple[Array, Array], int]:
    """The corners of the box that profiles stay in, and the number of calls."""
    space, best = calls.likelihood.space, problem_of(calls, optimum).best
    box = levelled_box(lambda u: calls.height(space.to_user(u)), space, best, optimum.value)
    return (box.lower, box.upper), calls.count


def inner_point(space: Space, problem: Problem, optimum: Optimum, x: Array) -> Array:
    """A point in the user's units, in the profiler's coordinates."""
    if np.array_equal(x, optimum.x):
        return problem.best
    offset = space.box.difference(space.to_internal(x), problem.best)
    return problem.box.confine(
        np.where(space.box.periodic, problem.best + offset, space.to_internal(x))
    )


def quantity_of(likelihood: Likelihood, name: str) -> Quantity:
    """A free parameter or a derived quantity, in the profiler's coordinates."""
    if name in likelihood.names:
        return likelihood.names.index(name)
    model, space = likelihood.model, likelihood.space
    return lambda u: derived_value(model, likelihood.params(space.to_user(u)), name)


def in_user_units(space: Space, problem: Problem, quantity: Quantity, at: float) -> float:
    """A value of the quantity. An angle is on the same turn of the circle as its estimate."""
    if not isinstance(quantity, int):
        return at
    u = problem.best.copy()
    if space.box.periodic[quantity]:
        offset = (at - u[quantity]) * space.jacobian(u)[quantity]
        return float(space.to_user(u)[quantity] + offset)
    u[quantity] = at
    return float(space.to_user(u)[quantity])


def find_one_end(calls: Calls, optimum: Optimum, request: Request) -> Found:
    likelihood, problem = calls.likelihood, problem_of(calls, optimum)
    space, quantity = likelihood.space, quantity_of(likelihood, request.name)
    end, (u, highest) = _walk(calls, problem, optimum, request)
    is_open = math.isinf(end.at) or (end.stop is Stop.BOUND and isinstance(quantity, int))
    if not (is_open or drawn_in(space, problem.box, problem.best, _NEARLY).contains(end.u)):
        smaller = problem._replace(box=drawn_in(space, problem.box, problem.best, _LESS_FAR))
        nearer = _walk(calls, smaller, optimum, request)[0]
        end = _far_end(space.box, quantity, problem.best, end, nearer, request.side)
    everything = {name: quantity_of(likelihood, name) for name in request.names}
    there = {
        name: in_user_units(space, problem, each, value_of(each, end.u))
        for name, each in everything.items()
    }
    stop = _STOPS[end.stop]
    if optimum.surfaces and not StandIn(optimum.surfaces, space.box).covers(end.u):
        stop = APPROXIMATE
    value = in_user_units(space, problem, quantity, end.at)
    if end.stop is Stop.BOUND and isinstance(quantity, int):
        value = space.axes[quantity].bounds[request.side > 0]
    found = FoundEnd(value, stop, space.to_user(end.u), there)
    return Found(found, calls.count, None if optimum.surfaces else (space.to_user(u), highest))


def _walk(
    calls: Calls, problem: Problem, optimum: Optimum, request: Request
) -> tuple[End, tuple[Array, float]]:
    """The end, and the highest point that was met on the way with its value."""
    quantity, rng = quantity_of(calls.likelihood, request.name), generator(calls.seed, "profile")
    quantity, restored = compressed(quantity, problem, calls.likelihood.space.box, rng)
    profile = Profile(problem, quantity, rng)
    inner = partial(inner_point, calls.likelihood.space, problem, optimum)
    origins, known = [*map(inner, request.origins)], [*map(inner, request.known)]
    profile.hints = [*map(inner, request.hints)]
    end = find_end(profile, request.side, request.fall, origins, known, request.most_calls)
    return end._replace(at=restored(end.at)), profile.highest


def _far_end(bounds: Box, quantity: Quantity, best: Array, end: End, nearer: End, side: int) -> End:
    """An end on a ridge that runs to where we stop looking. `nearer` is the end if we stop sooner.

    If the two differ, then it is not the data that limit the quantity.
    """
    start = value_of(quantity, best)
    far, near = side * (end.at - start), side * (nearer.at - start)
    if isinstance(quantity, int):
        room = side * ((bounds.upper if side > 0 else bounds.lower)[quantity] - start)
        if far > 0.999 * room:
            return end._replace(stop=Stop.BOUND)
    # Towards a finite limit it also moves, if it began close to that, but by next to nothing.
    usual = float(np.nan_to_num(abs(value_of(quantity, np.zeros(len(best))))))
    runs_on = (
        far > _FURTHER * near + usual / 100 and near > 0 and nearer.stop is not Stop.UNFINISHED
    )
    return End(side * math.inf, Stop.BOUND, end.u) if runs_on else end


def find_leaps(
    calls: Calls, optimum: Optimum, names: Sequence[str], points: Sequence[Array], fall: float
) -> tuple[list[tuple[str, float]], int]:
    """Where derived quantities leap or end on the ways to `points`, if the fit there is good.

    Gives the quantity's name and its value on each side of a leap, and the calls made.
    """
    space, problem, found = calls.likelihood.space, problem_of(calls, optimum), []
    profile = Profile(problem, 0, generator(calls.seed, "profile"))
    ways = [inner_point(space, problem, optimum, x) for x in points]
    for name, end in product(names, ways):
        quantity = partial(value_of, quantity_of(calls.likelihood, name))
        for value, u in leap_between(quantity, problem.best, end):
            if profile.evaluate(u) >= problem.value - fall:
                found.append((name, value))
    return found, calls.count


def climb(calls: Calls, optimum: Optimum) -> tuple[Array, float, int]:
    """From a point that a profile met to the top of its peak. Also gives the number of calls."""
    problem = problem_of(calls, optimum)
    function = Profile(problem, 0, generator(calls.seed, "profile")).evaluate
    top = newton(function, problem.box, Top(problem.best, problem.value, problem.directions))
    top = simplex_search(function, problem.box, top, 0.05)
    x = calls.likelihood.space.to_user(top.x) if top.value > optimum.value else optimum.x
    return x, top.value, calls.count
