"""A Bayesian observer who reproduces a time interval, by numerical integration.

Columns: interval (a few distinct durations) and response, both in seconds.
Acerbi, Wolpert & Vijayakumar (2012), PLoS Computational Biology 8:e1002771.
"""

import numpy as np
from scipy.special import ndtr

from fitkit import Parameter

parameters = {
    "w_s": Parameter(bounds=(0.01, 0.5), plausible=(0.05, 0.25)),
    "w_m": Parameter(bounds=(0.01, 0.5), plausible=(0.05, 0.25)),
    "prior_mean": Parameter(bounds=(0.3, 1.95), plausible=(0.6, 0.975)),
    "prior_sd": Parameter(bounds=(0.0375, 0.75), plausible=(0.075, 0.375)),
    "lapse": Parameter(bounds=(0.01, 0.2), plausible=(0.02, 0.05)),
}
response = "response"

BIN = 0.02  # responses count by the 20 ms bin that holds them
LONGEST = 2.0  # of the durations that the observer considers, and of a lapse's response
DURATIONS = np.linspace(0, LONGEST, 101)[1:]


def prepare(data):
    """Trials with the same interval share their integrals."""
    interval = data["interval"].to_numpy()
    return {
        "rows_by_interval": {value: interval == value for value in np.unique(interval)},
        "response": data["response"].to_numpy(),
    }


def measurements(params, interval):
    """A grid of noisy measurements of the interval, and the probability of each."""
    sd = params["w_s"] * interval
    x = np.linspace(max(0, interval - 5 * sd), interval + 5 * sd, 401)
    weights = np.exp(-0.5 * ((x - interval) / sd) ** 2)
    weights[[0, -1]] /= 2  # the trapezoid rule
    return x, weights / weights.sum()


def aim(params, x):
    """The duration that the observer tries to produce after each measurement."""
    log_prior = -0.5 * ((DURATIONS - params["prior_mean"]) / params["prior_sd"]) ** 2
    log_posterior = (x[:, None] / DURATIONS - 1) ** 2 * (-0.5 / params["w_s"] ** 2)
    log_posterior += log_prior - np.log(DURATIONS)
    log_posterior -= log_posterior.max(axis=1, keepdims=True)
    posterior = np.exp(np.maximum(log_posterior, -100))  # exp is slow where it underflows
    posterior[:, -1] /= 2
    return posterior @ DURATIONS / posterior.sum(axis=1) / (1 + params["w_m"] ** 2)


def log_likelihood(params, data):
    bins = np.floor(data["response"] / BIN).astype(int)
    p = np.empty(len(bins))
    for interval, rows in data["rows_by_interval"].items():
        x, weights = measurements(params, interval)
        first, last = bins[rows].min(), bins[rows].max()
        edges = BIN * np.arange(first, last + 2)
        below_edge = ndtr((edges[:, None] / aim(params, x) - 1) / params["w_m"]) @ weights
        p[rows] = np.diff(below_edge)[bins[rows] - first]
    return np.log((1 - params["lapse"]) * p + params["lapse"] * BIN / LONGEST)


def simulate(params, data, rng):
    n = len(data["response"])
    aimed = np.empty(n)
    for interval, rows in data["rows_by_interval"].items():
        x, weights = measurements(params, interval)
        aimed[rows] = rng.choice(aim(params, x), rows.sum(), p=weights)
    produced = rng.normal(aimed, params["w_m"] * aimed)
    return np.where(rng.random(n) < params["lapse"], rng.uniform(0, LONGEST, n), produced)
