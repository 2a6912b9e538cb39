"""Drift diffusion between two bounds: choices and reaction times together.

Columns: coh (stimulus strength), rt (seconds) and correct (0 or 1).
Ratcliff (1978), Psychological Review 85:59. The series for the density is the small-time one
of Navarro & Fuss (2009), Journal of Mathematical Psychology 53:222.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import expit

from fitkit import Parameter

parameters = {
    "drift": Parameter(bounds=(-20, 20), plausible=(2, 15)),
    "bound": Parameter(bounds=(0.4, 3), plausible=(0.5, 1.5)),
    "t0": Parameter(bounds=(0, 0.5), plausible=(0.1, 0.4)),
}
response = ("rt", "correct")

LAPSE = 0.02  # the share of trials with a random choice at a random time
LAPSE_SECONDS = 2.0


def prepare(data):
    """Leave out anticipations and very slow trials. With many of those, `bound` comes out low."""
    kept = data[(data["rt"] > 0.1) & (data["rt"] < 1.65)]
    return {name: kept[name].to_numpy() for name in ("coh", "rt", "correct")}


def passage_density(t, towards, bound):
    """The density of first reaching one bound at time t, with a drift of `towards` to it."""
    terms = np.arange(2 + int(4 * np.sqrt(t.max()) / bound))  # later ones are below 1e-13
    images = (2 * terms + 1) * bound
    series = ((-1) ** terms * images) @ np.exp(np.outer(-(images**2) / 2, 1 / t))
    scale = np.exp(towards * (bound - towards * t / 2)) / (t * np.sqrt(2 * np.pi * t))
    return np.maximum(series, 0) * scale


def log_likelihood(params, data):
    t = np.maximum(data["rt"] - params["t0"], 1e-9)  # where the density is 0
    towards = (2 * data["correct"] - 1) * params["drift"] * data["coh"]
    density = passage_density(t, towards, params["bound"])
    return np.log((1 - LAPSE) * density + LAPSE / (2 * LAPSE_SECONDS))


def simulate(params, data, rng):
    """Between symmetric bounds the time is independent of the choice, so draw each alone."""
    drift, bound, n = params["drift"] * data["coh"], params["bound"], len(data["coh"])
    grid = np.geomspace(1e-3, 12, 1000) * bound**2
    rt = np.empty(n)
    for level in np.unique(drift):
        cdf = cumulative_trapezoid(passage_density(grid, abs(level), bound), grid, initial=0)
        rows = drift == level
        rt[rows] = params["t0"] + np.interp(rng.uniform(0, cdf[-1], rows.sum()), cdf, grid)
    lapsed = rng.random(n) < LAPSE
    return {
        "rt": np.where(lapsed, rng.uniform(0, LAPSE_SECONDS, n), rt),
        "correct": rng.binomial(1, np.where(lapsed, 0.5, expit(2 * drift * bound))),
    }
