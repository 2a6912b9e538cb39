"""fitkit's optimisers and their peers behind one signature, each with its default settings."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np


@dataclass(frozen=True)
class Task:
    """One run from one start. `bounds` and `plausible` have shape (D, 2)."""

    fun: Callable[[np.ndarray], float]
    x0: np.ndarray
    bounds: np.ndarray
    plausible: np.ndarray
    budget: int
    seed: int
    noisy: bool = False
    periodic: tuple[int, ...] = ()


def _fitkit(method: str, task: Task, options: dict | None = None) -> np.ndarray:
    import fitkit

    return fitkit.minimize(
        task.fun,
        task.x0,
        bounds=task.bounds,
        plausible_bounds=task.plausible,
        method=method,
        noisy=task.noisy,
        periodic=task.periodic,
        max_evals=task.budget,
        seed=task.seed,
        options=options,
    ).x


def _pybads(task: Task) -> np.ndarray:
    from pybads import BADS

    options = {
        "display": "off",
        "max_fun_evals": task.budget,
        "random_seed": task.seed,
        "uncertainty_handling": task.noisy,
    }
    if task.periodic:
        options["periodic_vars"] = list(task.periodic)
    peer = BADS(task.fun, task.x0, *task.bounds.T, *task.plausible.T, options=options)
    return np.ravel(peer.optimize()["x"])


def _cma(task: Task, surrogate: bool) -> np.ndarray:
    import cma

    options = {
        "bounds": task.bounds.T.tolist(),
        "maxfevals": task.budget,
        "seed": task.seed + 1,
        "verbose": -9,
    }
    step = float(np.ptp(task.plausible, axis=1).mean()) / 4
    search = cma.fmin_lq_surr2 if surrogate else cma.fmin2
    return search(task.fun, task.x0, step, options)[1].result.xfavorite


def _scipy(method: str, task: Task) -> np.ndarray:
    from scipy.optimize import minimize

    options = {"maxiter": task.budget}
    return minimize(task.fun, task.x0, method=method, bounds=task.bounds, options=options).x


def _asd(task: Task) -> np.ndarray:
    import sciris

    low, high = task.bounds.T
    return sciris.asd(
        task.fun, task.x0, xmin=low, xmax=high, maxiters=task.budget, randseed=task.seed, verbose=0
    ).x


SOLVERS: dict[str, Callable[[Task], np.ndarray]] = {
    "bads": partial(_fitkit, "bads"),
    "ballsd": partial(_fitkit, "ballsd"),
    "argmax": partial(_fitkit, "argmax"),
    "pybads": _pybads,
    "lq-cma": partial(_cma, surrogate=True),
    "cma": partial(_cma, surrogate=False),
    "slsqp": partial(_scipy, "SLSQP"),
    "asd": _asd,
}


def solve(name: str, task: Task) -> np.ndarray:
    """The point that the named solver returns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return SOLVERS[name](task)
