"""Profile a quantity in its logarithm if it spans orders of magnitude.

An end is found to within a share of its distance from the estimate. For exp(b) with a wide
interval, or an estimate far out on a plateau, that would leave no correct digit in the smaller end.
"""

import math
from collections.abc import Callable

import numpy as np

from fitkit.space import Array, Box
from fitkit.uncertainty.profile.curve import Problem, Profile
from fitkit.uncertainty.profile.slices import Quantity

_SPAN = 100.0  # the ratio of sizes from which the logarithm is better
_LINEAR = 1e-3  # below this share of the smallest size it turns linear, so that 0 can be passed


def compressed(
    quantity: Quantity, problem: Problem, bounds: Box, rng: np.random.Generator
) -> tuple[Quantity, Callable[[float], float]]:
    """The quantity to profile, and the function that restores the original from it."""
    if isinstance(quantity, int):
        return _variable(quantity, problem.best, bounds)
    _, tangent, error = Profile(problem, quantity, rng).start(problem.best, problem.value)
    around = problem.box.confine(problem.best + np.outer([0, -2, 2], tangent * error))
    values = np.array([quantity(u) for u in (*around, np.zeros(len(tangent)))])
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    changes_sign = (values[:3] < 0).any() and (values[:3] > 0).any()
    if changes_sign or not len(sizes) or sizes.max() < _SPAN * sizes.min():
        return quantity, float
    return _logarithm(quantity, 0.0, _LINEAR * sizes.min())


def _variable(index: int, best: Array, bounds: Box) -> tuple[Quantity, Callable[[float], float]]:
    """One that lies far beyond its plausible range is measured from the bound that it has left."""
    if abs(best[index]) < _SPAN:
        return index, float
    behind = float((bounds.lower if best[index] > 0 else bounds.upper)[index])
    origin, unit = (behind, _LINEAR) if abs(behind) < _SPAN else (0.0, 1.0)
    return _logarithm(lambda u: float(u[index]), origin, unit)


def _logarithm(
    function: Callable[[Array], float], origin: float, unit: float
) -> tuple[Quantity, Callable[[float], float]]:
    return (
        lambda u: math.asinh((function(u) - origin) / unit),
        lambda at: origin + unit * float(np.sinh(at)),
    )
