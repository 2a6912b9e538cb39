"""BADS's own CPU time and memory per call: that of a run, less that of the function.

python -m benchmarks.overhead [peer] [long] [wide]

peer   beside PyBADS, on every third BBOB function
long   in runs ten times longer
wide   with 20 variables, beside PyBADS, on every BBOB function
"""

import argparse
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
from scipy.stats import gmean

import fitkit
from benchmarks.bbob_protocol import NOISY_CALLS, Case, score
from benchmarks.solvers import SOLVERS, solve

FUNCTIONS = range(3, 25, 3)
INSTANCE = 11
CALLS = 100  # per dimension, when exact
SOLVERS["no descents"] = partial(SOLVERS["bads"], options={"descent": False})


def timed_run(solver: str, case: Case, calls: int, noisy: bool) -> tuple[float, int, float]:
    """The optimiser's own seconds, its calls, and the true error of its result."""
    error, optimum = case.error_function()
    rng, inside = np.random.default_rng(0), []

    def fun(x):
        began = time.process_time()
        value = error(x) + optimum + noisy * rng.standard_normal()
        inside.append(time.process_time() - began)
        return value

    began = time.process_time()
    x = solve(solver, case.task(fun, calls, noisy=noisy))
    return time.process_time() - began - sum(inside), len(inside), error(x)


def side_by_side(solvers: list[str], dim: int, calls: int, noisy: bool, functions) -> list[float]:
    """Milliseconds per call. The solvers take turns, so that they meet the same machine."""
    for solver in solvers:
        timed_run(solver, Case(1, 2, INSTANCE), 50, noisy)  # imports
    cases = [Case(function, dim, INSTANCE) for function in functions]
    runs = np.array([[timed_run(each, case, calls, noisy) for each in solvers] for case in cases])
    seconds, counts, _ = runs.sum(axis=0).T
    times, met = 1e3 * seconds / counts, score(runs[..., 2], noisy).mean(axis=0)
    for solver, ms, count, share in zip(solvers, times, counts, met, strict=True):
        print(
            f"D = {dim}{', noisy' * noisy}: {solver:12}{ms:7.3f} ms a call, "
            f"{times[-1] / ms:5.1f} times below PyBADS; {count:.0f} calls, score {share:.2f}",
            flush=True,
        )
    return list(times)


def peer() -> None:
    solvers = ["bads", "no descents", "pybads"]
    times = [side_by_side(solvers, dim, CALLS * dim, False, FUNCTIONS) for dim in (3, 6, 10)]
    ours, theirs = side_by_side(["bads", "pybads"], 3, NOISY_CALLS * 3, True, FUNCTIONS)
    default, plain, other = gmean([*times, [ours, ours, theirs]])
    print(f"geometric mean: {other / default:.1f} times; without descents {other / plain:.1f}")


def wide() -> None:
    side_by_side(["bads", "pybads"], 20, 50 * 20, False, range(1, 25))


def endless_run(calls: int, noisy: bool) -> int:
    """A winding valley that falls for ever. Descents are off, as they would leap down it."""
    rng = np.random.default_rng(0)

    def fun(x):
        return np.sum((x[1:] - np.sin(x[0] / 5)) ** 2) - 5 * x[0] + noisy * rng.standard_normal()

    settings = {"noisy": noisy, "max_evals": calls, "options": {"descent": False}, "seed": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fitkit.FitkitWarning)
        return fitkit.minimize(fun, plausible_bounds=[(-2, 2)] * 6, **settings).nfev


def long() -> None:
    endless_run(100, True)  # imports
    for noisy in (False, True):
        for budget in (1_000, 10_000):
            began = time.process_time()
            calls = endless_run(budget, noisy)
            ms = 1e3 * (time.process_time() - began) / calls
            tracemalloc.start()
            endless_run(budget, noisy)
            megabytes = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"D = 6{', noisy' * noisy}: {calls} calls, {ms:.2f} ms each, {megabytes:.1f} MB")


PARTS = {part.__name__: part for part in (peer, long, wide)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    names = parser.parse_args().parts
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    for name in names:
        PARTS[name]()


if __name__ == "__main__":
    main()
