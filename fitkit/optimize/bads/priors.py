"""Priors and bounds of the Gaussian process's hyperparameters, set from its training set."""

import math
from dataclasses import dataclass

import numpy as np

from fitkit.optimize.bads.gp import MEAN, NOISE, SHAPE, SIGNAL, TrainingSet, half_distances
from fitkit.optimize.bads.settings import Settings
from fitkit.space import Array


@dataclass(frozen=True)
class Priors:
    """Independent Gaussians, truncated to a box."""

    mean: Array
    sd: Array
    lower: Array
    upper: Array

    def penalty(self, theta: Array) -> float:
        scores = (theta - self.mean) / self.sd
        return 0.5 * float(scores @ scores)

    def clip(self, theta: Array) -> Array:
        return np.minimum(np.maximum(theta, self.lower), self.upper)


def first_priors(settings: Settings) -> Priors:
    """Priors before any data, which also stand in wherever the data are degenerate."""
    box, dim = settings.box, settings.box.dim
    longest = np.log(np.minimum(100, 10 * (box.upper - box.lower)))
    log_tolerance = math.log(settings.tolerance)
    log_noise, shortest = math.log(settings.noise_sd), math.log(settings.min_poll)
    return Priors(
        mean=np.array([*[-1.0] * dim, 1.0, 1.0, log_noise, 0.0]),
        sd=np.array([*[2.0] * dim, 2.0, 1.0, 1.0, 1.0]),
        lower=np.array([*[shortest] * dim, log_tolerance, -5, log_tolerance - 1, -np.inf]),
        upper=np.array([*longest, 120, 5, max(5, log_noise + 5), np.inf]),
    )


def updated_priors(previous: Priors, training: TrainingSet, noise_sd: float) -> Priors:
    mean, sd = previous.mean.copy(), previous.sd.copy()
    halves = half_distances(training.coordinates, training.coordinates)
    largest = halves.max()
    # Below this share of the largest, a distance is only round-off.
    smallest = halves.min(where=halves > 1e-14 * largest, initial=largest)
    if smallest < 0.99 * largest:
        mean[:SIGNAL] = 0.25 * math.log(4 * largest * smallest)
        sd[:SIGNAL] = 0.25 * math.log(largest / smallest)
    values = np.sort(training.values)
    if values[-1] > values[0]:
        mean[SIGNAL] = math.log(max(values.std(ddof=1), 1e-300))
    # A high mean makes unexplored space look bad, which keeps the search local.
    median, high = np.interp([0.5, 0.9], (np.arange(len(values)) + 0.5) / len(values), values)
    mean[MEAN] = high
    if high > median:
        sd[MEAN] = max((high - median) / 5, 1e-100)
    mean[SHAPE], mean[NOISE] = 1.0, math.log(noise_sd)
    return Priors(mean, sd, previous.lower, previous.upper)
