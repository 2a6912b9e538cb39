"""How the search went: where the starts ended, and how fast they got there."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from fitkit.report.figures.canvas import (
    AT_BEST,
    BLUE,
    ELSEWHERE,
    GREY,
    INK,
    MOST_LABELLED,
    ORANGE,
    SKY,
    finish,
    key,
    label_room,
    literal,
    literals,
    name_rows,
    panels,
)
from fitkit.report.figures.choosing import row_labels, subject, without_failed
from fitkit.report.figures.scales import plain_number
from fitkit.results.fit import Fit
from fitkit.results.group import GroupFit
from fitkit.results.labels import describe_label
from fitkit.space import Array

_FAILED: Any = {"marker": "x", "color": INK, "markersize": 5}
_OUTCOMES = {
    "at the best value": BLUE,
    "within 2 of it": SKY,
    "further below": ORANGE,
    "no finite value": INK,
}
_MOST_PANELS = 12
_DEEPEST = 1e6  # a start further below the best than this is drawn here


def reached_best(group: GroupFit) -> Array:
    """For each start, whether it agrees with the best value."""
    ranks = np.argsort(np.argsort([-start.value for start in group.starts]))
    return ranks < group.starts_at_best


def draw_starts(figure: Figure, fit: Fit, groups: Sequence[GroupFit]) -> None:
    fitted = [group for group in groups if group.ok]
    title = f"{subject(fit, groups)}: the final value of each start, sorted{_left_out(groups)}"
    if len(fitted) > _MOST_PANELS:
        finish(figure, title, _draw_outcomes(figure, fit, fitted))
        return
    legend: dict[str, Any] = {}
    for axes, group in zip(_group_panels(figure, fit, fitted, "start"), fitted, strict=True):
        legend |= _draw_final_values(axes, group)
    if len(fitted) == 1:
        title += f"\nThe reported value is {fitted[0].log_likelihood + fitted[0].log_prior:.2f}"
    if any(group.noisy for group in fitted):
        title += "\nBars: ±1 standard error, from the model's noise"
    finish(figure, title, legend)


def _draw_final_values(axes: Axes, group: GroupFit) -> dict[str, Any]:
    gaps = _gaps(np.array([start.value for start in group.starts]), group)
    order = np.argsort(-gaps, kind="stable")
    gaps, best, ranks = gaps[order], reached_best(group)[order], np.arange(1, len(gaps) + 1)
    errors = np.nan_to_num([group.starts[place].value_se for place in order])
    finite = np.isfinite(gaps)
    ends = np.concatenate([gaps - errors, gaps + errors])
    bottom = _gap_axis(axes, ends, group.noisy, spare=not finite.all())
    if group.noisy:
        axes.vlines(ranks[finite], (gaps - errors)[finite], (gaps + errors)[finite], GREY, lw=1)
    gaps[~finite] = bottom
    legend = {}
    for name, style, which in (
        ("at the best value", AT_BEST, best),
        ("ended lower", ELSEWHERE, finite & ~best),
        ("no finite value", _FAILED, ~finite),
    ):
        if which.any():
            axes.plot(ranks[which], gaps[which], linestyle="none", clip_on=False, **style)
            legend[name] = key(**style)
    axes.set_xlim(0.4, len(ranks) + 0.6)
    return legend


def _draw_outcomes(figure: Figure, fit: Fit, groups: list[GroupFit]) -> dict[str, Any]:
    """A row of cells for each group, with the least agreement on top."""
    groups = sorted(groups, key=lambda group: group.starts_at_best / len(group.starts))
    cells = np.full((len(groups), max(len(group.starts) for group in groups)), np.nan)
    for row, group in zip(cells, groups, strict=True):
        values = np.array([start.value for start in group.starts])
        below = 1 + (values < values.max() - 2) + (values == -math.inf)
        row[: len(values)] = np.sort(np.where(reached_best(group), 0, below))
    is_named = len(groups) <= MOST_LABELLED
    labels = row_labels([group.label for group in groups]) if is_named else [""]
    height = 0.15 * min(len(groups), MOST_LABELLED - 12 * (not is_named)) + 0.6
    (axes,) = panels(figure, 1, height=height, margin=label_room(labels) + 0.8)
    axes.pcolormesh(
        np.arange(cells.shape[1] + 1) + 0.5,
        np.arange(len(groups) + 1) - 0.5,
        cells,
        cmap=ListedColormap(list(_OUTCOMES.values())),
        vmin=-0.5,
        vmax=3.5,
        edgecolors="white" if is_named else "none",
        linewidth=0.5,
        rasterized=not is_named,
    )
    if is_named:
        name_rows(axes, labels)
    else:
        axes.invert_yaxis()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    by = literal(", ".join(fit.by))
    axes.set(xlabel="start", ylabel=by if is_named else "groups, least agreement first")
    outcomes = enumerate(_OUTCOMES.items())
    return {name: Patch(color=colour) for code, (name, colour) in outcomes if code in cells}


def draw_convergence(figure: Figure, fit: Fit, groups: Sequence[GroupFit]) -> None:
    fitted = [group for group in groups if group.ok]
    title = f"{subject(fit, groups)}: the best value so far{_left_out(groups)}"
    noisy = any(group.noisy for group in fitted)
    if len(fitted) > _MOST_PANELS:
        (axes,) = _group_panels(figure, fit, [None], "evaluations")
        best = [_paths(each)[np.argmax([one.value for one in each.starts])] for each in fitted]
        _draw_paths(axes, best, [True] * len(best), noisy)
        legend = {"the best start of each group": key(color=BLUE, linestyle="-")}
    else:
        all_axes = _group_panels(figure, fit, fitted, "evaluations")
        for axes, group in zip(all_axes, fitted, strict=True):
            _draw_paths(axes, _paths(group), reached_best(group).tolist(), group.noisy)
        legend = {"a start that reached the best value": key(color=BLUE, linestyle="-")}
        if any(group.starts_at_best < len(group.starts) for group in fitted):
            legend["one that ended lower"] = key(color=ORANGE, linestyle="--")
    if noisy:
        title += "\nNoise lifts single calls above the reported value"
    finish(figure, title, legend)


def _paths(group: GroupFit) -> list[tuple[Array, Array]]:
    """For each start: the evaluations that improved on it, and its last, with the best by then."""
    ends = np.cumsum([start.evaluations for start in group.starts])
    paths = []
    for values in np.split(group.trace.value, ends)[:-1]:
        best = np.maximum.accumulate(values)
        kept = best > np.concatenate([[-math.inf], best[:-1]])
        kept[-1:] = np.isfinite(best[-1:])
        paths.append((np.flatnonzero(kept) + 1, _gaps(best[kept], group)))
    return paths


def _draw_paths(
    axes: Axes, paths: Sequence[tuple[Array, Array]], best: Sequence[bool], noisy: bool
) -> None:
    opacity = min(max(4 / math.sqrt(len(paths) + 20), 0.1), 0.8)
    for (counts, gaps), is_best in zip(paths, best, strict=True):
        style: Any = {"color": BLUE, "alpha": opacity} if is_best else {"color": ORANGE, "ls": "--"}
        axes.step(counts, gaps, where="post", lw=1, marker=".", ms=4, markevery=[-1], **style)
    _gap_axis(axes, np.concatenate([gaps for _, gaps in paths]), noisy)
    axes.set_xlim(left=0)


def _gaps(values: Array, group: GroupFit) -> Array:
    gaps = values - (group.log_likelihood + group.log_prior)
    return np.where(np.isfinite(gaps), np.maximum(gaps, -_DEEPEST), gaps)


def _gap_axis(axes: Axes, gaps: Array, noisy: bool, spare: bool = False) -> float:
    """Linear near 0 and logarithmic beyond, so that 0.1 and 1000 both show. Returns its bottom."""
    unit, gaps = 1.0 if noisy else 0.01, gaps[np.isfinite(gaps)]
    bottom = min(gaps.min(initial=0), -1) * (8 if spare else 1.8)
    top = max(1.5 * gaps.max(initial=0), 0.6 * unit)
    axes.set_yscale("symlog", linthresh=unit, linscale=0.9)
    axes.set_ylim(bottom, top)
    sizes = [unit * 10**power for power in range(10)]
    sizes = sizes[1::2] if bottom < -3e4 * unit and axes.get_title() else sizes
    axes.yaxis.set_major_locator(FixedLocator([0, *sizes, *(-size for size in sizes)]))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(lambda gap, _: "≤ " * int(gap == -_DEEPEST) + plain_number(gap))
    axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    return bottom


def _group_panels(figure: Figure, fit: Fit, groups: Sequence[Any], across: str) -> list[Axes]:
    alone = len(groups) == 1
    all_axes = panels(figure, len(groups), columns=3, height=2.7 if alone else 1.9)
    value = "log posterior" if fit.objective == "map" else "log-likelihood"
    for axes in all_axes:
        axes.xaxis.set_major_locator(
            MaxNLocator(9 if alone else 5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )
        axes.set_xlabel(across)
    name = f"{value}\nminus the reported one"
    if alone:
        all_axes[0].set_ylabel(name)
    else:
        figure.supylabel(name, fontsize=9, ma="center")
        labels = [group.label for group in groups]
        titles = literals([describe_label(label) for label in labels], 22)
        titles = row_labels(labels) if any("…" in title for title in titles) else titles
        for axes, title in zip(all_axes, titles, strict=True):
            axes.set_title(title)
    return all_axes


def _left_out(groups: Sequence[GroupFit]) -> str:
    return without_failed(sum(not group.ok for group in groups))
