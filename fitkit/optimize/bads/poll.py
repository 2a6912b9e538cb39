"""POLL: a probe along each axis that needs no model, and that controls the step size."""

import math
from collections.abc import Generator

import numpy as np
from scipy.special import ndtr

from fitkit.optimize.bads.state import Point, State
from fitkit.optimize.estimate import Estimate
from fitkit.optimize.protocol import Proposal, Step
from fitkit.space import Array


def poll(state: State) -> Generator[Proposal, Estimate, bool]:
    """Move to the best polled point if it gains. Returns whether that was a success."""
    centre = best = state.incumbent
    candidates = _candidates(state)
    while len(candidates):
        state.surrogate.prepare(centre.u, state.poll_size)
        if centre.value - best.value > state.threshold and _nothing_better(state, best, candidates):
            break
        index = int(state.surrogate.lower_bound(candidates).argmin())
        found = yield from state.evaluate(candidates[index], Step.POLL)
        candidates = np.delete(candidates, index, axis=0)
        if found.value < best.value:
            best = state.incumbent = found
    return centre.value - best.value > state.threshold


def _candidates(state: State) -> Array:
    box = state.box
    axes = state.poll_size * np.eye(box.dim)
    points = box.wrap(state.incumbent.u + np.concatenate([axes, -axes]))
    distinct = {point.tobytes(): point for point in points[box.contains(points)]}
    return np.array([point for point in distinct.values() if state.admits(point)])


def _nothing_better(state: State, best: Point, candidates: Array) -> bool:
    """Whether the model all but rules out a further success, or cannot be asked."""
    gp, dim = state.surrogate.gp, state.box.dim
    if gp is None or not state.surrogate.reliable:
        return True
    mean, sd = gp.predict(np.concatenate([best.u[None], candidates]))
    if not (sd[1:] > 0).all():
        return True
    target = mean[0] - 0.1 * math.hypot(sd[0], state.settings.tolerance)
    chances = np.sort(ndtr((target - state.threshold - mean[1:]) / sd[1:]))[-dim:]
    return bool(np.prod(1 - chances) > 1 - 1e-6 / dim)
