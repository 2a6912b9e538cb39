"""In words: where the data leave the model's band, and what is odd about its simulation."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fitkit.analyses.predict.simulating import FirstLook
from fitkit.analyses.predict.summaries import QUANTILES, Summary
from fitkit.errors import Caution
from fitkit.fitting.simulated_data import strange_codes
from fitkit.model.definition import Model
from fitkit.wording import listed

_MOST_NAMED = 3  # cells of one summary


def misfit_warning(found: Sequence[tuple[Summary, pd.DataFrame]]) -> Caution:
    """One warning for a group, from the summaries that the model misses: the worst in detail."""
    found = sorted(found, key=lambda each: -each[1]["distance"].abs().max())
    (summary, cells), others = found[0], [_named(each) for each, _ in found[1:]]
    if summary.kind == "distribution" and len(summary.axis.places) == 2:
        cells = cells[cells["place"] == 1]  # The other response says the same again.
    furthest = cells.iloc[np.argsort(-cells["distance"].abs().to_numpy(), kind="stable")]
    outside = furthest[furthest["outside"]]
    shown = (outside if len(outside) else furthest)[:_MOST_NAMED].sort_index()
    places = "; ".join(_cell_in_words(summary, cell) for cell in shown.itertuples())
    more = len(outside) - len(shown)
    return Caution(
        "misfit",
        f"The data leave the model's 95% band more than chance explains, in "
        f"{_named(summary)}: {places}"
        + f"; and in {more} more" * (more > 0)
        + f". They also do in {listed(others)}" * bool(others)
        + ".",
    )


def _named(summary: Summary) -> str:
    return summary.name if summary.kind == "own" else f"the {summary.name}"


def _cell_in_words(summary: Summary, cell: Any) -> str:
    axes = ((summary.axis, cell.place), (summary.hue, cell.hue))
    where = [f"{axis.name} = {axis.label(place)}" for axis, place in axes if axis.name]
    where += [f"quantile {QUANTILES[cell.line]}"] * (summary.kind == "quantiles")
    digits = _digits(cell.observed, cell.lower, cell.upper)
    observed, *ends = (f"{x:.{digits}g}" for x in (cell.observed, cell.lower, cell.upper))
    said = f"{observed} where the model expects {' to '.join(dict.fromkeys(ends))}"
    return f"at {', '.join(where)}, {said}" if where else said


def _digits(*values: float) -> int:
    """Enough to tell the values apart, and to write a count in full."""
    fewest = len(f"{min(np.abs(values).max(), 1e6):.0f}")
    distinct = len(set(values))
    enough = (
        n for n in range(max(fewest, 2), 10) if len({f"{x:.{n}g}" for x in values}) == distinct
    )
    return next(enough, 10)


def model_warnings(model: Model, looks: Sequence[FirstLook]) -> Iterator[Caution]:
    if any(look.peeks for look in looks):
        remedy = (
            "Carry the simulated responses forward in simulate itself."
            if model.sequential
            else "If it takes earlier responses from its data, add sequential = True to the model."
        )
        yield Caution(
            "reads_responses",
            "simulate depends on the real responses, so the model may seem to predict more than "
            f"it does. {remedy}",
        )
    for name in model.response:
        real = np.concatenate([look.observed[name] for look in looks])
        drawn = np.concatenate([look.simulated[name] for look in looks])
        if len(np.unique(real)) > 1:
            yield from strange_codes(
                model.altered(response=(name,)), _codes(name, real), [_codes(name, drawn)]
            )


def _codes(name: str, values: np.ndarray) -> pd.DataFrame:
    """With whole numbers as the file has them: 1, and not 1.0."""
    is_whole = (
        values.dtype.kind == "f" and (np.abs(values) < 2**31).all() and not (values % 1).any()
    )
    return pd.DataFrame({name: values.astype(int) if is_whole else values})
