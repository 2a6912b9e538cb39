"""Default fits of the public data: how many reach their references, and how fast beside PyBADS.

python -m benchmarks.whole_study [--sample N] [--seed N] [--models NAME ...]

PyBADS runs from the same start points on the same cores, for N random groups of each model. Its
time is scaled up by the number of starts. With --sample 0 it is left out.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor, cpu_count

import fitkit
from benchmarks.public_models import (
    GALLERY,
    ONE_START_MODELS,
    SOURCES,
    public_folder,
    real_fit,
    real_fits,
)
from benchmarks.solvers import Task, solve

WITHIN = 0.01


def default_fit(name: str, seed: int) -> tuple["fitkit.Fit", float]:
    file, by = SOURCES[name]
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fitkit.FitkitWarning)
        fit = fitkit.fit(GALLERY / f"{name}.py", public_folder() / file, by=by, seed=seed)
    return fit, time.perf_counter() - began


def shortfalls(fit: "fitkit.Fit") -> pd.Series:
    found = {str(label): group for label, group in zip(fit.labels, fit.groups, strict=True)}
    return pd.Series(
        {
            each.label: each.log_likelihood - found[str(each.group)].log_likelihood
            for each in real_fits([fit.model])
        }
    )


def pybads_start(name: str, label: dict, x0: np.ndarray, seed: int) -> float:
    """Seconds for one start, without the imports or the reading of data."""
    import pybads  # noqa: F401

    problem = real_fit(name, **label).plain()
    periodic = tuple(np.flatnonzero(problem.periodic).tolist())
    task = Task(
        problem.fun, x0, problem.bounds, problem.plausible, 500 * len(x0), seed, False, periodic
    )
    began = time.perf_counter()
    solve("pybads", task)
    return time.perf_counter() - began


def pybads_seconds(fit: "fitkit.Fit", sample: int, cores: int, rng: np.random.Generator) -> float:
    """As if it kept every core busy throughout, and with no standard errors or posterior."""
    chosen = rng.choice(len(fit.groups), min(sample, len(fit.groups)), replace=False)
    pinned = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with ProcessPoolExecutor(cores, env=pinned) as pool:
        runs = [
            pool.submit(pybads_start, fit.model, fit.labels[index], start.first, number)
            for index in chosen
            for number, start in enumerate(fit.groups[index].starts)
        ]
        per_start = np.mean([run.result() for run in runs])
    return per_start * sum(len(group.starts) for group in fit.groups) / cores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--models", nargs="+", default=ONE_START_MODELS, choices=list(SOURCES))
    arguments = parser.parse_args()
    cores, rng = cpu_count(), np.random.default_rng(arguments.seed)
    fits, rows = {}, {}
    for name in arguments.models:
        fit, seconds = default_fit(name, arguments.seed)
        fits[name], short = fit, shortfalls(fit)
        for label, amount in short[~(short <= WITHIN)].items():
            print(f"missed: {label} by {amount:.3f}")
        rows[name] = {
            "fits": len(short),
            "reached": (short <= WITHIN).sum(),
            "starts": sum(len(group.starts) for group in fit.groups),
            "seconds": seconds,
            "PyBADS": pybads_seconds(fit, arguments.sample, cores, rng) if arguments.sample else 0,
        }
    table = pd.DataFrame(rows).T
    table.loc["all"] = table.sum()
    table["times faster"] = table["PyBADS"] / table["seconds"]
    print(f"On {cores} cores:\n{table.iloc[:, : None if arguments.sample else 4].round(1)}")
    if "two_rates" in fits:
        simple, rich = default_fit("delta", arguments.seed)[0], fits["two_rates"]
        print(
            f"two_rates beats delta for {(rich.aic < simple.aic).sum()} subjects by AIC and "
            f"{(rich.bic < simple.bic).sum()} by BIC (the references: 15 and 4)."
        )


if __name__ == "__main__":
    main()
