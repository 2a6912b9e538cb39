"""Bayesian regression of noisy values on a quadratic with shrunken higher terms.

Coordinates are whitened so that the points of interest have a spread of about 1 in each. The
higher terms keep skew and heavy tails from biasing the peak, and the evidence decides how much of
them to allow. What they still miss counts as noise that grows with distance from the origin.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from fitkit.space import Array

_OUTLIER = 4.0  # residuals beyond this many SDs lose weight


class _Terms(NamedTuple):
    factors: Array  # (terms, 4): the columns of [1, w, mean(w^2)] to multiply
    scales: Array
    families: Array  # 0 for the quadratic; each other family shares one prior variance


@cache
def _terms(dim: int, higher: bool) -> _Terms:
    def monomials(degree: int) -> list[tuple[int, ...]]:
        return list(combinations_with_replacement(range(1, dim + 1), degree))

    def powers(degree: int) -> list[tuple[int, ...]]:
        return [(index,) * degree for index in range(1, dim + 1)]

    families = [[(), *monomials(1), *monomials(2)]]
    if higher:
        radial = dim + 1
        families += [
            monomials(3) if dim <= 8 else powers(3),
            monomials(4) if dim <= 4 else powers(4),
            [(radial, radial), (radial, radial, radial)],
            [(index, radial) for index in range(1, dim + 1)],
            [(index, radial, radial) for index in range(1, dim + 1)],
        ]
    terms = [term for family in families for term in family]
    # Weighting a monomial by its number of orderings makes the prior blind to rotations.
    orderings = [
        math.factorial(len(term)) / math.prod(map(math.factorial, Counter(term).values()))
        for term in terms
    ]
    return _Terms(
        np.array([term + (0,) * (4 - len(term)) for term in terms]),
        np.sqrt(orderings),
        np.repeat(np.arange(len(families)), [len(family) for family in families]),
    )


def _features(w: Array, terms: _Terms) -> Array:
    columns = np.vstack([np.ones(len(w)), w.T, (w**2).mean(axis=1)])
    first, second, third, fourth = terms.factors.T
    return (columns[first] * columns[second] * columns[third] * columns[fourth]).T * terms.scales


@dataclass(frozen=True)
class Polynomial:
    terms: _Terms
    coefficients: Array
    covariance: Array
    noise_sd: float

    def __call__(self, w: Array) -> Array:
        return _features(w, self.terms) @ self.coefficients

    def value_sd(self, w: Array) -> float:
        return float(self._sds(_features(w[None], self.terms))[0])

    def slopes(self, w: Array, directions: Array) -> tuple[Array, Array]:
        """The derivative along each column of `directions`, and its SD."""
        ahead, behind = (_features(w + side * directions.T, self.terms) for side in (1e-3, -1e-3))
        rows = (ahead - behind) / 2e-3
        return rows @ self.coefficients, self._sds(rows)

    def curvatures(self, w: Array, directions: Array) -> tuple[Array, Array]:
        """Minus the second derivative along each column of `directions`, and its SD."""
        ahead, behind = (_features(w + side * directions.T, self.terms) for side in (1e-2, -1e-2))
        rows = (2 * _features(w[None], self.terms) - ahead - behind) / 1e-4
        return rows @ self.coefficients, self._sds(rows)

    def hessian(self, w: Array) -> Array:
        """Minus the matrix of second derivatives."""
        eye = np.eye(len(w))
        sums = self.curvatures(w, (eye[:, :, None] + eye[:, None, :]).reshape(len(w), -1))[0]
        sums = sums.reshape(eye.shape)
        own = np.diag(sums) / 4
        return (sums - own - own[:, None]) / 2

    def _sds(self, rows: Array) -> Array:
        return np.sqrt(np.maximum(((rows @ self.covariance) * rows).sum(axis=1), 1e-300))


def fit_polynomial(w: Array, y: Array, noise_sd: float, *, higher: bool) -> Polynomial:
    """Alternate between the coefficients, the noise, and each family's prior variance."""
    terms = _terms(w.shape[1], higher)
    features, level = _features(w, terms), float(np.median(y))
    y = y - level
    sources = np.column_stack([np.ones(len(y)), (w**2).mean(axis=1) ** (5 if higher else 3)])
    sizes = np.array([noise_sd**2, 0.05])
    # A cliff or a penalty value must not steer the first pass.
    variances = sources @ sizes + (0.05 * np.minimum(y, 0)) ** 2
    priors = np.where(terms.families == 0, 1e6, 0.01)
    for _ in range(4):
        weighted = features / variances[:, None]
        gram, moments = weighted.T @ features, weighted.T @ y
        for _ in range(4 if higher else 1):
            covariance = np.linalg.inv(gram + np.diag(1 / priors))
            coefficients = covariance @ moments
            priors = _prior_variances(terms.families, priors, coefficients, np.diag(covariance))
        leverage = np.minimum(((features @ covariance) * weighted).sum(axis=1), 0.9)
        squares = (y - features @ coefficients) ** 2 / (1 - leverage)
        sizes = _noise_sizes(sources, sizes, squares)
        variances = np.maximum(sources @ sizes, squares / _OUTLIER**2)
    coefficients[0] += level
    return Polynomial(terms, coefficients, covariance, math.sqrt(sizes[0]))


def _prior_variances(families: Array, priors: Array, means: Array, variances: Array) -> Array:
    """MacKay's evidence update, held up by one imagined term so that no family is ruled out."""
    measured = np.bincount(families, np.maximum(1 - variances / priors, 0))
    updated = (np.bincount(families, means**2) + 1e-4) / (measured + 0.3)
    return np.where(families == 0, priors, updated[families])


def _noise_sizes(sources: Array, sizes: Array, squares: Array) -> Array:
    """Multiplicative steps toward the likeliest variances of the noise and of the misfit."""
    for _ in range(8):
        variances = sources @ sizes
        surprise = np.minimum(squares / variances, _OUTLIER**2)
        ratio = (surprise / variances) @ sources / ((1 / variances) @ sources + 1e-300)
        sizes = np.maximum(sizes * ratio, 1e-10)
    return sizes
