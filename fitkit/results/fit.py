"""A model fitted to data, group by group."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fitkit.model.parameter import Parameter, fixed_values, free_names
from fitkit.results import fit_layout, scored_layout, storage
from fitkit.results.comparable import Comparable, Part
from fitkit.results.group import GroupFit
from fitkit.results.intervals import Across, Derived, across
from fitkit.results.labels import Typed
from fitkit.results.plain import plain
from fitkit.results.result import ModelResult
from fitkit.space import Array

_CRITERIA = ("log_likelihood", "log_likelihood_se", "aic", "aicc", "bic")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ModelResult):
    """The result of `fitkit.fit`.

    With groups, each number is a pandas Series and each set of numbers a DataFrame, indexed by
    group and NaN where a group failed. Without, they are a float and a dict.

    Example:
        print(fit)                                   # the estimates, criteria and warnings
        fit.estimates["mu"], fit.standard_errors["mu"], fit.bic
        fit.to_frame().to_csv("estimates.csv")
    """

    parameters: dict[str, Parameter]  # all of them, as fixed for this fit
    groups: tuple[GroupFit, ...]  # one, with an empty label, when the fit has no groups
    data: pd.DataFrame  # as it was read
    row_groups: Array  # for each row of `data`, its position in `groups`
    meta: dict[str, Any]  # settings, seed, versions, the model's source and hashes

    @property
    def method(self) -> str:
        """The optimiser's name."""
        return self.meta["settings"]["method"]

    @property
    def objective(self) -> str:
        """`ml` for maximum likelihood, or `map` when the model has a prior."""
        return self.meta["objective"]

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that were estimated."""
        return free_names(self.parameters)

    @property
    def fixed(self) -> dict[str, float]:
        """The values of the parameters that were held."""
        return fixed_values(self.parameters)

    @property
    def estimates(self) -> Any:
        """The best value of each free parameter, in its own units."""
        return self._per_parameter("x")

    @property
    def standard_errors(self) -> Any:
        """How well the data determine each free parameter; NaN where there is no such error."""
        return self._per_parameter("standard_errors")

    @property
    def robust_standard_errors(self) -> Any:
        """Sandwich errors, which stay valid if the rows are independent but the model is wrong.

        NaN where there is no usual error, for a noisy model, and if the rows' values are unknown.
        """
        return self._per_parameter("robust_standard_errors")

    @property
    def level(self) -> float:
        """The confidence level of the intervals."""
        return self.meta["settings"].get("level") or 0.95

    @property
    def derived_names(self) -> tuple[str, ...]:
        """The quantities that the model's `derived` gave."""
        return tuple(dict.fromkeys(name for group in self.groups for name in group.derived))

    @property
    def derived(self) -> Any:
        """The estimate of each derived quantity."""
        names = self.derived_names
        rows = [
            {x: group.derived.get(x, Derived()).estimate for x in names} for group in self.groups
        ]
        return pd.DataFrame(rows, self._index()) if self.by else rows[0]

    @property
    def intervals(self) -> Any:
        """(lower, upper) for each free parameter and derived quantity; NaN if there is none.

        With groups, a DataFrame whose columns are such as `("mu", "lower")`.
        """
        names = (*self.free, *self.derived_names)
        rows = [[group.interval(name)[:2] for name in names] for group in self.groups]
        if not self.by:
            return dict(zip(names, rows[0], strict=True))
        columns = pd.MultiIndex.from_product([names, ["lower", "upper"]])
        return pd.DataFrame(np.reshape(rows, (len(rows), len(columns))), self._index(), columns)

    @property
    def across_groups(self) -> dict[str, Across]:
        """For each quantity, the `mean` and `median` of the groups' estimates, and the mean's t
        `interval`. The mean is geometric for log scales and ratios, and circular for angles.
        Groups without a maximum are left out.
        """
        summaries, groups = {}, [group for group in self.groups if not group.unbounded]
        for index, name in enumerate(self.free):
            axis, values = self.parameters[name].axis, np.array([x.x[index] for x in groups])
            circle = axis.bounds if axis.periodic else None
            summaries[name] = across(values, self.level, log=axis.log, circle=circle)
        for name in self.derived_names:
            values = np.array([group.derived.get(name, Derived()).estimate for group in groups])
            summaries[name] = across(values, self.level, log="/" in name and "] - " not in name)
        return summaries

    @property
    def log_likelihood(self) -> Any:
        """At the estimates, without any prior."""
        return self._per_group("log_likelihood")

    @property
    def log_likelihood_se(self) -> Any:
        """Its standard error from the model's noise; 0 for an exact likelihood."""
        return self._per_group("log_likelihood_se")

    @property
    def aic(self) -> Any:
        """2 k - 2 log-likelihood. Lower is better."""
        return self._per_group("aic")

    @property
    def aicc(self) -> Any:
        """AIC corrected for few observations; NaN if there are too few."""
        return self._per_group("aicc")

    @property
    def bic(self) -> Any:
        """k log n - 2 log-likelihood. Lower is better."""
        return self._per_group("bic")

    @property
    def n(self) -> Any:
        """The number of observations."""
        return self._per_group("n")

    @property
    def k(self) -> int:
        """The number of free dimensions: a simplex has one fewer than it has elements.

        A group that lacks a level has fewer still. Each group's own is in `to_frame()`.
        """
        return max(group.k for group in self.groups)

    @property
    def vary(self) -> dict[str, str]:
        """For each parameter that varies, the column by which it does."""
        return {name: column for name, (column, _) in self.meta.get("levels", {}).items()}

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """For each parameter that varies, its levels. The others are contrasted with the first."""
        stored = self.meta.get("levels", {}).items()
        return {name: tuple(label for _, label in pairs) for name, (_, pairs) in stored}

    def rows_of(self, position: int) -> pd.DataFrame:
        """The data of `groups[position]`, indexed from 0."""
        return self.data[self.row_groups == position].reset_index(drop=True)

    def pointwise(self) -> pd.Series:
        """The log-likelihood of each row of `data` at the estimates.

        NaN for a row that the model did not score, and where the rows' values are not known.

        Example:
            fit.data.assign(log_likelihood=fit.pointwise()).nsmallest(5, "log_likelihood")
        """
        values = scored_layout.pointwise([group.scored for group in self.groups], self.row_groups)
        return pd.Series(values, self.data.index, name="log_likelihood")

    def comparable(self) -> Comparable:
        """What `fitkit.compare` reads."""
        parts = [
            Part(
                *(x.label, x.log_likelihood, x.log_likelihood_se, x.n, x.k, x.scored),
                *(x.warnings, x.error or x.unbounded, x.noisy),
            )
            for x in self.groups
        ]
        return Comparable("fit", parts, self.data, self.row_groups, self.parameters, self.meta)

    def headline(self) -> str:
        kind = "MAP" if self.objective == "map" else "maximum-likelihood"
        title, group = f"{self.model}: {kind} fit", self.groups[0]
        if self.by:
            return f"{title} of {len(self.groups)} groups by {', '.join(self.by)}"
        error = f" ± {group.log_likelihood_se:.2g}" if group.noisy else ""
        return (
            f"{title}, log-likelihood {group.log_likelihood:.3f}{error}, AIC {group.aic:.2f}, "
            f"BIC {group.bic:.2f} (n = {group.n}, k = {group.k})"
        )

    def summary(self) -> pd.DataFrame:
        """One row per parameter and derived quantity; with groups, one row per group."""
        if self.by:
            return self.to_frame().iloc[:, len(self.by) :].set_axis(self._index())
        (group,) = self.groups
        rows = zip(group.x, group.standard_errors, group.se_reasons, strict=True)
        table = dict(zip(self.free, rows, strict=True))
        table |= {name: (value, np.nan, "fixed") for name, value in self.fixed.items()}
        table |= group.derived
        names = [*self.parameters, *group.derived]
        return pd.DataFrame(
            [(*table[x], *group.interval(x)[:2], group.interval(x).note) for x in names],
            index=pd.Index(names, name="parameter"),
            columns=["estimate", "standard_error", "note", "lower", "upper", "interval_note"],
        )

    def to_frame(self) -> pd.DataFrame:
        """One tidy row per group: what `fitkit show --csv` prints."""
        pairs = zip(self.labels, self.groups, strict=True)
        frame = pd.DataFrame([self._row(label, group) for label, group in pairs], dtype=object)
        counts = dict.fromkeys(("n", "starts", "starts_at_best", "evaluations"), "Int64")
        return frame.infer_objects().astype(counts)

    def to_json(self) -> dict[str, Any]:
        """What `fitkit show --json` prints."""
        pairs = zip(self.labels, self.groups, strict=True)
        head: dict[str, Any] = {
            "model": self.model,
            "method": self.method,
            "objective": self.objective,
        }
        head |= {"vary": self.vary} if self.vary else {}
        fits = [self._group_json(label, group) for label, group in pairs]
        summaries = {"across_groups": self.across_groups} if self.by else {}
        return plain({**head, "seed": self.seed, "level": self.level, "fits": fits, **summaries})

    def to_datatree(self) -> xr.DataTree:
        groups = fit_layout.to_datasets(self.parameters, self.groups, self.data, self.row_groups)
        return storage.make_tree("fit", self.meta, groups)

    @classmethod
    def from_datatree(cls, tree: xr.DataTree) -> "Fit":
        return cls(*fit_layout.from_datasets(tree), storage.meta_of(tree))

    def _index(self) -> pd.Index:
        labels = [tuple(label.values()) for label in self.labels]
        index = pd.MultiIndex.from_tuples(labels, names=self.by)
        return index if len(self.by) > 1 else index.get_level_values(0)

    def _per_group(self, name: str) -> Any:
        values = [getattr(group, name) if group.ok else np.nan for group in self.groups]
        return pd.Series(values, self._index(), name=name) if self.by else values[0]

    def _per_parameter(self, name: str) -> Any:
        rows = [getattr(group, name) for group in self.groups]
        if self.by:
            return pd.DataFrame(np.array(rows), self._index(), list(self.free))
        return self._named(rows[0].tolist())

    def _named(self, values: Sequence[Any] | Array) -> dict[str, Any]:
        return dict(zip(self.free, values, strict=True))

    def _numbers(self, group: GroupFit) -> dict[str, Any]:
        numbers = {"n": group.n if group.ok else None, "k": group.k}
        numbers |= {name: getattr(group, name) for name in _CRITERIA}
        return numbers | ({"log_prior": group.log_prior} if self.objective == "map" else {})

    def _group_json(self, label: dict[str, Typed], group: GroupFit) -> dict[str, Any]:
        entry = {
            "group": label,
            "status": group.status,
            **({} if group.ok else {"error": group.error}),
            **self._numbers(group),
            "estimates": self._named(group.x),
            "standard_errors": self._named(group.standard_errors),
            "robust_standard_errors": self._named(group.robust_standard_errors),
            "fixed": self.fixed,
            **_effort(group),
            "warnings": group.warnings,
            "noisy": group.noisy,
            "n_assumed": group.n_assumed,
            "standard_error_method": group.se_method,
        }
        notes = {name: note for name, note in self._named(group.se_reasons).items() if note}
        rivals = [
            {"estimates": self._named(rival.x), "value": rival.value, "share": rival.share}
            for rival in group.rivals
        ]
        notes |= {name: each.se_note for name, each in group.derived.items() if each.se_note}
        entry |= {"standard_error_notes": notes, "rival_optima": rivals}
        return entry | self._intervals_json(group)

    def _intervals_json(self, group: GroupFit) -> dict[str, Any]:
        ends = {name: each[:2] for name, each in group.intervals.items()}
        return {
            "intervals": {name: ends[name] for name in self.free if name in ends},
            "interval_method": group.interval_method,
            "interval_notes": {name: x.note for name, x in group.intervals.items() if x.note},
            "derived": {
                name: {"estimate": each.estimate, "se": each.se, "interval": ends.get(name)}
                for name, each in group.derived.items()
            },
        }

    def _row(self, label: dict[str, Typed], group: GroupFit) -> dict[str, Any]:
        """Our columns keep their names; a user's that clashes, such as `k`, gets a suffix."""
        head = {"model": self.model, "status": group.status, **self._numbers(group)}
        codes = " ".join(dict.fromkeys(warning.code for warning in group.warnings))
        tail = {**_effort(group), "warnings": codes, "error": group.error or ""}
        taken = {*head, *tail}

        def unused(name: str, suffix: str) -> str:
            while name in taken:
                name += suffix
            taken.add(name)
            return name

        row: dict[str, Any] = {unused(name, "_group"): value for name, value in label.items()}
        columns = {name: unused(name, "_estimate") for name in self.parameters}
        values, errors = self._named(group.x) | self.fixed, self._named(group.standard_errors)
        row |= head
        for name, column in columns.items():
            row[column] = values[name]
            if name in errors:
                row[unused(f"{column}_se", "_")] = errors[name]
        # Newer columns come last and are named last, so that the older keep place and name.
        row |= tail
        for name in (*self.free, *self.derived_names):
            if name not in columns:
                column = columns[name] = unused(name, "_estimate")
                row[column], row[unused(f"{column}_se", "_")], _ = group.derived.get(
                    name, Derived()
                )
            for end, value in zip(("lower", "upper"), group.interval(name), strict=False):
                row[unused(f"{columns[name]}_{end}", "_")] = value
        for name, error in self._named(group.robust_standard_errors).items():
            row[unused(f"{columns[name]}_robust_se", "_")] = error
        notes = ". ".join(f"{name}: {x.note}" for name, x in group.intervals.items() if x.note)
        row[unused("interval_method", "_")] = group.interval_method
        return row | {unused("interval_notes", "_"): notes}


def _effort(group: GroupFit) -> dict[str, int]:
    return {
        "starts": len(group.starts),
        "starts_at_best": group.starts_at_best,
        "evaluations": group.evaluations,
    }
