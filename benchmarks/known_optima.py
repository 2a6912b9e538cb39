"""Simulated noisy log-likelihoods whose optimum and standard errors are known exactly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import fitkit

SHAPES = ("correlated", "skewed", "heavy-tailed")
NOISE_SDS = (0.5, 1.0, 1.5, 2.0, 3.0)
NO_DATA = pd.DataFrame({"unused": np.zeros(100)})


@dataclass(frozen=True)
class KnownOptimum:
    """In the coordinates z = whitening @ (x - optimum), minus the Hessian is the identity."""

    shape: str
    noise_sd: float
    optimum: np.ndarray
    standard_errors: np.ndarray
    whitening: np.ndarray
    order: float  # of the gamma or Student distribution: lower is further from a Gaussian
    separable: bool

    def exact(self, x: np.ndarray) -> float:
        z = self.whitening @ (x - self.optimum)
        if self.shape == "skewed":  # the log of a gamma variable in each direction
            t = np.minimum(z / np.sqrt(self.order), 30.0)
            return -500 + self.order * float(np.sum(t - np.expm1(t)))
        if self.shape == "heavy-tailed" and self.separable:  # a Student t in each direction
            weight = self.order + 1
            return -500 - weight / 2 * float(np.log1p(z**2 / weight).sum())
        if self.shape == "heavy-tailed":  # a multivariate Student t
            weight = self.order + len(z)
            return -500 - weight / 2 * float(np.log1p(z @ z / weight))
        return -500 - float(z @ z) / 2

    def model(self) -> "fitkit.Model":
        def log_likelihood(params, data, rng):
            return self.exact(np.array(list(params.values()))) + self.noise_sd * rng.normal()

        ranges = fitkit.Parameter(bounds=(-10, 10), plausible=(-3, 3))
        parameters = {f"x{index}": ranges for index in range(len(self.optimum))}
        return fitkit.Model(parameters, log_likelihood, name=self.shape, noisy=True)


def known_optimum(number: int) -> KnownOptimum:
    """Any 105 numbers in a row cover D = 2 to 8, each shape and each noise level once together."""
    rng, dim = np.random.default_rng([number, 2012]), 2 + number % 7
    rotation = np.linalg.qr(rng.standard_normal((dim, dim)))[0]
    covariance = rotation * np.geomspace(1, rng.uniform(5, 50), dim) @ rotation.T
    errors = np.exp(rng.uniform(np.log(0.1), np.log(0.6), dim))
    scales = errors / np.sqrt(np.diag(covariance))
    whitening = np.linalg.inv(np.linalg.cholesky(covariance * np.outer(scales, scales)))
    shape, noise_sd = SHAPES[number % 3], NOISE_SDS[number % 5]
    optimum, order = rng.uniform(-2, 2, dim), rng.uniform(4, 12)
    return KnownOptimum(shape, noise_sd, optimum, errors, whitening, order, number % 2 == 0)
