"""What a fit's page says around its tables and plots: the answer, the checks and the methods."""

import math
from collections.abc import Iterator

from fitkit.analyses.fit import interval_view
from fitkit.analyses.fit.interval_view import estimate_of
from fitkit.analyses.fit.level_view import level_methods
from fitkit.errors import InputError
from fitkit.optimize.methods import METHODS
from fitkit.report import parts
from fitkit.report.cells import Cell, fixed, interval, plus_minus, significant
from fitkit.report.intervals import interval_cell
from fitkit.report.repeat import fit_command, how_to_repeat
from fitkit.report.view import Card, Page
from fitkit.results.fit import Fit
from fitkit.results.group import GroupFit
from fitkit.wording import assignments, counted, listed

_CURVATURES = {"local quadratic": "a locally fitted quadratic"}


def page(fit: Fit) -> Page:
    fitted = [group for group in fit.groups if group.ok]
    if not fitted:
        cause = fit.failure_messages()[0]
        raise InputError(f"Every group failed, so there is nothing to report: {cause}")
    sources = {f"{fit.model}.py": fit.meta["model_source"], **fit.meta["module_sources"]}
    names = (*fit.free, *fit.derived_names)
    return Page(
        kind="Maximum a posteriori fit" if fit.objective == "map" else "Maximum-likelihood fit",
        title=fit.model,
        answer=_answer(fit, fitted),
        cards=[_card(fit, fitted, name) for name in names[: parts.MOST_PLOTTED]],
        uncertainty=_uncertainty(fit),
        checks=_checks(fit, fitted),
        repeat=how_to_repeat([fit_command(fit.meta)], fit.meta, sources),
        methods=" ".join(_methods(fit, fitted)),
        effects=parts.effects(_contrasts(fit, fitted), interval_view.interval_title(fit)),
    )


def total(groups: list[GroupFit], name: str) -> float:
    return sum(getattr(group, name) for group in groups)


def log_likelihood_sum(groups: list[GroupFit], decimals: int) -> Cell:
    error = math.hypot(*(group.log_likelihood_se for group in groups))
    return plus_minus(fixed(total(groups, "log_likelihood"), decimals), significant(error, 2))


def standard_errors_mean(fit: Fit) -> str:
    source = "the data and the prior" if fit.objective == "map" else "the data"
    return f"A standard error (SE) says how well {source} determine a parameter."


def _free_parameters(fitted: list[GroupFit]) -> str:
    return parts.count_range((group.k for group in fitted), "free parameter")


def _answer(fit: Fit, fitted: list[GroupFit]) -> str:
    lead = "The"
    if fit.by:
        some = f"{len(fitted):,} of " if len(fitted) < len(fit.groups) else ""
        lead = f"Summed over {some}{counted(len(fit.groups), 'group')} by {listed(fit.by)}, the"
    return (
        f"{lead} log-likelihood is {log_likelihood_sum(fitted, 2)}, with AIC "
        f"{fixed(total(fitted, 'aic'))} and BIC {fixed(total(fitted, 'bic'))}, for "
        f"{counted(int(total(fitted, 'n')), 'observation')}{' in all' * bool(fit.by)} and "
        f"{_free_parameters(fitted)}{' per group' * bool(fit.by)}."
        + (f" Fixed: {assignments(fit.fixed)}." if fit.fixed else "")
    )


def _contrasts(fit: Fit, fitted: list[GroupFit]) -> Iterator[tuple[str, str, str]]:
    for name in fit.derived_names:
        if parts.no_difference(name, fit.parameters) is None:
            continue
        if len(fitted) == 1:
            estimate, error = estimate_of(fit, fitted[0], name)
            ends = interval_cell(fitted[0].interval(name), 3) if name in fitted[0].intervals else ""
            yield name, significant(estimate, 3, error=error), ends
        elif (found := fit.across_groups[name]).groups > 1:
            error = (found.interval[1] - found.interval[0]) / 4
            mean = f"{significant(found.mean, 3, error=error)} on average"
            yield name, mean, interval(*found.interval, 3, error=error)


