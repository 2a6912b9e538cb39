"""One BBOB case by the protocol of the BADS paper, and its score."""

import contextlib
from dataclasses import dataclass

import numpy as np

from benchmarks.solvers import Task, solve

CHECKPOINTS = (10, 20, 30, 50, 70, 100, 150, 200, 300, 500)  # calls per dimension
NOISY_CALLS = 200  # per dimension
EXACT_TOLERANCES = np.geomspace(0.01, 10, 13)
NOISY_TOLERANCES = np.geomspace(0.1, 10, 13)


class _Finished(BaseException):
    """Not an Exception, so that no solver takes it for a failure of the objective."""


@dataclass(frozen=True)
class Case:
    """A BBOB function. Every solver gets the same starts and the same noise stream."""

    function: int
    dim: int
    instance: int

    def error_function(self):
        import cocoex

        problem = cocoex.BareProblem("bbob", self.function, self.dim, self.instance)
        optimum = problem.best_value()
        return (lambda x: float(problem(np.ravel(x))) - optimum), optimum

    def task(self, fun, budget: int, restart: int = 0, noisy: bool = False) -> Task:
        rng = np.random.default_rng([self.function, self.dim, self.instance, restart])
        box = np.tile([-1.0, 1.0], (self.dim, 1))
        x0 = rng.uniform(-4, 4, self.dim)
        return Task(fun, x0, 5 * box, 4 * box, budget, int(rng.integers(2**31 - 2)), noisy)


def exact_errors(solver: str, case: Case) -> list[float]:
    """The lowest error by each checkpoint, restarting until the budget is spent."""
    error, optimum = case.error_function()
    budget = CHECKPOINTS[-1] * case.dim
    errors: list[float] = []

    def fun(x):
        errors.append(error(x))
        # Once every tolerance is met, further calls cannot change the score.
        if len(errors) >= budget or errors[-1] < EXACT_TOLERANCES[0]:
            raise _Finished
        return errors[-1] + optimum

    with contextlib.suppress(_Finished):
        for restart in range(budget):
            solve(solver, case.task(fun, budget, restart))
    return [min(errors[: calls * case.dim]) for calls in CHECKPOINTS]


def noisy_error(solver: str, case: Case) -> float:
    """The true error at the point that one run returns, under noise of SD 1."""
    error, optimum = case.error_function()
    noise = np.random.default_rng([case.function, case.dim, case.instance, 2**20])

    def fun(x):
        return error(x) + optimum + noise.standard_normal()

    return error(solve(solver, case.task(fun, NOISY_CALLS * case.dim, noisy=True)))


def score(errors, noisy: bool) -> np.ndarray:
    """The share of the tolerances that each error meets."""
    tolerances = NOISY_TOLERANCES if noisy else EXACT_TOLERANCES
    return (np.asarray(errors)[..., None] < tolerances).mean(axis=-1)
