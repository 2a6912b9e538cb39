"""What a fit's view says of its intervals, and of how well the optimum is pinned down."""

import math
from collections.abc import Iterator

import numpy as np

from fitkit.report.cells import MISSING, Cell, interval, significant
from fitkit.report.intervals import interval_cell, level_name, profile_methods, symbols
from fitkit.report.view import Table, Text
from fitkit.results.fit import Fit
from fitkit.results.group import GroupFit
from fitkit.results.intervals import BOUND, NOISY, Derived, caveat, threshold
from fitkit.results.labels import describe_label
from fitkit.wording import counted, listed

# At a smooth peak, 90% of the posterior over optima spans 0.27 of the 95% interval. On a flat
# ridge it spans 0.9.
_LOOSE = 0.6
_METHODS = {
    "profile": "by profile likelihood",
    NOISY: "by profiling a surface fitted to the noisy values, allowing for its error",
    "wald": "from the SE (Wald). Profile intervals are more reliable",
}


def estimate_of(fit: Fit, group: GroupFit, name: str) -> tuple[float, float]:
    """A free parameter's or derived quantity's estimate and standard error."""
    if name not in fit.free:
        return group.derived.get(name, Derived())[:2]
    index = fit.free.index(name)
    return float(group.x[index]), float(group.standard_errors[index])


def has_intervals(fit: Fit) -> bool:
    return any(group.intervals for group in fit.groups)


def interval_title(fit: Fit) -> str:
    return f"{level_name(fit.level)} interval"


def _methods_used(fit: Fit) -> list[str]:
    return [way for way in _METHODS if any(each.interval_method == way for each in fit.groups)]


def about_intervals(fit: Fit, groups: list[GroupFit]) -> list[str]:
    """The lines under a table of these groups' intervals, or how to get some."""
    if not fit.free or all(group.unbounded for group in groups):
        return []
    if not has_intervals(fit):
        return [
            "This fit has no confidence intervals. For those, run `fitkit profile` on it, "
            "or fit again with --force" + " and without --intervals none" * _turned_off(fit) + "."
        ]
    ways = ", or ".join(_METHODS[way] for way in _methods_used(fit))
    lines = [f"{interval_title(fit)}: a confidence interval, {ways}."]
    if fit.objective == "map":
        lines = [f"{interval_title(fit)}: {ways}. It depends on the prior as well as on the data."]
    lines += symbols(each for group in groups for each in group.intervals.values())
    if any(each.code == "rough_likelihood" for group in groups for each in group.warnings):
        lines.append(
            "The theory of these intervals assumes a smooth likelihood. With kinks, they may hold "
            "the truth a few percent less often than stated. `fitkit recover` measures this."
        )
    smallest = min(groups, key=lambda group: group.n)
    return [*lines, *filter(None, [caveat(smallest.n, smallest.k, fit.level)])]


def _turned_off(fit: Fit) -> bool:
    return bool(fit.meta["settings"].get("intervals") == "none")


def group_intervals(fit: Fit, fitted: list[GroupFit]) -> Table:
    """A row for each group, with each quantity's estimate and interval."""
    names = (*fit.free, *fit.derived_names)

    def cell(group: GroupFit, name: str) -> Cell:
        (estimate, error), found = estimate_of(fit, group, name), group.interval(name)
        if math.isnan(estimate):
            return MISSING
        text = f"{significant(estimate, 3, error=error)} ({interval_cell(found, 3, short=True)})"
        return Cell(text, estimate, SE=error, lower=found.lower, upper=found.upper)

    rows = [(*group.label.values(), *(cell(group, name) for name in names)) for group in fitted]
    notes = [f"Each estimate is followed by its {interval_title(fit)}."]
    return Table(
        "estimates", [*fit.by, *names], rows, note="\n".join(notes + about_intervals(fit, fitted))
    )


def across_groups(fit: Fit, fitted: list[GroupFit]) -> Iterator[Table]:
    """A row for each quantity, with its mean over the groups."""
    rows = []
    for name, each in fit.across_groups.items():
        error = (each.interval[1] - each.interval[0]) / 4
        notes = [f"{each.kind} mean"] * (each.kind != "arithmetic")
        notes += [f"of {counted(each.groups, 'group')}"] * (each.groups < len(fitted))
        if count := sum(BOUND in group.interval(name).stops for group in fitted):
            notes.append(f"reaches a bound in {counted(count, 'interval')}")
        span = interval(*each.interval, error=error) if each.groups > 1 else MISSING
        mean, median = (significant(x, error=error) for x in (each.mean, each.median))
        rows.append((name, mean, span, median, "; ".join(notes)))
    header = ["across groups", "mean", f"{interval_title(fit)} of the mean", "median", "note"]
    width = len(header) - (not any(row[-1] for row in rows))
    note = "The mean's interval is Student's t, and treats all the groups' estimates alike."
    if len(fitted) > 1:
        yield Table("across groups", header[:width], [row[:width] for row in rows], note=note)


def pinned_down(fit: Fit, fitted: list[GroupFit]) -> Iterator[Text]:
    """What the posterior over optima comes to, in a sentence."""
    sampled = [group for group in fitted if group.posterior is not None]
    loose = [(group, names) for group in sampled if (names := _loose(fit, group))]
    if not sampled:
        return
    if not loose:
        each = " in every group" + " that has one" * (len(sampled) < len(fit.groups))
        yield Text(f"The optimum is pinned down{each * bool(fit.by)}.")
    elif not fit.by:
        yield Text(
            f"The optimum is not pinned down: quite different values of {listed(loose[0][1], 8)} "
            "fit almost equally well."
        )
    else:
        where = [f"{describe_label(group.label)} ({listed(names, 3)})" for group, names in loose]
        yield Text(
            f"The optimum is not pinned down in {len(loose):,} of "
            f"{counted(len(sampled), 'group')}: {listed(where, 4)}."
        )


def _loose(fit: Fit, group: GroupFit) -> list[str]:
    """The parameters whose posterior over optima fills much of what the data allow."""
    assert group.posterior is not None
    spans, names = np.quantile(group.posterior.draws, [0.05, 0.95], axis=(0, 1)).T, []
    for name, span in zip(fit.free, spans, strict=True):
        axis, (estimate, error) = fit.parameters[name].axis, estimate_of(fit, group, name)
        with np.errstate(all="ignore"):
            ends = np.array([span, group.interval(name)[:2], axis.plausible])
            spread, allowed, plausible = np.diff(np.log(ends) if axis.log else ends)[:, 0]
            allowed *= math.sqrt(threshold(0.95) / threshold(fit.level))
            from_error = 3.92 * error / (np.float64(estimate) if axis.log else 1)
        if spread > _LOOSE * next(filter(math.isfinite, (allowed, from_error, plausible))):
            names.append(name)
    return names


def interval_methods(fit: Fit, fitted: list[GroupFit]) -> Iterator[str]:
    """Sentences for the methods paragraph."""
    ways, level = _methods_used(fit), level_name(fit.level)
    if "wald" in ways:
        yield (
            f"The {level} intervals are Wald intervals: the estimate plus and minus "
            f"{math.sqrt(2 * threshold(fit.level)):.2f} standard errors, cut off at the bounds."
        )
    elif ways:
        yield from profile_methods(fit.level, fit.objective, ways)
    if fit.derived_names:
        yield "Standard errors of derived quantities come from the delta method."
    if len(fitted) > 1:
        yield (
            "Means across groups (geometric for log scales and ratios, circular for angles) have "
            f"{level} Student's t intervals."
        )
