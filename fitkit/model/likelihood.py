"""Call a model on one group's data, and return what it said in one checked form.

The rest of fitkit works with points: arrays of the free parameters. This is where a point becomes
the dict that the user's functions take, and where their exceptions become readable errors.
"""

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitkit.errors import FitkitError, InputError
from fitkit.model.definition import Model
from fitkit.model.imports import use_modules_of
from fitkit.model.isolation import Isolated
from fitkit.model.preparing import run_prepare
from fitkit.model.returns import Weights, read_log_likelihood, read_log_prior
from fitkit.model.skipped_nans import skipped_nans
from fitkit.model.user_code import ModelError, call, describe_point, explained
from fitkit.seeds import global_generators
from fitkit.space import Array


class NoRowsError(InputError):
    """`prepare` left nothing to score."""


class Evaluation(NamedTuple):
    """The outcome of one call of the model."""

    log_likelihood: float
    sd: float = math.nan  # NaN unless the model reported one
    log_prior: float = 0.0
    size: int = 0  # how many values the model returned; 0 for a single number
    like_probabilities: bool = False  # all of those values lay in [0, 1]
    cut_off: bool = False  # a simulation was given up early
    error: str = ""  # the exception that made this a failed point
    skipped: int = 0  # NaN that the model's own sum passed over; known only for a final call
    terms: Array | None = None  # the returned values, unweighted; None for a single number

    @property
    def value(self) -> float:
        """What a fit maximises. Minus infinity for a failed point."""
        total = self.log_likelihood + self.log_prior
        return total if total == total else -math.inf


