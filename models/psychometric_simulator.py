"""The psychometric model as a simulator alone, fitted by inverse binomial sampling.

Columns: signed_contrast (negative = left) and choice (-1 left, 1 right).
van Opheusden, Acerbi & Ma (2020), PLoS Computational Biology 16:e1008483.
"""

import numpy as np

from fitkit import Parameter

parameters = {
    "mu": Parameter(bounds=(-100, 100), plausible=(-25, 25)),
    "sigma": Parameter(bounds=(1, 100), plausible=(5, 25)),
    "lapse": Parameter(bounds=(0, 1), plausible=(0.05, 0.4)),
    "lapse_bias": Parameter(bounds=(0, 1), plausible=(0.2, 0.8)),
}
response = "choice"


def prepare(data):
    """Keep only what is needed: every call of `simulate` gets a fresh selection of these rows."""
    return {name: data[name].to_numpy() for name in ("signed_contrast", "choice")}


def simulate(params, data, rng):
    contrast = data["signed_contrast"]
    right = contrast + params["sigma"] * rng.standard_normal(len(contrast)) > params["mu"]
    lapses = np.flatnonzero(rng.random(len(contrast)) < params["lapse"])
    right[lapses] = rng.random(len(lapses)) < params["lapse_bias"]
    return 2 * right - 1
