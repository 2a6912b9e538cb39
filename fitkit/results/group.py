"""One group's fit. Points hold the free parameters in the user's units, and higher is better."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fitkit.errors import Caution
from fitkit.results import criteria
from fitkit.results.intervals import ConfidenceInterval, Derived
from fitkit.results.scored import Scored
from fitkit.space import Array

FLAT = "along a flat direction"  # a reason for no standard error. Stored files hold these words.


class Start(NamedTuple):
    """One run of the optimiser. Its value is the log-likelihood plus any log prior."""

    first: Array
    last: Array
    value: float  # minus infinity if it found no finite point
    value_se: float
    evaluations: int
    stop: str
    seconds: float


class Evaluations(NamedTuple):
    """Calls in the order they were made, start after start. A failed one is minus infinity."""

    x: Array
    value: Array
    sd: Array
    step: Array  # of str

    @classmethod
    def empty(cls, dim: int) -> "Evaluations":
        return cls(np.empty((0, dim)), np.empty(0), np.empty(0), np.empty(0, dtype=str))

    @classmethod
    def joined(cls, parts: Sequence["Evaluations"]) -> "Evaluations":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Posterior(NamedTuple):
    """Draws of where the optimum lies, with periodic parameters unwrapped."""

    draws: Array  # (chain, draw, parameter)
    lp: Array
    acceptance: Array


class Rival(NamedTuple):
    """Another optimum than the reported one."""

    x: Array
    value: float
    share: float  # of the posterior over optima


@dataclass(frozen=True, eq=False)
class GroupFit:
    """If `error` is set the group failed, and its numbers are NaN."""

    label: dict[str, str]
    x: Array
    standard_errors: Array
    correlation: Array
    se_reasons: tuple[str, ...]  # why there is no standard error, or what qualifies it
    r_hat: Array
    trace: Evaluations
    error: str | None = None
    n: int = 0
    log_likelihood: float = math.nan
    log_likelihood_se: float = math.nan
    log_prior: float = math.nan
    noisy: bool = False
    se_method: str = "none"
    starts: tuple[Start, ...] = ()
    starts_at_best: int = 0
    extra_evaluations: int = 0  # made before and after the starts, and not in the trace
    posterior: Posterior | None = None
    rivals: tuple[Rival, ...] = ()
    derived: Mapping[str, Derived] = field(default_factory=dict)
    # Of the free parameters and the derived quantities; empty if the method is "none".
    intervals: Mapping[str, ConfidenceInterval] = field(default_factory=dict)
    interval_method: str = "none"
    scored: Scored | None = None  # None in older files, and if the optimum was not examined
    dimensions: int | None = None  # if fewer than x has: under a simplex, or with a level lacking
    robust_errors: Array | None = None  # None in older files, and if the optimum was not examined
    robust_correlation: Array | None = None  # only to convert those errors, and not stored
    warnings: tuple[Caution, ...] = ()
    bad_input: bool = field(default=False, repr=False)  # the error is a mistake in model or data

    @classmethod
    def failed(cls, label: dict[str, str], k: int, error: str, bad_input: bool) -> "GroupFit":
        blank = np.full(k, np.nan)
        trace = Evaluations.empty(k)
        correlation = np.full((k, k), np.nan)
        return cls(
            label, blank, blank, correlation, ("",) * k, blank, trace, error, bad_input=bad_input
        )

    def interval(self, name: str) -> ConfidenceInterval:
        """Of a parameter or derived quantity. Its ends are NaN if it has none."""
        return self.intervals.get(name, ConfidenceInterval())

    @property
    def n_assumed(self) -> bool:
        """Whether n is only the number of prepared rows, of which the model may score fewer."""
        scored = self.scored or Scored()
        return scored.assumed and (scored.rows is None or len(scored.rows) == self.n)

    @property
    def ok(self) -> bool:
        return self.error is None

    @property
    def status(self) -> str:
        return "ok" if self.ok else "failed"

    @property
    def k(self) -> int:
        return len(self.x) if self.dimensions is None else self.dimensions

    @property
    def robust_standard_errors(self) -> Array:
        """NaN where there is none."""
        return np.full(len(self.x), np.nan) if self.robust_errors is None else self.robust_errors

    @property
    def unbounded(self) -> str | None:
        """If the likelihood has no maximum, the message that says so."""
        return next((message for code, message in self.warnings if code == "unbounded"), None)

    @property
    def maximum(self) -> float:
        """The log-likelihood on which the criteria rest: NaN if it is unbounded."""
        return math.nan if self.unbounded else self.log_likelihood

    @property
    def aic(self) -> float:
        return criteria.aic(self.maximum, self.k)

    @property
    def aicc(self) -> float:
        return criteria.aicc(self.maximum, self.k, self.n)

    @property
    def bic(self) -> float:
        return criteria.bic(self.maximum, self.k, self.n)

    @property
    def evaluations(self) -> int:
        return len(self.trace.value)
