"""Psychometric curve for a left/right choice, with lapses.

Columns: signed_contrast (negative = left) and choice (-1 left, 1 right).
Wichmann & Hill (2001), Perception & Psychophysics 63:1293.
"""

import numpy as np
from scipy.special import ndtr

from fitkit import Parameter

parameters = {
    "mu": Parameter(bounds=(-100, 100), plausible=(-25, 25)),
    "sigma": Parameter(bounds=(1, 100), plausible=(5, 25)),
    "lapse": Parameter(bounds=(0, 1), plausible=(0.05, 0.4)),
    "lapse_bias": Parameter(bounds=(0, 1), plausible=(0.2, 0.8)),
}
response = "choice"


def prepare(data):
    """Arrays are several times quicker to work with than a DataFrame's columns."""
    if not data["choice"].isin([-1, 1]).all():
        raise ValueError("choice must be -1 (left) or 1 (right) in every row")
    return {name: data[name].to_numpy() for name in ("signed_contrast", "choice")}


def p_right(params, data):
    seen = ndtr((data["signed_contrast"] - params["mu"]) / params["sigma"])
    return params["lapse"] * params["lapse_bias"] + (1 - params["lapse"]) * seen


def log_likelihood(params, data):
    right = p_right(params, data)
    return np.log(np.where(data["choice"] == 1, right, 1 - right))


def simulate(params, data, rng):
    right = p_right(params, data)
    return np.where(rng.random(len(right)) < right, 1, -1)
