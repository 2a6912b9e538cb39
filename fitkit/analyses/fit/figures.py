"""The plots of a fit: how the search went, the estimates, and where the optimum lies."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fitkit.analyses.fit.interval_view import estimate_of, has_intervals, interval_title
from fitkit.analyses.fit.level_view import level_of
from fitkit.analyses.fit.search_figures import draw_convergence, draw_starts, reached_best
from fitkit.errors import InputError
from fitkit.report.figures.choosing import (
    Names,
    chosen_groups,
    chosen_parameters,
    one_group,
    subject,
)
from fitkit.report.figures.clouds import POSTERIOR, Cloud, Column, draw_pairs, draw_singly
from fitkit.report.figures.intervals import Spans, central, draw_spans
from fitkit.report.figures.plotting import plot
from fitkit.report.figures.scales import Scale
from fitkit.report.parts import no_difference
from fitkit.results.fit import Fit
from fitkit.results.group import GroupFit
from fitkit.results.intervals import BOUND

_OPTIMUM = "where the optimum lies (not a confidence interval)"


@plot(Fit)
def starts(figure: Figure, fit: Fit, *, group: Any = None) -> None:
    """The final value of each start, sorted. A plateau at the top means that they agree.

    It shows every group of `fit`, or the one labelled `group`: `plots.starts(fit, group=7)`.
    """
    draw_starts(figure, fit, _searched(fit, group))


@plot(Fit)
def convergence(figure: Figure, fit: Fit, *, group: Any = None) -> None:
    """Each start's best value so far, against its evaluations.

    It shows every group of `fit`, or the one labelled `group`: `plots.convergence(fit, group=7)`.
    """
    draw_convergence(figure, fit, _searched(fit, group))


@plot(Fit)
def estimates(figure: Figure, fit: Fit, *, parameters: Names = None) -> None:
    """Each group's estimates and intervals, or standard errors if the fit has no intervals.

    It shows all free parameters and derived quantities, or those named:
    `plots.estimates(fit, parameters=["mu"])`. A parameter's levels stand side by side.
    """
    _searched(fit, None)
    names = chosen_parameters((*fit.free, *fit.derived_names), _with_levels(fit, parameters))
    bases = [level_of(fit, name)[0] for name in names]
    names = sorted(names, key=lambda name: bases.index(level_of(fit, name)[0]))
    what = POSTERIOR if fit.objective == "map" else "how well the data determine the parameters"
    if has_intervals(fit):
        legend = (f"estimate and {interval_title(fit)}", "no interval")
        draw_spans(
            figure, fit, [_placed(fit, _intervals(fit, name)) for name in names], what, legend
        )
    else:
        legend = ("estimate ± 1 standard error", "no standard error")
        draw_spans(figure, fit, [_placed(fit, _errors(fit, name)) for name in names], what, legend)


def _scale(fit: Fit, name: str) -> Scale:
    if name in fit.parameters:
        return Scale.of(name, fit.parameters[name])
    return Scale(name, log=no_difference(name, fit.parameters) == 1)


def _with_levels(fit: Fit, parameters: Names) -> Names:
    """The name of a vector, or of a parameter that varies, stands for all its values."""
    if parameters is None:
        return None
    asked, known = [parameters] if isinstance(parameters, str) else parameters, fit.free
    return [
        each
        for name in asked
        for each in [x for x in known if x.startswith(f"{name}[") and name not in known] or [name]
    ]


def _placed(fit: Fit, spans: Spans) -> Spans:
    """A level goes in its parameter's panel, and a contrast gets a line at no difference."""
    base, level = level_of(fit, spans.scale.name)
    reference = no_difference(spans.scale.name, fit.parameters)
    return spans._replace(scale=replace(spans.scale, name=base), level=level, reference=reference)


def _intervals(fit: Fit, name: str) -> Spans:
    values = [(estimate_of(fit, one, name)[0], *one.interval(name)[:2]) for one in fit.groups]
    is_open = np.array([one.interval(name).stops for one in fit.groups]) == BOUND
    return Spans(_scale(fit, name), np.array(values).T, is_open.T)


def _errors(fit: Fit, name: str) -> Spans:
    scale = _scale(fit, name)
    x, error = np.array([estimate_of(fit, one, name) for one in fit.groups]).T
    reach = error / x if scale.log else error
    if scale.periodic:
        reach = np.minimum(reach, scale.period / 2)
    ends = scale.natural(scale.straight(x) + np.outer([-1, 1], reach))
    return Spans(scale, np.vstack([x, ends if scale.periodic else np.clip(ends, *scale.bounds)]))


@plot(Fit)
def optimum(figure: Figure, fit: Fit, *, group: Any = None, parameters: Names = None) -> None:
    """The posterior over optima, with the starts' end points; for several groups, its intervals.

    It says where the optimum lies, and is not a confidence interval. To show less, choose a
    `group` or `parameters`: `plots.optimum(fit, group=7, parameters=["mu"])`.
    """
    groups, names = _searched(fit, group), chosen_parameters(fit.free, parameters)
    if len(groups) == 1:
        draw_singly(figure, _cloud(fit, groups[0], _present(fit, groups[0], names)))
        return
    if not any(each.posterior for each in groups):
        raise InputError(
            "This fit has no posterior over optima. Fit again with draws above 0, or give group= "
            "to see where one group's starts ended."
        )
    clouds = [_cloud(fit, each, names) if each.ok else None for each in groups]
    legend = ("estimate, and 90% of the posterior over optima", "no such posterior")
    draw_spans(figure, fit, central(clouds, 0.9), _OPTIMUM, legend)


@plot(Fit)
def optimum_pairs(figure: Figure, fit: Fit, *, group: Any = None, parameters: Names = None) -> None:
    """One group's posterior over optima, in pairs of `parameters` or of the 6 most correlated.

    A fit with groups needs the label of one: `plots.optimum_pairs(fit, group=7)`.
    """
    names, chosen = chosen_parameters(fit.free, parameters), one_group(fit, group)
    cloud = _cloud(fit, chosen, _present(fit, chosen, names))
    draw_pairs(figure, cloud, every=parameters is not None)


def _present(fit: Fit, group: GroupFit, names: Sequence[str]) -> list[str]:
    """Without the levels that the group lacks."""
    found = [name for name in names if not math.isnan(group.x[fit.free.index(name)])]
    if not found:
        raise InputError(f"This group has no rows for {names[0]}, so there is nothing to plot.")
    return found


def _searched(fit: Fit, group: Any) -> list[GroupFit]:
    """The chosen groups, if the fit has a free parameter and a group that did not fail."""
    chosen_parameters(fit.free, None)
    return chosen_groups(fit, group)


def _cloud(fit: Fit, group: GroupFit, names: Sequence[str]) -> Cloud:
    finite = np.array([start.value > -math.inf for start in group.starts])
    ends = np.array([start.last for start in group.starts])[finite]
    draws = group.posterior.draws if group.posterior else np.empty(0)
    draws, columns = draws.reshape(-1, len(fit.free)), []
    for name in names:
        scale, index = Scale.of(name, fit.parameters[name]), fit.free.index(name)
        centre = group.x[index]
        drawn, ended = (scale.near(each[:, index], centre) for each in (draws, ends))
        columns.append(Column(scale, drawn, ended, centre, fit.parameters[name].axis.plausible))
    what = _OPTIMUM if draws.size else "where the starts ended (there is no posterior over optima)"
    title = f"{subject(fit, [group])}: {what}"
    return Cloud(title, columns, reached_best(group)[finite], "estimate")