class Likelihood:
    """A model bound to one group's rows. Points hold the free parameters, in the user's units.

    Args:
        model: The model, with any fixed parameters already set.
        frame: The group's rows, before `prepare`.
        seed: Seeds what is drawn once per group, in `prepare` or in a simulator's first trials.
        weights: One for each value that the model returns (or each row that it simulates). The
            log-likelihood is then the weighted sum, and a value with weight 0 is ignored.
        prior: A function of the parameters' dict, added to the model's own `log_prior`.
    """

    def __init__(
        self,
        model: Model,
        frame: pd.DataFrame,
        seed: int = 0,
        *,
        weights: Array | None = None,
        prior: Callable[[dict[str, float]], Any] | None = None,
    ) -> None:
        self._weights = None if weights is None else Weights(weights)
        self.model, self.names, self.space = model, model.free, model.space()
        self.takes_rng = model.takes_rng
        self.feasible = None if model.feasible is None else self._feasible
        self._converter = model.converter
        use_modules_of(model.source)
        self._priors = [each for each in (model.log_prior and self._own_prior(), prior) if each]
        self._bind(frame, seed)

    def _own_prior(self) -> Callable[[dict[str, float]], Any]:
        function: Any = self.model.log_prior
        return lambda params: function(self._converter.arguments(params))

    def _bind(self, frame: pd.DataFrame, seed: int) -> None:
        model, self._rows, self._size = self.model, len(frame), 0
        assert not self._converter.levels, "A model that varies is bound by `likelihood_of`."
        self._simulated: Any = None
        with global_generators(seed):
            self.data = _prepared(model, frame)
            if model.log_likelihood is None:
                self._simulated = self._simulator(frame, np.random.default_rng(seed))
        self.rough_sd: float | None = self._simulated and self._simulated.rough_sd
        self._isolated = Isolated(self.data, share=True)

    def params(self, x: Array) -> dict[str, float]:
        """All the values at a point, fixed ones included, by the names that results give them."""
        return self._converter.values(x)

    def evaluate(
        self,
        x: Array,
        rng: np.random.Generator | None = None,
        *,
        final: bool = False,
        rough: bool = False,
        skip_errors: bool = False,
    ) -> Evaluation:
        """One call. `rng` is needed if `takes_rng`.

        `final` is for a value to report: a simulator is more precise, and skipped NaN are counted.
        `rough` lets a simulator stop at an SD of `rough_sd`, which is None for other models.
        """
        params = self.params(x)
        if not self._priors:
            return self.score(params, rng, final=final, rough=rough, skip_errors=skip_errors)
        try:
            prior = self.log_prior(x)
        except ModelError as error:
            return _skipped(error, params, skip_errors)
        if not prior > -math.inf:
            return Evaluation(math.nan, log_prior=prior)
        found = self.score(params, rng, final=final, rough=rough, skip_errors=skip_errors)
        return found._replace(log_prior=prior)

    def score(
        self,
        params: dict[str, float],
        rng: np.random.Generator | None = None,
        *,
        final: bool = False,
        rough: bool = False,
        skip_errors: bool = False,
    ) -> Evaluation:
        """As `evaluate`, but at given values and without any prior."""
        try:
            if self._simulated is not None:
                arguments = (params, rng, final, rough)
                total, sd, cut_off = call(self._simulated, "simulate", params, *arguments)
                return Evaluation(total, sd, cut_off=cut_off)
            if not final:
                return self._call(params, rng)
            with skipped_nans(self.data) as counts:
                evaluation = self._call(params, rng)
            return evaluation._replace(skipped=sum(counts) if evaluation.size <= 1 else 0)
        except ModelError as error:
            return _skipped(error, params, skip_errors)

    def log_prior(self, x: Array) -> float:
        if not self._priors:
            return 0.0
        params, prior = self.params(x), 0.0
        for function in self._priors:
            prior += read_log_prior(call(function, "log_prior", params, dict(params)))
            if not prior > -math.inf:
                break
        if prior == math.inf:
            raise FitkitError(
                f"log_prior returned plus infinity at {describe_point(params)}. "
                "Move the bounds away from where the prior's density is infinite."
            )
        return prior

    def counted_terms(self, terms: Array) -> Array:
        """An evaluation's `terms`, without those whose weight is 0."""
        return terms if self._weights is None else terms[self._weights.rows]

    def count_observations(self, size: int) -> int:
        """The n of BIC and AICc, given the `size` of an evaluation that did not fail."""
        if self._weights is not None:
            return len(self._weights.rows)
        if self.model.n_observations is not None:
            data = Isolated(self.data).fresh()
            return _as_count(call(self.model.n_observations, "n_observations", None, data))
        if self._simulated is not None:
            return int(self._simulated.n)
        rows = _rows_of(self.data, self._rows)
        # An array of one value is most often a sum that kept its dimension.
        if size > 1 or (size == 1 and self._rows == 1):
            return size
        if rows is None:
            raise InputError(
                "The observations cannot be counted for BIC: log_likelihood returns one number, "
                f"and prepare returns a {type(self.data).__name__} with no clear rows. Return "
                "one value per observation, or define n_observations(data)."
            )
        return rows

    def simulator_warnings(self, x: Array, rng: np.random.Generator) -> tuple[tuple[str, str], ...]:
        """Doubts about a likelihood estimated by simulation at `x`, each a code and a message."""
        if self._simulated is None:
            return ()
        params = self.params(x)
        return tuple(call(self._simulated.warnings, "simulate", params, params, rng))

    @property
    def simulated(self) -> Any:
        """The estimator of a model that can only be simulated."""
        return self._simulated

    def _simulator(self, frame: pd.DataFrame, rng: np.random.Generator) -> Any:
        from fitkit.model.simulator.estimator import (
            SimulatedLikelihood,  # Only these models need PyIBS.
        )

        arguments = (self.model, self.data, rng, frame, self._weights)
        return call(SimulatedLikelihood, "simulate", None, *arguments)

    def _feasible(self, x: Array) -> bool:
        assert self.model.feasible is not None
        params = self.params(x)
        for arguments in self._converter.each_cell(params):
            verdict = call(self.model.feasible, "feasible", params, arguments)
            if not isinstance(verdict, bool | np.bool_):
                raise InputError(f"feasible must return True or False, but returned {verdict!r}.")
            if not verdict:
                return False
        return True

    def _call(self, params: dict[str, float], rng: np.random.Generator | None) -> Evaluation:
        try:
            answer = self._run_model(params, rng)
        except (Exception, SystemExit) as error:
            raise explained(error, "log_likelihood", params) from None
        total, sd, terms = read_log_likelihood(answer)
        if self._weights is not None:
            total = self._weights.total(terms, total)
        if total == math.inf:
            raise FitkitError(
                f"log_likelihood returned plus infinity at {describe_point(params)}. "
                "Check its sign (higher must be better), or bound the parameters away from "
                "where a density is infinite."
            )
        if terms is None:
            return Evaluation(total, sd)
        size = terms.size
        if size != self._size and size > 1 and math.isfinite(total):
            self._check_size(size, params)
        unlogged = bool(0 < total <= size and terms.min() >= 0 and terms.max() <= 1)
        return Evaluation(total, sd, 0.0, size, unlogged, terms=terms)

    def _run_model(self, params: dict[str, float], rng: np.random.Generator | None) -> Any:
        assert self.model.log_likelihood is not None
        arguments = self._converter.arguments
        extra = {"rng": rng} if self.takes_rng else {}
        if self._isolated.shares:
            state = None if rng is None else rng.bit_generator.state
            try:
                return self.model.log_likelihood(arguments(params), self._isolated.fresh(), **extra)
            except Exception:  # Perhaps it wrote to a read-only view: try with real copies.
                self._isolated.stop_sharing()
                if rng is not None and state is not None:
                    rng.bit_generator.state = state
        return self.model.log_likelihood(arguments(params), self._isolated.fresh(), **extra)

    def _check_size(self, size: int, params: dict[str, float]) -> None:
        """Refuse a changing number of values: the search would favour points that drop some."""
        if self._size and self.model.n_observations is None:
            raise InputError(
                f"log_likelihood returned {size} values at {describe_point(params)}, but "
                f"{self._size} elsewhere. Score the same observations at every point, and choose "
                "the rows in prepare(data)."
            )
        self._size = size


