"""Combinations of variables for curved and slanted valleys.

A round probes both ways along each learnt direction, which gives a slope and a curvature for
each. The change of the slopes since the last round turns the directions towards conjugate ones
(the BFGS update in product form), and one combined step goes to the bottom of all the parabolas.
"""

import math

import numpy as np

from fitkit.optimize.ballsd.steps import LONGEST
from fitkit.optimize.ballsd.walk import Evaluating, Walk
from fitkit.optimize.protocol import Step
from fitkit.space import Array

_ON_BOUND = 1e-8
_ROUND_OFF = 1e-15
_REACH = 300.0  # the furthest that a parabola is trusted, in lengths of its probe
_PROBE_SHARE = 0.1  # of the last combined step
_PROBE_GROWTH = 10.0
_LONGEST_PROBE = 0.5
_SHORTEST_PROBE = 1e-13
_NOISY_CURVATURE = 16.0  # the second difference that probes aim for, in noise SDs
_BACKTRACKS = 5


def follow(walk: Walk, stride: Array) -> Evaluating[None]:
    """Step along `stride`, doubling it for as long as that helps."""
    while np.abs(stride).max() < LONGEST:
        trial = walk.box.confine(walk.u + stride)
        if (trial == walk.u).all() or not (yield from walk.attempt(trial, Step.SEARCH))[0]:
            return
        stride = 2 * stride


class LearntDirections:
    """One direction for each variable that is off its bounds. Axis steps release the others."""

    def __init__(self) -> None:
        self._free = np.empty(0, dtype=int)
        self._probes = np.empty((0, 0))  # a row per direction, a column per free variable
        self._last: tuple[Array, Array] | None = None  # a point and its gradient

    def forget(self) -> None:
        self._free, self._probes, self._last = np.empty(0, dtype=int), np.empty((0, 0)), None

    def round(self, walk: Walk, sizes: Array) -> Evaluating[None]:
        """Probe, turn and step. `sizes` are lengths for the probes of new variables."""
        room = np.minimum(walk.u - walk.box.lower, walk.box.upper - walk.u)
        room[walk.box.periodic] = np.inf
        self._restrict(np.flatnonzero(room > _ON_BOUND), sizes)
        if not self._free.size:
            return
        self._probes /= np.maximum((np.abs(self._probes) / room[self._free]).max(1), 1)[:, None]
        yield from walk.refresh(2)
        origin, level = walk.u, walk.value
        points, values = yield from self._probe(walk)
        model = self._turn(walk, values)
        if model is not None:
            directions, slopes, width = model
            stride = np.zeros(walk.box.dim)
            stride[self._free] = -slopes @ directions
            fall = float(slopes @ slopes)
            if walk.noise:
                share = yield from _trusting_step(walk, stride, fall, len(slopes), width)
            else:
                share = yield from _line_search(walk, stride, fall)
            width = _PROBE_SHARE * share * math.sqrt(fall / len(slopes)) or width / 4
            least = max(_NOISY_CURVATURE * walk.noise, 1e4 * _ROUND_OFF * abs(level))
            self._resize(directions, max(width, math.sqrt(least)), origin)
        best = np.unravel_index(values.argmin(), values.shape)
        if values[best] < walk.value - 4 * walk.noise:
            walk.move(points[best].copy(), float(values[best]))

    def _restrict(self, free: Array, sizes: Array) -> None:
        """Keep what is known about the variables that stay free."""
        if np.array_equal(free, self._free):
            return
        stays = np.isin(self._free, free)
        probes = np.diag(np.clip(sizes[free], 1e-6, _LONGEST_PROBE))
        if stays.any():
            # After this rotation only the first rows move the variables that reached a bound.
            rotated = np.linalg.qr(self._probes[:, np.argsort(stays, kind="stable")], mode="r")
            gone, kept = int((~stays).sum()), np.isin(free, self._free)
            probes[np.ix_(kept, kept)] = rotated[gone:, gone:]
        self._free, self._probes, self._last = free, probes, None

    def _probe(self, walk: Walk) -> Evaluating[tuple[Array, Array]]:
        """The points on either side along each direction, and their values."""
        offsets = np.zeros((len(self._free), 2, walk.box.dim))
        offsets[:, 0, self._free], offsets[:, 1, self._free] = self._probes, -self._probes
        points = walk.box.confine(walk.u + offsets)
        values = []
        for point in points.reshape(-1, walk.box.dim):
            values.append((yield from walk.look(point, Step.POLL)))
        return points, np.reshape(values, (-1, 2))

    @np.errstate(all="ignore")
    def _turn(self, walk: Walk, values: Array) -> tuple[Array, Array, float] | None:
        """Directions of unit curvature, their slopes, and the probes' length in those units."""
        up, down = (values - walk.value).T
        usable = np.isfinite(up + down)
        if not usable.all():
            self._probes[~usable] /= 8
            self._last = None
        slopes = np.where(usable, (up - down) / 2, 0.0)
        bends = np.maximum(np.where(usable, np.abs(up + down), 0.0), np.abs(slopes) / _REACH)
        unseen = max(4 * walk.noise, 8 * _ROUND_OFF * abs(walk.value), _ROUND_OFF * bends.max())
        widths = np.sqrt(np.where(usable, np.maximum(bends, unseen), bends.max()))
        directions, slopes = self._probes / widths[:, None], slopes / widths
        try:
            inverse = np.linalg.inv(directions)
        except np.linalg.LinAlgError:
            inverse = np.full_like(directions, np.nan)
        gradient = inverse @ slopes
        if self._last is not None:
            moved = walk.box.difference(walk.u, self._last[0])[self._free]
            step, change = moved @ inverse, slopes - directions @ self._last[1]
            length, bend = step @ step, step @ change
            if bend > max(1e-8 * length, walk.noise) and length > 4 * walk.noise:
                turn = step / np.sqrt(length * bend) - change / bend
                directions = directions + np.outer(turn, moved)
                slopes = slopes + turn * (step @ slopes)
        if not np.isfinite(gradient.sum() + np.square(directions).sum() + slopes @ slopes):
            self.forget()
            return None
        self._last = (walk.u, gradient) if usable.all() else None
        return directions, slopes, float(widths.mean())

    def _resize(self, directions: Array, width: float, origin: Array) -> None:
        scale = max(1.0, float(np.abs(origin[self._free]).max()))
        lengths = np.maximum(np.abs(directions).max(1), 1e-300)
        longest = np.minimum(_PROBE_GROWTH * np.abs(self._probes).max(1), _LONGEST_PROBE * scale)
        wanted = np.maximum(np.minimum(width * lengths, longest), _SHORTEST_PROBE * scale)
        self._probes = directions / lengths[:, None] * wanted[:, None]


