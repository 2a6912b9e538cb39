"""The parts that add up to a log-likelihood, which robust standard errors are made from.

Most models return them. One that returns a total is watched for the array that it adds up. If that
shows nothing, as with `weights @ values` or a loop, the model is given blocks of its rows in turn.
"""

import math
from collections.abc import Generator
from functools import partial

import numpy as np

from fitkit.errors import FitkitError
from fitkit.fitting.calls import Calls
from fitkit.fitting.scored_rows import prepared_again
from fitkit.fitting.target import Target
from fitkit.model.likelihood import Likelihood
from fitkit.model.watching import summed_arrays
from fitkit.seeds import derive, generator
from fitkit.space import Array
from fitkit.uncertainty.sandwich import Rows

_FEW_BLOCKS = 20  # enough to notice a gross disagreement
_MOST_BLOCKS = 2000


def row_values(calls: Calls, is_total: bool, x: Array) -> tuple[Array, float] | None:
    """The values that the model returns or sums at `x`, and the log prior there."""
    if not calls.is_feasible(x):
        return None
    if is_total:
        calls.count += 1  # Not through the journal, whose answers would hide the sum.
        try:
            with summed_arrays() as arrays:
                found = calls.likelihood.evaluate(x, generator(calls.seed, "rows"))
        except FitkitError:
            return None
        sums = [signed for each in reversed(arrays) for signed in (each, -each)]
        candidates = [*sums, *(each / len(each) for each in sums if len(each))]  # or it is a mean
    else:
        found = calls.explore(x)
        candidates = [] if found.terms is None else [found.terms]
    for terms in candidates if math.isfinite(found.value) else ():
        if _adds_up(terms, found.log_likelihood):
            return terms, found.log_prior
    return None


def block_values(
    calls: Calls, target: Target, x: Array, total: float, budget: int
) -> Generator[Rows, None, None]:
    """The values of a few blocks of rows, and then of as many as `budget` calls allow.

    Nothing, unless the blocks' values at `x` add up to `total`, as those of independent rows do.
    """
    affordable = min(max(budget // (2 * len(x) + 2), _FEW_BLOCKS), _MOST_BLOCKS)
    with prepared_again(target.model, target.rows, derive(target.seed, "prepare")):
        for count in sorted({min(each, len(target.rows)) for each in (2, _FEW_BLOCKS, affordable)}):
            values = partial(_values_of, calls, _blocks(target, count, calls.seed))
            if not ((here := values(x)) and _adds_up(here[0], total)):
                return
            if count > 2:  # Halves only show, at little cost, whether the rows are independent.
                yield values


def _blocks(target: Target, count: int, seed: int) -> list[Likelihood]:
    """Rows are dealt at random, so that their order in the table has no effect."""
    dealt = generator(seed, "blocks").permutation(len(target.rows)) % count
    try:
        return [target.likelihood(target.rows[dealt == block]) for block in range(count)]
    except FitkitError:
        return []


def _values_of(calls: Calls, blocks: list[Likelihood], x: Array) -> tuple[Array, float] | None:
    if not blocks or not calls.is_feasible(x):
        return None
    calls.count += len(blocks)
    try:
        found = [block.evaluate(x, generator(calls.seed, "rows")) for block in blocks]
    except FitkitError:
        return None
    values = np.array([each.log_likelihood for each in found])
    return (values, found[0].log_prior) if np.isfinite(values).all() else None


def _adds_up(values: Array, total: float) -> bool:
    return math.isclose(values.sum(), total, rel_tol=1e-11, abs_tol=1e-11)
