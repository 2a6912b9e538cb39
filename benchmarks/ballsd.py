"""BALLSD against sciris.asd and Nelder-Mead, its time per call, and what each extension adds.

python -m benchmarks.ballsd [valleys] [time] [extensions] [--instances N ...]
"""

import argparse
import time
from functools import partial

import numpy as np
import scipy.optimize

import fitkit
from benchmarks.bbob_protocol import CHECKPOINTS, Case, exact_errors, score
from benchmarks.solvers import SOLVERS

BASIC = {"momentum": False, "learn_directions": False}
VARIANTS = {
    "basic": BASIC,
    "basic + momentum": {"learn_directions": False},
    "basic + learn_directions": {"momentum": False},
    "default": {},
    "default + proportional_reward": {"proportional_reward": True},
    "default + variables_per_step=3": {"variables_per_step": 3},
    "default + regrow_probability=0.2": {"regrow_probability": 0.2},
    "default + temperature=1": {"temperature": 1.0},
}


def rosenbrock(x):
    """In the first two variables; any others are unused."""
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def powell(x):
    a, b, c, d = np.reshape(x, (4, -1))
    return np.sum((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4)


def powell_start(dim: int) -> np.ndarray:
    return np.repeat([3.0, -1.0, 0.0, 1.0], dim // 4)


ROSENBROCK_START = np.array([1.5, -1.5] + 8 * [0.0])
VALLEYS = [  # function, start, calls
    (rosenbrock, ROSENBROCK_START, 50),
    (rosenbrock, ROSENBROCK_START, 70),
    (rosenbrock, ROSENBROCK_START, 1000),
    (powell, powell_start(4), 1000),
    (powell, powell_start(12), 1000),
    (powell, powell_start(20), 2000),
    (powell, powell_start(100), 5000),
]


def ours(fun, x0, calls: int, seed: int, options=None) -> None:
    fitkit.minimize(
        fun, x0, method="ballsd", noisy=False, max_evals=calls, seed=seed, options=options
    )


def asd(fun, x0, calls: int, seed: int) -> None:
    """With its stopping rules off, so that it may use every call."""
    import sciris

    sciris.asd(fun, x0, maxiters=calls, abstol=0, reltol=0, randseed=seed, verbose=0)


def nelder_mead(fun, x0, calls: int, seed: int) -> None:
    options = {"maxfev": calls, "xatol": 0, "fatol": 0}
    scipy.optimize.minimize(fun, x0, method="Nelder-Mead", options=options)


def relative_error(solver, fun, x0, calls: int, seeds: int) -> float:
    """The median over seeds of the lowest value within `calls`, as a share of the first."""

    def lowest(seed: int) -> float:
        values = []
        solver(lambda x: values.append(fun(x)) or values[-1], x0.copy(), calls, seed)
        return min(values[:calls])

    return float(np.median([lowest(seed) for seed in range(1, seeds + 1)]) / fun(x0))


def valleys(arguments) -> None:
    solvers = {"default": ours, "basic": partial(ours, options=BASIC), "sciris.asd": asd}
    print(f"{'error / start':26}" + "".join(f"{name:>12}" for name in [*solvers, "Nelder-Mead"]))
    for fun, x0, calls in VALLEYS:
        seeds = arguments.seeds // 2 if len(x0) >= 100 else arguments.seeds
        errors = [relative_error(solver, fun, x0, calls, seeds) for solver in solvers.values()]
        errors.append(relative_error(nelder_mead, fun, x0, calls, 1))
        name = f"{fun.__name__} {len(x0)}, {calls} calls"
        print(f"{name:26}" + "".join(f"{error:12.1e}" for error in errors), flush=True)


def seconds_per_call(solver, dim: int, seed: int) -> float:
    """CPU time of a whole run on Rosenbrock's chain, less that of the function itself."""
    inside = []

    def fun(x):
        began = time.process_time()
        value = float(scipy.optimize.rosen(x))
        inside.append(time.process_time() - began)
        return value

    began = time.process_time()
    solver(fun, np.full(dim, -1.2), min(100 * dim, 3000), seed)
    return (time.process_time() - began - sum(inside)) / len(inside)


def time_per_call(arguments) -> None:
    print(f"{'microseconds per call':26}{'default':>12}{'sciris.asd':>12}{'ratio':>12}")
    for dim in (3, 6, 10, 100):
        times = [[seconds_per_call(each, dim, seed) for each in (ours, asd)] for seed in range(9)]
        own, peer = 1e6 * np.median(times, axis=0)
        print(f"{f'D = {dim}':26}{own:12.1f}{peer:12.1f}{own / peer:12.2f}", flush=True)


def bbob_scores(options: dict, instances: list[int]) -> np.ndarray:
    """A score for each dimension and case: the mean over 50, 100 and 500 D calls."""
    SOLVERS["variant"] = partial(SOLVERS["ballsd"], options=options)
    budgets = [CHECKPOINTS.index(calls) for calls in (50, 100, 500)]
    cases = [Case(f, dim, i) for dim in (3, 6, 10) for f in range(1, 25) for i in instances]
    scores = [score(exact_errors("variant", case), False)[budgets].mean() for case in cases]
    return np.reshape(scores, (3, -1))


def extensions(arguments) -> None:
    print(f"{'BBOB score':34}   D = 3   D = 6  D = 10   less the default's (SE)")
    default = bbob_scores({}, arguments.instances)
    for name, options in VARIANTS.items():
        scores = bbob_scores(options, arguments.instances) if options else default
        gaps = (scores - default).ravel()
        means = "".join(f"{mean:8.3f}" for mean in scores.mean(axis=1))
        error = gaps.std(ddof=1) / np.sqrt(gaps.size)
        print(f"{name:34}{means}   {gaps.mean():+.3f} ({error:.3f})", flush=True)


PARTS = {"valleys": valleys, "time": time_per_call, "extensions": extensions}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=40, help="for valleys")
    parser.add_argument("--instances", type=int, nargs="+", default=[21, 22, 23, 24])
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(PARTS):
        parser.error(f"choose parts from {', '.join(PARTS)}")
    for part in arguments.parts:
        PARTS[part](arguments)


if __name__ == "__main__":
    main()
