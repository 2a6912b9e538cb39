"""The result of a recovery study."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fitkit.analyses.recover.statistics import (
    CRITERIA,
    Agreement,
    agreement,
    errors,
    interval_coverage,
    shares,
    verdict,
    wins,
)
from fitkit.analyses.recover.warnings import recovery_warnings
from fitkit.errors import InputError
from fitkit.model.parameter import Parameter, free_names
from fitkit.results import storage
from fitkit.results.fit_layout import parameter_table, read_parameters
from fitkit.results.group import FLAT
from fitkit.results.labels import Typed, describe_label, typed_labels
from fitkit.results.observed import dataset_to_frame, frame_to_dataset
from fitkit.results.plain import plain
from fitkit.results.result import Result
from fitkit.space import Array
from fitkit.wording import counted

_TIDY = ("model", "parameter", "dataset", "group", "true", "estimate", "standard_error", "error")
_ENDS = ("lower", "upper")
_UNBOUNDED = Parameter((-math.inf, math.inf), (-1, 1))


@dataclass(frozen=True, eq=False, repr=False)
class Recovery(Result):
    """The result of `fitkit.recover`: each model's simulated data sets, fitted by every model.

    Example:
        recovery.summary()[["correlation", "verdict"]]
        recovery.confusion("aic")
    """

    parameters: dict[str, dict[str, Parameter]]  # by model, as fixed for this study
    fits: xr.Dataset  # by true_model, dataset, fitted_model and parameter
    data: pd.DataFrame  # the real table, whose design the simulations used
    meta: dict[str, Any]  # settings, seed, versions, the models' sources and hashes

    @property
    def models(self) -> tuple[str, ...]:
        return tuple(self.parameters)

    @property
    def datasets(self) -> int:
        """How many each model simulated."""
        return self.fits.sizes["dataset"]

    @property
    def seed(self) -> int:
        return self.meta["seed"]

    @property
    def labels(self) -> list[dict[str, Typed]]:
        """For each data set, the group whose design it has."""
        return typed_labels([json.loads(label) for label in self.fits["label"].to_numpy()])

    @property
    def warnings(self) -> list[dict[str, str]]:
        return [warning._asdict() for warning in recovery_warnings(self)]

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The fits that failed, and why."""
        found = self.fits["error"].to_dataframe().reset_index()
        return found[found["error"] != ""].to_dict("records")

    @property
    def is_complete(self) -> bool:
        return not self.failures

    def quantity(self, model: str, name: str) -> Parameter:
        """A model's parameter; or for a derived quantity, one on an unbounded linear scale."""
        return self.parameters[model].get(name, _UNBOUNDED)

    def summary(self) -> pd.DataFrame:
        """How well each model's own fits found each free parameter and derived quantity again.

        `bias` and `rmse` are in the parameter's units. `correlation` is on its own scale: log or
        circular. `interval_coverage` is how often the 95% profile interval held the truth, in all
        fits. `coverage` is how often 1.96 standard errors reached it, in the fits that have one.
        """
        rows = []
        for model, name in self._free():
            truth, estimate, standard_error, notes = self._own(model, name)
            axis = self.quantity(model, name).axis
            held = interval_coverage(axis, truth, estimate, self._ends(model, name))
            found = agreement(axis, truth, estimate, standard_error)
            flat = sum(FLAT in note for note in notes[np.isnan(standard_error)])
            judged = verdict(found.correlation, flat / max(found.datasets, 1))
            rows.append((model, name, *found, judged, held))
        columns = ["model", "parameter", *Agreement._fields, "verdict", "interval_coverage"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:2])

    def to_frame(self) -> pd.DataFrame:
        """True against recovered, one row per model, free parameter and data set."""
        rows, groups = [], [describe_label(label) for label in self.labels]
        for model, name in self._free():
            truth, estimate, standard_error, _ = self._own(model, name)
            error = errors(self.quantity(model, name).axis, truth, estimate)
            columns = zip(
                groups,
                truth,
                estimate,
                standard_error,
                error,
                *self._ends(model, name),
                strict=True,
            )
            rows += [(model, name, number, *row) for number, row in enumerate(columns, 1)]
        return pd.DataFrame(rows, columns=[*_TIDY, *_ENDS])

    def confusion(self, criterion: str = "bic") -> pd.DataFrame:
        """P(winner | true model): a row for each true model, which sums to 1."""
        return self._matrix(shares(self._wins(criterion)), "true_model", "winner")

    def inverse_confusion(self, criterion: str = "bic") -> pd.DataFrame:
        """P(true model | winner), with all models equally likely beforehand.

        A row for each winner, which sums to 1; or is NaN, if that model never won.
        """
        return self._matrix(shares(shares(self._wins(criterion)).T), "winner", "true_model")

    def to_json(self) -> dict[str, Any]:
        """What `fitkit recover --json` prints."""
        rows = self.summary().reset_index().to_dict("records")
        for row in rows:
            values = self._own(row["model"], row["parameter"])
            row |= dict(zip(("true", "estimates", "standard_errors"), values, strict=False))
            row["intervals"] = self._ends(row["model"], row["parameter"]).T
        result = {
            "models": self.models,
            "method": self.meta["settings"]["method"],
            "seed": self.seed,
            "datasets": self.datasets,
            "true_values": self.meta["true_values"],
            "groups": self.labels,
            "parameters": rows,
        }
        if len(self.models) > 1:
            for matrix in (self.confusion, self.inverse_confusion):
                result[matrix.__name__] = {each: matrix(each).to_dict("index") for each in CRITERIA}
        return plain(result | {"failures": self.failures, "warnings": self.warnings})

    def to_datatree(self) -> xr.DataTree:
        groups = {"recovery": self.fits, "observed_data": frame_to_dataset(self.data)}
        for number, each in enumerate(self.parameters.values(), 1):
            names = np.array(list(each), dtype=object)
            groups[f"parameters_{number}"] = parameter_table(each).assign_coords(parameter=names)
        return storage.make_tree("recovery", self.meta, groups)

    @classmethod
    def from_datatree(cls, tree: xr.DataTree) -> "Recovery":
        meta = storage.meta_of(tree)
        parameters = {
            model: read_parameters(tree[f"parameters_{number}"].to_dataset())
            for number, model in enumerate(meta["models"], 1)
        }
        data = dataset_to_frame(tree["observed_data"].to_dataset())
        return cls(parameters, tree["recovery"].to_dataset(), data, meta)

    def headline(self) -> str:
        source = "fitted" if self.meta["true_values"] == "fits" else "plausible"
        each = " each" if len(self.models) > 1 else ""
        sets = counted(self.datasets, "simulated data set")
        return f"Recovery of {', '.join(self.models)}: {sets}{each}, from {source} parameter values"

    def _free(self) -> list[tuple[str, str]]:
        derived = self.meta.get("derived", {})
        return [
            (model, name)
            for model, each in self.parameters.items()
            for name in (*free_names(each), *derived.get(model, ()))
        ]

    def _ends(self, model: str, name: str) -> Array:
        """The lower and the upper ends of the intervals, where a model fitted its own data."""
        own = self.fits.sel(true_model=model, fitted_model=model, parameter=name)
        return np.array([own.get(end, np.full(self.datasets, np.nan)) for end in _ENDS])

    def _own(self, model: str, name: str) -> list[Array]:
        """Truth, estimate, standard error and its note, where a model fitted its own data."""
        own = self.fits.sel(true_model=model, fitted_model=model, parameter=name)
        keys = ("true_value", "estimate", "standard_error", "standard_error_note")
        return [own[key].to_numpy() for key in keys]

    def _wins(self, criterion: str) -> Array:
        if str(criterion).lower() not in CRITERIA:
            raise InputError(f"criterion must be 'aic' or 'bic', not {criterion!r}.")
        return wins(self.fits[criterion.lower()].to_numpy())

    def _matrix(self, values: Array, rows: str, columns: str) -> pd.DataFrame:
        return pd.DataFrame(
            values, pd.Index(self.models, name=rows), pd.Index(self.models, name=columns)
        )
