"""The likelihood of a model whose parameters differ between the levels of a column.

The user's model is called once on each cell's rows, with that cell's values, and the results are
added. That is the same model only if splitting the rows changes nothing, so this is tested first.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from fitkit.errors import InputError
from fitkit.model.definition import Model
from fitkit.model.levels import Cell, describe_cell, split_cells
from fitkit.model.likelihood import Evaluation, Likelihood, NoRowsError
from fitkit.model.splitting import Finding, Split, part_of
from fitkit.model.user_code import ModelError
from fitkit.model.varied_prior import varied_prior
from fitkit.space import Array
from fitkit.wording import as_argument, listed

_REMEMBERED = 16  # evaluations of each cell


def likelihood_of(model: Model, frame: pd.DataFrame, seed: int = 0, **options: Any) -> Likelihood:
    """Any model bound to some rows. The arguments are those of `Likelihood`."""
    kind = VariedLikelihood if model.converter.levels else Likelihood
    return kind(model, frame, seed, **options)


class VariedLikelihood(Likelihood):
    """Its values come in the order in which the model returns them for all the rows at once."""

    def _bind(self, frame: pd.DataFrame, seed: int) -> None:
        converter, self._seed, self._frame = self.model.converter, seed, frame
        found = split_cells(frame, converter.levels.values())
        self._cells = [cell for cell, _ in found]
        self._names = [converter.names_in(cell) for cell in self._cells]
        self._split = Split.of(self.model, frame, [rows for _, rows in found], seed)
        self._simulated = None  # Each cell has its own.
        self._require_rows()
        whole = self._split.whole
        self.data, self.rough_sd, self._parts = whole.data, whole.rough_sd, self._split.parts
        self._finding: Finding | None = None
        self._remembered: dict[int, Callable[..., Evaluation]] = {}
        self._test()
        if self.model.log_likelihood is None:
            self._share_simulation()

    def _own_prior(self) -> Callable[[dict[str, float]], float]:
        return varied_prior(self.model)

    def score(
        self,
        params: dict[str, float],
        rng: np.random.Generator | None = None,
        *,
        final: bool = False,
        rough: bool = False,
        skip_errors: bool = False,
    ) -> Evaluation:
        parts, how = [], {"final": final, "rough": rough, "skip_errors": skip_errors}
        for number in self._parts:
            parts.append(self._score_cell(number, params, rng, how))
            if not parts[-1].log_likelihood > -math.inf and self._weights is None:
                return parts[-1]._replace(size=0, terms=None)
        total = sum(each.log_likelihood for each in parts)
        if self._finding is None and total > -math.inf:  # No point of the first test was finite.
            self._test([self._values_in(number, params) for number in self._parts])
        return self._joined(parts, total)

    def count_observations(self, size: int) -> int:
        if self._weights is not None:
            return len(self._weights.rows)
        return self._split.whole.count_observations(size)

    def simulator_warnings(self, x: Array, rng: np.random.Generator) -> tuple[tuple[str, str], ...]:
        found: dict[str, str] = {}
        for number, part in self._parts.items():
            own = part.model.converter.point(self._values_in(number, self.params(x)))
            found = dict(part.simulator_warnings(own, rng)) | found
        return tuple(found.items())

    def _values_in(self, number: int, params: dict[str, float]) -> dict[str, float]:
        return {name: params[own] for name, own in self._names[number].items()}

    def _score_cell(self, number: int, params: Any, rng: Any, how: dict[str, bool]) -> Evaluation:
        try:
            if number in self._remembered and not how["final"]:
                values = [params[own] for own in self._names[number].values()]
                return self._remembered[number](how["skip_errors"], *values)
            return self._parts[number].score(self._values_in(number, params), rng, **how)
        except ModelError as error:
            raise ModelError(f"Where {describe_cell(self._cells[number])}, {error}") from None

    def _score_exact(self, number: int, skip_errors: bool, *values: float) -> Evaluation:
        own = dict(zip(self._names[number], values, strict=True))
        return self._parts[number].score(own, skip_errors=skip_errors)

    def _joined(self, parts: list[Evaluation], total: float) -> Evaluation:
        fields: Any = Evaluation._make(zip(*parts, strict=True))  # each with a value for each part
        finding, terms = self._finding or Finding(), None
        if finding.order is not None and sum(fields.size) == len(finding.order):
            terms = np.concatenate(fields.terms).take(finding.order)
        if self._weights is not None and self.model.log_likelihood is not None:
            total = self._weights.total(terms, total)
        return Evaluation(
            total,
            math.hypot(*fields.sd),
            size=finding.size,
            like_probabilities=all(fields.like_probabilities),
            cut_off=any(fields.cut_off),
            error=max(fields.error),
            skipped=sum(fields.skipped),
            terms=terms,
        )

    def _test(self, points: list[dict[str, float]] | None = None) -> None:
        try:
            finding = self._split.test(self._seed, points)
        except ModelError as error:
            finding = Finding(f"the model works on the rows together, but on a part {error}")
        if finding and finding.change:
            raise InputError(_refusal(self.model, finding.change))
        self._finding = finding
        if finding and finding.is_exact and not self.takes_rng:
            # So a step in one level's value calls the model on that level's rows alone.
            remember = lru_cache(_REMEMBERED)
            self._remembered = {x: remember(partial(self._score_exact, x)) for x in self._parts}

    def _require_rows(self) -> None:
        """`prepare` may drop a whole level, such as practice trials."""
        scored = {name for number in self._split.parts for name in self._names[number].values()}
        for cell, names in zip(self._cells, self._names, strict=True):
            for name in set(names.values()) & set(self.model.converter.reported) - scored:
                raise NoRowsError(_no_rows(self.model, cell, name))

    def _share_simulation(self) -> None:
        """Give each cell's estimator its own weights, and its share of the variance."""
        whole, weights = self._split.whole, self._weights
        if weights is not None:
            order = self._finding.order if self._finding else None
            if order is None or len(order) != len(weights.all):
                raise weights.mismatch("simulate's rows cannot be matched with those of the levels")
            ends = np.cumsum([part.simulated.n for part in self._parts.values()])
            shares = zip(
                self._parts, np.split(weights.all[np.argsort(order)], ends[:-1]), strict=True
            )
            self._parts = {
                number: Likelihood(
                    whole.model,
                    part_of(self._frame, self._split.rows[number]),
                    self._seed,
                    weights=own,
                )
                for number, own in shares
                if own.any()
            }
        for part in self._parts.values():
            part.simulated.become_part_of(whole.simulated)


