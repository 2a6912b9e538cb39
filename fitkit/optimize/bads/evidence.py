"""The Gaussian process's negative log marginal likelihood, and its analytic derivatives."""

import math

import numpy as np

from fitkit.optimize.bads.gp import (
    JITTER,
    MEAN,
    NOISE,
    SHAPE,
    SIGNAL,
    TrainingSet,
    half_distances,
    inverse_factor,
)
from fitkit.space import Array


class Evidence:
    """`value` at one theta. Raises LinAlgError if the covariance cannot be factorised."""

    def __init__(self, training: TrainingSet, theta: Array) -> None:
        self.theta = theta
        self._variables = training.frame.variables
        self._shape, self._signal = math.exp(theta[SHAPE]), math.exp(2 * theta[SIGNAL])
        self._scaled = training.coordinates * np.exp(-theta[self._variables])
        self._excess = half_distances(self._scaled, self._scaled)  # Z - 1, with K ~ Z^-shape
        self._excess /= self._shape
        self._log_base = np.log1p(self._excess)
        self._kernel = np.exp(-self._shape * self._log_base)
        self._kernel *= self._signal
        noise = math.exp(2 * theta[NOISE]) + JITTER * self._signal + training.variances
        self._whiten, self._inflation = inverse_factor(self._kernel, noise)
        self._residuals = self._whiten @ (training.values - theta[MEAN])
        half_log_determinant = -np.log(self._whiten.diagonal()).sum()
        self.value = float(0.5 * self._residuals @ self._residuals + half_log_determinant)

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient, and the average-information matrix, which stands in for the Hessian.

        With C the covariance and w = C^-1 (y - mean), a parameter's derivative is
        (tr(C^-1 dC) - w' dC w) / 2 and the information is (dC_i w)' C^-1 (dC_j w) / 2.
        """
        precision = self._whiten.T @ self._whiten
        weights = self._whiten.T @ self._residuals
        slope = self._kernel / (1 + self._excess)
        by_shape = self._shape * (slope * self._excess - self._kernel * self._log_base)
        noise = 2 * self._inflation * math.exp(2 * self.theta[NOISE])
        jitter = 2 * self._inflation * JITTER * self._signal
        traces, pushes = np.zeros(len(self.theta)), np.zeros((len(weights), len(self.theta)))
        self._add_lengths(traces, pushes, slope, precision, weights)
        traces[SIGNAL] = 2 * np.vdot(precision, self._kernel) + jitter * precision.trace()
        pushes[:, SIGNAL] = 2 * (self._kernel @ weights) + jitter * weights
        traces[SHAPE], pushes[:, SHAPE] = np.vdot(precision, by_shape), by_shape @ weights
        traces[NOISE], pushes[:, NOISE] = noise * precision.trace(), noise * weights
        gradient = 0.5 * (traces - weights @ pushes)
        gradient[MEAN] = -weights.sum()
        pushes[:, MEAN] = math.sqrt(2)
        whitened = self._whiten @ pushes
        information = 0.5 * whitened.T @ whitened
        information[MEAN, :MEAN] = information[:MEAN, MEAN] = 0
        return gradient, information

    def _add_lengths(
        self, traces: Array, pushes: Array, slope: Array, precision: Array, weights: Array
    ) -> None:
        """dC = slope * (z_i - z_j)^2, expanded so that no n x n x D array is needed."""
        z = self._scaled
        squares, column = z * z, weights[:, None]
        product = precision * slope
        each_trace = 2 * (product.sum(axis=1) @ squares - np.einsum("ij,ij->j", z, product @ z))
        each_push = (
            squares * (slope @ column) - 2 * z * (slope @ (z * column)) + slope @ (squares * column)
        )
        owners = np.eye(len(traces))[self._variables]
        traces += each_trace @ owners
        pushes += each_push @ owners
