"""Where the starts begin, and how many are enough."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from statistics import fmean

import numpy as np

from fitkit.errors import InputError
from fitkit.model.likelihood import Likelihood
from fitkit.model.user_code import describe_point
from fitkit.results.group import Start
from fitkit.seeds import generator
from fitkit.space import Array

BATCH = 10
MOST_STARTS = 40
ENOUGH_AT_BEST = 3
SAME_VALUE = 0.01
_NOISE_WIDTHS = 2.0
_MOST_CANDIDATES = 2**15


def next_batch(finished: Sequence[Start], requested: int | None) -> range:
    """The numbers of the starts to run next; none when there have been enough.

    Batches are fixed, so that the result does not depend on how many workers there are.
    """
    done = len(finished)
    if requested is not None:
        return range(done, requested)
    is_hopeless = done > 0 and all(start.value == -math.inf for start in finished)
    if done >= MOST_STARTS or is_hopeless or count_at_best(finished) >= ENOUGH_AT_BEST:
        return range(0)
    return range(done, done + BATCH)


def at_best(starts: Sequence[Start]) -> list[Start]:
    """The starts that agree with the best value, to within 0.01 or within their noise."""
    finite = [start for start in starts if start.value > -math.inf]
    if not finite:
        return []
    best = max(finite, key=lambda start: start.value)

    def tolerance(start: Start) -> float:
        noise = math.hypot(start.value_se, best.value_se)
        return SAME_VALUE if math.isnan(noise) else max(SAME_VALUE, _NOISE_WIDTHS * noise)

    def near(top: float) -> list[Start]:
        return [start for start in finite if top - start.value <= tolerance(start)]

    agreeing = near(best.value)
    if not best.value_se > 0:
        return agreeing
    # The highest of several noisy values is partly luck, which its mean with the next one halves.
    return near(fmean(sorted(start.value for start in agreeing)[-2:]))


def count_at_best(starts: Sequence[Start]) -> int:
    return len(at_best(starts))


def start_points(
    likelihood: Likelihood, seed: int, near: Mapping[str, float] | None = None
) -> Iterator[Array]:
    """An earlier answer or the user's start, then feasible points spread over the plausible box."""
    found = False
    given = _earlier_answer(likelihood, seed, near) if near else None
    if given is None:
        given = _given_start(likelihood, seed)
    if given is not None:
        found = True
        yield given
    for x in filter(likelihood.feasible or (lambda _: True), _spread(likelihood, seed)):
        found = True
        yield x
    if not found:
        raise InputError(
            "feasible rules out every point that was tried. Check it against the plausible ranges "
            "and fixed values, or rewrite a thin or equality constraint as a change of variables."
        )


def _spread(likelihood: Likelihood, seed: int) -> Iterator[Array]:
    space = likelihood.space
    if space.dim == 0:
        yield np.empty(0)
        return
    done = 0
    while done < _MOST_CANDIDATES:
        points = _sobol_points(space.dim, seed, max(64, 2 * done))
        yield from map(space.to_user, points[done:])
        done = len(points)


@lru_cache(maxsize=8)  # Every start of a group asks for the same points.
def _sobol_points(dim: int, seed: int, count: int) -> Array:
    from scipy.stats import qmc  # Slow to import, and a run that is up to date never needs it.

    return 2 * qmc.Sobol(dim, rng=generator(seed, "start points")).random(count) - 1


def _earlier_answer(likelihood: Likelihood, seed: int, near: Mapping[str, float]) -> Array | None:
    """It may come from another model. A log scale cannot begin at 0, so such a value is dropped."""
    logged = set(itertools.compress(likelihood.names, likelihood.space.log))
    usable = {name: value for name, value in near.items() if value > 0 or name not in logged}
    return _feasible_start(likelihood, seed, _declared_starts(likelihood) | usable)


def _declared_starts(likelihood: Likelihood) -> dict[str, float]:
    parameters = likelihood.model.parameters
    return {name: at for name in likelihood.names if (at := parameters[name].start) is not None}


def _given_start(likelihood: Likelihood, seed: int) -> Array | None:
    starts = _declared_starts(likelihood)
    x = _feasible_start(likelihood, seed, starts)
    if starts and x is None:
        raise InputError(
            f"feasible rules out the start {describe_point(starts)}. "
            "Change the parameters' start values, or remove them."
        )
    return x


def _feasible_start(likelihood: Likelihood, seed: int, values: Mapping[str, float]) -> Array | None:
    """Parameters without a value begin mid-range, or failing that wherever is feasible."""
    # `values` may be in the user's terms, or name the coordinates of a constrained vector.
    pairs = zip(likelihood.names, likelihood.model.converter.point(values), strict=True)
    given = np.array([values.get(name, at) if at != at else at for name, at in pairs], dtype=float)
    is_open, space = np.isnan(given), likelihood.space
    if is_open.all():
        return None
    others = _spread(likelihood, seed) if is_open.any() else ()
    for other in itertools.chain([space.to_user(np.zeros(space.dim))], others):
        x = space.user_box.confine(np.where(is_open, other, given))
        if likelihood.feasible is None or likelihood.feasible(x):
            return x
    return None