def _skipped(error: ModelError, params: dict[str, float], skip_errors: bool) -> Evaluation:
    """An exception in the model as a failed point, if that was asked for."""
    if not skip_errors:
        raise error
    cause = str(error).partition(f" at {describe_point(params)}\n")[0]
    return Evaluation(math.nan, error=cause.partition("\n")[0][:200])


def _prepared(model: Model, frame: pd.DataFrame) -> Any:
    if model.prepare is None:
        return frame
    data = run_prepare(model.prepare, Isolated(frame).fresh())
    if data is None:
        raise InputError("prepare returned nothing. End it with `return data`.")
    if isinstance(data, Iterator):
        raise InputError(
            f"prepare returned a {type(data).__name__}, which the first call would use up. "
            "Return a list of it."
        )
    if _rows_of(data, len(frame)) == 0:
        raise NoRowsError(f"prepare left none of the {len(frame)} rows. Check its filter.")
    return data


def _rows_of(data: Any, rows_before: int) -> int | None:
    """The number of rows in what `prepare` returned, where that is beyond doubt."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return len(data)
    if isinstance(data, np.ndarray) and data.ndim:
        # A wide array may well be a stack of columns.
        return len(data) if len(data) in (max(data.shape), rows_before, 0) else None
    if isinstance(data, list) and len(data) in (rows_before, 0):
        return len(data)
    return None


def _as_count(n: Any) -> int:
    if isinstance(n, bool) or not isinstance(n, numbers.Real) or not 1 <= float(n) < 2**63 or n % 1:
        raise InputError(f"n_observations must return a whole number above 0, not {n!r}.")
    return int(float(n))
