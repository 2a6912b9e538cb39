"""Score optimisers on the 24 BBOB functions, exact and noisy, and compare them with PyBADS.

python -m benchmarks.bbob [SOLVER ...] [--again] [--plot FILE]

Results are kept in benchmarks/results/bbob, and only the missing cases are run.
"""

import argparse
from itertools import product

from benchmarks import bbob_report
from benchmarks.bbob_protocol import CHECKPOINTS, NOISY_CALLS, Case, exact_errors, noisy_error
from benchmarks.store import Store

COLUMNS = ["noisy", "dim", "instance", "function", "calls_per_dim", "error"]
FUNCTIONS = range(1, 25)
INSTANCES = range(11, 15)  # settings are tuned on 21 and up
EXACT_DIMS = (3, 6, 10)
NOISY_DIM = 3
EXACT_SOLVERS = ("bads", "pybads", "lq-cma", "cma", "slsqp", "ballsd", "asd")
NOISY_SOLVERS = ("bads", "pybads", "cma", "ballsd", "argmax")


def store_of(solver: str) -> Store:
    return Store("bbob", solver, COLUMNS, 4)


def measure_noisy(solver: str, store: Store) -> None:
    for instance, function in product(INSTANCES, FUNCTIONS):
        key = [1, NOISY_DIM, instance, function]
        if not store.has(*key):
            error = noisy_error(solver, Case(function, NOISY_DIM, instance))
            store.add([[*key, NOISY_CALLS, f"{error:.5g}"]])


def measure_exact(solver: str, store: Store) -> None:
    for dim, instance, function in product(EXACT_DIMS, INSTANCES, FUNCTIONS):
        key = [0, dim, instance, function]
        if not store.has(*key):
            errors = exact_errors(solver, Case(function, dim, instance))
            rows = zip(CHECKPOINTS, errors, strict=True)
            store.add([[*key, calls, f"{error:.5g}"] for calls, error in rows])


def main() -> None:
    known = list(dict.fromkeys(EXACT_SOLVERS + NOISY_SOLVERS))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=known)
    parser.add_argument("--again", action="store_true", help="discard the kept results first")
    parser.add_argument("--plot", metavar="FILE", help="draw score against budget")
    arguments = parser.parse_args()
    if not set(arguments.solvers) <= set(known):
        parser.error(f"choose solvers from {', '.join(known)}")
    for solver in arguments.solvers:
        store = store_of(solver)
        if arguments.again:
            store.clear()
        if solver in NOISY_SOLVERS:
            measure_noisy(solver, store)
        if solver in EXACT_SOLVERS:
            measure_exact(solver, store)
    results = {solver: store_of(solver).read() for solver in known}
    print(bbob_report.table(results).to_string())
    print(f"\nbads - pybads\n{bbob_report.by_function(results).to_string()}")
    if arguments.plot:
        bbob_report.plot({solver: results[solver] for solver in EXACT_SOLVERS}, arguments.plot)


if __name__ == "__main__":
    main()
