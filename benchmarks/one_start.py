"""How often one start reaches the best known fit of real data, and in how many calls.

python -m benchmarks.one_start [SOLVER ...] [--seeds N] [--again]
"""

import argparse

import numpy as np

from benchmarks.public_models import ONE_START_MODELS, real_fits
from benchmarks.solvers import SOLVERS, Task, solve
from benchmarks.store import Store

COLUMNS = ["seed", "model", "group", "shortfall", "calls"]
WITHIN = 0.01


def one_start(solver: str, problem, rng: np.random.Generator) -> tuple[float, int]:
    """The shortfall in log-likelihood and the calls, from a random plausible start."""
    calls = 0

    def fun(x):
        nonlocal calls
        calls += 1
        return problem.fun(np.ravel(x))

    x0 = rng.uniform(*problem.plausible.T)
    periodic = tuple(np.flatnonzero(problem.periodic).tolist())
    seed = int(rng.integers(2**31 - 2))
    task = Task(fun, x0, problem.bounds, problem.plausible, 500 * len(x0), seed, False, periodic)
    return problem.fun(solve(solver, task)) - problem.minimum, calls


def measure(solver: str, store: Store, seeds: int) -> None:
    for index, fit in enumerate(real_fits(ONE_START_MODELS)):
        for seed in range(1, seeds + 1):
            key = [seed, fit.model.name, fit.label]
            if not store.has(*key):
                shortfall, calls = one_start(
                    solver, fit.plain(), np.random.default_rng([seed, index])
                )
                store.add([[*key, f"{shortfall:.4f}", calls]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=["bads", "ballsd", "pybads"])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--again", action="store_true", help="discard the kept results first")
    arguments = parser.parse_args()
    for solver in arguments.solvers:
        if solver not in SOLVERS:
            parser.error(f"choose solvers from {', '.join(SOLVERS)}")
        store = Store("one_start", solver, COLUMNS, 3)
        if arguments.again:
            store.clear()
        measure(solver, store, arguments.seeds)
        rows = store.read()
        reached = (rows.shortfall <= WITHIN).groupby(rows.seed).sum()
        print(
            f"{solver:10} reached {reached.mean():.1f} of {len(rows) // len(reached)} "
            f"(by seed: {reached.tolist()}), median {rows.calls.median():.0f} calls"
        )


if __name__ == "__main__":
    main()
