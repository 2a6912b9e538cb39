"""The two experiments of Ortega et al. (2012), run through `fitkit.minimize` with signs turned."""

import math

import numpy as np

import fitkit


def _maximise(f, noise_sd, seed, evaluations, options, **problem):
    """The true value at each point of the search, and at the result."""
    rng, visited = np.random.default_rng([seed, 1]), []

    def fun(x):
        visited.append(f(x))
        return -visited[-1] + noise_sd * rng.normal()

    # Ten further calls judge the result afresh.
    settings = {"method": "argmax", "noisy": True, "max_evals": evaluations + 10, "seed": seed}
    result = fitkit.minimize(fun, options=options, **settings, **problem)
    return np.array(visited[:evaluations]), f(result.x)


def wiggle(seed):
    """The mean of f over the points visited, and f at the result. Its maximum is 1.879."""

    def f(x):
        return math.cos(2 * x[0] + 1.5 * math.pi) + math.sin(6 * x[0] + 1.5 * math.pi)

    options = {
        "width": math.sqrt(0.05),
        "rho": 0.3,
        "prior_precision": 1.0,
        "prior_mean": lambda x: (x[:, 0] - 1.5) ** 2 / 10,
    }
    visited, final = _maximise(f, 1.0, seed, 200, options, bounds=[(0, 3)])
    return visited.mean(), final


def ripples(seed, width, evaluations):
    """f at each point visited, in 50 dimensions. It starts near -19, and its maximum is 1."""

    def f(x):
        return -x @ x / 1000 + math.cos(2 * math.pi * math.sqrt(x @ x) / 3)

    options = {
        "width": width,
        "rho": 1.5,
        "prior_precision": 1.0,
        "prior_mean": lambda x: ((x + 5) ** 2).sum(axis=1) / 500,
        "steps": 120,
        "step_sd": math.sqrt(0.07),
    }
    problem = {"x0": np.full(50, 20.0), "plausible_bounds": [(-30, 30)] * 50}
    return _maximise(f, math.sqrt(0.1), seed, evaluations, options, **problem)[0]
