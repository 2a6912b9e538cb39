"""BALLSD: adaptive stochastic descent along one direction at a time (Kerr et al. 2018)."""

import math
from dataclasses import dataclass

import numpy as np

from fitkit.optimize.protocol import Optimiser, Problem, Proposal, Step, Stop


@dataclass(frozen=True)
class BallsdOptions:
    tolerance: float = 1e-4


def ballsd(problem: Problem, options: BallsdOptions) -> Optimiser:
    dim = problem.box.dim
    steps = np.concatenate([problem.first_steps, -problem.first_steps])
    weights = np.ones(2 * dim)
    u, value = problem.start, problem.start_value.value
    window, history, free_failures = max(50, 20 * dim), [], 0
    while free_failures < 200 * dim:
        j = int(np.searchsorted(np.cumsum(weights), problem.rng.random() * weights.sum()))
        trial = u.copy()
        trial[j % dim] += steps[j]
        trial = problem.box.confine(trial)
        found = math.inf
        free_failures += 1
        if (trial != u).any() and (problem.feasible is None or problem.feasible(trial)):
            found, free_failures = (yield Proposal(trial, Step.DESCENT)).value, 0
            history.append(min(found, value))
        factor = 2.0 if found < value else 0.5
        if found < value:
            u, value = trial, found
        steps[j] *= factor
        weights[j] *= factor
        weights = np.maximum(weights / weights.sum(), 1e-12)
        if len(history) > window and history[-window] - value < options.tolerance:
            return Stop.STALLED
    return Stop.STEP_SIZE
