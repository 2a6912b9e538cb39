"""BADS and BALLSD as values for the `method` of `scipy.optimize.minimize`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult

from fitkit.errors import InputError
from fitkit.optimize.minimize import minimize
from fitkit.space import Array

_OWN_ARGUMENTS = (
    "bounds",
    "plausible_bounds",
    "noisy",
    "periodic",
    "max_evals",
    "max_time",
    "seed",
    "callback",
)
_SCIPY_SPELLINGS = {"maxfev": "max_evals", "maxiter": "max_evals", "tol": "tolerance"}
_UNUSED = ("jac", "hess", "hessp", "disp")


def bads(fun: Callable[..., Any], x0: Array, args: tuple = (), **options: Any) -> OptimizeResult:
    """Use as `scipy.optimize.minimize(fun, x0, bounds=..., method=fitkit.bads)`.

    SciPy's `options` may hold any argument of `fitkit.minimize` and any option of the method.
    Inequality `constraints` rule points out; equality constraints are refused.
    """
    return _minimize("bads", fun, x0, args, options)


def ballsd(fun: Callable[..., Any], x0: Array, args: tuple = (), **options: Any) -> OptimizeResult:
    """Use as `scipy.optimize.minimize(fun, x0, method=fitkit.ballsd)`; see `fitkit.bads`."""
    return _minimize("ballsd", fun, x0, args, options)


def _minimize(
    method: str, fun: Callable[..., Any], x0: Array, args: tuple, given: dict[str, Any]
) -> OptimizeResult:
    options = {
        _SCIPY_SPELLINGS.get(name, name): value
        for name, value in given.items()
        if name not in _UNUSED and value is not None
    }
    own = {name: options.pop(name) for name in _OWN_ARGUMENTS if name in options}
    constraints = options.pop("constraints", ())
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    tests = [_as_test(constraint) for constraint in listed]
    if "feasible" in options:
        tests.append(options.pop("feasible"))
    feasible = (lambda x: all(test(x) for test in tests)) if tests else None
    return minimize(
        lambda x: fun(x, *args), x0, method=method, feasible=feasible, options=options, **own
    )


def _as_test(constraint: Any) -> Callable[[Array], bool]:
    low, high = getattr(constraint, "lb", 0.0), getattr(constraint, "ub", np.inf)
    if isinstance(constraint, dict) and constraint.get("type") == "ineq":
        return lambda x: _within(constraint["fun"](x, *constraint.get("args", ())), low, high)
    if isinstance(constraint, LinearConstraint) and np.all(np.less(low, high)):
        return lambda x: _within(constraint.A @ x, low, high)
    if isinstance(constraint, NonlinearConstraint) and np.all(np.less(low, high)):
        return lambda x: _within(constraint.fun(x), low, high)
    raise InputError(
        "Only inequality constraints can be used. Rewrite an equality as a change of variables, "
        "for example by dividing shares by their sum."
    )


def _within(values: Any, low: Any, high: Any) -> bool:
    return bool(np.all(np.greater_equal(values, low) & np.less_equal(values, high)))
