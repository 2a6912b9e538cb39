"""The estimates of derived quantities, and their standard errors by the delta method."""

import math
from typing import NamedTuple

import numpy as np

from fitkit.errors import Caution
from fitkit.fitting.calls import Calls
from fitkit.fitting.intervals.profiling import quantity_of
from fitkit.model.derived import derived_names, derived_value
from fitkit.results.intervals import Derived
from fitkit.seeds import generator
from fitkit.space import Array
from fitkit.uncertainty.profile.slices import gradient, value_of

_TRIES = 16  # points at which a quantity must be the same, to count as a constant


class Estimated(NamedTuple):
    derived: dict[str, Derived]
    constants: tuple[str, ...] = ()  # those that no free parameter changes
    warnings: tuple[Caution, ...] = ()


def estimate_derived(
    calls: Calls, x: Array, errors: Array, correlation: Array, reasons: tuple[str, ...]
) -> Estimated:
    """The arguments are the free parameters' estimates and what describes their errors."""
    likelihood, space = calls.likelihood, calls.likelihood.space
    names, warnings = derived_names(likelihood.model, likelihood.params(x))
    names = [*likelihood.model.converter.tied, *names]  # profiled like any function of the point
    u = space.box.confine(space.to_internal(x))
    inner = errors / space.jacobian(u)
    elsewhere = generator(calls.seed, "derived").uniform(-1, 1, (_TRIES, space.dim))
    derived, constants = {}, []
    for name in names:
        quantity = quantity_of(likelihood, name)
        estimate = derived_value(likelihood.model, likelihood.params(x), name)
        slopes = gradient(quantity, u, space.box, np.nan_to_num(inner, nan=0.01))
        used = np.flatnonzero(slopes)
        if math.isnan(estimate):
            derived[name] = Derived(se_note="it has no finite value at the estimates")
        elif not used.size and not any(
            abs(value_of(quantity, x) - estimate) > 1e-14 * abs(estimate) for x in elsewhere
        ):
            derived[name] = Derived(estimate, 0.0, "no free parameter changes it")
            constants.append(name)
        elif not used.size or np.isnan(inner[used]).any():
            lacking = "it depends on a parameter without an SE" if used.size else "it has no slope"
            derived[name] = Derived(estimate, math.nan, lacking)
        else:
            effects = (slopes * inner)[used]
            se = math.sqrt(max(float(effects @ correlation[np.ix_(used, used)] @ effects), 0.0))
            note = "; ".join(dict.fromkeys(filter(None, (reasons[index] for index in used))))
            derived[name] = Derived(estimate, se, note and f"of its parameters: {note}")
    return Estimated(derived, tuple(constants), tuple(warnings))
