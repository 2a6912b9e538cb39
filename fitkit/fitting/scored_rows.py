"""Which rows of its table a model scores, and what it gives each of them.

A model that returns one value for each observation shows its values, but not their rows. One that
returns a total shows neither, so we watch for the array that it adds up. A simulator shows only
what `prepare` kept. `model.row_tracing` then finds the rows behind any of these arrays.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitkit.data import model_frame
from fitkit.errors import Caution, FitkitError
from fitkit.fitting.target import Target
from fitkit.model.definition import Model
from fitkit.model.levels import split_cells
from fitkit.model.likelihood import Evaluation
from fitkit.model.prepared import arrays_in
from fitkit.model.preparing import run_prepare
from fitkit.model.row_tracing import TAG, Traced, trace_rows
from fitkit.model.watching import summed_arrays
from fitkit.results.scored import Scored
from fitkit.seeds import GLOBAL_STATE, derive, global_generators
from fitkit.space import Array
from fitkit.wording import named

_ROWS_LEFT_OUT = 8  # one at a time, to test an assumed n


class Scoring(NamedTuple):
    """What `score_rows` found, and the calls of the model that it took."""

    scored: Scored
    n: int
    warnings: tuple[Caution, ...] = ()
    calls: int = 0


def term_rows(target: Target, x: Array) -> Array | None:
    """For each value that the model returns at `x`, its row's position in `target.rows`.

    None if that cannot be told. The model is called a few times, so use this inside a task.
    """
    if target.model.log_likelihood is None:
        return _in_order(_simulated_rows(target))
    with prepared_again(target.model, target.rows, derive(target.seed, "prepare")):
        return _in_order(trace_rows(_Probe(target, x).terms, target.rows))


def score_rows(target: Target, x: Array, found: Evaluation, n: int) -> Scoring:
    """The rows behind the evaluation `found` at `x`, whose observations were counted as `n`."""
    if target.model.log_likelihood is None:
        traced = _simulated_rows(target, n)
        return Scoring(Scored.of_terms(traced and traced.rows), n)
    probe = _Probe(target, x)
    # An array of one value is most often a sum that kept its dimension.
    has_terms = found.size > 1 or found.size == len(target.rows)
    with prepared_again(target.model, target.rows, derive(target.seed, "prepare")):
        if has_terms:
            scoring = Scoring(_with_values(trace_rows(probe.terms, target.rows), found.terms), n)
        else:
            scoring = _of_total(probe, found.log_likelihood, n)
    return scoring._replace(calls=probe.calls)


@contextmanager
def prepared_again(model: Model, frame: pd.DataFrame, seed: int) -> Iterator[None]:
    """A `prepare` may set global variables, so the last table that it sees must be the real one."""
    try:
        yield
    finally:
        if model.prepare is not None:
            with suppress(FitkitError), GLOBAL_STATE, global_generators(seed):
                run_prepare(model.prepare, model_frame(frame.reset_index(drop=True)))


def _in_order(traced: Traced | None) -> Array | None:
    return traced.rows if traced and traced.ordered else None


def _with_values(traced: Traced | None, terms: Array | None) -> Scored:
    if traced is None:
        return Scored()
    is_matched = traced.ordered and terms is not None and len(terms) == len(traced.rows)
    return Scored.of_terms(traced.rows, terms if is_matched else None)


class _Probe:
    """Calls a model at one point on changed tables, always with the same random draws."""

    def __init__(self, target: Target, x: Array) -> None:
        self.target, self.x, self.calls = replace(target, weights=None, prior=None), x, 0
        self._given = target, x
        if target.model.converter.levels:  # Its values come in the order of the unvaried model's.
            model, self.x = target.fitted_model.unvaried_at(x)
            self.target = replace(self.target, model=model, fixed={})

    def terms(self, table: pd.DataFrame) -> Array | None:
        return self._evaluate(table)[0].terms

    def total(self, table: pd.DataFrame) -> float:
        return self._evaluate(table)[0].log_likelihood

    def summed(self, table: pd.DataFrame) -> Array | None:
        """The values that add up to the total, or else the longest that the model added up."""
        evaluation, arrays = self._evaluate(table, watch=True)
        if not arrays or not math.isfinite(total := evaluation.log_likelihood):
            return None
        for values in (*reversed(arrays), np.concatenate(arrays)):
            for signed in (values, -values):
                if len(values) > 1 and _agree(signed.sum(), total):
                    return signed
        longest = max(arrays, key=len)
        return longest if len(longest) > 1 else None

    def in_each_cell(self, rows: Array, values: Array) -> Array:
        """The `summed` values of these rows, each under the parameters of its own levels."""
        target, x = self._given
        if not target.model.converter.levels:
            return values
        converter, found = target.fitted_model.converter, np.full(len(rows), np.nan)
        for cell, own in split_cells(target.rows, converter.levels.values()):
            point = self.target.model.converter.point(converter.in_cell(converter.values(x), cell))
            there, self.calls = _Probe(self.target, point).summed(target.rows), self.calls + 1
            if there is not None and len(there) == len(rows):
                found = np.where(np.isin(rows, own), there, found)
        return found

    def _evaluate(self, table: pd.DataFrame, watch: bool = False) -> tuple[Evaluation, list[Array]]:
        self.calls += 1
        model = self.target.model
        if table.index.name == TAG:  # A target numbers its rows afresh, which loses that name.
            model = model.altered(prepare=partial(_prepare_tagged, model.prepare))
        with suppress(FitkitError), GLOBAL_STATE, global_generators(0), np.errstate(all="ignore"):
            likelihood = replace(self.target, model=model, rows=table).likelihood()
            evaluate = partial(likelihood.evaluate, self.x, np.random.default_rng(0))
            if not watch:
                return evaluate(), []
            with summed_arrays() as arrays:
                return evaluate(), arrays
        return Evaluation(math.nan), []


def _prepare_tagged(prepare: Callable[[Any], Any] | None, data: pd.DataFrame) -> Any:
    tagged = data.rename_axis(TAG)
    return tagged if prepare is None else prepare(tagged)


def _agree(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-11, abs_tol=1e-11)


def _of_total(probe: _Probe, total: float, n: int) -> Scoring:
    """For a model that returns one number, so that `n` was taken from its table or declared."""
    target, frame = probe.target, probe.target.rows
    is_declared = target.model.n_observations is not None
    values = probe.summed(frame)
    if values is not None and (traced := trace_rows(probe.summed, frame, values)):
        rows, own_total = np.unique(traced.rows), probe.total(frame)
        # Other sums, which we did not see, might use the rows that this one leaves out.
        if _agree(values.sum(), own_total) or _agree(probe.total(frame.iloc[rows]), own_total):
            terms = probe.in_each_cell(traced.rows, values)
            scored = _with_values(traced, terms if _agree(terms.sum(), total) else None)
            return Scoring(scored, n if is_declared else len(rows))
    kept = _trace_prepared(target.model, frame, None, derive(target.seed, "prepare"))
    scored = Scored.of_terms(kept and kept.rows)._replace(assumed=True)
    if is_declared or scored.rows is None or len(scored.rows) != n:
        return Scoring(scored, n)
    return Scoring(scored, n, _idle_warnings(probe, scored.rows))


def _idle_warnings(probe: _Probe, rows: Array) -> tuple[Caution, ...]:
    """Leave out a few rows. One that is certain at the estimate still counts at another point."""
    frame, space = probe.target.rows, probe.target.fitted_model.space()

    def idle(probe: _Probe, rows: Any) -> list[int]:
        whole, every = probe.total(frame), np.arange(len(frame))
        return [row for row in rows if _agree(probe.total(frame.iloc[every != row]), whole)]

    if _agree(probe.total(frame.iloc[:1]), probe.total(frame)):
        return ()  # The model does not read its table, so leaving rows out says nothing about n.
    tried = np.unique(rows[np.linspace(0, len(rows) - 1, _ROWS_LEFT_OUT).astype(int)])
    if found := idle(probe, tried):
        elsewhere = _Probe(probe.target, space.to_user(np.full(space.dim, 0.1)))
        found = idle(elsewhere, found)
        probe.calls += elsewhere.calls
    which = f"{named('data row', frame.index[found] + 1)} (of {len(tried)} tried)"
    message = (
        f"n is assumed to be the number of rows, {len(rows):,}, because log_likelihood returns "
        f"only a total. But that total is the same without {which}, so n is too high, and BIC and "
        "AICc are wrong. Leave rows out in prepare(data), or return one value for each observation."
    )
    return (Caution("n_assumed", message),) if found else ()


def _simulated_rows(target: Target, n: int | None = None) -> Traced | None:
    n = n if target.model.n_observations is None else None
    return _trace_prepared(target.model, target.rows, n, derive(target.seed, "prepare"))


def _trace_prepared(model: Model, frame: pd.DataFrame, n: int | None, seed: int) -> Traced | None:
    """Follows one array of the prepared data. Without `n`, it is one of the commonest length."""
    if model.prepare is None:
        return Traced(np.arange(len(frame))) if n in (None, len(frame)) else None
    prepare = model.prepare

    def arrays(table: pd.DataFrame) -> list[Array]:
        with suppress(FitkitError), GLOBAL_STATE, global_generators(seed):
            data = run_prepare(prepare, model_frame(table))
            return [_as_numbers(each) for each in arrays_in(data)]
        return []

    def chosen(place: int, table: pd.DataFrame) -> Array | None:
        return found[place] if place < len(found := arrays(table)) else None

    whole = arrays(frame.reset_index(drop=True))
    lengths = [len(each) for each in whole]
    n = n or max(lengths, key=lambda length: (lengths.count(length), length), default=0)
    places = [place for place, length in enumerate(lengths) if length == n]
    # An array with many different values tells the rows apart best.
    with prepared_again(model, frame, seed):
        for place in sorted(places, key=lambda place: -len(np.unique(whole[place])))[:3]:
            if traced := trace_rows(partial(chosen, place), frame, whole[place]):
                return traced
    return None


def _as_numbers(array: Any) -> Array:
    """A float for each row, whatever the array holds."""
    cells = np.asarray(array).reshape(len(array), -1) if len(array) else np.empty((0, 1))
    if cells.dtype.kind in "biuf":
        return cells.sum(axis=1, dtype=float)
    return pd.util.hash_array(cells[:, :1].ravel().astype(str).astype(object)) / 2.0**64
