"""The argmax-prior density of Ortega, Grau-Moya, Genewein, Balduzzi and Braun (2012).

log P(x) = alpha h(x) + constant,    alpha = rho (xi + n_eff)
h(x)     = (sum_i K(x_i, x) y_i + K0(x) y0(x)) / (sum_i K(x_i, x) + K0(x))
n_eff    = t sum_i K(x_i, x_i) / sum_ij K(x_i, x_j)
K(a, b)  = exp(-|a - b|^2 / (2 sigma^2))
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from fitkit.errors import InputError
from fitkit.space import Array, Box

Prior = float | Callable[[Array], ArrayLike]

_BLOCK = 2**18  # kernel values held at once


class Kernel:
    """Gaussian weights of fixed points, with one width per variable and periodic distances."""

    def __init__(self, points: Array, width: ArrayLike, box: Box | None = None) -> None:
        self.width: Array = np.broadcast_to(np.asarray(width, dtype=float), points.shape[1])
        self.points = points
        self._box = box if box is not None and box.circles.size else None
        self._straight = slice(None) if self._box is None else ~self._box.periodic
        self._scaled = np.ascontiguousarray((points / self.width)[:, self._straight])

    def weights(self, at: Array) -> Array:
        """K(x_i, x), with a row for each x."""
        squares = cdist((at / self.width)[:, self._straight], self._scaled, "sqeuclidean")
        if self._box is not None:
            for index, period in zip(self._box.circles, self._box.periods, strict=True):
                gaps = at[:, index, None] - self.points[:, index]
                squares += ((gaps - period * np.rint(gaps / period)) / self.width[index]) ** 2
        squares *= -0.5
        return np.exp(squares, out=squares)

    def blocks(self, at: Array) -> Iterator[tuple[slice, Array]]:
        rows = max(1, _BLOCK // max(1, len(self.points)))
        for first in range(0, len(at), rows):
            block = slice(first, first + rows)
            yield block, self.weights(at[block])

    def sums(self, at: Array, y: Array) -> tuple[Array, Array]:
        """sum_i K(x_i, x) and sum_i K(x_i, x) y_i at each x."""
        mass, total = np.empty(len(at)), np.empty((len(at), *y.shape[1:]))
        for block, weights in self.blocks(at):
            mass[block], total[block] = weights.sum(axis=1), weights @ y
        return mass, total

    def effective_locations(self) -> float:
        pairs = sum(float(weights.sum()) for _, weights in self.blocks(self.points))
        return len(self.points) ** 2 / pairs if pairs else 0.0


def regression(kernel: Kernel, y: Array, at: Array, precision: Prior, mean: Prior) -> Array:
    """h at each row of `at`."""
    mass, total = kernel.sums(at, y)
    k0 = prior_values(precision, at, "prior_precision")
    y0 = prior_values(mean, at, "prior_mean")
    if np.any(k0 < 0):
        raise InputError("prior_precision gave a negative weight. It must be 0 or more everywhere.")
    weight = mass + k0
    if weight.all():
        return (total + k0 * y0) / weight
    # With no prior weight and every kernel underflowed, h tends to the nearest point's value.
    empty = weight == 0
    h = (total + k0 * y0) / np.where(empty, 1.0, weight)
    h[empty] = [_far_value(kernel, y, point) for point in at[empty]] if len(y) else 0.0
    return h


def _far_value(kernel: Kernel, y: Array, point: Array) -> float:
    box = kernel._box
    gaps = kernel.points - point if box is None else box.difference(kernel.points, point)
    squares = ((gaps / kernel.width) ** 2).sum(axis=1)
    weights = np.exp((squares.min() - squares) / 2)
    return float(weights @ y / weights.sum())


def prior_values(prior: Prior, at: Array, name: str) -> float | Array:
    if not callable(prior):
        return prior
    values = np.asarray(prior(at), dtype=float)
    if values.size not in (1, len(at)) or np.isnan(values).any():
        raise InputError(
            f"{name} must return one number, not NaN, for each row of an (m, D) array. "
            f"For shape {at.shape} it returned shape {values.shape}."
        )
    return values.reshape(-1)