def _line_search(walk: Walk, stride: Array, fall: float) -> Evaluating[float]:
    """Search along a stride whose slope is `-fall`. Returns the share of it that helped."""
    origin, longest = walk.u, float(np.abs(stride).max())
    if not longest:
        return 0.0
    share = min(1.0, 2 * max(1.0, float(np.abs(origin).max())) / longest, LONGEST / longest)
    for _ in range(_BACKTRACKS):
        trial = walk.box.confine(origin + share * stride)
        better, change = yield from walk.attempt(trial, Step.SEARCH)
        if better:
            if -change > 0.65 * share * fall:  # a parabola's bottom would give a half
                yield from follow(walk, share * stride)
            return share
        bottom = share * fall / (2 * (change + share * fall) or 1.0)
        shorter = share * min(max(bottom, 0.1), 0.5)
        to_bound = _share_within_bounds(walk, stride)
        share = to_bound if 0 < to_bound < share else shorter
    return 0.0


@np.errstate(all="ignore")
def _share_within_bounds(walk: Walk, stride: Array) -> float:
    ahead = np.where(stride > 0, walk.box.upper, walk.box.lower) - walk.u
    return float(np.min(ahead / stride, where=(stride != 0) & ~walk.box.periodic, initial=np.inf))


def _trusting_step(
    walk: Walk, stride: Array, fall: float, count: int, width: float
) -> Evaluating[float]:
    """Under noise the slopes know more than one call does, so only a clear loss refutes them."""
    by_chance = count * (walk.noise / width) ** 2 / 2
    if fall > 8 * walk.noise + 2 * by_chance:
        return (yield from _line_search(walk, stride, fall))
    # Short steps average the noise of many rounds.
    share = max(0.25, 1 - by_chance / fall) if fall else 0.0
    trial = walk.box.confine(walk.u + share * stride)
    found = yield from walk.look(trial, Step.SEARCH)
    if found > walk.value + 2 * walk.noise:
        return 0.0
    walk.move(trial, found)
    return share