def _card(fit: Fit, fitted: list[GroupFit], name: str) -> Card:
    if len(fitted) > 1:
        found = fit.across_groups[name]
        if found.kind == "circular":
            return Card(name, significant(found.mean, 3), "circular mean across groups")
        return Card(name, significant(found.median, 3), "median across groups")
    (group,) = fitted
    estimate, error = estimate_of(fit, group, name)
    note = f"SE {significant(error, 2)}" if math.isfinite(error) else "no SE"
    if name in group.intervals:
        note = f"{interval_view.interval_title(fit)}: {interval_cell(group.interval(name), 3)}"
    elif name in fit.free and (reason := group.se_reasons[fit.free.index(name)]):
        note += f" ({reason})"
    return Card(name, significant(estimate, 3, error=error), note)


def _uncertainty(fit: Fit) -> str:
    text = standard_errors_mean(fit)
    if interval_view.has_intervals(fit):
        text = f"The {interval_view.interval_title(fit)}s are the ones to report. {text}"
    if not fit.free:
        text = "Every parameter is fixed, so nothing was estimated."
    if any(group.posterior for group in fit.groups):
        text += (
            " The posterior over optima says only where the optimum lies, and is not a confidence "
            "interval."
        )
    if any(group.noisy for group in fit.groups):
        text += " The ± of a log-likelihood is a standard error from the model's noise."
    return text


def _checks(fit: Fit, fitted: list[GroupFit]) -> str:
    if not fit.free:
        return "There was no search to check."
    calls = counted(sum(group.evaluations for group in fitted), "evaluation")
    if fit.by:
        agreed = sum(group.starts_at_best > 1 for group in fitted)
        return (
            f"In {agreed:,} of {counted(len(fitted), 'fitted group')}, at least two starts reached "
            f"the best value. The search took {calls}."
        )
    starts = counted(len(fitted[0].starts), "start")
    return f"{fitted[0].starts_at_best} of {starts} reached the best value, in {calls}."


def _methods(fit: Fit, fitted: list[GroupFit]) -> Iterator[str]:
    each = f", separately {parts.for_each_group(fit)}" if fit.by else ""
    if fit.free:
        goal = "maximum a posteriori estimation" if fit.objective == "map" else "maximum likelihood"
        yield (
            f"We fitted the model {fit.model}, with {_free_parameters(fitted)}, by {goal}"
            f"{each}, using {parts.software(fit.meta)}."
        )
    else:
        yield f"We evaluated the model {fit.model}{each}, using {parts.software(fit.meta)}."
    yield from level_methods(fit)
    if fit.fixed:
        yield f"We fixed {assignments(fit.fixed)}."
    if fit.meta["simulated_likelihood"]:
        yield (
            "The log-likelihood was estimated from simulations by inverse binomial sampling "
            "(van Opheusden et al., 2020)."
        )
    if fit.free:
        yield from _search_methods(fit, fitted)
    if any(group.noisy for group in fitted):
        chosen = " at the estimate, which played no part in choosing it" if fit.free else ""
        yield f"The log-likelihood is noisy, so its value comes from fresh evaluations{chosen}."
    prior = ", leaving out the prior" if fit.objective == "map" else ""
    yield f"{parts.AIC_AND_BIC} were computed from the log-likelihood{prior}."


def _search_methods(fit: Fit, fitted: list[GroupFit]) -> Iterator[str]:
    given = any(fit.parameters[name].start is not None for name in fit.free)
    yield (
        f"The optimiser was {METHODS[fit.method].sentence}. It ran from "
        f"{parts.count_range((len(group.starts) for group in fitted), 'starting point')}"
        f"{' per group' * bool(fit.by)}, {'the first set by the model and any others ' * given}"
        "placed in the plausible ranges by a scrambled Sobol sequence; "
        f"{parts.count_range(group.starts_at_best for group in fitted)} reached the best value."
    )
    if ways := sorted({group.se_method for group in fitted} - {"none"}):
        surface = "log posterior" if fit.objective == "map" else "log-likelihood"
        yield (
            f"Standard errors come from the curvature of the {surface} at the estimate, by "
            f"{' or '.join(_CURVATURES.get(way, way) for way in ways)}."
        )
    yield from interval_view.interval_methods(fit, fitted)
    if posterior := next((group.posterior for group in fitted if group.posterior), None):
        chains, draws = posterior.lp.shape
        yield (
            "Uncertainty about where the optimum lies was described by an argmax-prior posterior "
            "(Ortega et al., 2012) with a local model of the peak as its prior guess, sampled by "
            f"Metropolis-Hastings ({counted(chains, 'chain')} of {counted(draws, 'draw')})."
        )
