"""Blocks and phrases that the views of several analyses share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from fitkit.model.parameter import Parameter
from fitkit.report.cells import BLANK, Cell, significant
from fitkit.report.view import Card, Section, Table
from fitkit.results.result import ModelResult
from fitkit.space import Interval
from fitkit.wording import counted, listed

MOST_PLOTTED = 24  # parameters
_MOST_EFFECTS = 4  # in one sentence
AIC_AND_BIC = "AIC (Akaike, 1974) and BIC (Schwarz, 1978)"


def plotted(free: Sequence[str]) -> tuple[dict[str, Any], str]:
    """A plot's option for the parameters that fit on a page, and a sentence about any others."""
    note = f" These are the first {MOST_PLOTTED} of {len(free)}; fitkit.plots draws any others."
    return {"parameters": list(free[:MOST_PLOTTED])}, note * (len(free) > MOST_PLOTTED)


def most_doubtful(groups: Sequence[Any]) -> list[Any]:
    """The two groups with the most warnings, at which a page takes a closer look."""
    return sorted(groups, key=lambda group: -len(group.warnings))[:2]


def typical_card(name: str, values: Sequence[float], circle: Interval | None, of: str) -> Card:
    """The median of the groups' values, or their circular mean on the bounds `circle`."""
    if circle is None:
        return Card(name, significant(np.median(values), 3), f"median {of}")
    mean = scipy.stats.circmean(values, low=circle[0], high=circle[1])
    return Card(name, significant(mean, 3), f"circular mean {of}")


def no_difference(name: str, parameters: Mapping[str, Parameter]) -> float | None:
    """If `name` is a contrast between two levels, its value when they are equal."""
    for sign, value in (("/", 1.0), ("-", 0.0)):
        later, _, first = name.partition(f"] {sign} ")
        if f"{later}]" in parameters and first in parameters:
            return value
    return None


def effects(found: Iterable[tuple[str, str, str]], interval: str) -> str:
    """A sentence from each effect's name, value and ends. `interval` says what the ends are."""
    said = [
        f"{name} is {value}" + f" ({'' if number else f'{interval}: '}{ends})" * bool(ends)
        for number, (name, value, ends) in enumerate(found)
    ]
    return f"Effects: {listed(said, _MOST_EFFECTS)}." if said else ""


def bounds_section(models: Mapping[str, Mapping[str, Parameter]]) -> Section:
    """A folded table of each model's ranges, for the page."""

    def span(ends: Interval) -> Cell:
        return Cell(f"{ends[0]:g} to {ends[1]:g}", lower=ends[0], upper=ends[1])

    def row(name: str, parameter: Parameter) -> tuple[str, ...]:
        if parameter.fixed is not None:
            return name, span(parameter.bounds), BLANK, f"fixed at {parameter.fixed:.12g}"
        axis = parameter.axis
        scale = "circular" if axis.periodic else "logarithmic" if axis.log else "linear"
        return name, span(axis.bounds), span(axis.plausible), scale

    header = ["parameter", "hard bounds", "plausible range", "scale"]
    caption = "The ranges that {} sets. They are settings, not results."
    tables = [
        Table(f"bounds {model}", header, [*map(row, each, each.values())], caption.format(model))
        for model, each in models.items()
        if each
    ]
    return Section("Bounds and scales", tables, folded=True, only="page")


def software(meta: Mapping[str, Any]) -> str:
    """Such as "fitkit 0.1.0": the version that made a result."""
    return f"fitkit {meta['versions']['fitkit']}"


def for_each_group(result: ModelResult) -> str:
    """Such as "for each subject (20 groups, of which 1 failed)"."""
    failed = sum(bool(group.error) for group in result.groups)
    lost = f", of which {failed:,} failed" if failed else ""
    return f"for each {listed(result.by)} ({counted(len(result.groups), 'group')}{lost})"


def count_range(counts: Iterable[int], noun: str = "") -> str:
    """Such as "8 starts" if all the counts are 8, and "8 to 24 starts" if they differ."""
    low, *_, high = sorted(list(counts) * 2)
    most = counted(high, noun) if noun else f"{high:,}"
    return most if low == high else f"{low:,} to {most}"
