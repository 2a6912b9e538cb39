"""How often 95% intervals hold the truth, on data simulated from four gallery models.

python -m benchmarks.coverage [--datasets N] [--models NAME ...] [--noise SD] [--fresh]

Each data set has the design of the gallery's first subject, and true values drawn evenly from the
plausible ranges. Every fit counts. A Wald interval that lacks its standard error counts as a miss,
and "Wald, with SE" leaves those out. To save time, fits have 3 starts and no posterior over optima.
A run that is interrupted carries on from benchmarks/results/coverage.
"""

import argparse
import warnings
from functools import cache

import numpy as np
import pandas as pd

import fitkit
from benchmarks.public_models import GALLERY, gallery_model, summed
from benchmarks.store import Store

DESIGNS = {
    "psychometric": "choices",
    "delta": "bandit",
    "mixture": "colours",
    "two_rates": "bandit",
}
COLUMNS = ["dataset", "parameter", "true", "estimate", "se", "lower", "upper", "stops"]
STARTS = 3


@cache
def design(name: str) -> tuple["fitkit.Model", pd.DataFrame]:
    table = pd.read_csv(GALLERY / "data" / f"{DESIGNS[name]}.csv")
    return gallery_model(name), table[table["subject"] == 1] if "subject" in table else table


def simulated(name: str, number: int) -> tuple[dict[str, float], pd.DataFrame]:
    (model, rows), rng = design(name), np.random.default_rng([number, *name.encode()])
    truth = {key: rng.uniform(*each.axis.plausible) for key, each in model.parameters.items()}
    responses = model.simulate(truth, model.prepare(rows), rng)
    return truth, rows.assign(**{model.response[0]: responses})


def one_fit(name: str, number: int, noise: float) -> list[list[object]]:
    model, (truth, data) = design(name)[0], simulated(name, number)
    model = summed(model, noise) if noise else model
    fit = fitkit.fit(model, data, starts=STARTS, draws=0, seed=number, jobs=1, quiet=True)
    rows = []
    for key, true in truth.items():
        estimate, found = fit.estimates[key], fit.groups[0].interval(key)
        if model.parameters[key].periodic:
            true += 2 * np.pi * round((estimate - true) / (2 * np.pi))
        numbers = (true, estimate, fit.standard_errors[key], found.lower, found.upper)
        rows.append([number, key, *(f"{x:.5g}" for x in numbers), " ".join(found.stops).strip()])
    return rows


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    wald = (rows["true"] - rows["estimate"]).abs() <= 1.96 * rows["se"]
    stops = rows["stops"].fillna("").astype(str)
    shares = {
        "profile": rows["true"].between(rows["lower"], rows["upper"]),
        "Wald": wald,
        "Wald, with SE": wald.astype(float).where(rows["se"].notna()),
        "reach a bound": stops.str.contains("bound"),
        "approximate": stops.str.contains("approximate"),
    }
    grouped = pd.DataFrame(shares).groupby(rows["parameter"], sort=False)
    return (100 * grouped.mean()).round(1).assign(fits=grouped.size())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=400)
    parser.add_argument("--models", nargs="+", default=list(DESIGNS), choices=list(DESIGNS))
    parser.add_argument("--noise", type=float, default=0.0, help="SD added to each call")
    parser.add_argument("--fresh", action="store_true", help="discard the stored results")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fitkit.FitkitWarning)
    suffix = f"_noise_{arguments.noise:g}" if arguments.noise else ""
    stores = {name: Store("coverage", name + suffix, COLUMNS, 1) for name in arguments.models}
    for name, store in stores.items():
        if arguments.fresh:
            store.clear()
        for number in sorted(set(range(arguments.datasets)) - set(store.read()["dataset"])):
            store.add(one_fit(name, number, arguments.noise))
    print(pd.concat({name: summary(store.read()) for name, store in stores.items()}).to_string())


if __name__ == "__main__":
    main()
