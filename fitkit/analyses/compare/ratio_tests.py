"""Likelihood-ratio tests between nested fits.

If the simple model is true, twice the gain in log-likelihood follows a chi-square distribution,
with one degree of freedom for each extra parameter (Wilks, 1938). Groups are independent, so their
statistics add up, and so do their degrees of freedom.
"""

import math
from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np
from scipy import special

from fitkit.analyses.compare.inputs import Group, Models, gathered
from fitkit.analyses.compare.nesting import null_on_bound
from fitkit.results.comparable import Comparable
from fitkit.space import Array
from fitkit.wording import listed

_LEVEL, _TOO_OFTEN = 0.05, 0.075  # a test at the first level that rejects this often gets a note
_POPULATION_TERMS = 2.5  # the excess of the statistic, times the number of subjects
_NOISE_POINTS = 400


def nested_pairs(models: Models) -> Iterator[tuple[str, str, list[str]]]:
    """Each simple model, a fuller one, and what lies on a bound between them."""
    by_size = sorted(models, key=lambda name: _size(models[name]))
    for simple, full in permutations(by_size, 2):
        if _size(models[simple]) < _size(models[full]):
            on_bound = null_on_bound(models[simple], models[full])
            yield from [] if on_bound is None else [(simple, full, on_bound)]


def _size(model: Comparable) -> int:
    return model.shared_k + max((part.k for part in model.parts if part.error is None), default=0)


def is_map(model: Comparable) -> bool:
    return model.meta.get("objective") == "map"


def ratio_tests(models: Models, groups: list[Group]) -> list[dict[str, Any]]:
    """A test for each nested pair. For plain fits, `groups` holds each group's own numbers."""
    tests = []
    for simple, full, on_bound in nested_pairs(models):
        if is_map(models[simple]) or is_map(models[full]):
            continue
        values, errors, k = (gathered(groups, (simple, full), x) for x in ("value", "se", "k"))
        gains, noise, df = 2 * (values[1] - values[0]), 2 * np.hypot(*errors), k[1] - k[0]
        if models[full].measure == "population":
            extra = models[full].shared_k - models[simple].shared_k
            test = _test(gains.sum(), math.hypot(*noise), extra)
            excess, each = _POPULATION_TERMS / len(groups), []
        elif df.sum() > 0:
            # The true gain is never below 0. But cutting off noise there would bias the sum.
            gains = np.where(df > 0, np.where(noise == 0, np.maximum(gains, 0), gains), 0)
            noise = np.where(df > 0, noise, 0)
            test = _test(gains.sum(), math.hypot(*noise), df.sum())
            excess = np.average(k[1] / gathered(groups, [full], "n")[0], weights=df)
            each = [_test(*numbers) for numbers in zip(gains, noise, df, strict=True)]
        else:
            continue
        notes = _notes(groups, simple, full, on_bound, _true_level(excess, test["df"]))
        about = {"on_bound": on_bound, "notes": list(notes), "groups": each}
        tests.append({"simple": simple, "full": full, **test, **about})
    return tests


def _test(gain: float, noise: float, df: int) -> dict[str, Any]:
    p = p_value(gain, df, noise) if df > 0 else math.nan
    return {"statistic": max(gain, 0.0), "df": int(df), "p": p, "statistic_se": noise}


def p_value(statistic: float, df: int, noise: float = 0.0) -> float:
    """The chance that a chi-square variable plus normal noise of this SD exceeds `statistic`."""
    if noise == 0:
        return float(special.chdtrc(df, max(statistic, 0)))
    # Beyond `top` SDs, the noise alone exceeds the statistic.
    top = float(np.clip(statistic / noise, -38, 38))
    nodes, weights = _nodes()
    lowest = min(top, 0) - 10
    z = lowest + (top - lowest) * nodes
    tails = special.chdtrc(df, np.maximum(statistic - noise * z, 0)) * np.exp(-(z**2) / 2)
    below = (top - lowest) * (weights @ tails) / math.sqrt(2 * math.pi)
    return float(np.minimum(below + special.ndtr(-top), 1.0))


def _nodes() -> tuple[Array, Array]:
    """The midpoint rule on 0 to 1, crowded towards 1, where a chi-square's tail is steepest."""
    steps = (np.arange(_NOISE_POINTS) + 0.5) / _NOISE_POINTS
    return 1 - steps**2, 2 * steps / _NOISE_POINTS


def _true_level(excess: float, df: int) -> float:
    """With n observations and k parameters, a statistic is too large by a share near k / n.

    That is Bartlett's correction for a normal linear model, and only a guide for other models.
    """
    return float(special.chdtrc(df, special.chdtri(df, _LEVEL) / (1 + excess)))


def _notes(
    groups: list[Group], simple: str, full: str, on_bound: list[str], level: float
) -> Iterator[str]:
    if on_bound and level > _TOO_OFTEN:
        yield (
            f"The null value of {listed(on_bound)} lies on a bound, and there is little data for "
            "each parameter, so this p may be wrong in either direction."
        )
    elif on_bound:
        yield (
            f"The null value of {listed(on_bound)} lies on a bound, so this p is conservative: "
            "it is too large."
        )
    for name in (simple, full):
        codes = [{warning.code for warning in group.parts[name].warnings} for group in groups]
        if sum("flat_direction" in each for each in codes) > len(groups) / 2:
            yield (
                f"The data do not determine every parameter of {name}, so df may be miscounted and "
                "this p wrong in either direction."
            )
    if level > _TOO_OFTEN and not on_bound:
        yield (
            "There is little data for each parameter, so this p is probably too small: a test at "
            f"{_LEVEL:.0%} may reject a true model about {level:.0%} of the time."
        )
