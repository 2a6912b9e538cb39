"""The gallery's models on the public data sets, with their reference maxima.

The data are not in this repository: FITKIT_PUBLIC_DATA names their folder. The NIST problems of
that folder are in `benchmarks.nist_problems`.
"""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import fitkit
from fitkit.model.loading import as_model

ROOT = Path(__file__).parent.parent
GALLERY = ROOT / "models"

# For each model: its data file, and the columns that split it into separate fits.
SOURCES = {
    "psychometric": ("ibl_2afc/trials.csv", ["session"]),
    "repeat": ("ibl_2afc/trials.csv", ["session"]),
    "mixture": ("vwm_colour/trials.csv", ["subject", "set_size"]),
    "delta": ("bandit/trials.csv", ["subject"]),
    "two_rates": ("bandit/trials.csv", ["subject"]),
    "ddm": ("roitman_rt/trials.csv", ["monkey"]),
    "fixed_criterion": ("visvest_unity/trials.csv", ["subject"]),
    "bayes_observer": ("timing/trials.csv", ["subject"]),
    "sir_poisson": ("flu_1978/cases.csv", []),
    "sir_negbin": ("flu_1978/cases.csv", []),
}
# Together these make the 101 fits on which optimisers are compared from a single start.
ONE_START_MODELS = ("repeat", "mixture", "two_rates", "fixed_criterion")


@dataclass(frozen=True)
class Plain:
    """A fit as an optimiser sees it. `bounds` and `plausible` have shape (D, 2)."""

    fun: Callable[[np.ndarray], float]  # the negative log-likelihood; infinite where it fails
    bounds: np.ndarray
    plausible: np.ndarray
    periodic: np.ndarray  # one flag for each variable
    minimum: float


@dataclass(frozen=True)
class RealFit:
    """One model on one group's rows, with the best log-likelihood known and where it lies."""

    data_set: str
    model: "fitkit.Model"
    group: dict[str, int]
    data: pd.DataFrame
    log_likelihood: float
    estimates: dict[str, float]

    @property
    def label(self) -> str:
        return " ".join([self.model.name, *(f"{key}={value}" for key, value in self.group.items())])

    def plain(self) -> Plain:
        names, ranges = list(self.model.parameters), self.model.parameters.values()
        prepared, log_likelihood = self.model.prepare(self.data), self.model.log_likelihood

        def fun(x: np.ndarray) -> float:
            params = dict(zip(names, np.ravel(x).tolist(), strict=True))
            with np.errstate(all="ignore"):
                total = float(np.sum(log_likelihood(params, prepared)))
            return -total if np.isfinite(total) else np.inf

        return Plain(
            fun,
            np.array([each.bounds for each in ranges], dtype=float),
            np.array([each.plausible or each.bounds for each in ranges], dtype=float),
            np.array([each.periodic for each in ranges]),
            -self.log_likelihood,
        )


def public_folder() -> Path:
    folder = Path(os.environ.get("FITKIT_PUBLIC_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        raise SystemExit(f"No public data at {folder}: set FITKIT_PUBLIC_DATA.")
    return folder


def gallery_model(name: str) -> "fitkit.Model":
    return as_model(GALLERY / f"{name}.py")


def real_fits(models: Iterable[str] = SOURCES) -> list[RealFit]:
    """Every group that has a reference, for the named models."""
    return [fit for name in models for fit in _fits_of(name)]


def real_fit(model: str, **group: int) -> RealFit:
    """One fit, such as `real_fit("repeat", session=14)`."""
    (fit,) = (fit for fit in _fits_of(model) if fit.group == group)
    return fit


def _fits_of(name: str) -> Iterable[RealFit]:
    file, by = SOURCES[name]
    path, model = public_folder() / file, gallery_model(name)
    table, references = pd.read_csv(path), pd.read_csv(path.with_name("references.csv"))
    for row in references[references["model"] == name].to_dict("records"):
        group = {column: row[column] for column in by}
        rows = table[(table[by].to_numpy() == list(group.values())).all(axis=1)]
        estimates = {parameter: row[parameter] for parameter in model.parameters}
        yield RealFit(
            path.parent.name, model, group, rows.reset_index(drop=True), row["loglik"], estimates
        )


def summed(model: fitkit.Model, noise: float = 0.0) -> fitkit.Model:
    """The model returning one total, with normal noise of this SD added."""

    def exact(params, data):
        return model.log_likelihood(params, data).sum()

    def noisy(params, data, rng):
        return exact(params, data) + rng.normal(0, noise)

    def count(data):
        return max(np.size(column) for column in data.values() if isinstance(column, np.ndarray))

    return replace(model, log_likelihood=noisy if noise else exact, n_observations=count)