def _no_rows(model: Model, cell: Cell, name: str) -> str:
    held = as_argument(f"{name}={sum(model.converter.elements[name].axis.plausible) / 2:.3g}")
    return (
        f"prepare leaves no rows where {describe_cell(cell)}, so {name} cannot be estimated. "
        f"Remove those rows from the data, or hold it at any value: --fix {held}."
    )


def _refusal(model: Model, change: str) -> str:
    name, (column, labels) = next(iter(model.converter.levels.items()))
    columns = listed(list(dict.fromkeys(x.column for x in model.converter.levels.values())))
    return (
        f"Splitting the rows by {columns} changes the model, so --vary cannot be used. With equal "
        f"values at every level, {change}. This happens if the model carries history from one "
        "level to another, if prepare looks across rows (as centring does) or sets global "
        "variables, or if log_likelihood adds a penalty that belongs in log_prior. Centre such a "
        "column in the data file, or give the parameter a value for each level in the model file:\n"
        f"    {name!r}: Parameter(..., size={len(labels)})\n"
        f"    level = data[{column!r}].map({_numbered(list(labels))}).to_numpy()\n"
        f"    {name} = params[{name!r}][level]  # one value for each row"
    )


def _numbered(keys: list[str]) -> str:
    is_numeric = not pd.to_numeric(pd.Series(keys), errors="coerce").isna().any()
    is_literal = is_numeric or set(keys) <= {"True", "False"}
    pairs = [f"{key if is_literal else repr(key)}: {index}" for index, key in enumerate(keys)]
    return "{" + ", ".join(pairs[:6] + ["..."] * (len(pairs) > 6)) + "}"
