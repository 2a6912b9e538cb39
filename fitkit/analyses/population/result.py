"""A population fit: what the subjects have in common, and each one's shrunken estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fitkit.model.parameter import Parameter, fixed_values, free_names
from fitkit.results import criteria, fit_layout, scored_layout, storage
from fitkit.results.comparable import Comparable, Part
from fitkit.results.labels import Typed, typed_labels
from fitkit.results.plain import plain
from fitkit.results.result import Result
from fitkit.results.values import ParameterValues
from fitkit.results.warnings import ABOUT_THE_MODEL
from fitkit.wording import counted

_IN_DOUBT = ABOUT_THE_MODEL | {
    *("not_converged", "collapsed_weights", "monte_carlo_error"),
    *("failed_points", "population_ruled_out", "n_assumed", "not_determined"),
}


def variable_name(name: str) -> str:
    """A quantity's name among the draws. A derived one may be called like a dimension."""
    return fit_layout.variable_name(name) + "_" * (name in ("chain", "draw", "group"))


@dataclass(frozen=True, eq=False, repr=False)
class Population(Result):
    """The result of `fitkit.population`.

    Attributes:
        estimates: One row for each number about the population, with its `se` and the `lower` and
            `upper` ends of its 95% interval. `quantity` says what it is. A "mean", "sd", "effect"
            or "correlation" is on the parameter's unbounded scale (see `scales`), and a
            "typical", "shared" or "derived" value is in the user's units.
        posterior: Draws of each subject's parameters, by chain, draw and group.

    Example:
        population.estimates.query("quantity == 'effect'")
        population.individuals
    """

    estimates: pd.DataFrame
    subjects: xr.Dataset  # see `individuals.datasets`
    posterior: xr.Dataset
    ranges: xr.Dataset  # the parameters' bounds and fixed values
    rows: xr.Dataset  # each row's subject, and whether the model scored it
    data: pd.DataFrame
    meta: dict[str, Any]

    @property
    def model(self) -> str:
        """The model's name."""
        return self.meta["model"]

    @property
    def seed(self) -> int:
        """The seed that repeats this run."""
        return self.meta["seed"]

    @property
    def by(self) -> tuple[str, ...]:
        """The columns that name a subject."""
        return tuple(self.meta["labels"][0])

    @property
    def labels(self) -> list[dict[str, Typed]]:
        """Each subject's label, such as `{"subject": 7}`."""
        return typed_labels(self.meta["labels"])

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter's ranges, and its value if it was fixed."""
        return fit_layout.read_parameters(self.ranges)

    @property
    def scales(self) -> dict[str, str]:
        """Each free parameter's scale: "linear", "log", "-log", "logit" or "angle"."""
        return dict(self.meta["scales"])

    @property
    def log_likelihood(self) -> float:
        """The marginal log-likelihood, with each subject's parameters integrated out."""
        return float(self.subjects["log_likelihood"].sum())

    @property
    def log_likelihood_se(self) -> float:
        """Its Monte Carlo error."""
        return float(np.linalg.norm(self.subjects["log_likelihood_se"]))

    @property
    def n(self) -> int:
        """The number of observations."""
        return int(self.subjects["n"].sum())

    @property
    def k(self) -> int:
        """The number of means, effects, shared values, SDs and correlations."""
        return self.meta["k"]

    @property
    def aic(self) -> float:
        return criteria.aic(self.log_likelihood, self.k)

    @property
    def bic(self) -> float:
        return criteria.bic(self.log_likelihood, self.k, self.n)

    @property
    def individuals(self) -> pd.DataFrame:
        """Each subject's shrunken estimates, one row a subject. `to_frame` has their intervals."""
        index = pd.DataFrame(self.labels).set_index(list(self.by)).index
        return pd.DataFrame(self.subjects["estimate"].to_numpy(), index, self._names)

    def of(self, quantity: str) -> list[Any]:
        """The rows of `estimates` for one quantity, as named tuples."""
        chosen = self.estimates[self.estimates["quantity"] == quantity]
        return list(chosen.fillna({"term": ""}).itertuples(index=False))

    def to_frame(self) -> pd.DataFrame:
        """`estimates`, and then a row for each subject and parameter: what `--csv` prints."""
        ours = list(self.estimates.columns)
        by = [f"{column}_group" if column in ours else column for column in self.by]
        labels = pd.DataFrame([list(x.values()) for x in self.labels], columns=by, dtype=object)
        each = labels.loc[labels.index.repeat(len(self._names))].assign(
            quantity="individual",
            parameter=self._names * len(labels),
            term="",
            **{
                key: self.subjects[key].to_numpy().ravel() for key in ("estimate", "lower", "upper")
            },
        )
        return pd.concat([self.estimates, each], ignore_index=True)[[*ours[:3], *by, *ours[3:]]]

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        keys = ("model", "seed", "log_likelihood", "log_likelihood_se", "n", "k", "aic", "bic")
        means, sds = ({x.parameter: x for x in self.of(each)} for each in ("mean", "sd"))
        population = {
            row.parameter: {
                "scale": self.scales[row.parameter],
                "mean": _entry(means[row.parameter]),
                "sd": _entry(sds[row.parameter], interval=False),
                "typical": _entry(row),
                "effects": self._effects(row.parameter),
            }
            for row in self.of("typical")
        }
        shared = {row.parameter: _entry(row) for row in self.of("shared")}
        for name, entry in shared.items():
            if effects := self._effects(name):
                entry |= {"scale": self.scales[name], "effects": effects}
        pairs = self.of("correlation")
        return plain(
            {key: getattr(self, key) for key in keys}
            | {"fixed": fixed_values(self.parameters), "population": population, "shared": shared}
            | {"correlations": {f"{x.parameter},{x.term}": _entry(x, False) for x in pairs}}
            | {"derived": {row.parameter: _entry(row) for row in self.of("derived")}}
            | {"individuals": self._individuals_json(), "warnings": self.warnings}
        )

    def to_arviz(self) -> Any:
        """The subjects' draws as the installed ArviZ takes them: `az.summary(fit.to_arviz())`."""
        return storage.to_arviz(self.to_datatree())

    def headline(self) -> str:
        subjects = counted(len(self.meta["labels"]), "subject")
        return f"{self.model}: population fit of {subjects}, seed {self.seed}"

    def comparable(self) -> Comparable:
        """What `compare` needs."""
        owners = self.rows["subject"].to_numpy()
        columns = (
            self.subjects[x].values.tolist() for x in ("log_likelihood", "log_likelihood_se", "n")
        )
        scored = scored_layout.from_dataset(self.rows, owners)
        parts = [
            Part(label, value, se, n, scored=rows, noisy=self.meta["noisy"])
            for label, value, se, n, rows in zip(self.meta["labels"], *columns, scored, strict=True)
        ]
        doubts = [each for each in self.cautions() if each.code in _IN_DOUBT]
        described = (parts, self.data, owners, self.parameters, self.meta)
        return Comparable(
            "population", *described, shared_k=self.k, freedoms=self._freedoms(), doubts=doubts
        )

    def _freedoms(self) -> dict[str, bool]:
        """What all the levels of a parameter have counts also for the parameter without levels."""
        own = [(row.parameter, row.term) for row in (*self.of("sd"), *self.of("effect"))]
        found: dict[str, bool] = {}
        for name, term in own:
            stem, names = name.rpartition("[")[0], [name]
            column, levels = self.meta.get("levels", {}).get(stem.partition("[")[0], ("", ()))
            if levels and all((f"{stem}[{level}]", term) in own for _, level in levels):
                names = [stem, f"{stem} by {column}"]
            found |= {f"{each} ~ {term}" if term else f"SD of {each}": not term for each in names}
        return found | ({"correlations": False} if self.meta["settings"]["correlated"] else {})

    def parameter_values(self) -> ParameterValues:
        """What `predict` and `simulate` need."""
        names, count = free_names(parameters := self.parameters), len(self.meta["labels"])
        draws = np.stack([self.posterior[variable_name(x)].to_numpy() for x in names], axis=-1)
        draws = draws.reshape(-1, count, len(names))
        for k, (low, high) in enumerate(parameters[name].bounds for name in names):
            if parameters[names[k]].periodic:
                draws[..., k] = low + (draws[..., k] - low) % (high - low)
        described, fixed = "draws of each subject's parameters", self.meta["settings"]["fix"]
        values = list(draws.swapaxes(0, 1))
        return ParameterValues(described, names, self.meta["labels"], values, fixed, True)

    @property
    def _names(self) -> list[str]:
        return list(map(str, self.subjects["parameter"].to_numpy()))

    def _effects(self, name: str) -> dict[str, Any]:
        return {row.term: _entry(row) for row in self.of("effect") if row.parameter == name}

    def _individuals_json(self) -> list[dict[str, Any]]:
        estimates, *ends = (self.subjects[key].to_numpy() for key in ("estimate", "lower", "upper"))
        names = self._names
        return [
            {
                "group": label,
                "estimates": dict(zip(names, own, strict=True)),
                "intervals": dict(zip(names, intervals, strict=True)),
            }
            for label, own, intervals in zip(
                self.labels, estimates, np.stack(ends, -1), strict=True
            )
        ]


def _entry(row: Any, interval: bool = True) -> dict[str, Any]:
    ends = {"interval": [row.lower, row.upper]} if interval else {}
    return {"estimate": row.estimate, "se": row.se, **ends}
