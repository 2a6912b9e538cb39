"""The population's estimates in the user's terms, each with a standard error and an interval.

Standard errors are those of maximum likelihood, which are too small with few subjects. So an
interval is widened as in a regression on the subjects: by sqrt(N / (N - p)) for the p numbers that
make up the mean, and with Student's t on N - p degrees of freedom. For a balanced linear model
that is exact. A shared parameter draws on the observations within subjects, and has more.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from fitkit.analyses.population.form import Form
from fitkit.space import Array
from fitkit.uncertainty.population.clouds import evenly_spread
from fitkit.uncertainty.population.inference import Inference

LEVEL = 0.95
OPEN_ERROR = 2.0  # a standard error on a log or logit scale: its interval spans a factor of 2,500
_NEAR_BOUND = 1.0  # likewise
_DERIVED_DRAWS = 2048


class Row(NamedTuple):
    """One line of `Population.estimates`."""

    quantity: str  # typical, mean, sd, effect, shared, correlation or derived
    parameter: str
    term: str  # an effect's column in the formula, or a correlation's second parameter
    estimate: float
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


@dataclass(frozen=True)
class Summary:
    form: Form
    found: Inference
    n: int  # observations

    def rows(self) -> Iterator[Row]:
        """Everything but the derived quantities."""
        form, structure = self.form, self.form.structure
        values, errors = self.found.with_errors(lambda x: form.on_scale(x.coefficients))
        values[form.intercepts] += self._turns()
        reach = errors * self._multipliers()[structure.owners]
        ends = np.array([values, values - reach, values + reach])
        in_units = form.scales.from_scale(ends[:, form.intercepts]).T
        slopes = form.scales.slopes(values[form.intercepts])
        for k in np.flatnonzero(~structure.varying).tolist():
            if _NEAR_BOUND < errors[at := form.intercepts[k]] < OPEN_ERROR:
                in_units[k, 1:] = self._near_bound(k, in_units[k], reach[at] * slopes[k])
        sds, sd_errors = self.found.with_errors(lambda x: np.sqrt(x.covariance.diagonal()))
        sds, sd_errors = sds * form.scales.unit, np.where(sds, sd_errors, np.nan) * form.scales.unit
        for k, (name, at) in enumerate(zip(form.names, form.intercepts, strict=True)):
            quantity = "typical" if structure.varying[k] else "shared"
            yield Row(quantity, name, "", in_units[k, 0], errors[at] * slopes[k], *in_units[k, 1:])
            if structure.varying[k]:
                yield Row("mean", name, "", values[at], errors[at], *ends[1:, at])
                yield Row("sd", name, "", sds[k], sd_errors[k])
            for j in np.flatnonzero(structure.owners == k)[1:]:
                yield Row("effect", name, form.terms[j], values[j], errors[j], *ends[1:, j])
        yield from self._correlations()

    def _near_bound(self, k: int, numbers: Array, reach: float) -> Array:
        """The ends for a shared value that may be on its bound, where a logit could never get.

        There, the likelihood is close to a parabola in the root of the distance from the bound.
        """
        scales, (estimate, *ends) = self.form.scales, numbers
        bounds = scales.box.lower[k], scales.box.upper[k]
        bound = min(bounds, key=lambda each: abs(each - estimate))
        middle = scales.from_scale(scales.centre)[k]
        is_near = abs(estimate - bound) < abs(middle - bound) / 3
        if scales.names[k] in ("linear", "angle") or not is_near:
            return np.array(ends)
        root = math.sqrt(abs(estimate - bound))
        roots = np.maximum(root + np.array([-1, 1]) * reach / (2 * root), 0)
        return np.clip(np.sort(bound + np.sign(estimate - bound) * roots**2), *bounds)

    def typical_points(self, rng: np.random.Generator) -> Array:
        """The values of an average subject, then draws of them for `derived_rows`' intervals.

        With covariates, the intercepts would describe somebody aged 0.
        """
        form, count = self.form, len(self.form.terms)
        variances, axes = np.linalg.eigh(self.found.covariance[:count, :count])
        errors = ndtri(evenly_spread(_DERIVED_DRAWS, count, rng))[:, ::-1]
        errors = errors @ (axes * np.sqrt(np.maximum(variances, 0))).T * self._widening()
        coefficients = self.found.estimate.coefficients + np.vstack([np.zeros(count), errors])
        average = form.structure.design.mean(axis=0)[:, None] * form.structure.membership
        return form.scales.to_user(coefficients @ average)

    def derived_rows(self, names: Sequence[str], values: Array) -> Iterator[Row]:
        """From the `values` at `typical_points`. An interval needs nearly all of them finite."""
        shares = [(1 - LEVEL) / 2, (1 + LEVEL) / 2, *ndtr(np.array([-1, 1]) / self._widening())]
        for name, (estimate, *draws) in zip(names, values.T, strict=True):
            if np.isfinite(draws).mean() < 0.99 or not math.isfinite(estimate):
                yield Row("derived", name, "", estimate)
            else:
                lower, upper, below, above = np.nanquantile(draws, shares)
                yield Row("derived", name, "", estimate, (above - below) / 2, lower, upper)

    def _multipliers(self) -> Array:
        """For each coordinate, how many standard errors an interval reaches."""
        structure = self.form.structure
        subjects, counts = structure.subjects, np.bincount(structure.owners)
        within = self.n - subjects * structure.varying.sum() - counts[~structure.varying].sum()
        freedom = np.where(
            structure.varying, subjects - counts, np.maximum(within, subjects - counts)
        )
        return stdtrit(freedom, (1 + LEVEL) / 2) * np.sqrt((freedom + counts) / freedom)

    def _widening(self) -> float:
        return float(self._multipliers().max() / ndtri((1 + LEVEL) / 2))

    def _turns(self) -> Array:
        """What brings each angle's mean within its bounds."""
        means = self.form.on_scale(self.found.estimate.coefficients)[self.form.intercepts]
        return self.form.scales.box.wrap(means) - means

    def _correlations(self) -> Iterator[Row]:
        """One that involves an SD of 0 has no value, and on the edge none has a standard error."""
        pairs = itertools.combinations(range(len(self.form.names)), 2)
        pairs_linked = [pair for pair in pairs if self.form.structure.linked[pair]]
        if not pairs_linked:
            return
        first, second = np.array(pairs_linked).T

        def correlations(covariance: Array) -> Array:
            with np.errstate(invalid="ignore", divide="ignore"):
                variances = covariance.diagonal()
                return covariance[first, second] / np.sqrt(variances[first] * variances[second])

        values, errors = self.found.with_errors(lambda x: correlations(x.covariance))
        for j, k, value, error in zip(first, second, np.clip(values, -1, 1), errors, strict=True):
            error = error if abs(value) < 1 - 1e-9 else math.nan
            yield Row("correlation", self.form.names[j], self.form.names[k], value, error)
