"""A Gaussian process with a constant mean and a rational quadratic kernel.

Hyperparameters are one vector, theta = (ln length_1 .. ln length_D, ln signal SD, ln shape,
ln noise SD, mean).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg.lapack import dpotrf, dtrtri

from fitkit.space import Array, Box

SIGNAL, SHAPE, NOISE, MEAN = -4, -3, -2, -1

# Noise variance as a share of the signal's that round-off imposes anyway. Adding it up front
# spares most failed factorisations.
JITTER = 1e-13
_INFLATIONS = 10


class Frame:
    """Coordinates for the kernel, centred to keep round-off small.

    The length scales lie along the columns of `axes`, a rotation that leaves periodic variables
    alone. Each of those becomes two coordinates on a circle, so that plain distances are chords.
    """

    def __init__(self, box: Box, centre: Array, axes: Array) -> None:
        self.box, self.centre, self.axes = box, centre, axes
        self.variables = np.concatenate([np.arange(box.dim), box.circles])  # of each coordinate

    def embed(self, points: Array) -> Array:
        offsets = (points - self.centre) @ self.axes
        circles = self.box.circles
        if not circles.size:
            return offsets
        radii = self.box.periods / (2 * math.pi)
        angles = offsets[:, circles] / radii
        offsets[:, circles] = radii * np.sin(angles)
        return np.concatenate([offsets, radii * (1 - np.cos(angles))], axis=1)


@dataclass
class TrainingSet:
    frame: Frame
    points: Array
    values: Array
    variances: Array  # reported noise, or zeros

    def __post_init__(self) -> None:
        self.coordinates = self.frame.embed(self.points)


def half_distances(left: Array, right: Array) -> Array:
    """Half the squared distance between each pair of rows."""
    halves = left @ right.T
    halves -= 0.5 * np.einsum("ij,ij->i", right, right)
    np.subtract(0.5 * np.einsum("ij,ij->i", left, left)[:, None], halves, out=halves)
    return np.abs(halves, out=halves)


def inverse_factor(kernel: Array, noise: Array) -> tuple[Array, float]:
    """The inverse Cholesky factor of kernel + diag(noise), and the inflation the noise needed."""
    size = len(noise)
    for attempt in range(_INFLATIONS):
        inflation = 10.0**attempt
        covariance = kernel.copy()
        covariance.reshape(-1)[:: size + 1] += inflation * noise
        factor, failed = dpotrf(covariance.T, lower=1, overwrite_a=1)
        if not failed and math.isfinite(factor[-1, -1]):
            return dtrtri(factor, lower=1, overwrite_c=1)[0], inflation
    raise LinAlgError("the covariance is not positive definite")


class GaussianProcess:
    """The posterior given a training set. Raises LinAlgError if it cannot be factorised."""

    def __init__(self, training: TrainingSet, theta: Array) -> None:
        self.frame, self.theta = training.frame, theta
        self.points, self.values = training.points, training.values
        self.mean = float(theta[MEAN])
        self.signal = math.exp(2 * theta[SIGNAL])
        self.shape = math.exp(theta[SHAPE])
        self._scales = np.exp(-theta[self.frame.variables]) / math.sqrt(self.shape)
        self._scaled = training.coordinates * self._scales
        base = math.exp(2 * theta[NOISE]) + JITTER * self.signal
        self._whiten, self._inflation = inverse_factor(
            self._kernel(self._scaled), base + training.variances
        )
        self.noise = base * self._inflation
        self._residuals = self._whiten @ (self.values - self.mean)

    def _kernel(self, scaled: Array) -> Array:
        kernel = half_distances(scaled, self._scaled)
        np.log1p(kernel, out=kernel)
        kernel *= -self.shape
        np.exp(kernel, out=kernel)
        kernel *= self.signal
        return kernel

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and SD of the function, without observation noise."""
        whitened = self._kernel(self.frame.embed(points) * self._scales) @ self._whiten.T
        variance = self.signal - np.einsum("ij,ij->i", whitened, whitened)
        return self.mean + whitened @ self._residuals, np.sqrt(np.maximum(variance, 0))

    def slopes(self) -> Array:
        """The mean's gradient at each training point, along the frame's coordinates."""
        weights = self._whiten.T @ self._residuals
        base = 1 + half_distances(self._scaled, self._scaled)
        pulls = base ** (-self.shape - 1) * (self.shape * self.signal * weights)
        return (pulls @ self._scaled - pulls.sum(axis=1)[:, None] * self._scaled) * self._scales

    def append(self, point: Array, value: float, variance: float) -> tuple[float, float]:
        """Add an observation by extending the factor. Returns the earlier mean and SD there."""
        scaled = self.frame.embed(point[None]) * self._scales
        whitened = self._whiten @ self._kernel(scaled)[0]
        mean = self.mean + float(whitened @ self._residuals)
        spread = max(self.signal - float(whitened @ whitened), 0.0)
        pivot = math.sqrt(spread + self.noise + self._inflation * variance)
        size = len(self.values)
        whiten = np.zeros((size + 1, size + 1))
        whiten[:size, :size] = self._whiten
        whiten[size, :size] = whitened @ self._whiten / -pivot
        whiten[size, size] = 1 / pivot
        self._whiten = whiten
        self._residuals = np.concatenate([self._residuals, [(value - mean) / pivot]])
        self._scaled = np.concatenate([self._scaled, scaled])
        self.points = np.concatenate([self.points, point[None]])
        self.values = np.concatenate([self.values, [value]])
        return mean, math.sqrt(spread)
